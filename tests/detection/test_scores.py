"""The benchmark's scores, against the figures that their authors publish for the Nile."""

import runpy
from pathlib import Path

import pytest

SCORES = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "scores.py"))
NILE = [[], [28], [], [28], [28]]


def test_predicting_no_change_has_the_published_scores():
    assert SCORES["f1"](NILE, []) == pytest.approx(0.824, abs=5e-4)
    assert SCORES["covering"](NILE, [], 100) == pytest.approx(0.758, abs=5e-4)


def test_one_prediction_accounts_for_one_mark_within_the_margin():
    assert SCORES["matches"]([10, 12, 40], [11, 46], margin=5) == 1
    assert SCORES["f1"](NILE, [33]) == 1
