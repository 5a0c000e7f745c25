"""What a hydro plant releases, the power it makes of that, and the soft limits on both."""

from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, floats, ints
from cobre_py.model.builder import Columns
from cobre_py.model.linear import Linear
from cobre_py.model.stage import Stage, operating_state


class Releases(NamedTuple):
    """By plant and block."""

    outflow: Linear
    diverted: Linear


def add_turbines(stage: Stage, mean_storage: Linear) -> tuple[Releases, Columns]:
    """The releases, and their columns of the table `hydros`."""
    lp, system, hours, labels = stage.lp, stage.system, stage.hours, stage.labels["hydro"]
    hydros, cells, count = system.hydros, system.hydros.cells, len(labels)
    limit = {name: stage.by_block(values) for name, values in hydros.limits.items()}
    cost = {name: stage.now(values) * hours for name, values in hydros.costs.items()}
    cell_labels = [labels[plant] for plant in cells.plant]

    max_flow = stage.by_block(cells.max_turbined_m3s)
    flow = lp.columns("turbined flow", cell_labels, 0, max_flow, cost["turbined_cost"][cells.plant], "turbined_cost")
    spilled, diverted = (
        lp.columns(
            name, labels, limit[f"min_{name}_m3s"], limit[f"max_{name}_m3s"], cost[f"{name}_cost"], "spillage_cost"
        )
        for name in ("spillage", "diversion")
    )
    curved = stage.now(system.production.uses_planes & hydros.operating)[cells.plant]
    curved_power = lp.columns("generation", cell_labels, 0, stage.by_block(cells.max_generation_mw) * curved)
    power = flow * stage.now(system.production.productivity)[cells.plant]
    if curved.any():
        _add_planes(stage, curved_power, flow, spilled, mean_storage)
        power += curved_power
    lp.add(stage.balance[cells.bus], power)

    turbined, generation = flow.sent_to(cells.plant, count), power.sent_to(cells.plant, count)
    outflow = turbined + spilled
    too_little = lp.slack(
        "outflow shortfall",
        labels,
        limit["min_outflow_m3s"] > 0,
        cost["outflow_violation_below_cost"],
        "outflow_violation_below_cost",
    )
    capped = np.isfinite(limit["max_outflow_m3s"])
    too_much = lp.slack(
        "outflow excess", labels, capped, cost["outflow_violation_above_cost"], "outflow_violation_above_cost"
    )
    lp.at_least("minimum outflow", labels, outflow + too_little, limit["min_outflow_m3s"])
    if capped.any():
        lp.constrain("maximum outflow", labels, outflow - too_much, upper=limit["max_outflow_m3s"])
    flow_slack = _add_minimum(stage, "turbined", "m3s", flow, cost["turbined_violation_below_cost"])
    power_slack = _add_minimum(stage, "generation", "mw", power, cost["generation_violation_below_cost"])

    stage.named |= {"hydro_turbined": turbined, "hydro_generation": generation, "hydro_spillage": spilled}
    stage.named |= {"hydro_diversion": diverted, "hydro_outflow": outflow}
    stage.named |= {"hydro_turbined by cell": flow, "hydro_generation by cell": power}
    lp.report("hydro_bus_generation", lambda: _cell_table(stage, flow, power))
    capacity = np.add.reduceat(max_flow, np.searchsorted(cells.plant, np.arange(count)))
    return Releases(outflow, diverted), {
        "turbined_m3s": turbined,
        "spillage_m3s": spilled,
        "outflow_m3s": outflow,
        "diverted_outflow_m3s": diverted,
        "generation_mw": generation,
        "generation_mwh": generation * hours,
        "spillage_cost": spilled * cost["spillage_cost"],
        "turbined_slack_m3s": flow_slack,
        "outflow_slack_below_m3s": too_little,
        "outflow_slack_above_m3s": too_much,
        "generation_slack_mw": power_slack,
        **operating_state(stage.now(hydros.holds_water), capacity, turbined),
    }


