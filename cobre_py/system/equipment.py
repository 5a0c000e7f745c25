"""Limits and costs of everything but hydro plants. Out of service, all limits are zero."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cobre_py.arrays import Bools, Floats, Ints, floats, ints
from cobre_py.case.base import Entity, Equipment
from cobre_py.case.case import Case
from cobre_py.case.equipment import CostSegment
from cobre_py.case.scenarios import BlockFactor
from cobre_py.errors import Findings
from cobre_py.system.calendar import Calendar
from cobre_py.system.overrides import Overrides, places


@dataclass(frozen=True)
class Steps:
    """The steps of convex cost curves, those of one owner together."""

    owner: Ints
    start_mw: Floats
    depth_mw: Floats
    cost_per_mwh: Floats

    @staticmethod
    def of(curves: Sequence[Sequence[CostSegment]]) -> "Steps":
        rows = []
        for owner, curve in enumerate(curves):
            start = 0.0
            for step in curve:
                rows.append((owner, start, step.depth_mw or np.inf, step.cost))
                start += step.depth_mw or 0.0
        owners, starts, depths, costs = floats(rows).reshape(-1, 4).T
        return Steps(ints(owners), starts, depths, costs)

    @property
    def extra_cost_per_mwh(self) -> Floats:
        """Above the cost of the owner's first step."""
        extra: Floats = self.cost_per_mwh - self.cost_per_mwh[np.searchsorted(self.owner, self.owner)]
        return extra


@dataclass(frozen=True)
class Buses:
    deficit: Steps
    excess_cost: Floats  # by stage
    load_factor: Floats  # by slot


@dataclass(frozen=True)
class Lines:
    source: Ints
    target: Ints
    direct_mw: Floats  # by slot
    reverse_mw: Floats
    exchange_cost: Floats  # by stage
    loss_share: Floats


@dataclass(frozen=True)
class Dispatchable:
    """Thermals, contracts or pumps: one quantity per block, in MW or m³/s, between limits and at a price."""

    bus: Ints
    lower: Floats  # by slot
    upper: Floats
    price: Floats
    in_service: Bools  # by stage


@dataclass(frozen=True)
class Sources:
    bus: Ints
    capacity_mw: Floats  # by slot, with the block factor; the availability multiplies it
    curtailment_cost: Floats  # by stage
    in_service: Bools


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _factors(
    entities: Sequence[Entity], entries: Iterable[tuple[int, int, list[BlockFactor]]], calendar: Calendar
) -> Floats:
    factor = np.ones((len(entities), len(calendar.slot_hours)))
    row = {entity.id: at for at, entity in enumerate(entities)}
    first_slot = dict(zip(calendar.ids.tolist(), calendar.first_slot.tolist(), strict=False))
    for entity_id, stage_id, blocks in entries:
        for block in blocks if stage_id in first_slot else ():
            factor[row[entity_id], first_slot[stage_id] + block.block_id] = block.factor
    return factor


def resolve_buses(case: Case, calendar: Calendar) -> Buses:
    defaults = case.penalties.bus
    factors = ((entry.bus_id, entry.stage_id, entry.block_factors) for entry in case.load_factors.load_factors)
    return Buses(
        Steps.of([bus.deficit_segments or defaults.deficit_segments for bus in case.buses]),
        Overrides(case.bus_penalties, case.buses, calendar).by_stage("excess_cost", defaults.excess_cost),
        _factors(case.buses, factors, calendar),
    )


def resolve_lines(case: Case, calendar: Calendar) -> Lines:
    lines = case.lines
    bounds, active = Overrides(case.line_bounds, lines, calendar), calendar.by_slot(calendar.in_service(lines))
    costs = [_or(line.exchange_cost, case.penalties.line.exchange_cost) for line in lines]
    return Lines(
        places(case.buses, [line.source_bus_id for line in lines]),
        places(case.buses, [line.target_bus_id for line in lines]),
        bounds.by_slot("direct_mw", [line.capacity.direct_mw for line in lines]) * active,
        bounds.by_slot("reverse_mw", [line.capacity.reverse_mw for line in lines]) * active,
        Overrides(case.line_penalties, lines, calendar).by_stage("exchange_cost", costs),
        floats([line.losses_percent / 100 for line in lines]),
    )


