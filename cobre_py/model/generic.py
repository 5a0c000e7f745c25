"""The user's own constraints."""

import numpy as np

from cobre_py.arrays import floats, ints
from cobre_py.case.expression import VARIABLES, Variable
from cobre_py.model.linear import ONE, Linear
from cobre_py.model.stage import Stage, column_of


def add_generic(stage: Stage) -> None:
    lp, rows, case = stage.lp, stage.system.generic[stage.index], stage.system.case
    kinds = {VARIABLES[variable.name].entity for row in rows for variable, _ in row.terms}
    place = {(kind, entity.id): at for kind in kinds for at, entity in enumerate(case.entities(kind))}
    labels = [row.constraint.label + ("" if row.block is None else f" in block {row.block}") for row in rows]
    lower, upper = column_of(row.lower for row in rows), column_of(row.upper for row in rows)
    soft = column_of(row.constraint.slack.enabled for row in rows) > 0
    cost = column_of(row.constraint.slack.penalty or 0 for row in rows)
    cost *= column_of(stage.hours.sum() if row.block is None else stage.hours[row.block] for row in rows)
    short = lp.slack("shortfall", labels, soft & np.isfinite(lower), cost, "generic_violation_cost")
    over = lp.slack("excess", labels, soft & np.isfinite(upper), cost, "generic_violation_cost")
    indices = lp.constrain("limit", labels, short - over, lower, upper)

    owners, variables, coefficients = [], [], []
    for index, row in zip(indices[:, 0].tolist(), rows, strict=True):
        for variable, factor in row.terms:
            term = _look_up(stage, variable, row.block, place)
            owners += [index] * len(term.variable)
            variables += term.variable.tolist()
            coefficients += (term.coefficient * factor).tolist()
    lp.add(ints(owners)[:, None], Linear.of(ints(variables)) * floats(coefficients)[:, None])
    lp.report(
        "violations/generic",
        lambda: {
            "block_id": column_of(row.block for row in rows),
            "constraint_id": column_of(row.constraint.id for row in rows),
            "slack_value": short + over * np.where(np.isfinite(lower), -1, 1),
            "slack_cost": (short + over) * cost,
        },
    )


def _look_up(stage: Stage, variable: Variable, row_block: int | None, place: dict[tuple[str, int], int]) -> Linear:
    name, signature = variable.name, VARIABLES[variable.name]
    entity = place.get((signature.entity, variable.entity_id))
    if entity is None:  # a contract that the case does not have
        return Linear(ints([ONE]), floats([0]))
    if variable.bus_id is not None:
        cells, buses = stage.system.hydros.cells, ints([bus.id for bus in stage.system.case.buses])
        name, entity = (
            f"{name} by cell",
            int(np.argmax((cells.plant == entity) & (buses[cells.bus] == variable.bus_id))),
        )
    expression = stage.named[name]
    block = variable.block
    if block is None:
        block = (-1 if name.endswith("_final") else 0) if signature.per_stage else row_block
    return expression[entity, block if expression.shape[1] > 1 else 0]
