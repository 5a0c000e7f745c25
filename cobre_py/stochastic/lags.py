"""The memory of the inflow process, and how each stage moves it on.

A lag is the mean inflow of a completed season period. Where stages are shorter than a period, the running mean of the
open period is part of the state too, which keeps the cuts exact. Where the study changes to longer seasons, their
lags are gathered on a second track until the change.
"""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.case.case import Case
from cobre_py.errors import Findings
from cobre_py.stochastic.estimate import InflowModel
from cobre_py.stochastic.record import recorded
from cobre_py.system.calendar import Calendar
from cobre_py.system.seasons import Cycle, overlap


class Slot(NamedTuple):
    track: int  # 0 is the one that the model reads; n serves the nth change of resolution
    lag: int  # 0 is the running sum of the open period, weighted by shares of that period


@dataclass(frozen=True)
class Memory:
    """Each plant has the same slots; the first `depth` are lags. After stage t they are step[t] @ (slots, inflow)."""

    depth: int
    slots: list[Slot]
    initial: Floats  # by plant and slot
    step: Floats

    def advance(self, stage: int, memory: Floats, inflow_m3s: Floats) -> Floats:
        return floats(np.concatenate([memory, inflow_m3s[..., None]], axis=-1) @ self.step[stage].T)


def stage_periods(calendar: Calendar) -> list[tuple[Cycle, int] | None]:
    """The season period in which each stage lies."""
    found = [(stage, calendar.cycle_of(stage.id), calendar.season[stage.id] or 0) for stage in calendar.stages]
    return [(c, c.period_near(season, s.start_date, s.end_date)) if c else None for s, c, season in found]


def resolve_memory(case: Case, calendar: Calendar, model: InflowModel, depth: int, findings: Findings) -> Memory:
    periods = [period for period in stage_periods(calendar) if period]
    slots = [Slot(0, lag) for lag in range(1, depth + 1)]
    if depth and len(periods) < len(calendar):
        findings.warn("Without season_definitions the inflow lags start at 0 and never advance")
    if not depth or len(periods) < len(calendar):
        step = np.tile(np.eye(depth, depth + 1), (len(calendar), 1, 1))
        return Memory(depth, slots, np.zeros((len(case.hydros), depth)), step)

    runs = [(cycle, len(list(stages))) for cycle, stages in groupby(periods, key=lambda period: period[0])]
    if len(runs) > 1 and case.cyclic:
        findings.error("stages.json", "a cyclic graph with inflow lags needs seasons of one resolution")
    slots = [Slot(track, lag) for track in range(len(runs)) for lag in (*range(1, depth + 1), 0)]
    width = depth + 1
    initial, step = np.zeros((len(case.hydros), len(slots))), np.zeros((len(calendar), len(slots), len(slots) + 1))
    begin = 0
    for track, (cycle, length) in enumerate(runs):
        # The period of every stage up to the end of this run, in this run's cycle.
        own = [_period_of(cycle, calendar, stage) for stage in range(begin)]
        own += [period for _, period in periods[begin : begin + length]]
        span = slice(track * width, (track + 1) * width)
        initial[:, span], weight = _seed(case, cycle, own[0], model, depth, track == 0, findings)
        for stage, move in enumerate(_moves(calendar, cycle, own, depth, weight)):
            source = span if stage < begin else slice(0, width)
            target = span if stage < begin - 1 else slice(0, width)
            if stage < begin + length - 1 or track == len(runs) - 1:  # else the next run takes over the first track
                step[stage, target, source], step[stage, target, -1] = move[:, :-1], move[:, -1]
        begin += length

    needed = np.asarray(step.any(axis=(0, 2)) | initial.any(axis=0))
    needed[:depth] = True
    step = step[:, needed][:, :, np.append(needed, True)]
    return Memory(depth, [slot for slot, keep in zip(slots, needed, strict=True) if keep], initial[:, needed], step)


def _period_of(cycle: Cycle, calendar: Calendar, stage: int) -> int:
    start, end = calendar.stages[stage].start_date, calendar.stages[stage].end_date
    near = [cycle.period_near(season.id, start, end) for season in cycle.seasons]
    return max(near, key=lambda period: overlap(cycle.span(period), (start.toordinal(), end.toordinal())))


def _share(days: tuple[int, int], span: tuple[int, int]) -> float:
    return max(0.0, overlap(days, span)) / (span[1] - span[0])


def _moves(calendar: Calendar, cycle: Cycle, periods: list[int], depth: int, weight: float) -> list[Floats]:
    """For each stage, the map from (lags, running sum, inflow) to the next lags and running sum."""
    moves = []
    for stage, period in enumerate(periods):
        days = calendar.stages[stage].start_date.toordinal(), calendar.stages[stage].end_date.toordinal()
        share = _share(days, cycle.span(period)) or 1.0
        weight += share
        move = np.eye(depth + 1, depth + 2)
        move[depth, -1] = share
        last = stage + 1 == len(periods)
        closes = (days[1] >= cycle.span(period)[1] or calendar.case.cyclic) if last else periods[stage + 1] != period
        if closes:
            mean = move[depth] / weight
            move = np.eye(depth + 1, depth + 2, k=-1)
            opens_next = last or periods[stage + 1] == period + 1
            weight = _share(days, cycle.span(period + 1)) if opens_next and not (last and calendar.case.cyclic) else 0.0
            move[0], move[depth] = mean, np.append(np.zeros(depth + 1), weight)
        moves.append(move)
    return moves


def _seed(
    case: Case, cycle: Cycle, period: int, model: InflowModel, depth: int, first: bool, findings: Findings
) -> tuple[Floats, float]:
    """The lags and the running sum at the start of the study, and the share of the period that the sum covers."""
    open_span = cycle.span(period)
    elapsed = (open_span[0], max(open_span[0], case.stages[0].start_date.toordinal()))
    values, covered = recorded(case, [*(cycle.span(period - lag) for lag in range(1, depth + 1)), elapsed])
    weight = _share(elapsed, open_span) * covered[:, -1].max(initial=0) * (not case.cyclic)
    values[:, -1] *= weight
    if not first:
        return values, weight

    reads = model.order.max(axis=1)
    reads = np.where(np.isfinite(model.annual).any(axis=(1, 2)), 12, np.maximum(reads, bool(model.vector)))
    for hydro, count, shares in zip(case.hydros, reads, covered, strict=True):
        gaps = [str(lag + 1) for lag in np.flatnonzero(shares[:count] < 1 - 1e-9)]
        if gaps and not len(case.history):
            message = f"without a history, these must cover the initial inflow lag {', '.join(gaps)}"
            findings.error("initial_conditions.json", message, hydro.label, "recent_observations")
        elif gaps:
            message = "Initial inflow lags that are not on record are taken as 0, or as the mean of the days that are"
            findings.warn(message, f"{hydro.label}: lag {', '.join(gaps)}")
        if count and elapsed[1] > elapsed[0] and shares[-1] < 1 - 1e-9:
            detail = f"{hydro.label}: {shares[-1]:.0%} is"
            findings.warn("The study starts within a season whose earlier days are not all on record", detail)
    return values, weight
