"""The files of `system/` other than those of hydro plants."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from cobre_py.case.base import (
    Count,
    Document,
    Entity,
    Equipment,
    Flaws,
    Id,
    Model,
    NonNegative,
    Positive,
    Share,
    doc,
)


class CostSegment(Model):
    depth_mw: Positive | None = doc("Width of the step; null for the last, which has no end.", None)
    cost: NonNegative = doc("$/MWh.")


def step_flaws(field: str, depths: Sequence[float | None], rising: Sequence[float], order: str) -> Flaws:
    """A curve in steps must be convex, and end with an open step."""
    if not depths or depths[-1] is not None or None in depths[:-1]:
        yield field, "the last segment, and no other, must have a null depth"
    if any(later < earlier for earlier, later in pairwise(rising)):
        yield field, order


def cost_flaws(field: str, segments: Sequence[CostSegment] | None) -> Flaws:
    if segments is not None:
        yield from step_flaws(field, [s.depth_mw for s in segments], [s.cost for s in segments], "costs must not fall")


class Bus(Entity):
    deficit_segments: list[CostSegment] | None = doc("Replaces the list in `penalties.json`.", None)

    def flaws(self) -> Flaws:
        return cost_flaws("deficit_segments", self.deficit_segments)


class Buses(Document):
    """Places where supply meets load."""

    buses: list[Bus] = doc("At least one.", min_length=1)


class LineCapacity(Model):
    direct_mw: NonNegative = doc("From source to target.")
    reverse_mw: NonNegative = doc("From target to source.")


class Line(Equipment):
    source_bus_id: Id = doc("One end.")
    target_bus_id: Id = doc("The other end.")
    capacity: LineCapacity = doc("Limits on the power sent.")
    losses_percent: NonNegative = doc("Only reported, unless `modeling.line_losses` is set.", 0.0, le=100)
    exchange_cost: NonNegative | None = doc("$/MWh; replaces the value in `penalties.json`.", None)

    def flaws(self) -> Flaws:
        if self.source_bus_id == self.target_bus_id:
            yield "target_bus_id", "a line must join two different buses"


class Lines(Document):
    """Transmission between buses."""

    lines: list[Line] = doc("May be empty.")


class PowerRange(Model):
    min_mw: NonNegative = doc("Hard minimum.")
    max_mw: NonNegative = doc("Maximum.")


class Anticipation(Model):
    lead_stages: Count | None = doc("Stages between decision and delivery.", None, le=10_000)
    lead_time_hours: Positive | None = doc("Hours between the decision and the end of the delivery.", None, le=1e6)

    def flaws(self) -> Flaws:
        return self.exactly_one("lead_stages", "lead_time_hours")


class Thermal(Equipment):
    bus_id: Id = doc("Where it generates.")
    cost_per_mwh: NonNegative | None = doc("Fuel cost.", None)
    cost_segments: list[CostSegment] | None = doc(
        "A cost curve in steps, in place of `cost_per_mwh`. A cost override sets the first step and shifts the rest.",
        None,
    )
    generation: PowerRange = doc("Limits in each block.")
    anticipated_config: Anticipation | None = doc("Makes the plant commit its energy in advance.", None)

    @property
    def segments(self) -> list[CostSegment]:
        return self.cost_segments or [CostSegment(cost=self.cost_per_mwh or 0.0)]

    def flaws(self) -> Flaws:
        yield from self.exactly_one("cost_per_mwh", "cost_segments")
        yield from cost_flaws("cost_segments", self.cost_segments)


class Thermals(Document):
    """Thermal plants."""

    thermals: list[Thermal] = doc("May be empty.")


class Source(Equipment):
    bus_id: Id = doc("Where it generates.")
    max_generation_mw: NonNegative = doc("Installed capacity.")
    allow_curtailment: bool = doc("False forces all available power into the bus.", True)
    curtailment_cost: NonNegative | None = doc("$/MWh; replaces the value in `penalties.json`.", None)


class Sources(Document):
    """Wind, sun and other generation that can only be curtailed."""

    non_controllable_sources: list[Source] = doc("May be empty.", [])


class FlowRange(Model):
    min_m3s: NonNegative = doc("Hard minimum.")
    max_m3s: NonNegative = doc("Maximum.")


class Pump(Equipment):
    bus_id: Id = doc("Where it draws power.")
    source_hydro_id: Id = doc("Where it takes water.")
    destination_hydro_id: Id = doc("Where it puts water.")
    consumption_mw_per_m3s: NonNegative = doc("Power drawn per unit of flow.")
    flow: FlowRange = doc("Limits in each block.")

    def flaws(self) -> Flaws:
        if self.source_hydro_id == self.destination_hydro_id:
            yield "destination_hydro_id", "must differ from source_hydro_id"


class Pumps(Document):
    """Pumping between reservoirs."""

    pumping_stations: list[Pump] = doc("May be empty.", [])


class Contract(Equipment):
    bus_id: Id = doc("Where power is traded.")
    type: Literal["import", "export"] = doc("Direction.")
    price_per_mwh: float = doc("A cost; revenue is negative.")
    limits: PowerRange = doc("Limits in each block.")


class Contracts(Document):
    """Trade with the world outside the system."""

    contracts: list[Contract] = doc("May be empty.", [])


class EnergyRange(Model):
    min_mwh: NonNegative = doc("Least state of charge.")
    max_mwh: NonNegative = doc("Largest state of charge.")


class Battery(Equipment):
    bus_id: Id = doc("Where it is connected.")
    energy: EnergyRange = doc("Limits on the stored energy.")
    max_charge_mw: NonNegative = doc("Power drawn from the bus.")
    max_discharge_mw: NonNegative = doc("Power given to the bus.")
    charge_efficiency: Share = doc("Share of the energy drawn that is stored.", 1.0)
    discharge_efficiency: Share = doc("Share of the energy taken out that reaches the bus.", 1.0)
    cost_per_mwh: NonNegative = doc("Wear, per MWh given to the bus.", 0.0)


class Batteries(Document):
    """Storage of energy."""

    batteries: list[Battery] = doc("May be empty.", [])
