"""The tables about the solver's work."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cobre_py.arrays import Floats
from cobre_py.lp.tally import SCALARS, Tally
from cobre_py.results import files
from cobre_py.results.columns import OTHER, schema_of


class Whence(NamedTuple):
    """Where each row of tallies comes from; NaN where a key does not apply."""

    iteration: Floats
    scenario_id: Floats
    phase: list[str]
    stage_id: Floats
    rank: Floats
    worker: Floats


def write_solver_tables(phase_folder: Path, whence: Whence, tallies: Floats) -> None:
    column, at_level = dict(zip(SCALARS, tallies.T, strict=False)), tallies[:, len(SCALARS) :]
    column["optimal"] = column["solves"] - column["infeasible"]
    counts = ("solves", "optimal", "retried", "infeasible", "attempts", "warm_starts", "bases_refused", "pivots")
    times = (1000 * column[name] for name in ("seconds", "load_seconds", "bounds_seconds", "basis_seconds"))
    solves = *whence[:4], np.nan, *whence[4:], *(column[name] for name in counts), *times
    files.write_parquet(phase_folder / "solver" / "iterations.parquet", schema_of(OTHER["solver_iterations"]), solves)
    row, level = at_level.nonzero()
    keys = np.nan_to_num(whence.iteration[row]), [whence.phase[at] for at in row], whence.stage_id[row]
    retries = *keys, level, at_level[row, level]
    files.write_parquet(
        phase_folder / "solver" / "retry_histogram.parquet", schema_of(OTHER["retry_histogram"]), retries
    )


def solve_stats(tally: Tally, workers: int) -> dict[str, Any]:
    return {
        "total_lp_solves": int(tally.solves),
        "first_try": int(tally.solves - tally.retried - tally.infeasible),
        "retried": int(tally.retried),
        "failed": int(tally.infeasible),
        "compiled": int(tally.compiled),
        "pivots": int(tally.pivots),
        "solve_seconds": tally.seconds,
        "parallelism": workers,
    }
