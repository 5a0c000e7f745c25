"""The output folder: its lock, its markers, and clearing what an earlier run wrote there."""

import errno
import fcntl
import os
import re
import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cobre_py.errors import FileError, Findings, printable
from cobre_py.results.columns import SIMULATION
from cobre_py.results.files import write_text, writing

SUCCESS = "_SUCCESS"
SOLVER_FILES = ("solver/iterations.parquet", "solver/retry_histogram.parquet")
TRAINING_FILES = (
    *(f"training/{name}.json" for name in ("metadata", "hydro_models", "model_provenance", "scaling_report")),
    *(f"training/{name}" for name in ("convergence.parquet", "timing/iterations.parquet", *SOLVER_FILES)),
    *(f"training/dictionaries/{name}" for name in ("codes.json", "entities.csv", "variables.csv", "bounds.parquet")),
    "training/cut_selection/iterations.parquet",
    "generic_constraints/resolved_echo.parquet",
    "anticipated/fixed_deliveries.parquet",
    *(f"hydro_models/{name}.parquet" for name in ("fpha_hyperplanes", "evaporation_models", "fpha_deviation_points")),
    *(
        f"stochastic/inflow_{name}.parquet"
        for name in ("seasonal_stats", "ar_coefficients", "annual_component", "var_coefficients")
    ),
    *(
        f"stochastic/{name}"
        for name in ("noise_openings.parquet", "load_seasonal_stats.parquet", "correlation.json", "fitting_report.json")
    ),
)
SIMULATION_FILES = (
    "metadata.json",
    "paths.parquet",
    "scenario_summary.parquet",
    "inflow_statistics.parquet",
    *SOLVER_FILES,
)
LEFTOVER = re.compile(r"\.cobre-py-\d+-.*\.tmp")


@contextmanager
def locked(output: Path, findings: Findings) -> Iterator[None]:
    """The system drops the lock when its holder dies, so a killed run never blocks the next."""
    path = output / ".lock"
    with writing(path):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                holder = printable(os.read(descriptor, 200).decode(errors="replace").strip())
                raise FileError(f"another run ({holder}) is using the output folder {output}") from None
            findings.warn("This file system has no locks, so nothing keeps a second run out of the output folder")
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}\n".encode())
        yield
    finally:
        os.close(descriptor)


def mark_success(phase_folder: Path) -> None:
    write_text(phase_folder / SUCCESS, "", durable=True)


def remove(paths: Iterable[Path], up_to: Path) -> None:
    """Delete files of ours, our leftovers beside them, and the folders that this empties. Nothing else."""
    folders = set()
    for path in paths:
        if path.parent.is_dir():
            folders.add(path.parent)
            with writing(path):
                path.unlink(missing_ok=True)
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            for leftover in named(folder, LEFTOVER):
                leftover.unlink()
            while folder != up_to:
                folder.rmdir()
                folder = folder.parent


def named(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    return sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name)) if folder.is_dir() else []


def clear_training(output: Path) -> None:
    """An old simulation loses its marker too, since it no longer describes the policy."""
    markers = [output / "training" / SUCCESS, output / "simulation" / SUCCESS]
    remove([*markers, *(output / name for name in TRAINING_FILES)], output)


def clear_simulation(output: Path) -> None:
    folder = output / "simulation"
    parts = [
        part / "data.parquet" for table in SIMULATION for part in named(folder / table, re.compile(r"scenario_id=\d+"))
    ]
    remove([folder / SUCCESS, *(folder / name for name in SIMULATION_FILES), *parts], output)
