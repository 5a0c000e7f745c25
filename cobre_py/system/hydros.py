"""Limits, penalties and life cycle of hydro plants."""

from dataclasses import dataclass

import numpy as np

from cobre_py.arrays import Bools, Floats, Ints, floats, ints
from cobre_py.case.case import Case
from cobre_py.case.hydro import TurbineLimits
from cobre_py.case.penalties import DIRECTIONAL_COSTS, PLANT_COSTS
from cobre_py.case.table import NO_ID
from cobre_py.errors import Findings
from cobre_py.system.calendar import HM3_PER_M3S_HOUR, Calendar
from cobre_py.system.overrides import Overrides, places
from cobre_py.system.production import Production


@dataclass(frozen=True)
class Cells:
    """A cell is all the unit groups of one plant on one bus; those of one plant stand together."""

    plant: Ints
    bus: Ints
    share: Floats  # of the plant's declared maximum flow
    max_turbined_m3s: Floats  # by slot
    max_generation_mw: Floats
    min_turbined_m3s: Floats
    min_generation_mw: Floats


@dataclass(frozen=True)
class Hydros:
    cells: Cells
    downstream: Ints  # −1 for none
    diverts_to: Ints
    operating: Bools  # by stage
    holds_water: Bools  # operating or filling
    initial_hm3: Floats
    min_storage_hm3: Floats  # by stage
    max_storage_hm3: Floats
    floor_hm3: Floats  # the hard minimum
    soft_floor_hm3: Floats  # of a filling plant: its target, then its dead volume; else 0
    withdrawal_m3s: Floats
    costs: dict[str, Floats]  # by the names of `penalties.json`
    limits: dict[str, Floats]  # by slot, under the names of `hydro_bounds`


def resolve_hydros(case: Case, calendar: Calendar, production: Production, findings: Findings) -> Hydros:
    hydros = case.hydros
    bounds = Overrides(case.hydro_bounds, hydros, calendar)
    operating = calendar.in_service(hydros)
    fills = np.array([hydro.filling is not None for hydro in hydros], bool)[:, None]
    filling_from = floats([hydro.filling.start_stage_id if hydro.filling else np.inf for hydro in hydros])
    holds_water = operating | (filling_from[:, None] <= calendar.ids)

    min_storage = bounds.by_stage("min_storage_hm3", [hydro.reservoir.min_storage_hm3 for hydro in hydros])
    max_storage = bounds.by_stage("max_storage_hm3", [hydro.reservoir.max_storage_hm3 for hydro in hydros])
    floor = min_storage * (operating & ~fills)
    bounds.check_range(floor, max_storage, hydros, "min_storage_hm3", findings)
    initial = _initial_storage(case, floor[:, 0], max_storage[:, 0], findings)
    targets = _filling_targets(bounds, holds_water & ~operating, min_storage, initial, findings)

    limits = _plant_limits(bounds, operating & ~fills, holds_water, findings)
    group_limits = _group_limits(case, calendar)
    cells = _cells(case, limits, group_limits, calendar.by_slot(production.productivity), calendar.by_slot(operating))
    if not case.config.modeling.plant_minimums:
        _warn_of_plant_minimums(case, limits, cells, findings)
    return Hydros(
        cells=cells,
        downstream=places(hydros, [NO_ID if h.downstream_id is None else h.downstream_id for h in hydros]),
        diverts_to=places(hydros, [h.diversion.downstream_id if h.diversion else NO_ID for h in hydros]),
        operating=operating,
        holds_water=holds_water,
        initial_hm3=initial,
        min_storage_hm3=min_storage,
        max_storage_hm3=max_storage,
        floor_hm3=floor,
        soft_floor_hm3=np.where(operating & fills, min_storage, targets),
        withdrawal_m3s=bounds.by_stage("water_withdrawal_m3s", 0.0),
        costs=_costs(case, calendar),
        limits=limits,
    )


