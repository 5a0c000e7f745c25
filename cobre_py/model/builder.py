"""Collects columns, rows and result tables, and reduces them to a `StageProblem`.

Modules state every column and row that their equipment could have. The builder then drops the fixed columns and the
rows that cannot bind, so a limit that is absent costs nothing.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cobre_py.arrays import Array, Floats, Ints, floats
from cobre_py.model.linear import Linear
from cobre_py.model.problem import Grouping, StageProblem
from cobre_py.model.sparse import Sparse

FUTURE_COST = 1  # a variable for result tables only
FIRST_PARAMETER = 2
DUAL = 2**40  # variable DUAL + r is the dual of row r, for result tables only
END_VALUE = "end_value"
Columns = dict[str, Any]  # of a result table: expressions or constants that broadcast to (entity, block)


class Family(NamedTuple):
    """Columns or rows of one kind, by entity and block."""

    first: int
    name: str
    owners: Sequence[str]
    blocks: int


@dataclass
class Variables:
    """Columns or rows, with their bounds."""

    count: int = 0
    families: list[Family] = field(default_factory=list)
    lower: list[Floats] = field(default_factory=list)
    upper: list[Floats] = field(default_factory=list)

    def add(self, name: str, owners: Sequence[str], lower: Any, upper: Any, like: Any = 0) -> Ints:
        bounds = np.empty((2, *np.broadcast(np.empty((len(owners), 1)), lower, upper, like).shape))
        bounds[0], bounds[1] = lower, upper
        self.families.append(Family(self.count, name, owners, bounds.shape[2]))
        self.lower.append(bounds[0].ravel())
        self.upper.append(bounds[1].ravel())
        self.count += bounds[0].size
        return np.arange(self.count - bounds[0].size, self.count).reshape(bounds.shape[1:])

    def grouping(self, kept: Array, block_shares: Floats) -> Grouping:
        group, share = np.arange(self.count), np.ones(self.count)
        for family in self.families:
            if family.blocks == len(block_shares):
                span = slice(family.first, family.first + len(family.owners) * family.blocks)
                group[span], share[span] = (
                    group[span][:: family.blocks].repeat(family.blocks),
                    np.tile(block_shares, len(family.owners)),
                )
        return Grouping(group[kept], share[kept])


@dataclass(frozen=True)
class Names:
    families: list[Family]
    kept: Ints

    def __call__(self, index: int) -> str:
        at = int(self.kept[index])
        family = self.families[bisect_right(self.families, at, key=lambda family: family.first) - 1]
        owner, block = divmod(at - family.first, family.blocks)
        return f"{family.name} of {family.owners[owner]}" + (f" in block {block}" if family.blocks > 1 else "")


class Triplets:
    def __init__(self) -> None:
        self.parts: list[tuple[Array, Array, Array]] = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]

    def add(self, rows: Ints, expression: Linear) -> None:
        expression = expression.spread(np.broadcast_shapes(rows.shape, expression.shape))
        used = expression.coefficient != 0
        self.parts.append(
            (np.broadcast_to(rows, used.shape)[used], expression.variable[used], expression.coefficient[used])
        )

    def arrays(self) -> tuple[Array, Array, Array]:
        rows, variables, values = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        return rows, variables, values


@dataclass(frozen=True)
class Reduction:
    """Where each of the builder's variables and rows went."""

    value: Floats  # of a variable that is fixed; else 0
    column: Ints  # −1 unless the variable is a column of the problem
    row: Ints  # −1 for a dropped row


