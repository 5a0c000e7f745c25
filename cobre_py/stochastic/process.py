"""The stochastic process of a study.

An outcome is one vector: for each plant its inflow less the part that the lags carry, for each bus its load, and for
each source its availability. Noise is the standardised form of those entries that are random.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cobre_py.arrays import Bools, Floats, Ints, ints
from cobre_py.case.case import NOISE_KINDS, Case
from cobre_py.errors import Findings
from cobre_py.stochastic.autoregression import Autoregression, in_own_units
from cobre_py.stochastic.correlation import Member
from cobre_py.stochastic.estimate import InflowModel, inflow_model
from cobre_py.stochastic.lags import Memory, resolve_memory
from cobre_py.system.calendar import Calendar
from cobre_py.system.overrides import Overrides, places, positions

CLASSES = tuple(NOISE_KINDS)


@dataclass(frozen=True)
class Process:
    calendar: Calendar
    model: InflowModel
    inflow: Autoregression
    memory: Memory
    external: dict[str, list[Floats]]  # by class and stage: values by scenario and entity, NaN for one not listed
    mean: Floats  # by stage and entry of the outcome
    std: Floats
    lowest: Floats  # by entry
    highest: Floats
    layout: list[Member]  # of the noise
    noisy: Ints  # the entry of each noise coordinate

    def entries(self, noise_class: str) -> slice:
        return _entries(self.calendar.case, noise_class)

    def outcomes(self, stage: int, noise: Floats) -> Floats:
        """One outcome for each row of correlated noise."""
        outcomes = np.tile(self.mean[stage], (len(noise), 1))
        outcomes[:, self.noisy] += self.std[stage, self.noisy] * noise
        return outcomes.clip(self.lowest, self.highest)

    def correlate(self, stage: int, noise: Floats) -> Floats:
        root = self._roots[self.model.profiles.name_at(self.calendar.stages[stage].id)]
        # Row by row, since a matrix product rounds differently for each number of rows.
        return noise if root is None else np.array([root @ row for row in noise])

    @cached_property
    def _roots(self) -> dict[str, Floats | None]:
        profiles = self.model.profiles
        return {name: profiles.root(name, self.layout) for name in {profiles.name_at(i) for i in self.calendar.ids}}

    @cached_property
    def varying_sources(self) -> Bools:
        """The sources whose availability differs between outcomes."""
        varying = self.std[:, self.entries("ncs")].any(axis=0)
        for values in self.external.get("ncs", ()):
            varying |= np.isfinite(values).any(axis=0)
        return np.asarray(varying)

    @cached_property
    def groups(self) -> list[int]:
        """For each stage, the first of the consecutive stages of its season and year, with which it shares noise."""
        calendar = self.calendar
        keys = [(calendar.season[stage.id], stage.start_date.year) for stage in calendar.stages]
        first = [0]
        for stage in range(1, len(keys)):
            first.append(first[-1] if keys[stage][0] is not None and keys[stage] == keys[stage - 1] else stage)
        return first

    def invert(self, inflows_m3s: Floats) -> Floats:
        """The inflow entries that reproduce given inflows, both by scenario, stage and plant."""
        entries = np.empty(inflows_m3s.shape)
        memory = np.tile(self.memory.initial, (len(entries), 1, 1))
        for stage in range(len(self.calendar)):
            entries[:, stage] = inflows_m3s[:, stage] - self.inflow.carried_m3s(stage, memory)
            memory = self.memory.advance(stage, memory, inflows_m3s[:, stage])
        return entries


def _entries(case: Case, noise_class: str) -> slice:
    sizes = [len(case.entities(kind)) for kind in NOISE_KINDS.values()]
    at = CLASSES.index(noise_class)
    return slice(sum(sizes[:at]), sum(sizes[: at + 1]))


def resolve_process(case: Case, calendar: Calendar, lag_depth: int, findings: Findings) -> Process:
    """`lag_depth` is the least number of lags to carry, for the sake of boundary cuts."""
    model = inflow_model(case, calendar, findings)
    findings.raise_errors()
    inflow = in_own_units(case, calendar, model, findings)
    memory = resolve_memory(case, calendar, model, max(model.depth, lag_depth), findings)
    loads, sources = (
        Overrides(case.load_stats, case.buses, calendar),
        Overrides(case.source_stats, case.sources, calendar),
    )
    has_statistics = np.isin(np.arange(len(case.sources)), sources.entity)
    mean = np.hstack([inflow.base_m3s, loads.by_stage("mean_mw", 0).T, sources.by_stage("mean", ~has_statistics).T])
    std = np.hstack([inflow.sigma_m3s, loads.by_stage("std_mw", 0).T, sources.by_stage("std", 0).T])
    _warn_of_idle_sources(case, calendar, sources, has_statistics, findings)

    load, ncs = _entries(case, "load"), _entries(case, "ncs")
    random = np.concatenate([np.ones(len(case.hydros), bool), std[:, load].any(axis=0), has_statistics])
    external = _external_values(case, calendar, findings)
    findings.raise_errors()
    remembers = np.append(
        inflow.own.any(axis=(0, 2)) | bool(inflow.cross), np.zeros(len(random) - len(case.hydros), bool)
    )
    for name, by_stage in external.items():
        if case.config.training.source.schemes[name] == "external":  # the scenarios' moments replace the statistics
            span = _entries(case, name)
            listed = np.asarray(np.isfinite(by_stage[0]).all(axis=0))
            random[span] |= listed | (name == "load" and np.isin(np.arange(len(listed)), loads.entity))
            replaced = listed & ~remembers[span]
            mean[:, span] = np.where(replaced, [values.mean(axis=0) for values in by_stage], mean[:, span])
            std[:, span] = np.where(replaced, [values.std(axis=0) for values in by_stage], std[:, span])

    lowest, highest = np.full(len(random), -np.inf), np.full(len(random), np.inf)
    lowest[load], lowest[ncs], highest[ncs] = np.where(random[load], 0, -np.inf), 0, 1
    members = [(name, entity.id) for name, kind in NOISE_KINDS.items() for entity in case.entities(kind)]
    noisy = [at for at in range(len(members)) if random[at]]
    noisy.sort(key=lambda at: (CLASSES.index(members[at][0]), at if members[at][0] == "inflow" else members[at][1]))
    layout = [members[at] for at in noisy]
    process = Process(calendar, model, inflow, memory, external, mean, std, lowest, highest, layout, ints(noisy))
    return replace(process, external=external | _inverted(process))


def _warn_of_idle_sources(
    case: Case, calendar: Calendar, sources: Overrides, has_statistics: Bools, findings: Findings
) -> None:
    idle = np.isnan(sources.by_stage("mean", np.nan)) & calendar.in_service(case.sources) & has_statistics[:, None]
    for at in np.flatnonzero(idle.any(axis=1)):
        findings.warn("A source with statistics is unavailable at the stages without a row", case.sources[at].label)


def _external_values(case: Case, calendar: Calendar, findings: Findings) -> dict[str, list[Floats]]:
    config = case.config
    sources = [config.training.source, *([config.simulation_source] if config.simulation.enabled else [])]
    external: dict[str, list[Floats]] = {}
    for name in CLASSES:
        if all(source.schemes[name] != "external" for source in sources):
            continue
        table, entities = case.external(name), case.entities(NOISE_KINDS[name])
        entity, stage_of = places(entities, table[table.spec.keys[0].name]), positions(calendar.ids, table["stage_id"])
        needed = np.isin(np.arange(len(entities)), entity) | (name == "inflow")
        external[name] = []
        for stage, stage_id in enumerate(calendar.ids):
            rows = stage_of == stage
            count = int(table["scenario_id"][rows].max(initial=0)) + 1
            if rows.sum() != count * needed.sum():
                message = f"needs scenarios 0 to {count - 1} for each of its {needed.sum()} entities"
                findings.error(table.file, message, f"stage {stage_id}", "scenario_id", kind="DimensionMismatch")
                break
            external[name].append(np.full((count, len(entities)), np.nan))
            external[name][-1][table["scenario_id"][rows], entity[rows]] = table[table.spec.values[0].name][rows]
        counts = [[len(values) for values in by_stage] for by_stage in external.values()]
        if len(counts[0]) == len(counts[-1]) and counts[0] != counts[-1]:
            findings.error(table.file, "all external files need the same number of scenarios at each stage")
    return external


def _inverted(process: Process) -> dict[str, list[Floats]]:
    """External inflows as entries of outcomes. A stage with fewer scenarios repeats its own."""
    by_stage = process.external.get("inflow")
    if by_stage is None:
        return {}
    scenarios = np.arange(max(len(values) for values in by_stage))
    entries = process.invert(np.stack([values[scenarios % len(values)] for values in by_stage], axis=1))
    return {"inflow": [entries[: len(values), stage] for stage, values in enumerate(by_stage)]}