def _initial_storage(case: Case, low_hm3: Floats, high_hm3: Floats, findings: Findings) -> Floats:
    given = {item.hydro_id: item.value_hm3 for item in (*case.initial.storage, *case.initial.filling_storage)}
    initial = floats([given.get(hydro.id, 0.0) for hydro in case.hydros]).clip(low_hm3, high_hm3)
    for hydro, value in zip(case.hydros, initial, strict=True):
        if hydro.id not in given:
            findings.warn("Plants without an initial storage start at their minimum", f"{hydro.label}: {value:g} hm³")
        elif abs(value - given[hydro.id]) > 1e-9 * max(1.0, value):
            detail = f"{hydro.label}: {given[hydro.id]:g} to {value:g} hm³"
            findings.warn("Initial storage was moved into the limits of the first stage", detail)
    return initial


def _filling_targets(
    bounds: Overrides, filling: Bools, min_storage: Floats, initial: Floats, findings: Findings
) -> Floats:
    """The storage from which the minimum rate still reaches the dead volume on time."""
    hydros = bounds.calendar.case.hydros
    rates = bounds.by_stage(
        "filling_min_rate_m3s", [h.filling.filling_min_rate_m3s if h.filling else 0 for h in hydros]
    )
    gain_hm3 = rates * HM3_PER_M3S_HOUR * bounds.calendar.stage_hours * filling
    targets = np.zeros(filling.shape)
    for at in np.flatnonzero(filling.any(axis=1)):
        dead_hm3 = min_storage[at, np.flatnonzero(filling[at])[-1]]
        later_hm3 = gain_hm3[at].sum() - gain_hm3[at].cumsum()
        targets[at] = np.minimum(dead_hm3 - later_hm3, min_storage[at]).clip(min=0) * filling[at]
        if not filling[at, -1] and (short_hm3 := dead_hm3 - initial[at] - gain_hm3[at].sum()) > 1e-6 * dead_hm3:
            detail = f"{hydros[at].label}: {short_hm3:g} hm³ short"
            findings.warn("The minimum filling rate alone does not reach the dead volume", detail)
    return targets


def _plant_limits(bounds: Overrides, may_divert: Bools, holds_water: Bools, findings: Findings) -> dict[str, Floats]:
    calendar = bounds.calendar
    hydros = calendar.case.hydros
    declared: dict[str, object] = {
        name: [getattr(hydro.generation, name) for hydro in hydros] for name in TurbineLimits.model_fields
    }
    declared |= {
        "min_outflow_m3s": [hydro.outflow.min_outflow_m3s for hydro in hydros],
        "max_outflow_m3s": [np.inf if h.outflow.max_outflow_m3s is None else h.outflow.max_outflow_m3s for h in hydros],
        "min_spillage_m3s": 0.0,
        "max_spillage_m3s": np.inf,
        "min_diversion_m3s": 0.0,
        "max_diversion_m3s": [hydro.diversion.max_flow_m3s if hydro.diversion else 0.0 for hydro in hydros],
    }
    limits = {name: bounds.by_slot(name, base) for name, base in declared.items()}
    for quantity, allowed in (("spillage_m3s", holds_water), ("diversion_m3s", may_divert)):
        low, high = limits[f"min_{quantity}"], limits[f"max_{quantity}"]
        low[~calendar.by_slot(allowed)] = high[~calendar.by_slot(allowed)] = 0
        bounds.check_range(low, high, hydros, f"min_{quantity}", findings)
    for hydro, capacity in zip(hydros, limits["max_diversion_m3s"], strict=True):
        if hydro.diversion is None and capacity.any():
            findings.warn("max_diversion_m3s without a channel lets water leave the system", hydro.label)
        if hydro.filling and hydro.diversion:
            findings.warn("A plant with `filling` never diverts water", hydro.label)
    return limits


