"""What must hold for any series. The examples are the same in every run."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_model import small_model

import ssm_zoo as sz
from ssm_zoo.data import read_series
from ssm_zoo.errors import DataNotice

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
numbers = st.floats(allow_nan=False, allow_infinity=False)
WRITERS = {
    "commas": lambda y: y.to_csv(),
    "semicolons": lambda y: y.to_csv(sep=";", decimal=",", na_rep="-", lineterminator="\r\n"),
    "tabs": lambda y: "A title\n\n" + y.to_csv(sep="\t", na_rep="NA"),
    "Parquet": lambda y: y.to_frame().to_parquet(),
}


@settings(seeded, max_examples=100)
@given(
    values=st.lists(numbers, min_size=14, max_size=30),
    gaps=st.sets(st.integers(1, 12), max_size=2),
    start=st.dates(pd.Timestamp("1900").date(), pd.Timestamp("2100").date()),
    step=st.sampled_from(["YS", "QE", "MS", "ME", "W", "D", "h", "5min"]),
    writer=st.sampled_from(list(WRITERS)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    absent=st.booleans(),
    order=st.sampled_from([1, -1]),
)
def test_a_saved_series_is_read_back(
    tmp_path_factory, values, gaps, start, step, writer, encoding, absent, order
):
    times = pd.date_range(start, periods=len(values), freq=step, name="date")
    y = pd.Series(values, times, name="Größe")
    y.iloc[list(gaps)] = np.nan
    content = WRITERS[writer]((y.dropna() if absent else y)[::order])
    path = tmp_path_factory.getbasetemp() / "saved"
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataNotice)
        found = read_series(path).y
    assert (found.name, list(found.index)) == (y.name, list(times))
    np.testing.assert_array_equal(found, y)


def unstacked(y, down, across):
    return (
        y.set_axis([down, across])
        .unstack()
        .reindex(index=pd.unique(down), columns=pd.unique(across))
    )


def years_by_parts(y):
    parts = y.index.strftime("%b" if y.index.freqstr == "M" else "Q%q")
    return unstacked(y, y.index.year.rename("Year"), parts)


def fiscal_years(y):
    """July to June, of a series that starts in a January and so in the middle of one."""
    y = y.reindex(pd.period_range(y.index[0] - 6, y.index[-1] + 6))
    starts = (y.index - 6).year
    return unstacked(y, pd.Index([f"{s}/{s + 1}" for s in starts]), y.index.strftime("%B"))


def stacked(y):
    years = pd.Series(7.0, y.index.year.unique().astype(str))
    return pd.concat([years, y.set_axis(y.index.astype(str))]).to_frame("v")


def in_columns(y, **forms):
    return y.to_frame("v").set_axis(
        pd.MultiIndex.from_arrays([y.index.strftime(f) for f in forms.values()], names=list(forms))
    )


# Each layout: the frequencies that it suits, and the table of a series of whole years or days.
LAYOUTS = {
    "years by parts": ("MQ", lambda y: years_by_parts(y).assign(Total=7.0)),
    "parts by years": ("MQ", lambda y: years_by_parts(y).T),
    "fiscal years by months": ("M", fiscal_years),
    "days by hours": ("h", lambda y: unstacked(y, y.index.strftime("%Y-%m-%d"), y.index.hour)),
    "hours by days": (
        "h",
        lambda y: unstacked(y, y.index.strftime("%H:%M"), y.index.strftime("%Y-%m-%d")),
    ),
    "months by days": ("D", lambda y: unstacked(y, y.index.strftime("%Y-%m"), y.index.day)),
    "times across": ("MQ", lambda y: y.set_axis([f"{t} [x]" for t in y.index]).to_frame("North").T),
    "stacked": ("MQ", stacked),
    "year and day": ("D", lambda y: in_columns(y, year="%Y", doy="%j")),
    "four columns": ("h", lambda y: in_columns(y, year="%Y", month="%m", day="%d", hour="%H")),
}
SPELLINGS = ["{}", "{} ms", "{} p", "{}*", "SEK {}", "{} €"]


@settings(seeded, max_examples=200)
@given(
    data=st.data(),
    layout=st.sampled_from(list(LAYOUTS)),
    year=st.integers(1900, 2090),
    cycles=st.integers(3, 5),
    seed=st.integers(0, 2**16),
    spelling=st.sampled_from(SPELLINGS),
    form=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    gap=st.sampled_from(["", "..", "***", "-999"]),
    notes=st.booleans(),
)
def test_a_series_in_any_layout_is_read_back(
    tmp_path_factory, data, layout, year, cycles, seed, spelling, form, gap, notes
):
    (frequencies, lay_out), (delimiter, mark) = LAYOUTS[layout], form
    frequency, rng = data.draw(st.sampled_from(frequencies)), np.random.default_rng(seed)
    count = {"M": 12 * cycles, "Q": 4 * cycles, "h": 24 * cycles, "D": 100 * cycles}[frequency]
    times = (pd.period_range if frequency in "MQ" else pd.date_range)(
        str(year), periods=count, freq=frequency
    )
    y = pd.Series((rng.normal(size=count) * 10.0 ** rng.integers(4)).round(2), times)
    y.iloc[rng.integers(1, count - 1, size=2)] = np.nan
    cells = lay_out(y).map(
        lambda value: gap if np.isnan(value) else spelling.format(f"{value:.2f}".replace(".", mark))
    )
    above = "Upton, the whole record\n" * notes + "Missing value: -999\n" * (gap == "-999")
    content = above + cells.to_csv(sep=delimiter) + "\nSource: a survey\n" * notes
    (path := tmp_path_factory.getbasetemp() / "laid out").write_text(content, "utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataNotice)
        found = read_series(path).y
    assert list(found.index) == list(times)
    np.testing.assert_array_equal(found, y)


@st.composite
def cases(draw):
    """A series with gaps, its regressor, and parameters. All lengths share one padded length."""
    rng, rows = np.random.default_rng(draw(st.integers(0, 2**16))), draw(st.integers(12, 40))
    x = rng.normal(size=rows)
    y = rng.normal(size=rows).cumsum() + 3 * x
    y[list(draw(st.sets(st.integers(0, rows - 1), max_size=6)))] = np.nan
    scales = {name: 10 ** draw(st.floats(-3, 1)) for name in ("sigma_obs", "sigma_level")}
    return y, x, scales | {"beta": np.array([3.0])}


@seeded
@given(cases(), st.floats(-9, 9), st.floats(-1e4, 1e4))
def test_units_do_not_matter(case, power, shift):
    (y, x, fixed), unit = case, 10**power
    scaled = {name: unit * value for name, value in fixed.items()}
    fit = sz.fit(small_model, y, x, fixed=fixed)
    other = sz.fit(small_model, unit * (y + shift), x, fixed=scaled)
    jacobian = -(np.isfinite(y).sum() - 1) * np.log(unit)
    assert other.log_likelihood - jacobian == pytest.approx(fit.log_likelihood, 1e-8, 1e-6)
    ahead, moved = (each.forecast(1, [1.0]).iloc[0] for each in (fit, other))
    assert moved["mean"] / unit - shift == pytest.approx(ahead["mean"], abs=1e-8)
    assert moved["sd"] / unit == pytest.approx(ahead["sd"])
    # The default priors follow the units too, so the posterior does.
    data, changed = sz.as_data(y, x), sz.as_data(unit * (y + shift), x)
    for name in ("scale", "robust_scale", "spread"):
        assert getattr(changed, name) / unit == pytest.approx(getattr(data, name))


@seeded
@given(cases(), st.integers(0, 10), st.integers(0, 10))
def test_padding_with_missing_values_does_not_matter(case, before, after):
    y, x, fixed = case
    fit = sz.fit(small_model, y, x, fixed=fixed)
    longer = np.pad(y, (before, after), constant_values=np.nan), np.pad(x, (before, after))
    padded = sz.fit(small_model, *longer, fixed=fixed)
    assert padded.log_likelihood == pytest.approx(fit.log_likelihood)
    expected = fit.forecast(after + 1, np.zeros(after + 1)).iloc[-1]
    np.testing.assert_allclose(padded.forecast(1, [0.0]).iloc[0], expected, 1e-6, 1e-9)
