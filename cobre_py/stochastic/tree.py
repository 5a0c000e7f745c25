"""The opening tree: the fixed outcomes of each node, over which the backward pass takes its expectations."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from cobre_py.arrays import Floats
from cobre_py.case import limits
from cobre_py.case.config import ScenarioSource, YearRange
from cobre_py.errors import Findings, refusal
from cobre_py.stochastic.draws import Stream, generator, normal_points
from cobre_py.stochastic.lags import stage_periods
from cobre_py.stochastic.process import Process
from cobre_py.stochastic.record import history_by_period
from cobre_py.system.topology import Place


@dataclass(frozen=True)
class Tree:
    noise: list[Floats]  # by stage: one correlated row for each opening
    outcomes: list[Floats]  # by node: one row for each opening


def resolve_tree(process: Process, places: list[Place], findings: Findings) -> Tree:
    case = process.calendar.case
    source, counts = case.config.training.source, [stage.num_openings or 0 for stage in case.stages]
    if (size := sum(counts) * process.mean.shape[1]) > limits.TREE_VALUES:
        raise refusal("stages.json", f"the tree has {size:,} values; the limit is {limits.TREE_VALUES:,}")
    external = [name for name, scheme in source.schemes.items() if scheme == "external"]
    if source.openings and source.openings.source == "file":
        noise = _from_file(process, counts, findings)
    else:
        if external and not any(place.scenarios for place in places):
            message = "External scenarios steer only the forward pass; to optimise over them, name them in nodes"
            findings.warn(message)
            counts = [
                _capped(process, stage, len(process.external[external[0]][stage]), findings)
                for stage in range(len(counts))
            ]
        noise = _generated(process, counts, findings)
    findings.raise_errors()
    by_stage = [process.outcomes(stage, values) for stage, values in enumerate(noise)]
    outcomes = [
        _own_openings(process, place, by_stage[place.stage], external, findings)
        if place.scenarios
        else by_stage[place.stage]
        for place in places
    ]
    return Tree(noise, outcomes)


def _capped(process: Process, stage: int, most: int, findings: Findings) -> int:
    declared = process.calendar.stages[stage]
    if (declared.num_openings or 0) > most:
        message = "The number of openings is cut to that of the external scenarios or historical windows"
        findings.warn(message, f"stage {declared.id}: {declared.num_openings} to {most}")
    return min(declared.num_openings or 0, most)


def _from_file(process: Process, counts: list[int], findings: Findings) -> list[Floats]:
    case, width = process.calendar.case, len(process.layout)
    noise = []
    for at, (stage, count) in enumerate(zip(case.stages, counts, strict=True)):
        rows = case.openings.of(stage.id)
        if len(rows) and (process.external or stage.sampling_method == "historical_residuals"):
            count = _capped(process, at, int(rows["opening_index"].max()) + 1, findings)  # as the export was
        inside = (rows["opening_index"] < count) & (rows["entity_index"] < width)
        if len(rows) == count * width and inside.all():
            noise.append(rows["value"].reshape(count, width))
        else:
            message = f"needs {count} openings of {width} values each, numbered from 0, but has {len(rows)} rows"
            findings.error(rows.file, message, f"stage {stage.id}", kind="DimensionMismatch")
    return noise


def _generated(process: Process, counts: list[int], findings: Findings) -> list[Floats]:
    case, width = process.calendar.case, len(process.layout)
    seed, noise = case.config.training.seed, list[Floats]()
    windows = None
    for at, (stage, count) in enumerate(zip(case.stages, counts, strict=True)):
        group = process.groups[at]
        if group < at and len(noise[group]) == count:
            noise.append(noise[group])
        elif stage.sampling_method == "historical_residuals":
            windows = historical_windows(process, case.config.training.source) if windows is None else windows
            count = min(count, _capped(process, at, len(windows), findings))
            picked = windows[generator(seed, Stream.TREE, group).integers(len(windows), size=count), at]
            sigma = process.inflow.sigma_m3s[at]
            noise.append(np.zeros((count, width)))
            noise[-1][:, : len(sigma)] = (picked - process.inflow.base_m3s[at]) / np.where(sigma > 0, sigma, np.inf)
        else:
            points = normal_points(stage.sampling_method, (seed, Stream.TREE, group), np.arange(count), count, width)
            noise.append(process.correlate(at, points) if count else points)
    return noise


def _own_openings(process: Process, place: Place, generated: Floats, external: list[str], findings: Findings) -> Floats:
    """The node's external scenarios, each combined with every opening of the classes that are still random."""
    available = len(process.external[external[0]][place.stage])
    if max(place.scenarios) >= available:
        message = f"the external files have {available} scenarios at this stage"
        findings.error(
            "stages.json", message, f"node {place.id}", "scenario_id", max(place.scenarios), "InvalidReference"
        )
        return generated
    rest = process.std[place.stage] > 0
    for name in external:
        rest[process.entries(name)] &= np.isnan(process.external[name][place.stage][0])
    if not rest.any():
        generated = process.outcomes(place.stage, np.zeros((1, len(process.layout))))
    elif not len(generated):
        message = "is needed, since some noise at this stage is not external"
        findings.error("stages.json", message, place.label, "num_openings")
    return np.vstack(
        [with_external(process, place.stage, generated, external, scenario) for scenario in place.scenarios]
    )


def with_external(process: Process, stage: int, outcomes: Floats, classes: list[str], scenario: int) -> Floats:
    outcomes = outcomes.copy()
    for name in classes:
        table, span = process.external[name][stage], process.entries(name)
        values = table[scenario % len(table)]
        outcomes[..., span] = np.where(np.isnan(values), outcomes[..., span], values)
    return outcomes.clip(process.lowest, process.highest)


def historical_windows(process: Process, source: ScenarioSource) -> Floats:
    """The inflow entries that replay the history, by starting year, stage and plant."""
    case = process.calendar.case
    periods = [period for period in stage_periods(process.calendar) if period]
    if len(periods) < len(case.stages) or not len(case.history):
        raise refusal("stages.json", "historical inflows need a history, and a season for every stage")
    histories = {cycle.size: history_by_period(case, cycle) for cycle in process.calendar.cycles}
    wanted = source.historical_years
    if isinstance(wanted, YearRange):
        wanted = list(range(wanted.first, wanted.last + 1))
    elif wanted is None:
        first, last = (
            day.astype(date).year for day in (case.history["start_date"].min(), case.history["end_date"].max())
        )
        wanted = list(range(first - 1, last + 1))
    shift = np.array(sorted(set(wanted)), np.int64) - periods[0][1] // periods[0][0].size

    inflows = np.full((len(shift), len(periods), len(case.hydros)), np.nan)
    for stage, (cycle, period) in enumerate(periods):
        history = histories[cycle.size]
        column = period + shift * cycle.size - history.first_period
        inside = (column >= 0) & (column < history.values_m3s.shape[1])
        inflows[inside, stage] = history.values_m3s[:, column[inside]].T
    complete = np.isfinite(inflows).all(axis=(1, 2))
    if not complete.any():
        raise refusal(case.history.file, "no starting year has an observation of every plant for every stage")
    return process.invert(inflows[complete])
