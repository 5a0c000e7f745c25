"""Simulating a policy: a few scenarios at a time, each handed on as soon as it is complete."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, Ints, floats, ints
from cobre_py.lp.program import Batch
from cobre_py.model.readout import Readout
from cobre_py.parallel.team import Message
from cobre_py.sddp.engine import Engine, Phase
from cobre_py.sddp.forward import Bundle, advance, bundles_of, discount_factors
from cobre_py.stochastic.draws import Stream
from cobre_py.stochastic.sampling import Sampler

BUNDLES_PER_ROUND = 2  # for each worker, between two chances to report and to stop
SMALL_LP = 2000  # matrix entries


class Part(NamedTuple):
    """One step of a result table."""

    step: int
    node: int
    columns: tuple[str, ...]
    values: Floats  # by column and row


@dataclass(frozen=True)
class Scenario:
    number: int
    tables: dict[str, list[Part]]


class Simulated(NamedTuple):
    """What all ranks learn of a bundle of scenarios."""

    numbers: Ints
    nodes: Ints  # by scenario and step
    probabilities: Floats  # NaN if sampled
    costs: Floats  # discounted
    digests: Floats  # by scenario: whatever the writer returned
    rank: int
    worker: int
    tally: Floats  # as a row


def simulate(
    engine: Engine,
    sampler: Sampler,
    readouts: list[Readout],
    write: Callable[[list[Scenario]], Floats],
    most_held: int,
    stop_requested: Callable[[], bool],
) -> Iterator[list[Simulated]]:
    """Yield after each round. All ranks run this together, and each writes its own scenarios."""
    team, discounts = engine.team, discount_factors(engine, sampler.stages)
    small = max(len(program.matrix.value) for program in engine.programs) < SMALL_LP
    # Enumerated paths go alone, so that paths with the same history make the same decisions.
    bundles = bundles_of(range(sampler.count), 1 if sampler.exact else min(16 if small else 4, most_held))
    # Training's bases break ties between equal optima as training did, towards states at which the cuts are exact.
    if not any(engine.bases):
        engine.prime(Phase.UPPER_BOUND)

    def run(members: range) -> Message:
        paths = sampler.draw(Stream.SIMULATION, 0, members)
        bundle, scenarios = Bundle.start(engine, members, paths), [Scenario(number, {}) for number in members]

        def observe(step: int, node: int, places: list[int], batch: Batch) -> None:
            readout, problem = readouts[node], engine.graph.nodes[node].problem
            columns = batch.columns.clip(problem.lower, problem.upper)
            for name, values in readout.tables(batch.parameters, columns, batch.duals, batch.future_cost).items():
                for at, own in zip(places, values, strict=True):
                    scenarios[at].tables.setdefault(name, []).append(Part(step, node, readout.spans[name].columns, own))

        tallies = engine.tallies[team.worker]
        tallies.clear()
        for step in range(len(sampler.stages)):
            advance(engine, Phase.SIMULATION, bundle, step, observe)
        return (
            ints([team.rank, team.worker, stop_requested(), *members]),
            ints([path.nodes for path in paths]).ravel(),
            floats([path.probability for path in paths]),
            (bundle.costs * discounts).sum(axis=1),
            write(scenarios).ravel(),
            np.sum([tally.to_row() for tally in tallies.values()], axis=0),
        )

    per_round = BUNDLES_PER_ROUND * team.size * team.threads
    for start in range(0, len(bundles), per_round):
        messages = team.share(team.map(run, team.mine(bundles[start : start + per_round])))
        yield [
            Simulated(
                head[3:],
                nodes.reshape(len(costs), -1),
                chances,
                costs,
                digests.reshape(len(costs), -1),
                head[0],
                head[1],
                tally,
            )
            for head, nodes, chances, costs, digests, tally in messages
        ]
        if any(head[2] for head, *_ in messages):
            return
