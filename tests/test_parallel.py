"""Threads and real MPI ranks."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import BIN, CASES, bits, cli, close, process, settings
from project_scaling import Times, efficiency, record
from randomcase import batteries, cvar, fpha, lags, markov, random_case
from synthetic import national_system

import cobre_py

SHORT = {"training.stopping_rules.0.limit": 4, "simulation.selection.num_scenarios": 20}


@pytest.fixture(scope="module", params=["compiled", "highs"])
def serial(request, tmp_path_factory):
    overrides = SHORT | {"training.solver.backend": request.param}
    results = cobre_py.run(CASES / "4reservoirs", tmp_path_factory.mktemp("serial"), overrides=overrides)
    return overrides, bits(results.output)


@pytest.mark.parametrize(("ranks", "threads"), [(None, 3), (1, 1), (2, 1), (3, 2), (8, 1)])
def test_any_workers_give_the_serial_bits(serial, tmp_path, ranks, threads):
    overrides, wanted = serial
    done = cli(
        "run", CASES / "4reservoirs", "--output", tmp_path, "--threads", threads, *settings(overrides), ranks=ranks
    )
    assert done.returncode == 0, done.stderr
    assert bits(tmp_path) == wanted
    assert done.stderr.count("iteration 4 ") == 1
    timing = pq.read_table(tmp_path / "training" / "timing" / "iterations.parquet").to_pandas()
    assert len(timing.query("iteration == 1")) == (ranks or 1) * threads


@pytest.mark.parametrize(
    "training",
    [
        {"cut_formulation": "multi", "cut_selection": {"selection": {"method": "lml1", "check_frequency": 1}}},
        {"warm_up": 2, "backward_openings": 2, "cut_selection": {"max_active_per_stage": 4}},
        {"selection": {"method": "enumerated"}, "cut_selection": {"selection": {"method": "dynamic"}}},
    ],
)
def test_features_together_give_the_serial_bits(write, solve, fresh, training):
    kit = random_case(5, always=[markov, cvar, lags, batteries, fpha], openings=3).train(5, **training).simulate(5)
    kit.config["upper_bound_evaluation"] = {"enabled": True}
    folder, output = write(kit), fresh()
    alone, done = solve(folder), cli("run", folder, "--output", output, "--threads", 2, "--json", ranks=3)
    assert bits(output) == bits(alone.output)
    assert json.loads(done.stdout)["training"]["bounds"] == alone.training["bounds"]


def test_one_path_keeps_several_ranks_busy(tmp_path):
    overrides = SHORT | {"training.selection.forward_passes": 1, "training.solver.backend": "highs"}
    assert cli("run", CASES / "4reservoirs", "--output", tmp_path, *settings(overrides), ranks=2).returncode == 0
    timing = pq.read_table(tmp_path / "training" / "timing" / "iterations.parquet").to_pandas().query("iteration > 0")
    assert (timing.backward_ms > 0).all()


@pytest.mark.parametrize(("wait", "ranks", "threads"), [(1, 3, 1), (2, 2, 2), (1, None, 2), ("all", 2, 1)])
def test_the_relaxed_backward_pass_reaches_the_optimum(write, optimum, fresh, wait, ranks, threads):
    kit = random_case(6, always=[lags, cvar, markov]).train(40, passes=4, parallelism={"wait_for_cuts": wait})
    kit.config["upper_bound_evaluation"] = {"enabled": True}
    done = cli("run", write(kit), "--output", fresh(), "--threads", threads, "--json", ranks=ranks)
    training, best = json.loads(done.stdout)["training"], optimum(kit)
    assert training["bounds"]["final_lower_bound"] == close(best, 1e-6)
    assert training["bounds"]["deterministic_upper_bound"] >= best * (1 - 1e-7)
    assert training["configuration"]["bit_reproducible"] == (wait == "all")
    assert ("not bit-reproducible" in done.stderr) == (wait != "all")


FAILING_RANK = """
import os, sys
from cobre_py.cli import main
from cobre_py.lp import highs
if os.environ["PMI_RANK"] == "2":
    highs.Highs._attempt = lambda self, tally: {attempt}
