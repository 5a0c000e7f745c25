"""Stages, blocks, seasons and discount factors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Array, Bools, Floats, Ints, floats, ints
from cobre_py.case.base import Equipment
from cobre_py.case.case import Case
from cobre_py.case.horizon import PreStudyStage, Stage
from cobre_py.errors import Findings
from cobre_py.system.seasons import Cycle, cycles_of

HM3_PER_M3S_HOUR = 0.0036
DAYS_PER_YEAR = 365.25


class Interval(NamedTuple):
    """A stage as seen from an earlier one. Past the horizon it is a post-study stage, or a copy of the last."""

    stage: int | None
    post_study: int | None
    hours: float
    days: tuple[float, float]  # date ordinals
    discount: float  # from the start of the stage that looks ahead


@dataclass(frozen=True)
class Calendar:
    """Stages are named by position. A slot is one block of one stage, and slots are numbered through the study."""

    case: Case
    slot_hours: Floats
    first_slot: Ints
    discount: Floats  # over each stage
    loop_start: int | None  # the stage that follows the last one in a cycle
    cycles: list[Cycle]
    season: dict[int, int | None]  # by stage id, pre-study stages included

    def __len__(self) -> int:
        return len(self.discount)

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.case.stages

    @property
    def ids(self) -> Ints:
        return ints([stage.id for stage in self.stages])

    @property
    def stage_hours(self) -> Floats:
        return np.add.reduceat(self.slot_hours, self.first_slot[:-1])

    def slots(self, stage: int) -> slice:
        return slice(self.first_slot[stage], self.first_slot[stage + 1])

    def block_hours(self, stage: int) -> Floats:
        return self.slot_hours[self.slots(stage)]

    def chronological(self, stage: int) -> bool:
        return self.stages[stage].block_mode == "chronological"

    def by_slot(self, by_stage: Array) -> Array:
        return np.repeat(by_stage, np.diff(self.first_slot), axis=-1)

    def in_service(self, equipment: Sequence[Equipment]) -> Bools:
        entry = floats([-np.inf if e.entry_stage_id is None else e.entry_stage_id for e in equipment])
        exit_ = floats([np.inf if e.exit_stage_id is None else e.exit_stage_id for e in equipment])
        return (entry[:, None] <= self.ids) & (self.ids < exit_[:, None])

    def cycle_of(self, stage_id: int) -> Cycle | None:
        return next((cycle for cycle in self.cycles if self.season.get(stage_id) in cycle.position), None)

    def following(self, stage: int) -> int | None:
        return stage + 1 if stage + 1 < len(self) else self.loop_start

    def ahead(self, stage: int) -> Iterator[Interval]:
        """This stage and all that follow it, without end."""
        at: int | None = stage
        discount, day, hours, wrapped = 1.0, 0.0, 0.0, False
        while at is not None:
            start, end = self.stages[at].start_date.toordinal(), self.stages[at].end_date.toordinal()
            days = (day, day + end - start) if wrapped else (start, end)
            hours, day = float(self.block_hours(at).sum()), days[1]
            yield Interval(at, None, hours, days, discount)
            discount *= self.discount[at]
            wrapped |= at + 1 == len(self)
            at = self.following(at)
        later = self.case.post_study.stages
        for index in count():
            hours = later[index].duration_hours if index < len(later) else hours
            yield Interval(None, index if index < len(later) else None, hours, (day, day + hours / 24), discount)
            discount *= (1 + self.case.horizon.policy_graph.annual_discount_rate) ** (-hours / 24 / DAYS_PER_YEAR)
            day += hours / 24


def resolve_calendar(case: Case, findings: Findings) -> Calendar:
    stages, graph = case.stages, case.horizon.policy_graph
    hours = [block.hours for stage in stages for block in sorted(stage.blocks, key=lambda block: block.id)]
    first_slot = np.cumsum([0, *(len(stage.blocks) for stage in stages)])

    edge_rate = {edge.source_id: edge.annual_discount_rate_override for edge in graph.transitions if not graph.nodes}
    discount = np.ones(len(stages))
    for at, stage in enumerate(stages):
        rates = (stage.annual_discount_rate_override, edge_rate.get(stage.id), graph.annual_discount_rate)
        rate = next(rate for rate in rates if rate is not None)
        discount[at] = (1 + rate) ** (-(stage.end_date - stage.start_date).days / DAYS_PER_YEAR)

    loop_start = _loop_start(case)
    if loop_start is not None and discount[loop_start:].prod() >= 1:
        message = "the discount over a cycle must be below 1, or its cost is infinite"
        findings.error("stages.json", message, field="annual_discount_rate", value=graph.annual_discount_rate)

    cycles = cycles_of(case.horizon.season_definitions)
    dated: list[Stage | PreStudyStage] = [*case.horizon.pre_study_stages, *stages]
    season = {stage.id: _season(stage, cycles, findings) for stage in dated}
    return Calendar(case, floats(hours), first_slot, discount, loop_start, cycles, season)


def _loop_start(case: Case) -> int | None:
    if not case.cyclic:
        return None
    graph, position = case.horizon.policy_graph, {stage.id: at for at, stage in enumerate(case.stages)}
    depth = {node.id: position[node.stage_id] for node in graph.nodes} or position
    return next(depth[edge.target_id] for edge in graph.transitions if depth[edge.source_id] == len(position) - 1)


def _season(stage: Stage | PreStudyStage, cycles: list[Cycle], findings: Findings) -> int | None:
    if stage.season_id is not None or not cycles:
        return stage.season_id
    if len(cycles) > 1:
        findings.error("stages.json", "is required, since the seasons overlap", f"stage {stage.id}", "season_id")
    return cycles[0].season_on(stage.start_date)