def _cell_table(stage: Stage, flow: Linear, power: Linear) -> Columns:
    """Its rows run by plant, then block, then bus."""
    case, cells = stage.system.case, stage.system.hydros.cells
    cell, block = np.indices(flow.shape).reshape(2, -1)
    order = np.lexsort([cell, block, cells.plant[cell]])
    cell, block = cell[order, None], block[order, None]
    return {
        "block_id": block,
        "hydro_id": ints([hydro.id for hydro in case.hydros])[cells.plant[cell]],
        "bus_id": ints([bus.id for bus in case.buses])[cells.bus[cell]],
        "turbined_m3s": flow[cell, block],
        "generation_mw": power[cell, block],
        "generation_mwh": power[cell, block] * stage.hours[block],
    }


def _add_planes(stage: Stage, power: Linear, flow: Linear, spilled: Linear, mean_storage: Linear) -> None:
    system, cells = stage.system, stage.system.hydros.cells
    curved = np.flatnonzero((system.production.uses_planes & system.hydros.operating)[cells.plant, stage.index])
    planes = [system.production.planes[plant, stage.index] for plant in cells.plant[curved].tolist()]
    cell = np.repeat(curved, ints([len(rows) for rows in planes]))
    plant, share = cells.plant[cell], cells.share[cell, None]
    intercept, by_volume, by_flow, by_spillage = np.concatenate(planes).T[..., None]
    head = mean_storage[plant] * by_volume + spilled[plant] * by_spillage
    labels = [stage.labels["hydro"][at] for at in plant]
    over = power[cell] - flow[cell] * by_flow - head * share
    rows = stage.lp.constrain("production plane", labels, over, upper=intercept * share)

    # A relaxation keeps each plant's one plane that is lowest on average, at mid storage over the range of flows.
    hydros = system.hydros
    middle = stage.now(hydros.floor_hm3 + hydros.max_storage_hm3)[plant] / 2
    flows = stage.by_block(cells.max_turbined_m3s)[cell].max(axis=1, keepdims=True) * np.linspace(0.1, 1, 10)
    cap = stage.by_block(cells.max_generation_mw)[cell].max(axis=1, keepdims=True)
    height = np.minimum((intercept + by_volume * middle) * share + by_flow * flows, cap).mean(axis=1)
    by_height = np.lexsort([height, cell])
    stage.lp.optional_rows = rows[by_height[np.diff(cell[by_height], prepend=-1) == 0]].ravel()


def _add_minimum(stage: Stage, quantity: str, unit: str, by_cell: Linear, cost: Floats) -> Linear:
    """A soft minimum on each cell, and on the plant if asked for. They share a slack, so a shortfall is paid once."""
    lp, hydros, labels = stage.lp, stage.system.hydros, stage.labels["hydro"]
    plant, name = hydros.cells.plant, f"min_{quantity}_{unit}"
    cell_minimum = stage.by_block(getattr(hydros.cells, name))
    plant_minimum = stage.by_block(hydros.limits[name]) * stage.system.case.config.modeling.plant_minimums
    if not cell_minimum.any() and not plant_minimum.any():
        return Linear.constant(np.zeros((len(labels), 1)))
    covered = np.add.reduceat(cell_minimum, np.searchsorted(plant, np.arange(len(labels))))
    plant_minimum = floats(plant_minimum * (plant_minimum > covered))
    cell_labels, needed = [labels[at] for at in plant], (cell_minimum > 0) | (plant_minimum[plant] > 0)
    slack = lp.slack(f"{quantity} shortfall", cell_labels, needed, cost[plant], f"{quantity}_violation_cost")
    lp.at_least(f"minimum {quantity}", cell_labels, by_cell + slack, cell_minimum)
    lp.at_least(f"plant minimum {quantity}", labels, (by_cell + slack).sent_to(plant, len(labels)), plant_minimum)
    return slack.sent_to(plant, len(labels))
