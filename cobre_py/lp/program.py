"""A stage problem as the solvers see it: with columns for the future cost, with cuts, and scaled."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Array, Floats, Ints, floats, ints
from cobre_py.model.problem import StageProblem
from cobre_py.model.sparse import Sparse

FEASIBILITY = -1  # the target of a cut that bounds no future cost: 0 ≥ intercept + slopes·state
LARGEST_COST = 2.0**20  # after scaling; costs twelve orders of magnitude below it still count
SEEDS = 8
SPLIT_FROM = 100_000  # slopes; from here their product with the state is worth doing in two parts
AT_LOWER, BASIC, AT_UPPER = 1, 0, -1


@dataclass(frozen=True)
class Future:
    """The stage pays discount × ((1 − λ)·mean + λ·CVaR) of one θ for each probability. Single cuts have one θ."""

    discount: float
    floor: float
    probabilities: tuple[float, ...] = (1.0,)
    tail_weight: float = 0.0
    tail_mass: float = 1.0


class Cuts(NamedTuple):
    """θ[target] ≥ intercept + slopes·(outgoing state). Ids rise."""

    ids: Ints
    intercepts: Floats
    slopes: Floats
    targets: Ints

    @staticmethod
    def none(states: int) -> "Cuts":
        return Cuts(ints([]), np.zeros(0), np.zeros((0, states)), ints([]))


class Basis(NamedTuple):
    side: Array  # int8, for each column and then each row
    cuts: Ints  # the ids of those that are not basic


class Program:
    """All of a node's LP but the cuts. The future's columns follow the stage's, and so do its rows."""

    def __init__(self, problem: StageProblem, future: Future | None, cost_unit: float | None = None) -> None:
        self.problem, self.future = problem, future
        self.first_theta, stage_rows = len(problem.cost), len(problem.row_lower)
        self.thetas = len(future.probabilities) if future else 0
        self.future_cost, self.future_lower, risk_rows = _future_block(future)
        self.columns, self.rows = self.first_theta + len(self.future_cost), stage_rows + risk_rows.shape[0]
        self.cost_unit = cost_unit or _power_of_two(np.abs(problem.cost).max(initial=0) / LARGEST_COST)

        largest = np.zeros(stage_rows)
        np.maximum.at(largest, problem.matrix.row, np.abs(problem.matrix.value))
        self.row_scale = floats(2.0 ** -np.round(np.log2(np.where(largest > 0, largest, 1.0))))
        blocks = (0, 0, problem.matrix.scaled(self.row_scale)), (stage_rows, self.first_theta, risk_rows)
        self.matrix = Sparse.assemble((self.rows, self.columns), *blocks)
        shape = (self.rows, problem.row_shift.shape[1])
        self.row_shift = Sparse.assemble(shape, (0, 0, problem.row_shift.scaled(self.row_scale)))
        self.row_lower = np.append(problem.row_lower * self.row_scale, np.zeros(risk_rows.shape[0]))
        self.row_upper = np.append(problem.row_upper * self.row_scale, np.full(risk_rows.shape[0], np.inf))
        self.upper = np.append(problem.upper, np.full(len(self.future_cost), np.inf))
        self.cost = np.append(problem.cost, self.future_cost) / self.cost_unit
        self.lower = np.append(problem.lower, self.future_lower)

        state = problem.state_of_columns  # cuts have entries only on the columns that move the state
        self.support = np.unique(state.column)
        self.moved = np.unique(state.row)
        places = np.searchsorted(self.moved, state.row), np.searchsorted(self.support, state.column)
        self.state_of_support = Sparse.of(*places, state.value, (len(self.moved), len(self.support)))
        self.most_binding = len(self.support) + max(self.thetas, 1)
        carried = problem.state_of_parameters
        fresh = carried.row[carried.column >= carried.shape[0]]
        self.moved_by_outcome = slice(fresh.min(), fresh.max() + 1) if len(fresh) else slice(0)


def _future_block(future: Future | None) -> tuple[Floats, Floats, Sparse]:
    """Costs, lower bounds and rows. CVaR over several θ is η + E[θ − η]⁺ / α, at its least over η."""
    if future is None:
        return np.zeros(0), np.zeros(0), Sparse.identity(0)
    chance, count = floats(future.probabilities), len(future.probabilities)
    if count == 1 or future.tail_weight == 0:
        return future.discount * chance, np.full(count, future.floor), Sparse.dense(np.zeros((0, count)))
    weight = future.tail_weight
    cost = np.concatenate([(1 - weight) * chance, [weight], weight * chance / future.tail_mass])
    lower = np.append(np.full(count + 1, future.floor), np.zeros(count))
    blocks = (
        (0, 0, Sparse.identity(count, -1)),
        (0, count, Sparse.dense(np.ones((count, 1)))),
        (0, count + 1, Sparse.identity(count)),
    )
    return future.discount * cost, lower, Sparse.assemble((count, 2 * count + 1), *blocks)


def _power_of_two(value: float) -> float:
    """Scaling by a power of two rounds nothing."""
    return 2.0 ** math.ceil(math.log2(value)) if value > 0 else 1.0


