"""The relaxed backward pass of Helseth and Braaten, Energies 8(12), 2015.

Each worker sweeps its own paths, and goes on to the stage before as soon as enough of a stage's new cuts exist. Any
set of valid cuts gives valid cuts, so only the order of events, and with it the exact bits, is given up.
"""

import threading
import time
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cobre_py.arrays import ints
from cobre_py.parallel.team import Message, Team
from cobre_py.sddp.backward import Outcomes, Sample
from cobre_py.sddp.engine import Engine, Phase, pack_basis, unpack_basis
from cobre_py.sddp.forward import Bundle, Visit


class _Exchange:
    """Every cut has its place in its pool before the pass starts, so cuts may arrive in any order."""

    def __init__(self, engine: Engine, bundles: Sequence[Bundle], steps: int) -> None:
        self.engine, self.mailbox, self.lock = engine, engine.team.mailbox(), threading.Lock()
        plans = [
            (
                ints(
                    [(step, v.node, v.members[0], len(v.members)) for step in range(steps - 1) for v in b.visits[step]]
                ).ravel(),
            )
            for b in bundles
        ]
        self.first_id: dict[tuple[int, int], int] = {}
        self.expected: Counter[int] = Counter()
        self.arrived: Counter[int] = Counter()
        self.visited: list[Visit] = []
        self.failed = False
        for (plan,) in engine.team.share(list(plans)):
            for step, node, member, count in plan.reshape(-1, 4).tolist():
                self.first_id[step, member] = engine.pools[node].claim(count * engine.programs[node].thetas)
                self.expected[step] += count

    def post(self, message: Message) -> None:
        with self.lock:
            self.mailbox.post(message)
            self._store(message)

    def _store(self, message: Message) -> None:
        (step, node), members, states, rows, targets, paths = message
        first, engine = self.first_id[step, members[0]], self.engine
        engine.pools[node].put(first, rows.reshape(len(targets), -1), targets, engine.iteration, paths)
        self.arrived[step] += len(members)
        if engine.keeps_states(node):
            self.visited.append(Visit(int(node), members, states.reshape(len(members), len(states) // len(members))))

    def wait(self, step: int, wanted: int) -> None:
        while not self.failed:
            with self.lock:
                for message in self.mailbox.collect():
                    self._store(message)
                if self.arrived[step] >= min(wanted, self.expected[step]):
                    return
            time.sleep(1e-4)


def relaxed_backward_pass(
    engine: Engine, bundles: Sequence[Bundle], steps: int, sample: Sample | None, wait_for_cuts: int
) -> list[Visit]:
    exchange, alone, threads = _Exchange(engine, bundles, steps), Team(), engine.team.threads

    def sweep(own: Sequence[Bundle]) -> None:
        try:
            for step in reversed(range(steps - 1)):
                if visits := [visit for bundle in own for visit in bundle.visits[step]]:
                    made = Outcomes(engine, alone, Phase.BACKWARD, visits, sample).cuts()
                    for visit, cuts in zip(visits, made, strict=True):
                        place = ints([step, visit.node])
                        exchange.post((place, visit.members, visit.states.ravel(), cuts.rows.ravel(), *cuts[1:]))
                exchange.wait(step, wait_for_cuts)
        except BaseException:
            exchange.failed = True  # or the other threads would wait for this one's cuts for ever
            raise

    engine.team.map(sweep, [bundles[worker::threads] for worker in range(min(threads, len(bundles)))])
    for step in range(steps - 1):
        exchange.wait(step, np.iinfo(np.int64).max)
    exchange.mailbox.close()
    # Work that all ranks repeat, such as following the policy through a small tree, needs the same bases on all.
    first_ranks = engine.team.share(list(map(pack_basis, engine.bases)) if engine.team.rank == 0 else [])
    for node, message in enumerate(first_ranks):
        engine.set_basis(node, unpack_basis(*message))
    return exchange.visited
