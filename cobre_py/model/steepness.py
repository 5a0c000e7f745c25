"""Lipschitz constants of the future cost, from the costs in the case.

With less water than planned, the plan can be followed until the reservoir runs short, and then that much less be
released; with more, the surplus can be spilled at once. Either way each plant on the water's route is upset once, at no
more than the sum of its penalties and of the dearest replacement power. The argument needs those moves to be open:
`obstacles` lists the hard limits that may close them.
"""

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.case.expression import VARIABLES
from cobre_py.model.state import StateLayout
from cobre_py.stochastic.process import Process
from cobre_py.stochastic.tree import Tree
from cobre_py.system.calendar import HM3_PER_M3S_HOUR
from cobre_py.system.overrides import places
from cobre_py.system.system import System


def reachable_box(
    system: System, process: Process, tree: Tree, layout: StateLayout
) -> tuple[list[Floats], list[Floats], float]:
    """By stage, bounds on the outgoing state; and the lowest net inflow of any plant, in m³/s."""
    calendar, hydros, memory, inflow = system.calendar, system.hydros, process.memory, process.inflow
    truncates = system.case.config.modeling.inflow_non_negativity.method.startswith("truncation")
    lowest = [np.full(len(layout.initial), np.inf) for _ in range(len(calendar))]
    highest = [-low for low in lowest]
    centre, radius, driest, entries = memory.initial, np.zeros(memory.initial.shape), np.inf, process.entries("inflow")
    for interval, _ in zip(calendar.ahead(0), range(len(calendar) * (50 if system.case.cyclic else 1)), strict=False):
        stage = interval.stage or 0
        outcomes = np.vstack(
            [rows[:, entries] for rows, place in zip(tree.outcomes, system.places, strict=True) if place.stage == stage]
        )
        spread = (np.abs(inflow.own[stage]) * radius[:, : inflow.own.shape[-1]]).sum(axis=1)
        spread = spread + np.abs(inflow.cross[stage]) @ radius[:, 0] if inflow.cross else spread
        carried = inflow.carried_m3s(stage, centre)
        floor = np.where(truncates & (process.std[stage, entries] > 0), 0.0, -np.inf)
        low = np.maximum(outcomes.min(axis=0) + carried - spread, floor)
        high = np.maximum(outcomes.max(axis=0) + carried + spread, floor)
        centre = memory.advance(stage, centre, (low + high) / 2)
        radius = memory.advance(stage, radius, (high - low) / 2)  # its weights are never negative
        hard_withdrawal = hydros.withdrawal_m3s[:, stage].clip(min=0) * ~hydros.holds_water[:, stage]
        driest = min(driest, (low - hard_withdrawal).min(initial=np.inf))
        below, above = layout.lower.copy(), layout.upper.copy()
        below[layout.storage], above[layout.storage] = hydros.floor_hm3[:, stage], hydros.max_storage_hm3[:, stage]
        below[layout.memory], above[layout.memory] = centre - radius, centre + radius
        lowest[stage], highest[stage] = np.minimum(lowest[stage], below), np.maximum(highest[stage], above)
    return lowest, highest, driest


def obstacles(system: System, process: Process, driest_m3s: float) -> list[str]:
    case, hydros = system.case, system.hydros
    method = case.config.modeling.inflow_non_negativity.method
    can_buy = method.endswith("penalty") and hydros.holds_water.all()
    hard_draws = (
        hydros.limits["min_spillage_m3s"].any() or hydros.limits["min_diversion_m3s"].any() or system.pumps.lower.any()
    )
    floors = np.column_stack(
        [
            hydros.floor_hm3,
            hydros.floor_hm3[:, system.calendar.loop_start or 0] if case.cyclic else 0 * hydros.initial_hm3,
        ]
    )
    found = {
        "negative inflows": driest_m3s < 0 and not can_buy,
        "hard minimum flows": hard_draws and not can_buy,
        "a rising minimum storage": (np.diff(floors, axis=1) > 0).any() and not can_buy,
        "a limit on spillage": (
            np.isfinite(hydros.limits["max_spillage_m3s"]) & system.calendar.by_slot(hydros.holds_water)
        ).any(),
        "production planes that limit spillage or storage": any(
            (planes[:, 3] < 0).any() or (planes[:, 0] + planes[:, 1] * hydros.floor_hm3[key] < -1e-9).any()
            for key, planes in system.production.planes.items()
        ),
        "hard generic constraints": any(not row.constraint.slack.enabled for rows in system.generic for row in rows),
        "truncated inflows with lags": method.startswith("truncation") and process.model.depth > 0,
    }
    return [name for name, present in found.items() if present]