class Lp:
    """A program with its cuts. Row k reads θ[target] − gradient[:, k]·y[support] ≥ right-hand side."""

    def __init__(self, program: Program, cuts: Cuts, seeds: Ints | None = None) -> None:
        """`seeds` are the positions of the cuts to load before any is violated; default the newest."""
        self.program, self.cuts = program, cuts._replace(targets=np.ascontiguousarray(cuts.targets))
        self.seeds = np.arange(max(len(cuts.ids) - SEEDS, 0), len(cuts.ids)) if seeds is None else seeds
        gradient = program.state_of_support.transposed_times(cuts.slopes[:, program.moved]).T
        prices = cuts.targets >= 0
        priced = slice(None) if prices.all() else prices
        steepest, highest = np.abs(gradient[:, priced]).max(initial=0), np.abs(cuts.intercepts[priced]).max(initial=0)
        floor = abs(program.future.floor) if program.future else 0.0
        self.theta_unit = _power_of_two(max(steepest / 256, highest / 2**23, floor / 2**23, program.cost_unit))
        self.cut_scale = np.where(prices, 1 / self.theta_unit, 1.0)
        self.gradient = np.ascontiguousarray(gradient * self.cut_scale)
        self.cost, self.lower = program.cost.copy(), program.lower.copy()
        self.cost[program.first_theta :] *= self.theta_unit
        self.lower[program.first_theta :] /= self.theta_unit
        self._last_rest: tuple[bytes, Floats] = b"", cuts.intercepts

    @cached_property
    def _fixed_side(self) -> Floats:
        return (self.cuts.intercepts + self.cuts.slopes @ self.program.problem.state_offset)[None] * self.cut_scale

    def cut_sides(self, parameters: Floats) -> Floats:
        """The right-hand sides: a row for each row of parameters, or one for all if they do not depend on them."""
        problem = self.program.problem
        if not len(problem.state_of_parameters.value):
            return self._fixed_side
        state = problem.state_of_parameters.times(parameters) + problem.state_offset
        slopes, span = self.cuts.slopes, self.program.moved_by_outcome
        if slopes.size >= SPLIT_FROM:
            rest = state.copy()
            rest[:, span] = 0
            if (rest == rest[0]).all():  # openings of one trial state share the older lags, which are most of the state
                key, held = rest[0].tobytes(), self._last_rest
                if held[0] != key:
                    held = self._last_rest = key, slopes @ rest[0] + self.cuts.intercepts
                return (state[:, span] @ slopes[:, span].T + held[1]) * self.cut_scale
        return (state @ slopes.T + self.cuts.intercepts) * self.cut_scale

    def positions(self, ids: Ints) -> Ints | None:
        """Where these cuts stand, or None if one is not here."""
        if not len(ids) or (len(self.cuts.ids) and ids.max() <= self.cuts.ids[-1] == len(self.cuts.ids) - 1):
            return ids
        found = self.cuts.ids.searchsorted(ids)
        return found if found.max() < len(self.cuts.ids) and (self.cuts.ids[found] == ids).all() else None


class Batch:
    """One LP at several parameters, and room for the answers, which the solvers write in scaled units."""

    def __init__(self, lp: Lp, parameters: Floats) -> None:
        count, program = len(parameters), lp.program
        self.lp, self.parameters = lp, parameters
        self.shifts = np.ascontiguousarray(program.row_shift.times(parameters))
        self.sides = np.ascontiguousarray(lp.cut_sides(parameters))
        self.scaled_objective: Floats = np.full(count, np.inf)  # stays infinite where the LP is infeasible
        self.values = np.zeros((count, program.columns))
        self.scaled_duals = np.zeros((count, program.rows))
        self.binding = np.zeros((count, program.most_binding), np.int64)  # positions of cuts, padded with zero duals
        self.cut_duals = np.zeros((count, program.most_binding))
        self.basis: Basis | None = None  # of the last LP solved

    def ease(self) -> None:
        """Move each row that its columns cannot meet to the nearest place where they can."""
        program = self.lp.program
        least, most = program.matrix.ranges(self.lp.lower, program.upper)
        self.shifts = self.shifts.clip(program.row_lower - most, program.row_upper - least)

    @property
    def objective(self) -> Floats:
        return self.scaled_objective * self.lp.program.cost_unit + self.lp.program.problem.fixed_cost

    @property
    def columns(self) -> Floats:
        return self.values[:, : self.lp.program.first_theta]

    @property
    def duals(self) -> Floats:
        program = self.lp.program
        return self.scaled_duals[:, : len(program.row_scale)] * (program.row_scale * program.cost_unit)

    @property
    def stage_cost(self) -> Floats:
        problem = self.lp.program.problem
        return self.columns @ problem.cost + problem.fixed_cost

    @property
    def future_cost(self) -> Floats:
        program = self.lp.program
        return self.values[:, program.first_theta :] @ program.future_cost * self.lp.theta_unit

    def outgoing(self) -> Floats:
        return self.lp.program.problem.outgoing(self.columns, self.parameters)

    def slopes(self, weights: Floats) -> Floats:
        """For each row of weights, the slope of that mix of objectives in the incoming state."""
        lp, problem = self.lp, self.lp.program.problem
        slopes = -lp.program.row_shift.transposed_times(weights @ self.scaled_duals)
        if len(problem.state_of_parameters.value):
            solve, place = np.nonzero(self.cut_duals)
            cut = self.binding[solve, place]
            through_state = (weights[:, solve] * (self.cut_duals[solve, place] * lp.cut_scale[cut])) @ lp.cuts.slopes[
                cut
            ]
            slopes += problem.state_of_parameters.transposed_times(through_state)
        return problem.state_slopes(slopes) * lp.program.cost_unit

    def binding_ids(self, tolerance: float) -> Ints:
        """The cuts whose dual, as a share of the future cost, exceeds the tolerance; once for each LP."""
        lp = self.lp
        return lp.cuts.ids[self.binding[self.cut_duals * (lp.program.cost_unit / lp.theta_unit) > tolerance]]
