"""Buses and lines."""

import numpy as np

from cobre_py.model.linear import Linear
from cobre_py.model.stage import Stage, operating_state


def add_buses(stage: Stage) -> None:
    lp, buses, hours, labels = stage.lp, stage.system.buses, stage.hours, stage.labels["bus"]
    tiers = buses.deficit
    owners = [labels[bus] for bus in tiers.owner]
    by_tier = lp.columns(
        "deficit", owners, 0, tiers.depth_mw[:, None], tiers.cost_per_mwh[:, None] * hours, "deficit_cost"
    )
    deficit = by_tier.sent_to(tiers.owner, len(labels))
    excess = lp.columns("excess", labels, cost=stage.now(buses.excess_cost) * hours, kind="excess_cost")
    load = lp.outcome[stage.process.entries("load")] * stage.by_block(buses.load_factor)
    stage.balance = lp.constrain("power balance", labels, deficit - excess - load, 0, 0)
    stage.named |= {"bus_deficit": deficit, "bus_excess": excess}
    lp.report(
        "buses",
        lambda: {
            **stage.keys("bus_id", stage.system.case.buses),
            "load_mw": load,
            "load_mwh": load * hours,
            "deficit_mw": deficit,
            "deficit_mwh": deficit * hours,
            "excess_mw": excess,
            "excess_mwh": excess * hours,
            "spot_price": lp.dual(stage.balance) * (1 / hours),
        },
    )


def add_lines(stage: Stage) -> None:
    lp, case, lines, hours = stage.lp, stage.system.case, stage.system.lines, stage.hours
    cost, labels = stage.now(lines.exchange_cost) * hours, stage.labels["line"]
    direct_mw, reverse_mw = stage.by_block(lines.direct_mw), stage.by_block(lines.reverse_mw)
    direct = lp.columns("direct flow", labels, 0, direct_mw, cost, "exchange_cost")
    reverse = lp.columns("reverse flow", labels, 0, reverse_mw, cost, "exchange_cost")
    arriving = 1 - lines.loss_share[:, None] * case.config.modeling.line_losses
    lp.add(stage.balance[lines.target], direct * arriving - reverse)
    lp.add(stage.balance[lines.source], reverse * arriving - direct)
    stage.named |= {"line_direct": direct, "line_reverse": reverse, "line_exchange": direct - reverse}

    def table() -> dict[str, object]:
        losses = (direct + reverse) * lines.loss_share[:, None]
        # The share of capacity in use; at most one direction flows, since each has a cost.
        used: Linear = direct * (1 / np.where(direct_mw > 0, direct_mw, np.inf))
        used += reverse * (1 / np.where(reverse_mw > 0, reverse_mw, np.inf))
        in_service = stage.now(stage.system.calendar.in_service(case.lines))
        return {
            **stage.keys("line_id", case.lines),
            "direct_flow_mw": direct,
            "reverse_flow_mw": reverse,
            "net_flow_mw": direct - reverse,
            "net_flow_mwh": (direct - reverse) * hours,
            "losses_mw": losses,
            "losses_mwh": losses * hours,
            "exchange_cost": (direct + reverse) * cost,
            **operating_state(in_service, np.sign(direct_mw + reverse_mw), used),
        }

    lp.report("exchanges", table)
