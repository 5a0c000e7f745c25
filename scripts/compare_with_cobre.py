"""Runs deterministic cases through Cobre 0.18 and cobre-py, and lists where their result tables differ.

Usage: compare_with_cobre.py COBRE_PYTHON CASE...
Values may differ rightly where the optimum is not unique, and in the departures of docs/from-cobre.md.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import cobre_py

SIMULATE = {"simulation.enabled": True, "simulation.selection": {"method": "sampled", "num_scenarios": 1}}
PEER = """
import cobre, json, sys
cobre.run.run(sys.argv[1], output_dir=sys.argv[2], config_overrides=json.loads(sys.argv[3]))
"""
# Constants in Cobre and real here.
DEPARTURES = {"operative_state_code", "storage_binding_code", "storage_violation_cost", "filling_target_cost"}
SCHEMA_ONLY = ("solver/", "training/convergence", "cut_selection/", "dictionaries/")


def differences(ours: Path, theirs: Path) -> list[str]:
    found = []
    for path in sorted(theirs.rglob("*.parquet")):
        name = path.relative_to(theirs).as_posix()
        if not (ours / name).exists():
            found.append(f"{name}: missing")
        if not (ours / name).exists() or "timing/" in name:
            continue
        mine, peer = pq.ParquetFile(ours / name).read(), pq.ParquetFile(path).read()
        if not mine.schema.equals(peer.schema):
            found.append(f"{name}: the columns differ in {set(mine.schema) ^ set(peer.schema)}")
        elif any(part in name for part in SCHEMA_ONLY):
            continue
        elif len(mine) != len(peer):
            found.append(f"{name}: {len(mine)} rows against {len(peer)}")
        else:
            for column in set(peer.column_names) - DEPARTURES:
                a, b = (table[column].to_numpy(zero_copy_only=False) for table in (mine, peer))
                same = np.isclose(a, b, rtol=1e-6, atol=1e-5, equal_nan=True) if b.dtype.kind == "f" else a == b
                if not same.all():
                    example = f"{a[~same][0]} against {b[~same][0]}"
                    found.append(f"{name}: {column} differs in {(~same).sum()} of {len(a)} rows, such as {example}")
    return sorted(found)


def compare(python: str, case: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = Path(scratch, "ours"), Path(scratch, "theirs")
        peer = subprocess.run(
            [python, "-c", PEER, case, theirs, json.dumps(SIMULATE)], capture_output=True, text=True, timeout=900
        )
        if peer.returncode:
            return [f"Cobre refuses it: {' '.join(peer.stderr.split())[-300:]}"]
        bound = cobre_py.run(case, ours, overrides=SIMULATE).lower_bound
        wanted = json.loads((theirs / "training" / "metadata.json").read_text())["bounds"]["final_lower_bound"]
        return [f"lower bound {bound} against {wanted}"] * (not np.isclose(bound, wanted, rtol=1e-6)) + differences(
            ours, theirs
        )


if __name__ == "__main__":
    for case in sys.argv[2:]:
        print(case, *compare(sys.argv[1], Path(case)) or ["the same"], sep="\n  ")