def group_overrides(case: Case, calendar: Calendar) -> Overrides:
    """Over the unit groups of all plants in turn."""
    groups = [(hydro.id, group.id) for hydro in case.hydros for group in hydro.groups]
    place, table = {key: at for at, key in enumerate(groups)}, case.group_bounds
    keys = zip(table["hydro_id"].tolist(), table["hydro_unit_group_id"].tolist(), strict=True)
    return Overrides(table, ints([place[key] for key in keys]), calendar, len(groups))


def _group_limits(case: Case, calendar: Calendar) -> dict[str, Floats]:
    bounds, groups = group_overrides(case, calendar), [group for hydro in case.hydros for group in hydro.groups]
    return {name: bounds.by_slot(name, [getattr(g, name) for g in groups]) for name in TurbineLimits.model_fields}


def _cells(
    case: Case, plants: dict[str, Floats], groups: dict[str, Floats], productivity: Floats, operating: Bools
) -> Cells:
    members = [(at, group) for at, hydro in enumerate(case.hydros) for group in hydro.groups]
    keys = sorted({(at, group.bus_id) for at, group in members})
    place = {key: cell for cell, key in enumerate(keys)}
    group_cell, group_plant = ints([place[at, group.bus_id] for at, group in members]), ints([at for at, _ in members])
    plant = ints([at for at, _ in keys])

    def by_cell(values: Floats) -> Floats:
        total = np.zeros((len(keys), *values.shape[1:]))
        np.add.at(total, group_cell, values)
        return total

    def max_flow(limits: dict[str, Floats], rho: Floats) -> Floats:
        """Under constant productivity the limit on power is one on flow."""
        by_power = np.divide(limits["max_generation_mw"], rho, out=np.full(rho.shape, np.inf), where=rho > 0)
        return floats(np.minimum(limits["max_turbined_m3s"], by_power))

    declared = by_cell(floats([group.max_turbined_m3s for _, group in members]))
    flow = np.minimum(by_cell(max_flow(groups, productivity[group_plant])), max_flow(plants, productivity)[plant])
    power = np.minimum(by_cell(groups["max_generation_mw"]), plants["max_generation_mw"][plant])
    return Cells(
        plant=plant,
        bus=places(case.buses, [bus_id for _, bus_id in keys]),
        share=declared / np.maximum(np.bincount(plant, declared)[plant], 1e-300),
        max_turbined_m3s=flow * operating[plant],
        max_generation_mw=power * operating[plant],
        min_turbined_m3s=by_cell(groups["min_turbined_m3s"]),
        min_generation_mw=by_cell(groups["min_generation_mw"]),
    )


def _warn_of_plant_minimums(case: Case, limits: dict[str, Floats], cells: Cells, findings: Findings) -> None:
    message = "Plant-level minimum flow and generation are left out; set modeling.plant_minimums to honour them"
    for name in ("min_turbined_m3s", "min_generation_mw"):
        uncovered = limits[name].copy()
        np.subtract.at(uncovered, cells.plant, getattr(cells, name))
        for at in np.flatnonzero((uncovered > 1e-9 * limits[name]).any(axis=1)):
            findings.warn(message, f"{case.hydros[at].label}: {name} up to {limits[name][at].max():g}")


def _costs(case: Case, calendar: Calendar) -> dict[str, Floats]:
    table, defaults = Overrides(case.hydro_penalties, case.hydros, calendar), case.penalties.hydro

    def resolved(name: str, default: float) -> Floats:
        own = floats([getattr(hydro.penalties, name, None) for hydro in case.hydros])
        return table.by_stage(name, np.nan_to_num(own, nan=default))

    costs = {name: resolved(name, getattr(defaults, name)) for name in PLANT_COSTS}
    for name, symmetric in DIRECTIONAL_COSTS.items():  # a more specific symmetric cost resets both directions
        costs[name] = table.by_stage(name, resolved(symmetric, getattr(defaults, name) or getattr(defaults, symmetric)))
    return costs
