"""How one draw's shocks are read as events, whichever shocks trace the shape."""

import numpy as np
import pytest

from ssm_zoo.detection.bayesian.episodes import Grouping
from ssm_zoo.detection.events import find_events
from ssm_zoo.detection.sample import Sample

LAGS = np.arange(200.0)
SHAPES = {"outlier": 1.0 * (LAGS == 0), "level": 1 + 0 * LAGS, "slope": LAGS + 1}
SHAPES["temporary"] = 0.5**LAGS
BOX = [("level", 50, 10), ("level", 55, -10)]
ROW = [("outlier", row, 10) for row in range(50, 55)]


def grouped(*draws):
    entries = [(draw, *shock) for draw, shocks in enumerate(draws) for shock in shocks]
    draw, kind, row, size = map(np.array, zip(*entries, strict=True))
    sample = Sample(draw, row, kind, size * 1.0, row, len(draws), 200)
    return Grouping(SHAPES, np.ones(200), 3, 30).episodes(sample)


@pytest.mark.parametrize(
    ("shocks", "expected"),
    [
        (BOX, [("temporary", 50, 54, 10)]),
        (ROW, [("temporary", 50, 54, 10)]),
        ([("temporary", 50, 10)], [("temporary", 50, 53, 10)]),
        ([("level", 50, 10), ("level", 51, -10)], [("outlier", 50, 50, 10)]),
        ([("level", 50, 5), ("level", 51, 4), ("level", 53, 3)], [("level", 50, 50, 12)]),
        ([("slope", 50, 4), ("slope", 53, -4)], [("level", 50, 50, 12)]),
        ([("level", 50, 9), ("level", 99, -9)], [("level", 50, 50, 9), ("level", 99, 99, -9)]),
        ([("level", 50, 2), ("outlier", 60, 9)], [("level", 50, 50, 2), ("outlier", 60, 60, 9)]),
        ([("slope", 50, 1), ("slope", 99, -1)], [("slope", 50, 50, 1), ("slope", 99, 99, -1)]),
        (
            [("outlier", 50, 8), ("outlier", 51, -8), ("outlier", 53, -8)],
            [("outlier", 50, 50, 8), ("outlier", 51, 51, -8), ("outlier", 53, 53, -8)],
        ),
    ],
    ids=["box", "row", "decay", "blip", "steps", "ramp", "regime", "spike", "climb", "apart"],
)
def test_a_run_is_named_by_its_whole_effect(shocks, expected):
    events = grouped(shocks).events
    assert list(zip(events.kind, events.row, events.end, events.size, strict=True)) == expected


def test_rival_explanations_are_one_sure_event_that_leaves_nothing():
    episodes = grouped(BOX, ROW)
    (event,) = find_events(episodes.events)
    assert (event.kind, event.row, event.end, len(event.members)) == ("temporary", 50, 54, 2)
    assert not len(episodes.lasting.row)
    for (piece,) in episodes.pieces.values():
        assert (piece.row, piece.effect.tolist()) == (50, [10] * 5)


def test_each_draw_is_read_with_its_own_decay():
    """Both draws trace 10, 10 and then nothing."""
    rows, sizes = np.tile([50, 51, 52], 2), np.array([10, 8, -2, 10, 1, -9.0])
    sample = Sample(np.repeat([0, 1], 3), rows, np.full(6, "temporary"), sizes, rows, 2, 200)
    found = Grouping(SHAPES, np.ones(200), 3, 30).episodes(sample, np.array([0.2, 0.9]))
    assert found.events.end.tolist() == [51, 51]
    np.testing.assert_allclose([found.pieces[draw][0].effect for draw in (0, 1)], 10)


def test_a_fall_that_ends_in_a_climb_is_a_shift_and_a_turn():
    events = grouped([("slope", 50, -4), ("slope", 53, 6)]).events
    assert sorted(zip(events.kind, events.row, events.size, strict=True)) == [
        ("level", 50, -12),
        ("slope", 53, 2),
    ]


def test_no_lasting_effect_is_lost_however_shocks_are_grouped():
    rng = np.random.default_rng(0)
    draws = [
        list(zip(rng.choice(list(SHAPES), 8), rng.choice(40, 8, False) + 50, sizes, strict=True))
        for sizes in 5 * rng.normal(size=(300, 8))
    ]
    lasting = grouped(*draws).lasting
    ends = [SHAPES[kind][199 - row] for kind, row in zip(lasting.kind, lasting.row, strict=True)]
    expected = [sum(size * SHAPES[kind][199 - row] for kind, row, size in own) for own in draws]
    np.testing.assert_allclose(np.bincount(lasting.draw, ends * lasting.size), expected, atol=1e-9)
