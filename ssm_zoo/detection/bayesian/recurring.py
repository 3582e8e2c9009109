"""What the calendar does: its effects by name, and the holidays that events fall on."""

import numpy as np
import pandas as pd

from ssm_zoo.data.calendars import holidays
from ssm_zoo.data.calendars.days import days_of, is_daily, rows_a_day
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.bayesian.effects import quantiles
from ssm_zoo.results.fit import Fit

# A country is named if the odd days hit this many of its holidays, and this share of them do.
_FEWEST_DAYS, _LEAST_SHARE = 5, 0.35
_LONGEST_EVENT = np.timedelta64(4, "D")
# Of countries that fit equally, the larger is the likelier. Territories share most holidays.
_LIKELIEST = ("US", "GB", "DE", "FR", "CN", "IN", "JP", "BR", "CA", "AU", "IT", "ES", "MX", "KR")


def calendar_table(fit: Fit) -> pd.DataFrame:
    """What each term adds to a row on which it falls, on average, in the data's units."""
    calendar, sizes, names, percent = fit.series.calendar, [], [], []
    if calendar and calendar.terms:
        draws = fit.posterior.params["beta_calendar"].reshape(fit.posterior.total, -1)
        beta, columns = quantiles(list(draws.T)), calendar.term_columns(fit.series.grid)
        seen = ~np.isnan(fit.observed)
        for j, term in enumerate(calendar.terms):
            if term.wave:
                continue
            rows = seen & (columns[:, j] != 0)
            without = fit.series.values[rows] - columns[rows, j] * beta[0, j]
            added = fit.transform.inverse(without + beta[:, j, None]) - fit.transform.inverse(
                without
            )
            names.append(term.name)
            sizes.append(added.mean(axis=1))
            percent.append(100 * np.expm1(beta[0, j]) if fit.transform.power == 0 else np.nan)
    index = pd.Index(names, dtype=str, name="name")
    table = pd.DataFrame(np.reshape(sizes, (-1, 3)), index, ["size", "low", "high"])
    return table.assign(percent=percent) if fit.transform.power == 0 else table


def named(
    series: TimeSeries, events: pd.DataFrame, listed: holidays.Holidays
) -> tuple[list[str], str]:
    """The holiday on which each event falls, if any; and a hint, if none were `listed`."""
    days, hint = days_of(series.grid), ""
    if days is None or not is_daily(rows_a_day(series.grid)):
        return [""] * len(events), hint
    spans = []
    for row, end in zip(events["row"], events["row_end"], strict=True):
        span = np.unique(days.first[row : row if pd.isna(end) else end + 1])
        spans.append(span if len(span) and np.ptp(span) <= _LONGEST_EVENT else span[:0])
    if not listed:
        learnt = _learnt_days(series, days.first)
        listed, hint = _likeliest([span for span in spans if len(span)] + list(learnt[:, None]))
    known = {name: holidays.as_days(dates) for name, dates in listed.items()}
    return [
        ", ".join(n for n, own in known.items() if np.isin(span, own).any()) for span in spans
    ], hint


def _learnt_days(series: TimeSeries, days: np.ndarray) -> np.ndarray:
    if series.calendar is None:
        return days[:0]
    yearly = [term.rule in ("date", "nth_weekday", "easter") for term in series.calendar.terms]
    return np.unique(days[series.calendar.term_columns(series.grid)[:, yearly].any(axis=1)])


def _likeliest(spans: list[np.ndarray]) -> tuple[holidays.Holidays, str]:
    """The country whose holidays the odd days hit most often, beyond what chance would give."""
    if len(spans) < _FEWEST_DAYS:
        return {}, ""
    odd = np.concatenate(spans)
    years = np.unique(odd.astype("M8[Y]")).astype(int) + 1970
    best: tuple[float, int, str, holidays.Holidays] = (0.0, 0, "", {})
    for code in dict.fromkeys([*_LIKELIEST, *holidays.countries()]):
        listed = holidays.of_country(code, years.tolist())
        own = {day for dates in listed.values() for day in holidays.as_days(dates).tolist()}
        hit = [span for span in spans if not own.isdisjoint(span.tolist())]
        if sum(np.isin(holidays.as_days(d), odd).any() for d in listed.values()) < _FEWEST_DAYS:
            continue
        chance = len(own) / len(years) / 365 * sum(map(len, spans))
        # Of some 250 other countries one is likely to fit by chance, so they must fit better.
        weight = 1.0 if code in _LIKELIEST else 0.7
        if weight * len(hit) < _LEAST_SHARE * len(spans):
            continue
        score = (len(hit) - 2 * chance) * weight
        best = max(best, (score, len(hit), code, listed), key=lambda each: each[0])
    score, count, code, listed = best
    if count < _FEWEST_DAYS or score < count / 2:
        return {}, ""
    return listed, (
        f" {count} of the {len(spans)} events and recurring days are public holidays of {code}; "
        f'holidays="{code}" (--holidays {code}) allows for those by name.'
    )
