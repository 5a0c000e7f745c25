"""The one structure that the algorithm sees: a stage as a parametric LP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, Ints
from cobre_py.model.sparse import Sparse


class Grouping(NamedTuple):
    """Columns or rows that are the same thing in different parallel blocks, with each block's share of the hours."""

    group: Ints
    share: Floats


@dataclass(frozen=True)
class StageProblem:
    """With parameters p = (incoming state, realised outcome):

        minimise cost·y + fixed_cost   subject to   row_lower ≤ matrix·y + row_shift·p ≤ row_upper,  lower ≤ y ≤ upper
        outgoing state = state_of_columns·y + state_of_parameters·p + state_offset

    The realised outcome is max(outcome + memory·state, outcome_floor).
    """

    cost: Floats
    fixed_cost: float
    lower: Floats
    upper: Floats
    matrix: Sparse
    row_shift: Sparse
    row_lower: Floats
    row_upper: Floats
    state_of_columns: Sparse
    state_of_parameters: Sparse
    state_offset: Floats
    memory: Sparse
    outcome_floor: Floats | None
    end_columns: Ints  # their cost values the final state, and counts as future cost
    optional_rows: Ints  # leaving them out is a mild relaxation, and makes the LP much quicker
    column_groups: Grouping
    row_groups: Grouping
    name_column: Callable[[int], str]
    name_row: Callable[[int], str]

    @property
    def lowest_cost(self) -> float:
        """No state or outcome makes the stage cost less."""
        paid, earned = self.cost > 0, self.cost < 0
        return float(self.fixed_cost + self.cost[paid] @ self.lower[paid] + self.cost[earned] @ self.upper[earned])

    def parameters(self, states: Floats, outcomes: Floats) -> Floats:
        """One row for each pair of a state and an outcome."""
        if len(self.memory.value):
            outcomes = outcomes + self.memory.times(states)
        if self.outcome_floor is not None:
            outcomes = np.maximum(outcomes, self.outcome_floor)
        return np.concatenate([states, outcomes], axis=1)

    def state_slopes(self, parameter_slopes: Floats) -> Floats:
        """The chain rule through `parameters`. It ignores the floor, which is why truncation voids the bound."""
        direct, through_outcome = (
            parameter_slopes[:, : self.memory.shape[1]],
            parameter_slopes[:, self.memory.shape[1] :],
        )
        return direct + self.memory.transposed_times(through_outcome) if len(self.memory.value) else direct

    def outgoing(self, columns: Floats, parameters: Floats) -> Floats:
        """Columns are clipped first: a state a hair outside its bounds can make the next stage infeasible."""
        state = self.state_of_columns.times(np.minimum(np.maximum(columns, self.lower), self.upper)) + self.state_offset
        return state + self.state_of_parameters.times(parameters) if len(self.state_of_parameters.value) else state
