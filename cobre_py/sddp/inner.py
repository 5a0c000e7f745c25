"""A deterministic upper bound by inner approximation (Philpott, de Matos and Finardi, 2013).

The future cost is convex, so between states where it is known from above it lies below their convex combination; away
from them it rises by no more than its Lipschitz constants allow. Any monotone risk measure keeps that order.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.lp.highs import Settings, Unsolved
from cobre_py.lp.program import FEASIBILITY, Cuts, Lp, Program
from cobre_py.lp.solver import Solver
from cobre_py.model.problem import StageProblem
from cobre_py.model.sparse import Sparse
from cobre_py.parallel.team import Message
from cobre_py.sddp.engine import Engine, Phase, StageFailure
from cobre_py.sddp.forward import bundles_of

CORNER_DIMENSIONS = 6  # up to here the corners of the reachable box are added, and no constant is ever used
SMALL_TREE = 400  # states; a tree with no more than this per node is followed whole
LAPS = 200
PIECE = 8  # states


@dataclass(frozen=True)
class Steepness:
    constants: Floats  # by coordinate: the most that the future cost can change per unit
    lowest: list[Floats]  # by stage: a box around the outgoing states
    highest: list[Floats]
    condition: str | None  # what the bound rests on, if the data alone do not prove it


@dataclass(frozen=True)
class InnerBound:
    steepness: Steepness
    first_iteration: int | None
    interval: int | None
    states_needed: int = 400

    def due(self, iteration: int) -> bool:
        first = self.first_iteration or self.interval
        return first is not None and iteration >= first and (iteration - first) % (self.interval or 2**62) == 0

    def evaluate(self, engine: Engine, trial_states: list[Floats]) -> float | None:
        """The bound, or None if no feasible state is known somewhere."""
        graph = engine.graph
        states = engine.team.share([tuple(s.ravel() for s in trial_states) if engine.team.rank == 0 else ()])[0]
        points = self._points(
            engine, [s.reshape(-1, max(len(graph.initial_state), 1))[:, : len(graph.initial_state)] for s in states]
        )
        values = [_outer_values(engine, node, states) for node, states in enumerate(points)]
        sweep = _Sweep(engine, self.steepness, points, values)
        shrink = graph.lap_discount
        if shrink is None:
            sweep.run()
        else:
            # Value iteration. If a lap raises no value by more than δ, adding δ·D/(1 − D) gives upper bounds.
            first_stage = graph.nodes[graph.nodes[-1].children[0]].stage
            last = [at for at, node in enumerate(graph.nodes) if node.stage == graph.nodes[-1].stage]
            for _ in range(LAPS):
                before = np.concatenate([values[at] for at in last])
                sweep.run(graph.nodes[-1].stage - 1, first_stage)
                sweep.run(graph.nodes[-1].stage, graph.nodes[-1].stage)
                after = np.concatenate([values[at] for at in last])
                finite = np.isfinite(after)
                margin = (after[finite] - before[finite]).max(initial=0) * shrink / (1 - shrink)
                if (finite == np.isfinite(before)).all() and margin <= 1e-4 * np.abs(after[finite]).max(initial=0):
                    break
            for at in last:
                values[at] += margin
            sweep.run(graph.nodes[-1].stage - 1)
        root = graph.nodes[0]
        costs = sweep.costs(0, graph.initial_state[None])[0]
        return float(root.risk.of(costs, np.full(len(costs), 1 / len(costs)))) if np.isfinite(costs).all() else None

    def _points(self, engine: Engine, trial_states: list[Floats]) -> list[Floats]:
        """Trial states, the states that the policy reaches while the tree is small, and the corners of the box."""
        graph, points = engine.graph, []
        arriving: list[list[Floats]] = [[graph.initial_state[None]], *([] for _ in graph.nodes[1:])]
        for at, node in enumerate(graph.nodes):
            found, count = [trial_states[at]], len(node.outcomes)
            if node.children and arriving[at] and len(states := np.concatenate(arriving[at])) * count <= SMALL_TREE:
                batch = engine.solve(
                    Phase.UPPER_BOUND, at, states.repeat(count, axis=0), np.tile(node.outcomes, (len(states), 1))
                )
                found.append(np.unique(batch.outgoing()[np.isfinite(batch.objective)], axis=0))
                for child in node.children:
                    arriving[child].append(found[-1])
            low, high = self.steepness.lowest[node.stage], self.steepness.highest[node.stage]
            if (high > low).sum() <= CORNER_DIMENSIONS and np.isfinite(high - low).all():
                found.append(floats(list(product(*({a, b} for a, b in zip(low, high, strict=True))))))
            points.append(np.unique(np.concatenate(found), axis=0)[: None if node.children else 0])
        return points


def _outer_values(engine: Engine, node: int, states: Floats) -> Floats:
    """The cuts' estimate, from which value iteration starts. Multi-cuts start from the floor."""
    cuts, floor = engine.lp(node).cuts, engine.graph.floors[node]
    if engine.options.multi_cut:
        return np.full(len(states), floor)
    return floats((states @ cuts.slopes.T + cuts.intercepts)[:, cuts.targets >= 0].max(axis=1, initial=floor))


