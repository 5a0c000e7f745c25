"""The tables about the solver's work."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cobre_py.lp.tally import Tally
from cobre_py.results import files
from cobre_py.results.columns import OTHER, schema_of


class SolverRow(NamedTuple):
    iteration: int | None
    scenario_id: int | None
    phase: str
    stage_id: int | None
    rank: int | None
    worker: int | None
    tally: Tally


def write_solver_tables(phase_folder: Path, rows: Sequence[SolverRow]) -> None:
    solves, retries = [], []
    for *place, rank, worker, t in rows:
        counts = (
            t.solves,
            t.solves - t.infeasible,
            t.retried,
            t.infeasible,
            t.attempts,
            t.warm_starts,
            t.bases_refused,
            t.pivots,
        )
        times = (1000 * seconds for seconds in (t.seconds, t.load_seconds, t.bounds_seconds, t.basis_seconds))
        solves.append((*place, None, rank, worker, *counts, *times))
        retries += [(place[0] or 0, *place[2:], level, count) for level, count in enumerate(t.solved_at_level) if count]
    files.write_rows(phase_folder / "solver" / "iterations.parquet", schema_of(OTHER["solver_iterations"]), solves)
    files.write_rows(phase_folder / "solver" / "retry_histogram.parquet", schema_of(OTHER["retry_histogram"]), retries)


def solve_stats(tallies: Sequence[Tally], workers: int) -> dict[str, Any]:
    def total(name: str) -> int:
        return int(sum(getattr(tally, name) for tally in tallies))

    return {
        "total_lp_solves": total("solves"),
        "first_try": total("solves") - total("retried") - total("infeasible"),
        "retried": total("retried"),
        "failed": total("infeasible"),
        "compiled": total("compiled"),
        "pivots": total("pivots"),
        "solve_seconds": sum(tally.seconds for tally in tallies),
        "parallelism": workers,
    }
