"""The backward pass: every outcome at every trial state, and the cuts that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, Ints, floats, ints
from cobre_py.lp.elastic import least_violation
from cobre_py.lp.program import FEASIBILITY, Basis, Batch
from cobre_py.parallel.team import Message, Team
from cobre_py.sddp.engine import Engine, Phase, StageFailure, pack_basis, unpack_basis
from cobre_py.sddp.forward import Bundle, Visit
from cobre_py.stochastic.draws import Stream, generator

START = -1  # stands for the node before the root


class Piece(NamedTuple):
    """A block of one child's openings, at all the states of one visit."""

    visit: int
    child: int
    openings: Ints
    outcomes: Ints  # their places among the outcomes of the visit's node
    start: Basis | None


class NewCuts(NamedTuple):
    rows: Floats  # intercept, then slopes
    targets: Ints
    paths: Ints


@dataclass(frozen=True)
class Sample:
    """Solve only so many openings of each child, drawn afresh for each visit."""

    size: int
    seed: int


def _pieces(engine: Engine, visits: Sequence[Visit], sample: Sample | None) -> tuple[list[Piece], list[Floats]]:
    """The work, and for each visit the probabilities of its outcomes."""
    graph, pieces, chances = engine.graph, [], []
    for at, visit in enumerate(visits):
        children = (0,) if visit.node == START else graph.nodes[visit.node].children
        count = len(graph.nodes[0].outcomes)
        chances.append(np.full(count, 1 / count) if visit.node == START else graph.chances[visit.node])
        first = 0
        for child in children:
            tour = graph.nodes[child].tour
            count = len(tour)
            if sample and sample.size < count:
                random = generator(sample.seed, Stream.BACKWARD, engine.iteration, child, int(visit.members[0]))
                tour = tour[np.sort(random.choice(count, sample.size, replace=False))]
                chances[-1] = chances[-1].copy()
                chances[-1][first : first + count] *= np.isin(np.arange(count), tour) * count / sample.size
            start, opening = (visit.basis, visit.next_opening) if child == visit.next_node else (None, -1)
            pieces += [Piece(at, child, block, first + block, start) for block in engine.blocks(tour, opening)]
            first += count
    return pieces, chances


class _Solved(NamedTuple):
    batch: Batch
    violations: dict[int, tuple[float, Floats]]  # of the infeasible LPs, with their slopes


def _solve(engine: Engine, phase: Phase, visit: Visit, piece: Piece) -> _Solved:
    count, outcomes = len(piece.openings), engine.graph.nodes[piece.child].outcomes[piece.openings]
    states = visit.states.repeat(count, axis=0)
    outcomes = np.concatenate([outcomes] * len(visit.states))
    batch = engine.solve(phase, piece.child, states, outcomes, piece.start)
    violations = {}
    for at in (batch.scaled_objective == np.inf).nonzero()[0].tolist():
        elastic = least_violation(batch.lp, batch.parameters[at])
        if not 1e-9 < elastic.objective[0] < np.inf:
            raise StageFailure(piece.child, states[at], outcomes[at], "it is called infeasible, yet violates no row")
        violations[at] = float(elastic.objective[0]), elastic.slopes(np.ones((1, 1)))[0]
    return _Solved(batch, violations)


