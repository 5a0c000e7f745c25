import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from casekit import Kit
from hypothesis import strategies as st

ROOT = Path(__file__).parents[1]
CASES = ROOT / "cases"
BIN = Path(sys.executable).parent
HOURS = 1 / 0.0036  # in a stage this long, 1 m³/s is 1 hm³
seeds = st.integers(0, 2**31)


def close(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=1e-6)


def plain(stages=2, load_mw=100.0, shares=(1.0,), factors=(), openings=1):
    """One bus and a large thermal plant at 50 $/MWh, in stages of HOURS hours. Small penalties are negligible."""
    kit = Kit(stages, openings, shares).train(12, passes=1).simulate(1)
    for stage in kit.stages:
        for block, share in zip(stage["blocks"], shares, strict=True):
            block["hours"] = HOURS * share
    kit.penalties["hydro"] |= {"spillage_cost": 1e-9, "diversion_cost": 1e-9}
    kit.penalties["line"]["exchange_cost"] = 1e-9
    kit.bus(load_mw, factors=factors)
    kit.thermal(50, 1000)
    return kit


def command(*words, ranks=None):
    return [*([str(BIN / "mpiexec"), "-n", str(ranks)] if ranks else []), str(BIN / "cobre-py"), *map(str, words)]


def settings(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={json.dumps(value)}")]


def process(words, env=None, **options):
    options = {"capture_output": True, "text": True, "timeout": 300, "env": os.environ | (env or {})} | options
    return subprocess.run(list(map(str, words)), **options)


def cli(*words, ranks=None, **options):
    return process(command(*words, ranks=ranks), **options)


def bits(output):
    """All that must not depend on workers or interruptions."""
    convergence = pq.read_table(
        output / "training" / "convergence.parquet", columns=["lower_bound", "upper_bound", "cuts_active"]
    )
    files = [
        *output.glob("policy/cuts-*"),
        *output.glob("simulation/**/data.parquet"),
        *output.glob("simulation/scenario_summary.parquet"),
    ]
    assert files
    return {"bounds": np.array(convergence.to_pandas()).tobytes()} | {
        str(p.relative_to(output)): p.read_bytes() for p in files
    }
