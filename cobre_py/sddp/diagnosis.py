"""Explaining a failed stage in the user's terms, and saving its LP."""

from pathlib import Path

import numpy as np

from cobre_py.errors import printable
from cobre_py.lp.elastic import conflict, least_violation
from cobre_py.lp.highs import Highs, Settings
from cobre_py.lp.program import Batch
from cobre_py.sddp.engine import Engine, StageFailure


def explain(engine: Engine, failure: StageFailure, lp_file: Path) -> str:
    """Where a feasibility cut is what cannot be met, the cause lies in a later stage; this follows it there."""
    nodes, at, outcome = engine.graph.nodes, failure.node, failure.outcome
    parameters = nodes[at].problem.parameters(failure.state[None], outcome[None])[0]
    lines = []
    if failure.reason is None:
        elastic = least_violation(engine.lp(at), parameters)
        for _ in range(10 * len(nodes) + 1000):
            missed_cut = elastic.future_cost[0] >= elastic.stage_cost[0]
            state, later = elastic.outgoing(), []
            for child in nodes[at].children if missed_cut else ():
                for row in nodes[child].outcomes:
                    trial = nodes[child].problem.parameters(state, row[None])[0]
                    later.append((least_violation(engine.lp(child), trial), child, row, trial))
            worst = max(later, key=lambda item: item[0].objective[0], default=None)
            if worst is None or worst[0].objective[0] <= 1e-9:
                break
            elastic, at, outcome, parameters = worst
        lines = ["These cannot all hold:", *(f"  {line}" for line in conflict(engine.lp(at), elastic))]

    openings = np.flatnonzero((nodes[at].outcomes == outcome).all(axis=1))
    place = f"{nodes[at].label}, " + (f"opening {openings[0]}" if len(openings) else "with an outcome outside the tree")
    if failure.reason is None:
        head = f"The case is infeasible {failure.context}: no dispatch exists at {place}."
        head += " No decision in the stages before can avoid that." * (at != failure.node)
    else:
        head = f"No retry solved the LP of {place}: {failure.reason}."
    lp_file.parent.mkdir(parents=True, exist_ok=True)
    Highs(Settings()).save(Batch(engine.lp(at), parameters[None]), lp_file)
    return "\n".join(map(printable, [head, *lines, f"The LP is saved as {lp_file}."]))
