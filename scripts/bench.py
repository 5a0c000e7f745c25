"""Runs Cobre 0.18 and cobre-py in turn on the same cases, and prints medians and ratios.

Set-up is all of a process's time outside training and simulation, so it holds start-up and writing the results.
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
from synthetic import national_system

ROOT = Path(__file__).parents[1]
PEER = """
import cobre, json, sys
cobre.run.run(sys.argv[1], output_dir=sys.argv[2], config_overrides=json.loads(sys.argv[3]), threads=int(sys.argv[4]))
"""
UNTIL_BOUND = """
import cobre_py, json, sys
reached = lambda iteration: iteration.lower_bound >= float(sys.argv[4])
cobre_py.run(sys.argv[1], sys.argv[2], overrides=json.loads(sys.argv[3]), on_iteration=reached)
"""
READING = ("load", "stochastic_fit", "production_fit", "evaporation_fit")  # timed by both programs
Settings = dict[str, Any]
Figures = dict[str, float]


def peer_python(given: str | None) -> Path:
    """Cobre gets an environment of its own, since it needs a later Python than cobre-py does."""
    python = ROOT / ".venv-cobre" / "bin" / "python"
    if not python.exists():
        pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
        found = [*(shutil.which(f"python3.{minor}") for minor in (12, 13, 14)), *pyenv.glob("versions/3*/bin/python")]
        recent = "import sys; sys.exit(sys.version_info < (3, 12))"
        for base in filter(None, [given] if given else [sys.executable, *found]):
            if subprocess.run([base, "-c", recent], capture_output=True).returncode == 0:
                subprocess.run([base, "-m", "venv", python.parents[1]], check=True)
                break
        else:
            sys.exit("Cobre needs Python 3.12 or later; name one with --cobre-python")
    subprocess.run(
        [python, "-m", "pip", "install", "-q", "--disable-pip-version-check", "cobre-python==0.18.0"], check=True
    )
    return python


def measure(words: Sequence[Any], output: Path) -> Figures:
    shutil.rmtree(output, ignore_errors=True)
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(list(map(str, words)), stdout=log, stderr=log).pid, 0)
        whole = time.perf_counter() - began
        if status:
            log.seek(0)
            sys.exit(f"{words[0]} failed:\n{log.read()[-2000:]}")
    facts = json.loads((output / "training" / "metadata.json").read_text())
    last = pq.read_table(output / "training" / "convergence.parquet").to_pydict()
    solves = pq.read_table(output / "training" / "solver" / "iterations.parquet").to_pydict()
    training, lps = facts.get("training_seconds") or sum(last["time_total_ms"]) / 1000, sum(solves["lp_solves"])
    figures = {
        "whole process, s": whole,
        "set-up, s": whole - training,
        "  reading and fitting": sum(facts["setup"][f"{part}_seconds"] for part in READING),
        "training, s": training,
        "ms per LP": 1000 * training / lps,
        "pivots per LP": sum(solves["simplex_iterations"]) / lps,
        "LPs": lps,
        "peak memory, MiB": usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
        "iterations": len(last["iteration"]),
        "lower bound": last["lower_bound"][-1],
        "mean forward cost": last["upper_bound"][-1],
    }
    if (output / "simulation" / "metadata.json").exists():
        facts = json.loads((output / "simulation" / "metadata.json").read_text())
        seconds = facts["duration_seconds"]
        figures["set-up, s"] -= seconds
        figures["simulation, ms per LP"] = 1000 * seconds / facts["solve_stats"]["total_lp_solves"]
    return figures


def ours(case: Path, output: Path, settings: Settings, threads: int = 1, ranks: int = 1) -> Figures:
    folder = Path(sys.executable).parent
    words = [*[folder / "mpiexec", "-n", ranks] * (ranks > 1), folder / "cobre-py", "run", case, "--output", output]
    words += [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    return measure([*words, "--threads", threads, "--quiet"], output)


def theirs(python: Path, case: Path, output: Path, settings: Settings, threads: int = 1) -> Figures:
    return measure([python, "-c", PEER, case, output, json.dumps(settings), threads], output)


def limit(iterations: int) -> Settings:
    return {"training.stopping_rules": [{"type": "iteration_limit", "limit": iterations}]}


def pin_tree(case: Path) -> Path:
    """Put the opening tree in a file, or each program would draw its own and their bounds could not be compared."""
    ours(case, case / "output", limit(1) | {"exports.stochastic": True, "simulation.enabled": False})
    shutil.copy(case / "output" / "stochastic" / "noise_openings.parquet", case / "scenarios")
    config = json.loads((case / "config.json").read_text())
    config["training"].setdefault("scenario_source", {})["openings"] = {"source": "file"}
    (case / "config.json").write_text(json.dumps(config))
    return case


def show(title: str, runs: list[dict[str, Figures]]) -> None:
    """Ratios are the first column over each other one, and medians of runs made side by side."""
    first, *others = runs[0]
    print(
        f"\n{title}, median of {len(runs)}\n{'':22}{first:>20}" + "".join(f"{name:>20}{'ratio':>8}" for name in others)
    )
    for figure in runs[0][first]:
        line = f"{figure:22}"
        for name in (first, *others):
            middle = statistics.median(run[name][figure] for run in runs)
            line += f"{middle:20,.0f}" if abs(middle) >= 1000 else f"{middle:20.4g}"
            ratios = [run[first][figure] / (run[name][figure] or float("nan")) for run in runs]
            line += f"{statistics.median(ratios):8.2f}" * (name != first)
        print(line, flush=True)


def compare(python: Path, case: Path, output: Path, options: argparse.Namespace, repeat: int) -> dict[str, Figures]:
    both = dict(options.set) | (limit(options.iterations) if options.iterations else {})
    if options.workers:
        count = options.workers
        return {
            "Cobre": theirs(python, case, output, both),
            f"Cobre, {count} threads": theirs(python, case, output, both, count),
            "cobre-py": ours(case, output, both),
            f"{count} threads": ours(case, output, both, threads=count),
            f"{count} ranks": ours(case, output, both, ranks=count),
        }
    both |= {"training.tree_seed": repeat + 1} if options.to_bound else {}
    peer = theirs(python, case, output, both | dict(options.cobre_set))
    if not options.to_bound:
        return {"Cobre": peer, "cobre-py": ours(case, output, both)}
    settings = json.dumps(both | limit(10 * int(peer["iterations"])))
    own = measure([sys.executable, "-c", UNTIL_BOUND, case, output, settings, peer["lower bound"]], output)
    print(f"seed {repeat + 1}: {peer['whole process, s']:.1f} s against {own['whole process, s']:.1f} s", end="")
    print("" if own["lower bound"] >= peer["lower bound"] else ", WITHOUT reaching the bound", flush=True)
    return {"Cobre": peer, "cobre-py": own}


def setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key, json.loads(value)
    except ValueError:
        return key, value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="default: ../shared/benchmarks, else synthetic cases")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--iterations", type=int, help="in place of the case's stopping rules")
    parser.add_argument("--set", type=setting, action="append", default=[], metavar="KEY=VALUE", help="for both")
    parser.add_argument("--cobre-set", type=setting, action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--cobre-python", help="the interpreter to make Cobre's environment with")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--to-bound", action="store_true", help="stop at Cobre's final bound; each repeat has its seed")
    mode.add_argument("--workers", type=int, help="also run with this many threads, and ranks")
    options = parser.parse_args()
    python = peer_python(options.cobre_python)
    with tempfile.TemporaryDirectory() as scratch:
        cases = options.cases or sorted(path.parent for path in ROOT.parent.glob("shared/benchmarks/*/config.json"))
        if not cases:
            examples = [
                shutil.copytree(ROOT / "cases" / name, Path(scratch, name)) for name in ("1dtoy", "4reservoirs")
            ]
            cases = [pin_tree(case) for case in (*examples, national_system().write(Path(scratch, "synthetic")))]
        output = Path(scratch, "output")
        compileall.compile_dir(ROOT / "cobre_py", quiet=1)  # as installing a wheel does
        ours(ROOT / "cases/walkthrough", output, {"training.solver.backend": "compiled"})  # compiles, once per machine
        for case in cases:
            show(case.name, [compare(python, case, output, options, repeat) for repeat in range(options.repeats)])


if __name__ == "__main__":
    main()