class Builder:
    def __init__(self, parameter_lower: Floats, parameter_upper: Floats, states: int) -> None:
        """The parameters' bounds hold for every state and outcome, and serve to find rows that cannot bind."""
        self.variables, self.rows = Variables(), Variables()
        self.variables.add("constant", ["one", "future cost"], floats([[1], [0]]), floats([[1], [0]]))
        parameters = self.variables.add(
            "parameter", [""] * len(parameter_lower), parameter_lower[:, None], parameter_upper[:, None]
        )
        self.parameters, self.states = len(parameters), states
        self.state, self.outcome = Linear.of(parameters[:states]), Linear.of(parameters[states:])
        self.costs: dict[str, list[Linear]] = defaultdict(list)
        self.costs_reported: dict[str, Linear] = {}  # shown in the results, but not in the objective
        self.tables: dict[str, Callable[[], Columns]] = {}
        self.optional_rows = np.zeros(0, np.int64)
        self.entries, self.outgoing = Triplets(), Triplets()

    def columns(
        self, name: str, owners: Sequence[str], lower: Any = 0.0, upper: Any = np.inf, cost: Any = 0.0, kind: str = ""
    ) -> Linear:
        """`cost` is in $ per unit, and is reported under `kind`."""
        columns = Linear.of(self.variables.add(name, owners, lower, upper, cost))
        if kind:
            self.costs[kind].append(columns * cost)
        return columns

    def slack(self, name: str, owners: Sequence[str], where: Any, cost: Any, kind: str) -> Linear:
        return self.columns(name, owners, 0.0, np.where(where, np.inf, 0.0), cost, kind)

    def constrain(
        self, name: str, owners: Sequence[str], expression: Linear, lower: Any = -np.inf, upper: Any = np.inf
    ) -> Ints:
        rows = self.rows.add(name, owners, lower, upper, np.empty(expression.shape))
        self.entries.add(rows, expression)
        return rows

    def at_least(self, name: str, owners: Sequence[str], expression: Linear, minimum: Floats) -> Ints:
        """For a quantity that is never negative, so that a minimum of 0 is no limit."""
        return self.constrain(name, owners, expression, np.where(minimum > 0, minimum, -np.inf))

    def add(self, rows: Ints, expression: Linear) -> None:
        self.entries.add(rows, expression)

    def pass_on(self, coordinates: Ints, expression: Linear) -> None:
        """Add to coordinates of the outgoing state."""
        self.outgoing.add(coordinates.reshape(expression.shape), expression)

    def report(self, table: str, columns: Callable[[], Columns]) -> None:
        """Declare a result table. `columns` is called only if the policy is simulated."""
        self.tables[table] = columns

    @staticmethod
    def dual(rows: Ints) -> Linear:
        """The rise in cost as a row's bound rises."""
        return Linear.of(rows + DUAL)

    def finish(
        self, memory: Sparse, outcome_floor: Floats | None, block_shares: Floats
    ) -> tuple[StageProblem, Reduction]:
        lower, upper = np.concatenate(self.variables.lower), np.concatenate(self.variables.upper)
        is_parameter = np.zeros(len(lower), bool)
        is_parameter[FIRST_PARAMETER : FIRST_PARAMETER + self.parameters] = True
        is_column = (lower != upper) & ~is_parameter
        value = np.where(is_column | is_parameter, 0.0, lower)
        column = np.where(is_column, is_column.cumsum() - 1, -1)

        full = Sparse.of(*self.entries.arrays(), (self.rows.count, len(lower)))
        row_lower, row_upper = np.concatenate(self.rows.lower), np.concatenate(self.rows.upper)
        least, most = full.ranges(lower, upper)
        binds = (least < row_lower - 1e-10) | (most > row_upper + 1e-10)
        row = np.where(binds, binds.cumsum() - 1, -1)

        def split(rows: Array, variables: Array, values: Array, height: int) -> tuple[Sparse, Sparse, Floats]:
            """The parts on columns and on parameters, and the constant."""
            y, p = is_column[variables] & (rows >= 0), is_parameter[variables] & (rows >= 0)
            return (
                Sparse.of(rows[y], column[variables[y]], values[y], (height, int(is_column.sum()))),
                Sparse.of(rows[p], variables[p] - FIRST_PARAMETER, values[p], (height, self.parameters)),
                floats(np.bincount(rows + 1, values * value[variables], height + 1)[1:]),
            )

        matrix, row_shift, row_constant = split(row[full.row], full.column, full.value, int(binds.sum()))
        state_of_columns, state_of_parameters, state_offset = split(*self.outgoing.arrays(), self.states)
        cost, at_end = np.zeros(len(lower)), np.zeros(len(lower), bool)
        for kind, parts in self.costs.items():
            for part in parts:
                cost[part.variable], at_end[part.variable] = part.coefficient, kind == END_VALUE
        problem = StageProblem(
            cost=cost[is_column],
            fixed_cost=float(cost @ value),
            lower=lower[is_column],
            upper=upper[is_column],
            matrix=matrix,
            row_shift=row_shift,
            row_lower=row_lower[binds] - row_constant,
            row_upper=row_upper[binds] - row_constant,
            state_of_columns=state_of_columns,
            state_of_parameters=state_of_parameters,
            state_offset=state_offset,
            memory=memory,
            outcome_floor=outcome_floor,
            end_columns=column[at_end & is_column],
            optional_rows=np.setdiff1d(row[self.optional_rows], [-1]),
            column_groups=self.variables.grouping(is_column, block_shares),
            row_groups=self.rows.grouping(binds, block_shares),
            name_column=Names(self.variables.families, np.flatnonzero(is_column)),
            name_row=Names(self.rows.families, np.flatnonzero(binds)),
        )
        return problem, Reduction(value, column, row)