def lipschitz_constants(system: System, process: Process, layout: StateLayout, end_slopes: Floats) -> Floats:
    """$ per unit of each coordinate, for a change either way. `end_slopes` bounds those of the boundary cuts."""
    case, calendar, hydros = system.case, system.calendar, system.hydros
    # How often a stage can recur, in discounted terms.
    laps = 1.0 if calendar.loop_start is None else 1 / (1 - calendar.discount[calendar.loop_start :].prod())
    per_hour, per_stock = _generic_penalties(system)
    power = max(system.buses.deficit.cost_per_mwh.max(), system.buses.excess_cost.max()) + per_hour
    cost = {name: values.max(axis=1) for name, values in hydros.costs.items()}
    dearest_mwh = power + cost["generation_violation_below_cost"]

    by_flow, by_storage = system.production.productivity.max(axis=1), np.zeros(len(case.hydros))
    steepest = np.zeros((len(case.hydros), len(calendar)))
    for (plant, stage), planes in system.production.planes.items():
        by_flow[plant] = max(by_flow[plant], np.abs(planes[:, 2:]).sum(axis=1).max())
        steepest[plant, stage] = np.abs(planes[:, 1]).max()
    for pump in case.pumps:
        by_flow[places(case.hydros, pump.source_hydro_id)] += pump.consumption_mw_per_m3s
    flow_penalties = sum(
        cost[name] for name in ("spillage_cost", "turbined_cost", "diversion_cost", "turbined_violation_below_cost")
    )
    flow_penalties += hydros.limits["min_outflow_m3s"].any(axis=1) * cost["outflow_violation_below_cost"]
    flow_penalties += np.isfinite(hydros.limits["max_outflow_m3s"]).any(axis=1) * cost["outflow_violation_above_cost"]
    for name, used in (
        ("water_withdrawal", hydros.withdrawal_m3s.any(axis=1)),
        ("evaporation", system.evaporation.modelled),
    ):
        flow_penalties += used * np.maximum(cost[f"{name}_violation_pos_cost"], cost[f"{name}_violation_neg_cost"])
    by_storage += laps * ((steepest @ calendar.stage_hours) * dearest_mwh + per_stock) + end_slopes[layout.storage]
    soft_floors = np.maximum(cost["storage_violation_below_cost"], cost["filling_target_violation_cost"])
    by_storage += laps * (hydros.soft_floor_hm3 > 0).sum(axis=1) * soft_floors
    for entry in case.end_value_file.end_values:
        by_storage[places(case.hydros, entry.hydro_id)] += max(abs(step.value_per_hm3) for step in entry.segments)
    upset = (by_flow * dearest_mwh + flow_penalties + 2 * per_hour) / HM3_PER_M3S_HOUR + by_storage
    # Evaporation follows storage, so a change can grow on its way.
    growth = np.exp(np.abs(system.evaporation.slope_m3s_per_hm3) @ calendar.stage_hours * HM3_PER_M3S_HOUR * laps)
    water = _routes(system) @ upset * growth.max(initial=1) + end_slopes[layout.buckets].max(initial=0)

    constants = end_slopes.copy()
    constants[layout.storage], constants[layout.buckets] = water, water[system.travel.bucket_plant]
    constants[layout.memory] = _through_inflows(system, process, water, end_slopes[layout.memory])
    for queue in layout.queues:
        constants[queue] += power * calendar.stage_hours.max()
    for at, battery in zip(layout.batteries, case.batteries, strict=True):
        constants[at] += (power + battery.cost_per_mwh) / battery.charge_efficiency + laps * per_stock
    return constants


def _generic_penalties(system: System) -> tuple[float, float]:
    """The most that generic constraints charge for one unit of a rate over an hour, and of a stock over the study."""
    per_hour = per_stock = 0.0
    for stage, rows in enumerate(system.generic):
        hours, rates = system.calendar.block_hours(stage), dict[object, float]()
        for row in rows:
            penalty = row.constraint.slack.penalty or 0.0
            for variable, factor in row.terms:
                own_hours = hours.sum() if row.block is None else hours[row.block]
                if VARIABLES[variable.name].per_stage:
                    per_stock += abs(factor) * penalty * own_hours
                else:  # a rate in a short block may be charged over the hours of a longer one
                    stretch = own_hours / hours[variable.block if variable.block is not None else row.block or 0]
                    rates[row.constraint.id, variable] = (
                        rates.get((row.constraint.id, variable), 0.0) + abs(factor) * penalty * stretch
                    )
        per_hour = max(per_hour, sum(rates.values()))
    return per_hour, per_stock


def _routes(system: System) -> Floats:
    """1 where water at the row's plant can reach the column's: down the river, through a channel or by a pump."""
    case, hydros = system.case, system.hydros
    following: list[set[int]] = [
        {int(a), int(b)} - {-1} for a, b in zip(hydros.downstream, hydros.diverts_to, strict=True)
    ]
    for pump in case.pumps:
        following[int(places(case.hydros, pump.source_hydro_id))].add(
            int(places(case.hydros, pump.destination_hydro_id))
        )
    routes = np.zeros((len(following), len(following)))
    for plant in range(len(following)):
        frontier = {plant}
        while frontier:
            routes[plant, list(frontier)] = 1
            frontier = {onward for at in frontier for onward in following[at] if not routes[plant, onward]}
    return routes


def _through_inflows(system: System, process: Process, water: Floats, at_end: Floats) -> Floats:
    """A lag acts through every later inflow that it moves."""
    calendar, inflow, step = system.calendar, process.inflow, process.memory.step
    later, largest = at_end, at_end
    for _ in range(1000 if system.case.cyclic else 1):
        before = largest
        for stage in reversed(range(len(calendar))):
            onward = calendar.discount[stage] * later @ step[stage]
            per_m3s = water * HM3_PER_M3S_HOUR * calendar.stage_hours[stage] + onward[:, -1]
            later = onward[:, :-1].copy()
            later[:, : inflow.own.shape[-1]] += np.abs(inflow.own[stage]) * per_m3s[:, None]
            if inflow.cross:
                later[:, 0] += per_m3s @ np.abs(inflow.cross[stage])
            largest = np.maximum(largest, later)
        later = largest
        if np.allclose(largest, before, rtol=1e-9) or largest.max(initial=0) > 1e18:
            break
    return floats(largest)
