"""The forward pass: following paths through the graph under the current cuts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, Ints, floats, ints
from cobre_py.lp.program import Basis, Batch
from cobre_py.sddp.engine import Engine, Phase, StageFailure
from cobre_py.sddp.risk import Risk
from cobre_py.stochastic.draws import Stream
from cobre_py.stochastic.sampling import Path, Sampler


class Visit(NamedTuple):
    """Trial states: where some paths of one bundle left a node."""

    node: int
    members: Ints
    states: Floats
    next_node: int = -1  # one that a path went on to, its opening there, and the basis that it ended with
    next_opening: int = -1
    basis: Basis | None = None


@dataclass
class Bundle:
    """Paths that are solved in turn, each from the basis of the one before."""

    members: Sequence[int]
    paths: list[Path]
    states: Floats
    costs: Floats  # by path and step, in that step's money; NaN from where a path was infeasible
    visits: list[list[Visit]] = field(default_factory=list)  # by step

    @staticmethod
    def start(engine: Engine, members: Sequence[int], paths: list[Path]) -> "Bundle":
        states = np.tile(engine.graph.initial_state, (len(paths), 1))
        return Bundle(members, paths, states, np.full((len(paths), len(paths[0].nodes)), np.nan))


Observer = Callable[[int, int, list[int], Batch], None]  # step, node, the paths' places in the bundle, their solutions


def advance(engine: Engine, phase: Phase, bundle: Bundle, step: int, observe: Observer | None = None) -> None:
    """Solve one step. In training a path just ends where it is infeasible, and the backward pass cuts that off."""
    by_node: dict[int, list[int]] = {}
    for at, path in enumerate(bundle.paths):
        if step == 0 or bundle.costs[at, step - 1] < np.inf:
            by_node.setdefault(path.nodes[step], []).append(at)
    visits = []
    for node, places in by_node.items():
        states, outcomes = bundle.states[places], floats([bundle.paths[at].outcomes[step] for at in places])
        batch = engine.solve(phase, node, states, outcomes)
        solved = batch.scaled_objective < np.inf
        # The last step also pays for what lies beyond it: a boundary, or the rest of a cycle.
        costs = batch.objective if step == bundle.costs.shape[1] - 1 else batch.stage_cost
        bundle.states[places], bundle.costs[places, step] = batch.outgoing(), np.where(solved, costs, np.nan)
        if phase == Phase.SIMULATION and not solved.all():
            failure = StageFailure(node, states[solved.argmin()], outcomes[solved.argmin()])
            failure.context = f"in simulated scenario {bundle.members[places[solved.argmin()]]}"
            raise failure
        if observe:
            observe(step, node, places, batch)
        if phase == Phase.FORWARD:
            if step and len(bundle.visits[-1]) == 1:
                opening = bundle.paths[places[-1]].openings[step]
                bundle.visits[-1][0] = Visit(*bundle.visits[-1][0][:3], node, opening, batch.basis)
            own = [
                at
                for at, ok in zip(places, solved, strict=True)
                if ok and bundle.paths[at].first[step] == bundle.members[at]
            ]
            visits += [Visit(node, ints([bundle.members[at] for at in own]), bundle.states[own])] * bool(own)
    bundle.visits.append(visits)


def bundles_of(members: range, size: int) -> list[range]:
    return [members[start : start + size] for start in range(0, len(members), size)]


def forward_pass(
    engine: Engine, phase: Phase, sampler: Sampler, stream: Stream, iteration: int, members: range
) -> tuple[list[Bundle], Floats]:
    """This rank's bundles, and the cost of every step of all paths."""
    team = engine.team
    mine = team.mine(bundles_of(members, 1 if sampler.exact else engine.bundle_size))
    paths = iter(sampler.draw(stream, iteration, [member for bundle in mine for member in bundle]))
    bundles = [Bundle.start(engine, own, [next(paths) for _ in own]) for own in mine]
    for step in range(len(sampler.stages)):
        # Enumerated paths with the same history so far are solved once.
        leaders: dict[int, Bundle] = {}
        followers = [b for b in bundles if leaders.setdefault(b.paths[0].first[step], b) is not b]
        team.map(lambda bundle: advance(engine, phase, bundle, step), list(leaders.values()))  # noqa: B023
        for bundle in followers:
            leader = leaders[bundle.paths[0].first[step]]
            bundle.states, bundle.costs[:, step] = leader.states.copy(), leader.costs[:, step]
            bundle.visits.append([])
    costs = np.concatenate([cost for (cost,) in team.share([(bundle.costs.ravel(),) for bundle in bundles])])
    return bundles, costs.reshape(len(members), -1)


def discount_factors(engine: Engine, stages: list[int]) -> Floats:
    """From each step back to the first."""
    by_stage = {node.stage: node.discount for node in engine.graph.nodes}
    return floats([1.0, *(by_stage[stage] for stage in stages[:-1])]).cumprod()


def nested_cost(engine: Engine, paths: list[Path], costs: Floats) -> float:
    """The exact, risk-adjusted cost of a policy, from the step costs of all paths."""
    nodes, chance = engine.graph.nodes, floats([path.probability for path in paths])
    first, value = ints([path.first for path in paths]), costs[:, -1].copy()

    def weigh(risk: Risk, group: slice, step: int) -> float:
        branches = np.flatnonzero(first[group, step] == np.arange(len(paths))[group])
        shares = np.add.reduceat(chance[group], branches)
        return float(risk.of(value[group][branches], shares / shares.sum()))

    for step in reversed(range(costs.shape[1] - 1)):
        starts = np.unique(first[:, step]).tolist()
        for start, stop in zip(starts, [*starts[1:], len(paths)], strict=True):
            node = nodes[paths[start].nodes[step]]
            value[start:stop] = costs[start, step] + node.discount * weigh(node.risk, slice(start, stop), step + 1)
    return weigh(nodes[0].risk, slice(None), 0)