class _Sweep:
    def __init__(self, engine: Engine, steepness: Steepness, points: list[Floats], values: list[Floats]) -> None:
        self.engine, self.steepness, self.points, self.values = engine, steepness, points, values
        settings: Settings = replace(engine.options.settings[Phase.UPPER_BOUND], compiled=False)
        self.solvers = [Solver(settings) for _ in range(engine.team.threads)]

    def run(self, from_stage: int = 2**31, to_stage: int = 0) -> None:
        """Recompute the values of these stages, from the last to the first."""
        graph = self.engine.graph
        for stage in range(min(from_stage, graph.nodes[-1].stage), to_stage - 1, -1):
            found = {}
            for at, node in enumerate(graph.nodes):
                if node.stage == stage and len(self.points[at]):
                    costs = np.hstack([self.costs(child, self.points[at]) for child in node.children])
                    finite = np.asarray(np.isfinite(costs).all(axis=1))
                    found[at] = np.where(
                        finite, node.risk.of(np.where(finite[:, None], costs, 0), graph.chances[at]), np.inf
                    )
            for at, values in found.items():
                self.values[at] = values

    def costs(self, at: int, states: Floats) -> Floats:
        """A node's cost from above, by incoming state and opening."""
        engine, node = self.engine, self.engine.graph.nodes[at]
        lp, known = engine.lp(at), np.isfinite(self.values[at])
        if node.children:
            if not known.any():
                return np.full((len(states), len(node.outcomes)), np.inf)
            problem = _with_hull(
                node.problem,
                self.points[at][known],
                node.discount * self.values[at][known],
                node.discount,
                self.steepness,
            )
            lp = Lp(
                Program(problem, None, lp.program.cost_unit),
                Cuts(*(part[lp.cuts.targets == FEASIBILITY] for part in lp.cuts)),
            )

        def solve(chunk: range) -> Message:
            pairs = states[chunk].repeat(len(node.outcomes), axis=0), np.tile(node.outcomes, (len(chunk), 1))
            tally = engine.tallies[engine.team.worker][Phase.UPPER_BOUND, node.stage]
            try:
                return (
                    self.solvers[engine.team.worker].solve(lp, node.problem.parameters(*pairs), None, tally).objective,
                )
            except Unsolved as failure:
                raise StageFailure(
                    at, pairs[0][failure.index], pairs[1][failure.index], f"{failure}, in the upper bound"
                ) from None

        team = engine.team
        parts = team.share(team.map(solve, team.mine(bundles_of(range(len(states)), PIECE))))
        return np.concatenate([part for (part,) in parts]).reshape(len(states), -1)


def _with_hull(
    problem: StageProblem, points: Floats, values: Floats, discount: float, steepness: Steepness
) -> StageProblem:
    """Add: outgoing state = Σ share·point + above − below, with shares that add up to 1."""
    (rows, columns), (count, states) = problem.matrix.shape, points.shape
    centre, least = points.mean(axis=0), values.min()  # taken out, to keep the new entries small
    height, width = rows + states + 1, columns + count + 2 * states
    matrix = Sparse.assemble(
        (height, width),
        (0, 0, problem.matrix),
        (rows, 0, problem.state_of_columns),
        (
            rows,
            columns,
            Sparse.dense(np.vstack([np.where(np.abs(centre - points) > 1e-11, centre - points, 0).T, np.ones(count)])),
        ),
        (rows, columns + count, Sparse.identity(states, -1)),
        (rows, columns + count + states, Sparse.identity(states)),
    )
    sides = np.append(centre - problem.state_offset, 1.0)
    return replace(
        problem,
        cost=np.concatenate([problem.cost, values - least, *[discount * steepness.constants] * 2]),
        fixed_cost=problem.fixed_cost + least,
        lower=np.append(problem.lower, np.zeros(width - columns)),
        upper=np.append(problem.upper, np.full(width - columns, np.inf)),
        matrix=matrix,
        row_shift=Sparse.assemble(
            (height, problem.row_shift.shape[1]), (0, 0, problem.row_shift), (rows, 0, problem.state_of_parameters)
        ),
        row_lower=np.append(problem.row_lower, sides),
        row_upper=np.append(problem.row_upper, sides),
        state_of_columns=replace(problem.state_of_columns, shape=(states, width)),
    )
