"""Result tables of one stage. Every column is linear in the solution, so all come from one sparse product."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.model.builder import DUAL, END_VALUE, FIRST_PARAMETER, FUTURE_COST, Builder, Columns, Reduction, Triplets
from cobre_py.model.linear import Linear
from cobre_py.model.sparse import Sparse

HYDRO_VIOLATIONS = tuple(
    f"{name}_cost"
    for name in (
        "outflow_violation_below",
        "outflow_violation_above",
        "turbined_violation",
        "generation_violation",
        "evaporation_violation",
        "withdrawal_violation",
    )
)
AT_LIMIT = 1e-6


class Span(NamedTuple):
    """Where a table lies in the product: one column after another."""

    columns: tuple[str, ...]
    first: int
    rows: int


@dataclass(frozen=True)
class Readout:
    matrix: Sparse
    constant: Floats
    spans: dict[str, Span]

    def tables(self, parameters: Floats, columns: Floats, duals: Floats, future_cost: Floats) -> dict[str, Floats]:
        """Each table by solve, column and row. NaN stands for an empty cell."""
        values = self.matrix.times(np.column_stack([future_cost, parameters, columns, duals])) + self.constant
        return {
            name: values[:, first : first + len(names) * rows].reshape(len(values), len(names), rows)
            for name, (names, first, rows) in self.spans.items()
        }


def compile_readout(lp: Builder, reduction: Reduction) -> Readout:
    entries, spans, constants, height = Triplets(), {}, [], 0
    for table, declare in {"costs": lambda: _costs(lp), **lp.tables}.items():
        declared = declare()
        shape = np.broadcast_shapes(
            (1, 1), *(v.shape if isinstance(v, Linear) else np.shape(v) for v in declared.values())
        )
        if not (size := shape[0] * shape[1]):
            continue
        spans[table] = Span(tuple(declared), height, size)
        constants.append(np.zeros((len(declared), *shape)))
        for at, value in enumerate(declared.values()):
            if isinstance(value, Linear):
                entries.add(np.arange(height, height + size).reshape(shape), value)
            else:
                constants[-1][at] = value
            height += size

    rows, variables, values = entries.arrays()
    first_column = 1 + lp.parameters
    first_dual = first_column + reduction.column.max() + 1
    place = np.where(reduction.column >= 0, reduction.column + first_column, -1)
    place[FUTURE_COST], place[FIRST_PARAMETER : FIRST_PARAMETER + lp.parameters] = 0, np.arange(1, first_column)
    place = np.append(place, np.where(reduction.row >= 0, reduction.row + first_dual, -1))
    variables = np.where(variables >= DUAL, variables - DUAL + len(reduction.column), variables)
    fixed = np.append(reduction.value, np.zeros(len(reduction.row)))[variables]
    constant = np.concatenate([part.ravel() for part in constants]) + np.bincount(rows, values * fixed, height)
    used = place[variables] >= 0
    matrix = Sparse.of(rows[used], place[variables[used]], values[used], (height, first_dual + reduction.row.max() + 1))
    return Readout(matrix, constant, spans)


def _costs(lp: Builder) -> Columns:
    nothing = Linear.constant(0.0)
    kinds = {kind: sum((part.total() for part in parts), nothing) for kind, parts in lp.costs.items()}
    future = kinds.pop(END_VALUE, nothing) + Linear.of(np.array([FUTURE_COST]))
    immediate = sum(kinds.values(), nothing)
    return {
        "block_id": np.nan,
        "total_cost": immediate + future,
        "immediate_cost": immediate,
        "future_cost": future,
        "hydro_violation_cost": sum((kinds.get(kind, nothing) for kind in HYDRO_VIOLATIONS), nothing),
        **dict.fromkeys(HYDRO_VIOLATIONS, 0.0),
        **dict.fromkeys(("anticipated_thermal_cost", "generic_violation_cost"), 0.0),
        **kinds,
        **{kind: cost.total() for kind, cost in lp.costs_reported.items()},
    }


def with_codes(columns: dict[str, Floats]) -> dict[str, Floats]:
    """Add the state codes, which are the only columns that are not linear in the solution."""
    if "_in_service" in columns:
        stopped, idle, full = columns["_in_service"] == 0, columns["_capacity"] <= 0, columns["_headroom"] <= AT_LIMIT
        columns["operative_state_code"] = np.where(stopped, 0.0, np.where(idle, 1.0, 2.0 + full))
    if "_above_minimum" in columns:
        empty, full = columns["_above_minimum"] <= AT_LIMIT, columns["_below_maximum"] <= AT_LIMIT
        columns["storage_binding_code"] = floats(empty + 2 * full)
    return columns
