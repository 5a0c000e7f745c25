"""Cut selection. Cuts are only deactivated, never erased, and the root keeps all of its own."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Bools, Floats, ints
from cobre_py.case.config import CutSelection, Domination, Dynamic, LevelOne
from cobre_py.lp.program import FEASIBILITY
from cobre_py.parallel.team import Message
from cobre_py.sddp.engine import Engine
from cobre_py.sddp.pools import LOADED, Pool

LEAST_STATES = 64  # with few forward passes, two periods hold too few states to tell which cuts matter


class Selected(NamedTuple):
    """What became of one pool."""

    iteration: int
    stage: int
    populated: int
    active_before: int
    deactivated: int
    reactivated: int
    evicted: int
    seconds: float


def states_needed(settings: CutSelection, paths: int) -> int:
    """How many of a node's latest trial states the method looks at."""
    method = settings.selection
    return 2 * method.check_frequency * paths if isinstance(method, LevelOne | Domination) else 0


def record_binding(engine: Engine) -> None:
    """Merge what each rank saw of binding cuts."""
    pairs = [np.column_stack([np.full(len(ids), node), ids]).ravel() for node, ids in engine.binding]
    engine.binding = []
    seen = np.concatenate([part for (part,) in engine.team.share([(np.concatenate([ints([]), *pairs]),)])]).reshape(
        -1, 2
    )
    for node, pool in enumerate(engine.pools):
        counts = np.bincount(seen[seen[:, 0] == node, 1], minlength=len(pool))
        pool.records["times_binding"] += counts
        pool.records["last_binding"][counts > 0] = engine.iteration
        pool.version += 1


def select_cuts(engine: Engine, settings: CutSelection, states: list[Floats]) -> list[Selected]:
    method, budget, iteration = settings.selection, settings.max_active_per_stage, engine.iteration
    if engine.options.binding_tolerance is not None:
        record_binding(engine)
    due = method if isinstance(method, LevelOne | Domination) and iteration % method.check_frequency == 0 else None
    recency = method.candidate_recency if isinstance(method, Dynamic) else None
    if not (due or budget or recency):
        return []

    def choose(node: int) -> Message:
        began, pool = perf_counter(), engine.pools[node]
        keep, made = pool.records["active"], pool.records["iteration"]
        if node == 0 or not len(pool):
            return keep, ints([0]), np.zeros(1)
        spared = (made == iteration) | (pool.records["target"] == FEASIBILITY)
        if due and len(states[node]):
            keep = _highest(pool, states[node], due) | spared | (made == LOADED)
        if recency:
            keep = (made > iteration - recency) | spared | (made == LOADED)
        selected = int(keep.sum())
        keep = _within_budget(pool, keep, spared, budget) if budget else keep
        return keep, ints([selected - keep.sum()]), np.array([perf_counter() - began])

    team, report = engine.team, []
    for node, (keep, evicted, seconds) in enumerate(team.share(team.map(choose, team.mine(range(len(engine.pools)))))):
        pool = engine.pools[node]
        before, stage = pool.records["active"].copy(), engine.graph.nodes[node].stage
        gained, after = int((keep > before).sum()), int(keep.sum())
        lost = int(before.sum()) + gained - after - int(evicted[0])
        if len(pool):
            report.append(
                Selected(iteration, stage, len(pool), int(before.sum()), lost, gained, int(evicted[0]), seconds[0])
            )
        if (keep != before).any():
            pool.records["active"] = keep
            pool.version += 1
    return report


def _highest(pool: Pool, states: Floats, method: LevelOne | Domination) -> Bools:
    """The cuts that are highest at some state, among those that bound the same θ."""
    tolerance = method.domination_tolerance if isinstance(method, Domination) else method.tie_tolerance
    rows, targets, keep = pool.rows[: len(pool)], pool.records["target"], np.zeros(len(pool), bool)
    for target in range(targets.max() + 1):
        ids = (targets == target).nonzero()[0]
        own = rows if len(ids) == len(rows) else rows[ids]
        for start in range(0, len(states) * bool(len(ids)), 256):
            heights = states[start : start + 256] @ own[:, 1:].T + own[:, 0]
            ties = heights >= heights.max(axis=1, keepdims=True) - tolerance
            keep[ids[ties.argmax(axis=1) if method.method == "lml1" else ties.any(axis=0)]] = True
    return keep


def _within_budget(pool: Pool, keep: Bools, spared: Bools, budget: int) -> Bools:
    ids = (keep & ~spared).nonzero()[0]
    stalest_first = ids[np.lexsort([pool.records["times_binding"][ids], pool.records["last_binding"][ids]])]
    keep = keep.copy()
    keep[stalest_first[: max(keep.sum() - budget, 0)]] = False
    return keep
