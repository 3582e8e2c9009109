import pickle

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def series():
    nile, noise = sz.datasets.load("nile"), np.random.default_rng(0).normal(size=(2, 105))
    noise[0, 40] += 12
    return {"spike": noise[0], "flat": np.ones(30), "nile": nile, "calm": noise[1, :98]}


@pytest.fixture(scope="module")
def found(series):
    return sz.detect_many(series, seed=3, draws=100)


def test_each_series_has_the_answer_of_detect(series, found):
    assert list(found) == ["spike", "nile", "calm"]
    assert found.failures.series.tolist() == ["flat"]
    assert found.events[["series", "time", "kind"]].values.tolist() == [
        ["spike", 40, "outlier"],
        ["nile", 1899, "level"],
    ]
    alone = sz.detect(series["nile"], seed=3, draws=100)
    own = found.events[found.events.series == "nile"].drop(columns="series")
    pd.testing.assert_frame_equal(own.reset_index(drop=True), alone.events)
    assert found["nile"].probabilities.equals(alone.probabilities)
    assert found["nile"].fit.params == alone.fit.params
    assert len(found["nile"].plot().axes) == len(alone.plot().axes)


def test_no_draws_are_kept(found):
    assert len(pickle.dumps(found)) < 20_000 * len(found)
    assert len(pickle.dumps(found["nile"].fit)) > 50_000


def test_the_export_has_a_series_dimension(series, found):
    exported = found.to_arviz()
    chances = exported.shocks["probability"]
    assert chances.dims == ("series", "time", "kind")
    nile = chances.sel(series="nile", time=series["nile"].index)
    np.testing.assert_array_equal(nile, found["nile"].probabilities)
    assert exported.events["series"].values.tolist() == ["spike", "nile"]


def test_a_batch_without_events_has_the_columns(series, found):
    events = sz.detect_many({"calm": series["calm"]}, seed=3, draws=100).events
    assert events.empty
    assert list(events) == list(found.events)


@pytest.mark.slow
def test_a_classical_method(series):
    frame = pd.DataFrame({"a": series["spike"], "b": -series["spike"][::-1]})
    found = sz.detect_many(frame, method="chen_liu")
    for name in frame:
        alone = sz.detect(frame[name], method="chen_liu")
        assert found[name].events.equals(alone.events)
        assert found[name].fit.params == alone.fit.params
    assert found.to_arviz().cleaned["y"].shape == (2, 105)
