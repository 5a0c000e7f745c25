"""Hydro plants: storage, the water balance and what leaves a reservoir other than through the plant."""

import numpy as np

from cobre_py.arrays import Bools, floats, ints
from cobre_py.model import river
from cobre_py.model.builder import END_VALUE, Columns
from cobre_py.model.linear import Linear
from cobre_py.model.stage import Stage
from cobre_py.model.turbines import add_turbines
from cobre_py.system.calendar import HM3_PER_M3S_HOUR
from cobre_py.system.overrides import places


def add_hydros(stage: Stage) -> None:
    lp, system, labels = stage.lp, stage.system, stage.labels["hydro"]
    hydros, count, home = system.hydros, len(labels), river.homes(stage)
    holds, floor, ceiling = (
        stage.now(hydros.holds_water),
        stage.now(hydros.floor_hm3),
        stage.now(hydros.max_storage_hm3),
    )
    after = lp.columns("storage", labels, floor + 0 * stage.step_hours, ceiling)
    before = stage.levels(lp.state[stage.layout.storage], after)
    mean_storage, final = (before + after) * 0.5, after[:, -1:]
    lp.pass_on(stage.layout.storage, final)
    releases, table = add_turbines(stage, mean_storage)

    inflow = lp.outcome[stage.process.entries("inflow")]
    river.add_inflow_memory(stage, inflow)
    diverted_in = releases.diverted.sent_to(hydros.diverts_to, count)
    arriving = inflow + diverted_in + river.from_upstream(stage, releases.outflow)
    reaching = arriving if holds.all() else arriving.sent_to(home, count)
    net_flow = reaching - releases.outflow - releases.diverted
    if system.case.pumps:
        net_flow += river.add_pumps(stage)

    method = system.case.config.modeling.inflow_non_negativity.method
    buying_cost = stage.now(hydros.costs["inflow_nonnegativity_cost"]) * stage.hours.sum()
    bought = lp.slack("inflow slack", labels, holds & method.endswith("penalty"), buying_cost, "inflow_penalty_cost")
    withdrawn, passed_on = _add_withdrawal(stage, table), stage.now(hydros.withdrawal_m3s) * ~holds
    evaporated = _add_evaporation(stage, mean_storage, table)
    steady_flow = bought - withdrawn - evaporated - Linear.constant(passed_on).sent_to(home, count)
    gain_hm3 = (stage.per_step(net_flow * stage.hours) + steady_flow * stage.step_hours) * HM3_PER_M3S_HOUR
    balance = lp.constrain("water balance", labels, after - before - gain_hm3, 0, 0)
    _add_soft_floor(stage, final, table)
    if system.case.end_value_file.end_values and system.calendar.following(stage.index) is None:
        _add_end_values(stage, final)

    stage.named |= {
        "hydro_storage": final,
        "hydro_inflow": reaching + arriving * ~holds if not holds.all() else reaching,
    }
    stage.named |= {"hydro_evaporation": evaporated, "hydro_withdrawal": withdrawn}
    stage.named |= dict.fromkeys(("hydro_storage_initial", "hydro_useful_volume_initial"), before)
    stage.named |= dict.fromkeys(("hydro_storage_final", "hydro_useful_volume_final"), after)
    lp.report(
        "hydros",
        lambda: {
            **stage.keys("hydro_id", system.case.hydros),
            **table,
            **_energy(stage, inflow, before, after),
            "diverted_inflow_m3s": diverted_in,
            "incremental_inflow_m3s": inflow,
            "inflow_m3s": inflow,
            "storage_initial_hm3": before,
            "storage_final_hm3": after,
            "water_value_per_hm3": lp.dual(balance),
            "inflow_nonnegativity_slack_m3s": bought,
            "_above_minimum": after - stage.now(hydros.min_storage_hm3),
            "_below_maximum": ceiling - after,
        },
    )


def _add_withdrawal(stage: Stage, table: Columns) -> Linear:
    """The withdrawal may miss its target at a cost, but never changes sign."""
    lp, hydros, labels = stage.lp, stage.system.hydros, stage.labels["hydro"]
    target = stage.now(hydros.withdrawal_m3s * hydros.holds_water)
    above, below = (
        lp.columns(
            f"withdrawal {name}",
            labels,
            upper=np.where(sign * target > 0, np.inf, np.abs(target)),
            cost=stage.now(hydros.costs[f"water_withdrawal_violation_{side}_cost"]) * stage.hours.sum(),
            kind="withdrawal_violation_cost",
        )
        for name, side, sign in (("excess", "pos", 1), ("shortfall", "neg", -1))
    )
    table |= {"water_withdrawal_violation_pos_m3s": above, "water_withdrawal_violation_neg_m3s": below}
    return above - below + target


