"""Projects parallel efficiency, by replaying the times of a short serial run on many workers.

Each projected path takes the times of a recorded one, stage by stage, and work is shared as it is over ranks. What the
backward pass does outside its pieces of work counts as repeated by every rank. Exchanges take an assumed time.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from reference_pages import table

import cobre_py
from cobre_py.arrays import Floats
from cobre_py.sddp import backward, engine, forward, training


@dataclass(frozen=True)
class Times:
    """Seconds, of the recorded paths."""

    forward: Floats  # by path
    pieces: list[list[Floats]]  # by stage, in the order of the backward pass, and path
    repeated: float  # by every rank, for one path at one stage


def record(case: Path, paths: int, iterations: int) -> Times:
    """Of the last iteration, whose LPs have the most cuts."""
    log: list[tuple[str, float, Any]] = []
    inner = [0.0]

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            inner.append(0.0)
            result = function(*arguments)
            seconds = time.perf_counter() - began
            log.append((name, seconds - inner.pop(), arguments))  # without the timed calls inside it
            inner[-1] += seconds
            return result

        return call

    def next_iteration(iteration: cobre_py.Iteration) -> None:
        if iteration.number < iterations:
            log.clear()

    overrides = {
        "training.selection": {"method": "sampled", "forward_passes": paths},
        "training.stopping_rules": [{"type": "iteration_limit", "limit": iterations}],
        "simulation.enabled": False,
    }
    watched = (forward, "advance"), (backward, "_solve"), (training, "backward_pass"), (engine.Engine, "_build")
    with ExitStack() as stack:
        for owner, name in (*watched, (backward.Outcomes, "_slopes")):
            stack.enter_context(patch.object(owner, name, timed(name, getattr(owner, name))))
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        cobre_py.run(case, scratch, overrides=overrides, on_iteration=next_iteration)

    ahead: dict[int, float] = defaultdict(float)
    by_piece: dict[int, list[Any]] = {}
    for name, seconds, arguments in log:
        if name == "advance":
            ahead[arguments[2].members[0]] += seconds
        elif name == "_solve" and arguments[1] == engine.Phase.BACKWARD:
            by_piece[id(arguments[3])] = [arguments[2].node, arguments[3].visit, seconds]
        elif name == "_slopes":
            by_piece[id(arguments[1])][2] += seconds
    if len(ahead) < paths:
        raise SystemExit("this case is so small that its paths travel in bundles; it gains little from many workers")
    stages: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for node, path, seconds in by_piece.values():
        stages[node][path].append(seconds)
    repeated = sum(seconds for name, seconds, _ in log if name in ("backward_pass", "_build")) / paths / len(stages)
    pieces = [[np.array(own) for own in stage.values()] for stage in stages.values()]
    return Times(np.array(list(ahead.values())), pieces, repeated)


def by_worker(seconds: Floats, workers: int) -> Floats:
    return np.bincount(np.arange(len(seconds)) % workers, seconds, workers)


def efficiency(times: Times, paths: int, workers: int, wait_for_cuts: int, exchange_seconds: float, seed: int) -> float:
    """One worker's time for an iteration, over that of `workers` times their number."""
    random = np.random.default_rng(seed)
    ahead = random.choice(times.forward, paths)
    serial, clock = ahead.sum(), np.full(workers, by_worker(ahead, workers).max())
    for recorded in times.pieces:
        drawn = [recorded[at] for at in random.integers(len(recorded), size=paths)]
        totals = np.array([own.sum() for own in drawn])
        serial += totals.sum() + times.repeated * paths
        if wait_for_cuts >= paths:  # blocks of openings are shared out, and all wait for the last
            clock += by_worker(np.concatenate(drawn), workers).max() + exchange_seconds
        else:  # a worker keeps its own paths, and posts their cuts together
            clock += by_worker(totals, workers)
            posted = np.sort(clock[np.arange(paths) % workers])
            clock = np.maximum(clock, posted[wait_for_cuts - 1] + exchange_seconds)
        clock += times.repeated * paths
    return float(serial / (workers * clock.max()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--paths", type=int, nargs="+", default=[144, 16], help="forward passes to project")
    parser.add_argument("--workers", type=int, nargs="+", default=[8, 16, 36, 72, 144])
    parser.add_argument("--recorded-paths", type=int, default=24)
    parser.add_argument("--iterations", type=int, default=3)
    parser.add_argument("--exchange-ms", type=float, default=2.0, help="assumed, for one stage's cuts")
    options = parser.parse_args()
    times = record(options.case, options.recorded_paths, options.iterations)
    rows = []
    for paths in options.paths:
        for wait in dict.fromkeys((paths, max(paths // 2, 1), 1)):
            shares = [
                np.mean([efficiency(times, paths, count, wait, options.exchange_ms / 1000, seed) for seed in range(20)])
                for count in options.workers
            ]
            rows.append([str(paths), "all" if wait == paths else str(wait), *(f"{100 * s:.0f} %" for s in shares)])
    print(table(["Forward passes", "`wait_for_cuts`", *(f"{count} workers" for count in options.workers)], rows))


if __name__ == "__main__":
    main()