main(sys.argv[1:])
"""


@pytest.mark.parametrize(
    ("attempt", "code", "words"),
    [("highs.Status.kUnknown", 3, "No retry solved the LP of stage"), ("1 / 0", 4, "ZeroDivisionError")],
)
def test_a_failure_on_another_rank_ends_the_job(tmp_path, attempt, code, words):
    script = FAILING_RANK.format(attempt=attempt)
    arguments = ["run", CASES / "4reservoirs", "--output", tmp_path, "--set", "training.solver.backend=highs"]
    done = process([BIN / "mpiexec", "-n", 3, sys.executable, "-c", script, *arguments])
    assert done.returncode == code
    assert words in done.stderr
    assert not list(tmp_path.rglob("_SUCCESS"))
    assert (tmp_path / "failure" / "rank_2" / "stage.mps").exists() == (code == 3)


def test_an_invalid_case_is_reported_once(tmp_path):
    done = cli("run", CASES / "1dtoy", "--output", tmp_path, "--set", "training.tree_sed=1", ranks=3)
    assert (done.returncode, done.stderr.count("did you mean 'tree_seed'")) == (1, 1)


def test_an_infeasible_case_is_explained_once(write, fresh):
    kit = random_case(0, sometimes=())
    kit.constraint("thermal_generation(0) >= 5000", stages=[2])
    done = cli("run", write(kit), "--output", fresh(), ranks=3)
    assert (done.returncode, done.stderr.count("is infeasible from its initial state")) == (3, 1)


def test_a_mismatched_launcher_is_detected(tmp_path):
    done = cli("run", CASES / "1dtoy", "--output", tmp_path / "out", env={"OMPI_COMM_WORLD_SIZE": "4"})
    assert done.returncode == 4
    assert "the launcher started 4 tasks" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_shell_in_an_allocation_does_not_load_mpi(tmp_path):
    script = "import sys; from cobre_py.cli import main; sys.modules['mpi4py'] = None; main(sys.argv[1:])"
    done = process(
        [sys.executable, "-c", script, "run", CASES / "walkthrough", "--output", tmp_path], {"SLURM_NTASKS": "64"}
    )
    assert done.returncode == 0


def test_ranks_compile_the_kernel_once_from_a_read_only_install(serial, tmp_path):
    overrides, wanted = serial
    package = shutil.copytree(Path(cobre_py.__file__).parent, tmp_path / "site" / "cobre_py")
    for path in (package, *package.rglob("*")):
        path.chmod(0o555)
    before = sorted(package.rglob("*"))
    env = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(package.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    done = cli("run", CASES / "4reservoirs", "--output", tmp_path / "out", *settings(overrides), ranks=4, env=env)
    assert done.returncode == 0, done.stderr
    assert bits(tmp_path / "out") == wanted
    assert len(list(tmp_path.glob("cache/cobre-py/*"))) == (overrides["training.solver.backend"] == "compiled")
    assert sorted(package.rglob("*")) == before


def test_the_projection_of_a_run_that_can_be_followed_by_hand():
    # Every path takes 1 s forwards, and two pieces of 2 s and 1 s at each of two stages.
    times = Times(np.ones(1), [[np.array([2.0, 1.0])]] * 2, repeated=0.0)
    assert efficiency(times, 2, 1, 2, 0.0, 0) == close(1)
    assert efficiency(times, 2, 4, 2, 0.5, 0) == close(14 / (4 * (1 + 2 * 2.5)))
    assert efficiency(times, 2, 4, 1, 0.0, 0) == close(14 / (4 * (1 + 2 * 3)))


def test_the_projection_records_every_piece(write):
    times = record(write(national_system(plants=80, stages=3)), paths=2, iterations=2)
    assert (len(times.forward), [len(stage) for stage in times.pieces]) == (2, [2, 2])
    assert min(own.min() for stage in times.pieces for own in stage) > 0
