"""Thermal plants, with cost curves in steps and commitments made in advance."""

from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, Ints, floats, ints
from cobre_py.model.builder import Columns
from cobre_py.model.linear import Linear
from cobre_py.model.stage import Stage, column_of, operating_state
from cobre_py.model.state import as_date
from cobre_py.system.anticipation import Decision
from cobre_py.system.overrides import places


class _Commitments(NamedTuple):
    due: Linear  # by plant
    decided: Linear
    decides: Floats  # 1 for a plant that commits at this stage, else NaN


def add_thermals(stage: Stage) -> None:
    lp, system, hours = stage.lp, stage.system, stage.hours
    case, thermals = system.case, system.thermals
    anticipated, delivers = np.zeros((2, len(case.thermals), 1), bool)
    for queue in system.commitments:
        anticipated[queue.thermal], delivers[queue.thermal] = True, queue.delivers[stage.index]

    node_price = np.full((len(case.thermals), 1), np.nan)
    rows = case.node_costs.take(case.node_costs["node_id"] == stage.node_id)
    node_price[places(case.thermals, rows["thermal_id"]), 0] = rows["cost_per_mwh"]
    price = np.where(np.isnan(node_price), stage.by_block(thermals.price), node_price)
    lower, upper = stage.by_block(thermals.lower), stage.by_block(thermals.upper)
    plants = np.arange(len(case.thermals))
    generation, cost = _on_curve(stage, "generation", plants, lower, upper, price, hours * ~delivers, "thermal_cost")
    lp.add(stage.balance[thermals.bus], generation)

    commitments = _add_commitments(stage, node_price[:, 0])
    if system.commitments:
        shortfall = (generation * (hours / hours.sum())).over_blocks() - commitments.due
        fixed = delivers & stage.now(thermals.in_service)
        lp.constrain("committed delivery", stage.labels["thermal"], shortfall * fixed, 0, 0)
    stage.named |= {"thermal_generation": generation, "anticipated_decision": commitments.decided}
    lp.report(
        "thermals",
        lambda: {
            **stage.keys("thermal_id", case.thermals),
            "generation_mw": generation,
            "generation_mwh": generation * hours,
            "generation_cost": cost,
            "is_anticipated": anticipated,
            "anticipated_committed_mw": commitments.due + np.where(anticipated, 0, np.nan),
            "anticipated_decision_mw": commitments.decided + 0 * commitments.decides,
            **operating_state(stage.now(thermals.in_service), upper, generation),
        },
    )


def _on_curve(
    stage: Stage, name: str, plants: Ints, lower: Floats, upper: Floats, price: Floats, hours: Floats, kind: str
) -> tuple[Linear, Linear]:
    """Power and its cost, for each entry of `plants`. Costs rise, so the steps fill in order without a row."""
    steps = stage.system.thermal_steps
    first, count = np.searchsorted(steps.owner, plants), np.bincount(steps.owner)[plants]
    entry = np.repeat(np.arange(len(plants)), count)
    step = (first[entry] + np.arange(len(entry)) - (count.cumsum() - count)[entry])[:, None]
    start, depth = steps.start_mw[step], steps.depth_mw[step]
    cost = (price[entry] + steps.extra_cost_per_mwh[step]) * hours[entry]
    labels = [stage.labels["thermal"][plant] for plant in plants[entry]]
    power = stage.lp.columns(
        name, labels, (lower[entry] - start).clip(0, depth), (upper[entry] - start).clip(0, depth), cost, kind
    )
    return power.sent_to(entry, len(plants)), (power * cost).sent_to(entry, len(plants))


def _add_commitments(stage: Stage, node_price: Floats) -> _Commitments:
    lp, queues, count = stage.lp, stage.system.commitments, len(node_price)
    decides = np.full((count, 1), np.nan)
    if not queues:
        return _Commitments(Linear.constant(np.zeros((count, 1))), Linear.constant(np.zeros((count, 1))), decides)
    made: list[tuple[int, int, Decision]] = []
    for queue, entries in zip(queues, stage.layout.queues, strict=True):
        lp.pass_on(entries[:-1], lp.state[entries[1:]])
        made += [(queue.thermal, entries[decision.ahead - 1], decision) for decision in queue.decisions[stage.index]]
    plants, decisions = ints([plant for plant, _, _ in made]), [decision for _, _, decision in made]
    price = np.where(np.isnan(node_price[plants]), [d.cost_per_mwh for d in decisions], node_price[plants])[:, None]
    hours = column_of(decision.delivery.hours for decision in decisions)
    paid_hours = hours * column_of(decision.delivery.discount for decision in decisions)
    limits = column_of(d.min_mw for d in decisions), column_of(d.max_mw for d in decisions)
    power, _ = _on_curve(stage, "commitment", plants, *limits, price, paid_hours, "anticipated_thermal_cost")
    lp.pass_on(ints([entry for _, entry, _ in made]), power)

    def lanes() -> Columns:
        late = [at for at, decision in enumerate(decisions) if decision.delivery.stage is None]
        return {
            "thermal_id": column_of(stage.system.case.thermals[plants[at]].id for at in late),
            "delivery_date": column_of(int(f"{as_date(decisions[at].delivery.days[0]):%Y%m%d}") for at in late),
            "deposited_decision_mw": power[ints(late)],
            "carried_committed_mw": power[ints(late)],
        }

    lp.report("anticipated_lanes", lanes)
    decides[plants] = 1
    heads = lp.state[ints([entries[0] for entries in stage.layout.queues])]
    share = hours / floats(np.bincount(plants, hours[:, 0], count))[plants, None]  # of several deliveries, the mean
    due = heads.sent_to(ints([queue.thermal for queue in queues]), count)
    return _Commitments(due, (power * share).sent_to(plants, count), decides)
