"""What the passes work with: the graph, its cuts, a warm start for each node and a solver for each worker."""

import math
import threading
from collections import OrderedDict, defaultdict
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from cobre_py.arrays import Array, Floats, Ints, ints
from cobre_py.case.config import Dynamic
from cobre_py.lp.highs import Settings, Unsolved
from cobre_py.lp.program import FEASIBILITY, Basis, Batch, Cuts, Lp, Program
from cobre_py.lp.solver import Solver
from cobre_py.lp.tally import Tally
from cobre_py.parallel.team import Message, Team
from cobre_py.sddp.graph import Graph
from cobre_py.sddp.pools import Pools

CACHED_BYTES = 32 * 2**20  # of LPs with their cuts; this much is each rank's own
PIECE_ENTRIES = 20_000  # matrix entries × solves that make a piece of compiled work worth its overhead
LEAST_BLOCK = 5  # openings


class Phase(IntEnum):
    FORWARD = 0
    BACKWARD = 1
    LOWER_BOUND = 2
    UPPER_BOUND = 3
    SIMULATION = 4


class StageFailure(Exception):
    """An LP that is infeasible with no way round, or that the solver cannot solve."""

    def __init__(self, node: int, state: Floats, outcome: Floats, reason: str | None = None) -> None:
        super().__init__(reason)
        self.node, self.state, self.outcome = node, state, outcome
        self.reason = reason  # None if it is infeasible
        self.context = ""
        self.on_all_ranks = False


@dataclass(frozen=True)
class Options:
    settings: dict[Phase, Settings]
    multi_cut: bool = False
    cost_unit: float | None = None
    block_size: int | None = None  # openings in a piece of work; default from the size of the LP
    dynamic: Dynamic | None = None
    binding_tolerance: float | None = None  # None if nothing asks which cuts bind


def pack_basis(basis: Basis | None) -> Message:
    return basis or (np.zeros(0, np.int8), ints([]))


def unpack_basis(side: Array, cuts: Ints) -> Basis | None:
    return Basis(side, cuts) if len(side) else None