def _add_evaporation(stage: Stage, mean_storage: Linear, table: Columns) -> Linear:
    lp, hydros, model, labels = stage.lp, stage.system.hydros, stage.system.evaporation, stage.labels["hydro"]
    active = model.modelled[:, None] & stage.now(hydros.holds_water)
    intercept, slope = stage.now(model.intercept_m3s) * active, stage.now(model.slope_m3s_per_hm3) * active
    limit = 2 * np.abs(intercept + slope * stage.now(hydros.max_storage_hm3))
    layout = stage.layout
    ends = intercept + slope * np.column_stack([layout.lower[layout.storage], layout.upper[layout.storage]])
    within_limit = (np.abs(ends) <= limit).all(axis=1, keepdims=True)
    above, below = (
        lp.slack(
            f"evaporation {name}",
            labels,
            active & ~(within_limit & _has_cheaper_substitute(stage, side)),
            stage.now(hydros.costs[f"evaporation_violation_{side}_cost"]) * stage.step_hours,
            "evaporation_violation_cost",
        )
        for name, side in (("excess", "pos"), ("shortfall", "neg"))
    )
    evaporated = mean_storage * slope + intercept + above - below
    if active.any():
        lp.constrain("evaporation limit", labels, evaporated, -limit, limit)
    table |= {
        "evaporation_m3s": evaporated,
        "evaporation_violation_pos_m3s": above,
        "evaporation_violation_neg_m3s": below,
    }
    return evaporated


def _has_cheaper_substitute(stage: Stage, side: str) -> Bools:
    """Whether another unlimited slack moves the same water for less, so that this evaporation slack is never used."""
    hydros, case = stage.system.hydros, stage.system.case
    watched = any(
        variable.name in ("hydro_evaporation", "hydro_withdrawal")
        for row in stage.system.generic[stage.index]
        for variable, _ in row.terms
    )
    if watched or len(stage.step_hours) > 1:
        return np.zeros((len(case.hydros), 1), bool)
    cost, target = stage.now(hydros.costs[f"evaporation_violation_{side}_cost"]), stage.now(hydros.withdrawal_m3s)
    withdrawing = stage.now(hydros.costs[f"water_withdrawal_violation_{side}_cost"]) < cost
    if side == "pos":
        return np.asarray(withdrawing & (target > 0))
    buying = stage.now(hydros.costs["inflow_nonnegativity_cost"]) < cost
    return np.asarray(
        (withdrawing & (target < 0)) | (buying & case.config.modeling.inflow_non_negativity.method.endswith("penalty"))
    )


def _add_soft_floor(stage: Stage, final: Linear, table: Columns) -> None:
    """A filling plant pays for missing its target, and once it operates for being below its dead volume."""
    lp, hydros, labels = stage.lp, stage.system.hydros, stage.labels["hydro"]
    floor, operating = stage.now(hydros.soft_floor_hm3), stage.now(hydros.operating)
    cost = stage.now(hydros.costs["filling_target_violation_cost"])
    unfilled = lp.slack("filling shortfall", labels, (floor > 0) & ~operating, cost, "filling_target_cost")
    cost = stage.now(hydros.costs["storage_violation_below_cost"])
    drawn_down = lp.slack("storage shortfall", labels, (floor > 0) & operating, cost, "storage_violation_cost")
    lp.at_least("storage target", labels, final + unfilled + drawn_down, floor)
    table |= {"filling_target_violation_hm3": unfilled, "storage_violation_below_hm3": drawn_down}


def _add_end_values(stage: Stage, final: Linear) -> None:
    """Values fall from step to step, so the steps fill in order. The first also runs below the minimum storage."""
    lp, case, layout = stage.lp, stage.system.case, stage.layout
    for entry in sorted(case.end_value_file.end_values, key=lambda entry: entry.hydro_id):
        plant = int(places(case.hydros, entry.hydro_id))
        label, dead_hm3 = stage.labels["hydro"][plant], case.hydros[plant].reservoir.min_storage_hm3
        depth = floats([segment.depth_hm3 or np.inf for segment in entry.segments])
        lower = np.append(min(0.0, layout.lower[plant] - dead_hm3), np.zeros(len(depth) - 1))
        upper = np.minimum(depth, max(layout.upper[plant] - dead_hm3, 0.0))
        value = (
            floats([segment.value_per_hm3 for segment in entry.segments]) * stage.system.calendar.discount[stage.index]
        )
        steps = lp.columns(
            "valued storage", [label] * len(depth), lower[:, None], upper[:, None], -value[:, None], END_VALUE
        )
        lp.constrain("end value", [label], final[ints([plant])] - steps.total(), dead_hm3, dead_hm3)


def _energy(stage: Stage, inflow: Linear, before: Linear, after: Linear) -> Columns:
    energy = {tag: stage.now(values) for tag, values in stage.system.production.energy.items()}
    columns: Columns = {
        f"{tag}_mw_per_m3s": energy[tag] for tag in energy if "equivalent" in tag or "accumulated" in tag
    }
    columns["incremental_inflow_energy_mw"] = inflow * energy["accumulated_productivity"]
    mwh_per_hm3 = energy["integrated_accumulated_productivity"] / HM3_PER_M3S_HOUR
    for name, storage in (("initial", before), ("final", after)):
        stored = (storage - energy["min_storage"]) * mwh_per_hm3
        columns |= {f"stored_energy_{name}_mwh": stored, f"stored_energy_{name}_mw": stored * (1 / stage.hours.sum())}
    return columns
