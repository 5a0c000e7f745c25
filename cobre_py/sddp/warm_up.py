"""Cheap iterations on relaxed stage problems, before the exact ones. A relaxation's cuts hold for the exact problem."""

from collections.abc import Iterator
from dataclasses import replace

from cobre_py.model.relaxation import relax
from cobre_py.sddp.backward import backward_pass, cuts_to_come, lower_bound
from cobre_py.sddp.engine import Engine, Phase, StageFailure
from cobre_py.sddp.forward import forward_pass
from cobre_py.stochastic.draws import Stream
from cobre_py.stochastic.sampling import Sampler


def warm_up(engine: Engine, sampler: Sampler, iterations: int) -> Iterator[float]:
    """Add cuts to the engine's pools, and yield the relaxation's lower bound after each iteration."""
    problems = {id(node.problem): node.problem for node in engine.graph.nodes}
    relaxed = {key: relax(problem) for key, problem in problems.items()}
    nodes = [replace(node, problem=relaxed[id(node.problem)]) for node in engine.graph.nodes]
    coarse = Engine(replace(engine.graph, nodes=nodes), replace(engine.options, binding_tolerance=None), engine.team)
    coarse.pools, coarse.tallies = engine.pools, engine.tallies
    coarse.prime(Phase.FORWARD)
    for number in range(1, iterations + 1):
        bundles, _ = forward_pass(coarse, Phase.FORWARD, sampler, Stream.WARM_UP, number, range(sampler.count))
        coarse.reserve(cuts_to_come(coarse, bundles), iterations - number + 1)
        backward_pass(coarse, bundles, len(sampler.stages), None)
        try:
            yield lower_bound(coarse)
        except StageFailure as failure:
            if not failure.on_all_ranks:
                raise
            return  # the case is infeasible, which the exact problem will find and explain
