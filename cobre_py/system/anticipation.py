"""Thermal plants that commit their energy some stages before they deliver it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Bools, Floats
from cobre_py.case.case import Case
from cobre_py.case.equipment import Anticipation, Thermal
from cobre_py.case.horizon import PastCommitment
from cobre_py.errors import Findings
from cobre_py.system.calendar import Calendar, Interval
from cobre_py.system.equipment import Dispatchable
from cobre_py.system.seasons import overlap

INITIAL = "initial_conditions.json"


class Decision(NamedTuple):
    ahead: int  # stages until the delivery
    delivery: Interval
    min_mw: float
    max_mw: float
    cost_per_mwh: float


@dataclass(frozen=True)
class Commitments:
    """One plant. Its state is a queue: entry i is the mean power to deliver i stages from now."""

    thermal: int
    initial_mw: Floats
    delivers: Bools  # by stage; false where the lead is shorter than the stage, which makes the plant ordinary
    decisions: list[list[Decision]]  # by stage
    after_horizon: list[PastCommitment]  # decided before the study


def resolve_commitments(
    case: Case, calendar: Calendar, thermals: Dispatchable, findings: Findings
) -> list[Commitments]:
    for past in case.initial.past_anticipated_commitments:
        plant = next(plant for plant in case.thermals if plant.id == past.thermal_id)
        if plant.anticipated_config is None:
            findings.error(INITIAL, "the plant is not anticipated", plant.label, "past_anticipated_commitments")
    return [
        _Plant(at, plant, plant.anticipated_config, calendar, thermals, findings).commitments()
        for at, plant in enumerate(case.thermals)
        if plant.anticipated_config
    ]


@dataclass(frozen=True)
class _Plant:
    at: int
    plant: Thermal
    lead: Anticipation
    calendar: Calendar
    thermals: Dispatchable
    findings: Findings

    def commitments(self) -> Commitments:
        calendar, case = self.calendar, self.calendar.case
        decisions = [
            [self.decision(ahead, delivery) for ahead, delivery, now in self.committed(stage) if now and ahead]
            for stage in range(len(calendar))
        ]
        past = [item for item in case.initial.past_anticipated_commitments if item.thermal_id == self.plant.id]
        early = [delivery for _, delivery, now in self.committed(0) if not now and delivery.stage is not None]
        initial = np.zeros(max(1, len(early), *(decision.ahead for made in decisions for decision in made)))
        initial[: len(early)] = [self.past_mw(past, delivery) for delivery in early]

        horizon_end = np.inf if case.cyclic else case.stages[-1].end_date.toordinal()
        for item in past:
            if item.start_date.toordinal() < horizon_end and not any(overlap(_days(item), d.days) > 0 for d in early):
                message = "covers no delivery that is decided before the study"
                self.findings.error(INITIAL, message, self.plant.label, "start_date", item.start_date)
        after = [item for item in past if item.end_date.toordinal() > horizon_end]
        delivers = calendar.stage_hours <= (self.lead.lead_time_hours or np.inf) + 1e-9
        return Commitments(self.at, initial, delivers, decisions, after)

    def committed(self, stage: int) -> Iterator[tuple[int, Interval, bool]]:
        """The deliveries that are settled by the end of a stage, and whether each is decided in it."""
        end_hours, own_hours = 0.0, self.calendar.block_hours(stage).sum()
        for ahead, delivery in enumerate(self.calendar.ahead(stage)):
            end_hours += delivery.hours
            if self.lead.lead_time_hours is None:
                earlier, later = ahead < (self.lead.lead_stages or 0), ahead > (self.lead.lead_stages or 0)
            else:  # an instant on a boundary belongs to the earlier stage
                instant = end_hours - self.lead.lead_time_hours
                earlier, later = instant <= 1e-9, instant > own_hours + 1e-9
            if later or (delivery.stage is None and delivery.post_study is None):
                return
            yield ahead, delivery, not earlier

    def decision(self, ahead: int, delivery: Interval) -> Decision:
        if delivery.stage is not None:
            key, thermals = (self.at, self.calendar.first_slot[delivery.stage]), self.thermals
            return Decision(ahead, delivery, thermals.lower[key], thermals.upper[key], thermals.price[key])
        case = self.calendar.case
        if not self.plant.in_service(case.stages[-1].id + 1 + (delivery.post_study or 0)):
            return Decision(ahead, delivery, 0.0, 0.0, 0.0)
        for bound in case.post_study.thermal_bounds:
            if (bound.thermal_id, bound.post_study_stage_index) == (self.plant.id, delivery.post_study):
                return Decision(ahead, delivery, bound.min_mw, bound.max_mw, bound.cost_per_mwh)
        message = f"the plant's lead reaches post-study stage {delivery.post_study}, which has no entry"
        self.findings.error("post_study_stages.json", message, self.plant.label, "thermal_bounds")
        return Decision(ahead, delivery, 0.0, 0.0, 0.0)

    def past_mw(self, past: list[PastCommitment], delivery: Interval) -> float:
        length = delivery.days[1] - delivery.days[0]
        weights = [max(0.0, overlap(_days(item), delivery.days)) / length for item in past]
        value = sum(weight * item.value_mw for weight, item in zip(weights, past, strict=True))
        limits, stage_id = self.decision(0, delivery), self.calendar.stages[delivery.stage or 0].id
        field = "past_anticipated_commitments"
        if sum(weights) < 1 - 1e-9:
            message = f"must cover stage {stage_id}, which is decided before the study"
            self.findings.error(INITIAL, message, self.plant.label, field)
        elif not limits.min_mw * (1 - 1e-9) - 1e-9 <= value <= limits.max_mw * (1 + 1e-9) + 1e-9:
            message = f"is outside the limits of stage {stage_id}, {limits.min_mw:g} to {limits.max_mw:g} MW"
            self.findings.error(INITIAL, message, self.plant.label, field, value)
        return min(max(value, limits.min_mw), limits.max_mw)


def _days(item: PastCommitment) -> tuple[int, int]:
    return item.start_date.toordinal(), item.end_date.toordinal()