class Engine:
    def __init__(self, graph: Graph, options: Options, team: Team) -> None:
        self.graph, self.options, self.team = graph, options, team
        self.pools = Pools(len(graph.nodes), len(graph.initial_state), team)
        self.bases: list[Basis | None] = [None] * len(graph.nodes)
        self.iteration = 0
        shared: dict[object, Program] = {}
        self.programs = []
        for at, node in enumerate(graph.nodes):
            key = id(node.problem), (future := graph.future(at, options.multi_cut))
            shared[key] = shared.get(key) or Program(node.problem, future, options.cost_unit)
            self.programs.append(shared[key])
        self.tallies: list[dict[tuple[Phase, int], Tally]] = [defaultdict(Tally) for _ in range(team.threads)]
        self.binding: list[tuple[int, Ints]] = []  # nodes, and cuts that bound there on this rank
        self._solvers: dict[tuple[int, int], Solver] = {}
        self._lps: OrderedDict[int, tuple[int, Lp, int]] = OrderedDict()
        self._cached_bytes = 0
        self._lock = threading.Lock()

    @cached_property
    def piece_solves(self) -> int:
        """How many LPs make one piece of work. It depends on the case, never on the workers."""
        entries = max(len(program.matrix.value) for program in self.programs)
        return max(LEAST_BLOCK, PIECE_ENTRIES // entries if self.options.settings[Phase.BACKWARD].compiled else 0)

    @cached_property
    def bundle_size(self) -> int:
        """How many paths travel together. More than one only where LPs take microseconds."""
        if self.options.block_size:
            return 1
        return min(max(self.piece_solves // max(len(node.outcomes) for node in self.graph.nodes), 1), 8)

    def blocks(self, tour: Ints, solved: int) -> list[Ints]:
        """Blocks of openings, which lead away from the one that the warm start has `solved`."""
        size = self.options.block_size or self.piece_solves
        if len(tour) <= size:
            return [tour]
        turn = int((tour == solved).argmax())
        ways = (way for way in (tour[turn:], tour[:turn][::-1]) if len(way))
        return [block for way in ways for block in np.array_split(way, math.ceil(len(way) / size))]

    def keeps_states(self, node: int) -> bool:
        """A node's trial states stay with the rank that selects its cuts, and with the first, which stores them."""
        return self.team.rank in (0, node % self.team.size)

    def reserve(self, more: Ints, iterations_left: int = 1) -> None:
        if self.pools.reserve(more, iterations_left):
            self.forget_lps()

    def forget_lps(self) -> None:
        self._lps.clear()
        self._cached_bytes = 0

    def lp(self, node: int) -> Lp:
        """The node's LP with its active cuts."""
        with self._lock:
            version, lp, size = self._lps.pop(node, (-1, None, 0))
            if lp is None or version != self.pools[node].version:
                version, lp, self._cached_bytes = self.pools[node].version, self._build(node), self._cached_bytes - size
                size = lp.gradient.nbytes + lp.cuts.slopes.nbytes * (len(lp.cuts.ids) < len(self.pools[node]))
                self._cached_bytes += size
                while self._lps and self._cached_bytes > CACHED_BYTES:
                    self._cached_bytes -= self._lps.popitem(last=False)[1][2]
            self._lps[node] = version, lp, size
            return lp

    def _build(self, node: int) -> Lp:
        pool, program, dynamic = self.pools[node], self.programs[node], self.options.dynamic
        if not self.graph.nodes[node].children:
            return Lp(program, self.graph.boundary[1] if self.graph.boundary else Cuts.none(pool.rows.shape[1] - 1))
        active, basis = pool.records["active"], self.bases[node]
        if basis and not active[basis.cuts].all():  # the warm start needs its cuts, even once they are deselected
            active = active.copy()
            active[basis.cuts] = True
        ids = active.nonzero()[0]
        if dynamic is None:
            return Lp(program, pool.cuts(ids))
        age = self.iteration - pool.records["last_binding"][ids]
        seeded = (age <= dynamic.seed_window) | (self.iteration < dynamic.start_iteration)
        return Lp(program, pool.cuts(ids), seeded.nonzero()[0])

    def set_basis(self, node: int, basis: Basis | None) -> None:
        """Which cuts an LP holds depends on the basis, so that a resumed run builds the same one."""
        if basis is not None:
            pool, old = self.pools[node], self.bases[node]
            self.bases[node] = basis
            if self.graph.nodes[node].children and not all(
                pool.records["active"][b.cuts].all() for b in (basis, old) if b
            ):
                pool.version += 1

    def adopt_bases(self, stored: list[Basis | None]) -> None:
        """Take over stored bases, where they still fit: another release may build a stage's LP differently."""
        for node, (basis, program) in enumerate(zip(stored, self.programs, strict=False)):
            self.bases[node] = basis if basis and len(basis.side) == program.columns + program.rows else None

    def solver(self, phase: Phase) -> Solver:
        key = self.team.worker, id(self.options.settings[phase])
        if key not in self._solvers:
            self._solvers[key] = Solver(self.options.settings[phase])
        return self._solvers[key]

    def solve(self, phase: Phase, node: int, states: Floats, outcomes: Floats, start: Basis | None = None) -> Batch:
        """Solve for each pair of a state and an outcome, from the given basis or else the node's."""
        lp, place = self.lp(node), self.graph.nodes[node]
        tally = self.tallies[self.team.worker][phase, place.stage]
        try:
            batch = self.solver(phase).solve(
                lp, place.problem.parameters(states, outcomes), start or self.bases[node], tally
            )
        except Unsolved as failure:
            raise StageFailure(node, states[failure.index], outcomes[failure.index], str(failure)) from None
        if self.options.binding_tolerance is not None and place.children and phase <= Phase.LOWER_BOUND:
            self.binding.append((node, batch.binding_ids(self.options.binding_tolerance)))
        return batch

    def prime(self, phase: Phase) -> None:
        """Give each node a first basis, by a solve from scratch at the initial state."""
        self.bases = [None] * len(self.bases)
        self.forget_lps()

        def first_solve(node: int) -> Message:
            place = self.graph.nodes[node]
            mean = place.problem.parameters(self.graph.initial_state[None], place.outcomes.mean(axis=0, keepdims=True))
            tally = self.tallies[self.team.worker][phase, place.stage]
            return pack_basis(self.solver(phase).first_basis(self.lp(node), mean, tally))

        found = self.team.share(self.team.map(first_solve, self.team.mine(range(len(self.bases)))))
        self.bases = [unpack_basis(*message) for message in found]

    def count_cuts(self) -> tuple[int, int, int]:
        """All cuts, the active ones, and the feasibility cuts."""
        active, targets = (np.concatenate([pool.records[name] for pool in self.pools]) for name in ("active", "target"))
        return len(active), int(active.sum()), int((targets == FEASIBILITY).sum())