def _dispatchable(
    bounds: Overrides,
    units: Sequence[Equipment],
    quantity: str,
    declared: list[tuple[int, float, float]],
    price: Floats | None,
    findings: Findings,
) -> Dispatchable:
    """`declared` holds each unit's bus id, minimum and maximum."""
    calendar = bounds.calendar
    bus_ids, least, most = floats(declared).reshape(-1, 3).T
    in_service = calendar.in_service(units)
    lower = bounds.by_slot(f"min_{quantity}", least) * calendar.by_slot(in_service)
    upper = bounds.by_slot(f"max_{quantity}", most) * calendar.by_slot(in_service)
    bounds.check_range(lower, upper, units, f"min_{quantity}", findings)
    price = np.zeros_like(lower) if price is None else price
    return Dispatchable(places(calendar.case.buses, bus_ids), lower, upper, price, in_service)


def resolve_thermals(case: Case, calendar: Calendar, findings: Findings) -> Dispatchable:
    bounds = Overrides(case.thermal_bounds, case.thermals, calendar)
    declared = [(plant.bus_id, plant.generation.min_mw, plant.generation.max_mw) for plant in case.thermals]
    price = bounds.by_slot("cost_per_mwh", [plant.segments[0].cost for plant in case.thermals])
    return _dispatchable(bounds, case.thermals, "generation_mw", declared, price, findings)


def resolve_contracts(case: Case, calendar: Calendar, findings: Findings) -> Dispatchable:
    bounds = Overrides(case.contract_bounds, case.contracts, calendar)
    declared = [(contract.bus_id, contract.limits.min_mw, contract.limits.max_mw) for contract in case.contracts]
    price = bounds.by_slot("price_per_mwh", [contract.price_per_mwh for contract in case.contracts])
    return _dispatchable(bounds, case.contracts, "mw", declared, price, findings)


def resolve_pumps(case: Case, calendar: Calendar, findings: Findings) -> Dispatchable:
    declared = [(pump.bus_id, pump.flow.min_m3s, pump.flow.max_m3s) for pump in case.pumps]
    return _dispatchable(Overrides(case.pump_bounds, case.pumps, calendar), case.pumps, "m3s", declared, None, findings)


def resolve_sources(case: Case, calendar: Calendar, findings: Findings) -> Sources:
    sources = case.sources
    entries = case.source_factors.non_controllable_factors
    factor = _factors(sources, ((entry.ncs_id, entry.stage_id, entry.block_factors) for entry in entries), calendar)
    installed_mw = floats([source.max_generation_mw for source in sources])
    capacity_mw = Overrides(case.source_bounds, sources, calendar).by_stage("available_generation_mw", installed_mw)
    external = case.config.training.source.ncs.scheme == "external"
    for at, source in enumerate(sources):
        has_statistics = len(case.source_stats.of(source.id)) > 0
        if has_statistics or (external and len(case.external_ncs.of(source.id))):
            capacity_mw[at] = installed_mw[at]
            if len(case.source_bounds.of(source.id)):
                findings.warn("ncs_bounds does not apply to sources with random availability", source.label)
            if not has_statistics and (factor[at] != 1).any():
                findings.warn("Block factors do not apply to sources known only from external scenarios", source.label)
                factor[at] = 1
    in_service = calendar.in_service(sources)
    costs = [_or(s.curtailment_cost, case.penalties.non_controllable_source.curtailment_cost) for s in sources]
    return Sources(
        places(case.buses, [source.bus_id for source in sources]),
        calendar.by_slot(capacity_mw * in_service) * factor,
        Overrides(case.source_penalties, sources, calendar).by_stage("curtailment_cost", costs),
        in_service,
    )
