"""Observed inflows, averaged over the periods of a cycle."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from cobre_py.arrays import Array, Floats, Ints, ints
from cobre_py.case.case import Case
from cobre_py.system.overrides import places
from cobre_py.system.seasons import Cycle

EPOCH = date(1970, 1, 1).toordinal()


def _ordinals(dates: Array) -> Ints:
    return ints(dates.astype(np.int64) + EPOCH)


@dataclass(frozen=True)
class History:
    """Whole years of period means, NaN where a period is not fully observed. Column i is in season i % size."""

    first_period: int
    values_m3s: Floats  # by plant and period


def history_by_period(case: Case, cycle: Cycle) -> History:
    table = case.history
    start, end = _ordinals(table["start_date"]), _ordinals(table["end_date"])
    first_year, last_year = date.fromordinal(start.min()).year - 1, date.fromordinal(end.max()).year
    spans = ints([cycle.span(period) for period in range(first_year * cycle.size, (last_year + 1) * cycle.size)])

    # One piece for each pair of an observation and a period that it touches.
    first = np.searchsorted(spans[:, 1], start, side="right")
    counts = (np.searchsorted(spans[:, 0], end) - first).clip(min=0)
    row = np.repeat(np.arange(len(table)), counts)
    period = first[row] + np.arange(len(row)) - (counts.cumsum() - counts)[row]
    shared = np.minimum(end[row], spans[period, 1]) - np.maximum(start[row], spans[period, 0])
    weight = shared / (spans[period, 1] - spans[period, 0])

    cell, size = places(case.hydros, table["hydro_id"])[row] * len(spans) + period, len(case.hydros) * len(spans)
    mean, covered = np.bincount(cell, weight * table["value_m3s"][row], size), np.bincount(cell, weight, size)
    return History(first_year * cycle.size, np.where(covered > 1 - 1e-9, mean, np.nan).reshape(-1, len(spans)))


def recorded(case: Case, spans: list[tuple[int, int]]) -> tuple[Floats, Floats]:
    """By plant and span of days: the mean of the days on record (0 if none), and their share of the span."""
    origin, stop = min(first for first, _ in spans), max(after for _, after in spans)
    daily = np.full((len(case.hydros), max(stop - origin, 0)), np.nan)
    table, recent = case.history, case.initial.recent_observations
    start, end = _ordinals(table["start_date"]), _ordinals(table["end_date"])
    near = (end > origin) & (start < stop)
    windows = list(zip(table["hydro_id"][near], start[near], end[near], table["value_m3s"][near], strict=True))
    windows += [
        (item.hydro_id, item.start_date.toordinal(), item.end_date.toordinal(), item.value_m3s) for item in recent
    ]
    for plant, (_, first, after, value) in zip(places(case.hydros, [w[0] for w in windows]), windows, strict=True):
        daily[plant, max(first - origin, 0) : max(after - origin, 0)] = value

    mean, share = np.zeros((2, len(daily), len(spans)))
    for at, (first, after) in enumerate(spans):
        days = daily[:, first - origin : after - origin]
        observed = np.isfinite(days).sum(axis=1)
        mean[:, at], share[:, at] = np.nansum(days, axis=1) / observed.clip(min=1), observed / max(after - first, 1)
    return mean, share