class Outcomes:
    """The solved outcomes of some visits. Costs are known to all ranks; duals stay where they were computed."""

    def __init__(
        self, engine: Engine, team: Team, phase: Phase, visits: Sequence[Visit], sample: Sample | None
    ) -> None:
        self.engine, self.team, self.visits = engine, team, visits
        self.pieces, self.chances = _pieces(engine, visits, sample)
        self.mine = team.mine(self.pieces)
        self.solved = team.map(lambda piece: _solve(engine, phase, visits[piece.visit], piece), self.mine)
        # By visit, state and outcome.
        self.costs = [
            np.zeros((len(visit.states), len(chance))) for visit, chance in zip(visits, self.chances, strict=True)
        ]
        self.violations: dict[int, Floats] = {}
        leading = {piece.child: piece for piece in reversed(self.pieces)}  # its basis becomes the child's warm start
        messages: list[Message] = []
        for piece, (batch, violations) in zip(self.mine, self.solved, strict=True):
            missed = floats([violations.get(at, (0.0,))[0] for at in range(len(batch.values) * bool(violations))])
            messages.append(
                (batch.objective, missed, *pack_basis(batch.basis if leading[piece.child] is piece else None))
            )
        for piece, (objective, missed, *basis) in zip(self.pieces, team.share(messages), strict=True):
            costs = self.costs[piece.visit]
            if len(missed):
                table = self.violations.setdefault(piece.visit, np.zeros(costs.shape))
                table[:, piece.outcomes], objective = missed.reshape(len(costs), -1), np.where(missed > 0, 0, objective)
            costs[:, piece.outcomes] = objective.reshape(len(costs), -1)
            engine.set_basis(piece.child, unpack_basis(*basis))

    def cuts(self) -> list[NewCuts]:
        """For each visit: one cut per state, or per state and outcome. Sums run in the order of the pieces."""
        nodes, multi = self.engine.graph.nodes, self.engine.options.multi_cut
        weights = [
            nodes[v.node].risk.weights(c, p) for v, c, p in zip(self.visits, self.costs, self.chances, strict=True)
        ]
        parts = [
            self._slopes(piece, solved, weights[piece.visit])
            for piece, solved in zip(self.mine, self.solved, strict=True)
        ]
        width = self.visits[0].states.shape[1]
        slopes = [np.zeros((*(costs.shape if multi else (len(costs), 1)), width)) for costs in self.costs]
        refusals = {at: np.zeros(self.visits[at].states.shape) for at in self.violations}
        for piece, (part, refused) in zip(self.pieces, self.team.share(parts), strict=True):
            total = slopes[piece.visit]
            if multi:
                total[:, piece.outcomes] = part.reshape(len(total), len(piece.outcomes), width)
            else:
                total[:, 0] += part.reshape(len(total), width)
            if len(refused):
                refusals[piece.visit] += refused.reshape(len(total), width)

        made = []
        for at, visit in enumerate(self.visits):
            values = self.costs[at] if multi else (weights[at] * self.costs[at]).sum(axis=1, keepdims=True)
            targets = np.zeros(values.shape, np.int64) + np.arange(values.shape[1])
            if at in refusals:  # a state with an infeasible outcome gets only the cut that rules it out
                worst = self.violations[at].max(axis=1)
                scale, bad = np.maximum(np.abs(refusals[at]).max(axis=1, initial=0), 1e-6 * worst), worst > 0
                values, targets[bad] = values.copy(), FEASIBILITY
                values[bad], slopes[at][bad] = (
                    (worst[bad] / scale[bad])[:, None],
                    (refusals[at][bad] / scale[bad, None])[:, None],
                )
            rows = np.empty((*values.shape, 1 + width))
            rows[..., 0], rows[..., 1:] = values - (slopes[at] * visit.states[:, None]).sum(axis=2), slopes[at]
            made.append(NewCuts(rows.reshape(-1, 1 + width), targets.ravel(), visit.members.repeat(values.shape[1])))
        return made

    def _slopes(self, piece: Piece, solved: _Solved, weights: Floats) -> Message:
        states, count = len(weights), len(piece.openings)
        if self.engine.options.multi_cut:
            mix = np.eye(states * count)
        else:
            mix = (np.eye(states)[:, :, None] * weights[:, piece.outcomes]).reshape(states, -1)
        slopes, priced = solved.batch.slopes(mix), self.engine.graph.nodes[piece.child].priced
        refused = np.zeros((states * bool(solved.violations), slopes.shape[1]))
        for at, (_, slope) in solved.violations.items():
            if self.violations[piece.visit][at // count].argmax() == piece.outcomes[at % count]:
                refused[at // count] = slope
        return (slopes if priced is None else slopes * priced).ravel(), refused.ravel()


def share_visits(team: Team, bundles: Sequence[Bundle], step: int) -> list[Visit]:
    if team.size == 1:
        return [visit for bundle in bundles for visit in bundle.visits[step]]
    messages = [
        tuple(
            array
            for v in bundle.visits[step]
            for array in (
                ints([v.node, v.next_node, v.next_opening]),
                v.members,
                v.states.ravel(),
                *pack_basis(v.basis),
            )
        )
        for bundle in bundles
    ]
    arrays = [array for message in team.share(messages) for array in message]
    return [
        Visit(
            int(nodes[0]),
            members,
            states.reshape(len(members), len(states) // len(members)),
            int(nodes[1]),
            int(nodes[2]),
            unpack_basis(side, cuts),
        )
        for nodes, members, states, side, cuts in zip(*[iter(arrays)] * 5, strict=True)
    ]


def cuts_to_come(engine: Engine, bundles: Sequence[Bundle]) -> Ints:
    """By node, over all ranks."""
    counts = np.zeros(len(engine.pools), np.int64)
    for visit in (visit for bundle in bundles for visits in bundle.visits[:-1] for visit in visits):
        counts[visit.node] += len(visit.members) * engine.programs[visit.node].thetas
    return ints(np.sum([part for (part,) in engine.team.share([(counts,)])], axis=0))


def backward_pass(engine: Engine, bundles: Sequence[Bundle], steps: int, sample: Sample | None) -> list[Visit]:
    """Add cuts from the last step to the first; each stage uses the new cuts of the next. Returns all visits."""
    visited = []
    for step in reversed(range(steps - 1)):
        if visits := share_visits(engine.team, bundles, step):
            made = Outcomes(engine, engine.team, Phase.BACKWARD, visits, sample).cuts()
            for visit, cuts in zip(visits, made, strict=True):
                pool = engine.pools[visit.node]
                pool.put(pool.claim(len(cuts.rows)), cuts.rows, cuts.targets, engine.iteration, cuts.paths)
            visited += [Visit(v.node, v.members, v.states) for v in visits if engine.keeps_states(v.node)]
    return visited


def lower_bound(engine: Engine) -> float:
    """The root's risk over its own openings, by the same solve as any other stage."""
    root, state = engine.graph.nodes[0], engine.graph.initial_state
    outcomes = Outcomes(engine, engine.team, Phase.LOWER_BOUND, [Visit(START, ints([0]), state[None])], None)
    if outcomes.violations:
        failure = StageFailure(0, state, root.outcomes[outcomes.violations[0][0].argmax()])
        failure.context, failure.on_all_ranks = "from its initial state", True
        raise failure
    return float(root.risk.of(outcomes.costs[0][0], outcomes.chances[0]))
