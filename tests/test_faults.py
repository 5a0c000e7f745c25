"""Kills, signals, locks and full disks."""

import contextlib
import errno
import fcntl
import json
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, bits, cli, command, settings
from randomcase import cvar, lags, markov, random_case

import cobre_py
from cobre_py.results import files

CASE = CASES / "4reservoirs"
RESUMABLE = {
    "training.stopping_rules.0.limit": 40,
    "training.cut_selection.selection": {"method": "lml1", "check_frequency": 3},
    "simulation.selection.num_scenarios": 5,
    "policy.checkpointing": {"enabled": True, "interval_iterations": 1},
    "policy.mode": "resume",
}


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    return bits(cobre_py.run(CASE, tmp_path_factory.mktemp("straight"), overrides=RESUMABLE).output)


@contextlib.contextmanager
def running(output, ranks=None, until="iteration", overrides=RESUMABLE):
    """A run that has just logged a line which starts with `until`."""
    words = command("run", CASE, "--output", output, *settings(overrides), ranks=ranks)
    with subprocess.Popen(words, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as run:
        try:
            assert any(line.startswith(until) for line in run.stderr)
            yield run
        finally:
            run.kill()  # the ranks of a launcher die with it


def wait_for_lock(output):
    with (output / ".lock").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)


def test_kills_at_random_moments_resume_to_the_same_bits(straight, tmp_path):
    random = np.random.default_rng(7)
    for ranks in (None, 2, None, 3, None):
        with running(tmp_path, ranks):
            time.sleep(random.uniform(0, 0.08))
        wait_for_lock(tmp_path)
    assert (tmp_path / "policy" / "checkpoint" / "manifest.json").exists()
    assert cli("run", CASE, "--output", tmp_path, *settings(RESUMABLE), "--threads", 2, ranks=2).returncode == 0
    assert bits(tmp_path) == straight
    assert not list(tmp_path.rglob("*.tmp"))


class Killed(BaseException):
    pass


def test_a_death_before_any_rename_resumes_to_the_same_bits(write, solve, fresh, monkeypatch):
    kit = random_case(1, always=[lags, cvar, markov]).train(3, cut_formulation="multi", warm_up=1).simulate(1)
    kit.config["policy"] = {"mode": "resume", "checkpointing": {"enabled": True, "interval_iterations": 1}}
    folder, rename, left = write(kit), Path.replace, [0]
    wanted = bits(solve(folder).output)

    def mortal(self, target):
        left[0] -= 1
        if left[0] == 0:
            raise Killed
        return rename(self, target)

    monkeypatch.setattr(Path, "replace", mortal)
    for renames in range(1, 1000):
        output, left[0] = fresh(), renames
        try:
            solve(folder, output)
            break
        except Killed:
            assert bits(solve(folder, output).output) == wanted
    assert renames > 20


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_a_signal_finishes_the_iteration_and_writes_the_policy(straight, tmp_path, number, ranks):
    endless = RESUMABLE | {"policy": {}, "training.stopping_rules.0.limit": 10_000}
    with running(tmp_path, ranks, overrides=endless) as run:
        run.send_signal(number)
        assert "it was interrupted" in run.stderr.read()
        assert run.wait() == 5
    stopped = cobre_py.Results(tmp_path)
    assert (stopped.training["status"], list(tmp_path.rglob("_SUCCESS"))) == ("partial", [])
    assert stopped.policy.future_cost(0) > 0
    if len(stopped.convergence) < 40:
        assert bits(cobre_py.run(CASE, tmp_path, overrides=RESUMABLE).output) == straight


def test_a_signal_in_the_simulation_leaves_it_marked_as_partial(tmp_path):
    long = {"training.stopping_rules.0.limit": 2, "simulation.selection.num_scenarios": 100_000}
    with running(tmp_path, until="iteration 2", overrides=long) as run:
        while not (tmp_path / "simulation" / "costs").exists():
            time.sleep(0.01)
        run.terminate()
        assert "interrupted before all 100,000" in run.stderr.read()
        assert run.wait() == 5
    assert [path.parent.name for path in tmp_path.rglob("_SUCCESS")] == ["training"]


def test_a_resumed_run_remembers_its_stalling_window(solve, fresh):
    rules = [{"type": "iteration_limit", "limit": 99}, {"type": "bound_stalling", "iterations": 8, "tolerance": 1e-9}]
    whole, output = solve(CASES / "walkthrough", training__stopping_rules=rules), fresh()
    overrides, last = {"training.stopping_rules": rules}, len(whole.convergence)
    cobre_py.run(CASES / "walkthrough", output, overrides=overrides, on_iteration=lambda it: it.number == last - 2)
    assert bits(solve(CASES / "walkthrough", output, policy__mode="resume", **overrides).output) == bits(whole.output)


def test_a_cycle_resumes_to_the_same_bits(solve, fresh):
    short = {
        "training.stopping_rules.0.limit": 4,
        "training.cycle_tolerance": 0.5,
        "simulation.selection.num_scenarios": 2,
    }
    whole, output = solve(CASES / "infinite", **short), fresh()
    cobre_py.run(CASES / "infinite", output, overrides=short, on_iteration=lambda it: it.number == 2)
    assert (
        cli(
            "run", CASES / "infinite", "--output", output, *settings(short | {"policy.mode": "resume"}), ranks=2
        ).returncode
        == 0
    )
    assert bits(output) == bits(whole.output)


def test_resuming_a_changed_case_is_refused_with_what_changed(solve):
    kit = random_case(1).train(2)
    output = solve(kit).output
    kit.lists["thermals"][2]["generation"]["max_mw"] += 1
    with pytest.raises(cobre_py.CaseError) as raised:
        solve(kit, output, policy__mode="resume", training__tree_seed=3)
    assert "system/thermals.json has changed" in str(raised.value)
    assert "training.tree_seed was the default and is 3" in str(raised.value)
    assert (output / "training" / "_SUCCESS").exists()


def test_a_checkpoint_writes_only_the_new_cuts(tmp_path):
    seen = []

    def look(iteration):
        folder = tmp_path / "policy" / "checkpoint"
        seen.append({path.name: path.stat().st_mtime_ns for path in folder.glob("cuts-*")})
        return iteration.number == 6

    cobre_py.run(CASE, tmp_path, overrides=RESUMABLE, on_iteration=look)
    assert [len(names) for names in seen[:5]] == [1, 2, 3, 4, 5]
    assert seen[0].items() < seen[4].items()


def test_two_runs_cannot_share_a_folder_and_a_dead_one_blocks_nobody(tmp_path):
    with running(tmp_path, overrides={"training.stopping_rules.0.limit": 10_000}) as run:
        second = cli("run", CASES / "walkthrough", "--output", tmp_path)
        assert second.returncode == 2
        assert f"another run (process {run.pid} " in second.stderr
    assert cli("run", CASES / "walkthrough", "--output", tmp_path).returncode == 0


def policy_of(output):
    names = json.loads((output / "policy" / "manifest.json").read_text())["cut_files"]
    return [(output / "policy" / name).read_bytes() for name in names]


def test_a_write_that_the_system_refuses_keeps_the_old_policy(tmp_path):
    short = {"training.stopping_rules.0.limit": 2, "simulation.selection.num_scenarios": 2}
    before = policy_of(cobre_py.run(CASE, tmp_path, overrides=short).output)
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))  # noqa: E731
    done = cli("run", CASE, "--output", tmp_path, preexec_fn=limit)
    assert done.returncode == 2
    assert f"cannot write {tmp_path / 'policy'}" in done.stderr
    assert policy_of(tmp_path) == before
    assert not [*tmp_path.rglob("_SUCCESS"), *tmp_path.rglob("*.tmp")]


def test_a_disk_that_fills_at_any_write_leaves_a_whole_policy(solve, fresh, monkeypatch):
    enter, room = files.writing, [0]

    @contextlib.contextmanager
    def filling(path):
        with enter(path):
            room[0] -= 1
            if room[0] < 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            yield

    for writes in range(1000):
        few = {"training.stopping_rules.0.limit": 2, "simulation.selection": {"method": "sampled", "num_scenarios": 1}}
        output = solve(CASES / "walkthrough", **few).output
        with monkeypatch.context() as patch, contextlib.suppress(cobre_py.FileError):
            patch.setattr(files, "writing", filling)
            room[0] = writes
            solve(CASES / "walkthrough", output, **few | {"training.stopping_rules.0.limit": 3})
            break
        assert not (output / "simulation" / "_SUCCESS").exists()
        assert cobre_py.Policy(output / "policy").future_cost(0) > 0
    assert writes > 20


def test_only_our_own_files_are_deleted(solve):
    output = solve(CASES / "walkthrough").output
    notes = [
        output / folder / "notes.txt" for folder in ("", "policy", "training", "simulation/costs/scenario_id=0080")
    ]
    for note in notes:
        note.write_text("mine")
    solve(CASES / "walkthrough", output, simulation__selection={"method": "sampled", "num_scenarios": 2})
    assert all(note.exists() for note in notes)
    assert len(list(output.glob("simulation/costs/*/data.parquet"))) == 2
    assert len(cobre_py.Results(output).table("costs")) == 2 * 4


def test_a_run_that_will_not_fit_is_warned_of_at_once(tmp_path):
    huge = {"training.stopping_rules.0.limit": 2_000_000_000}
    assert cobre_py.validate(CASE, huge).sizing.host_bytes() > 2**40
    with running(tmp_path, until="warning: At its iteration limit this run will not fit", overrides=huge):
        pass


def test_the_projected_lps_are_those_of_the_run(solve):
    results, sizing = solve(CASES / "1dtoy"), cobre_py.validate(CASES / "1dtoy").sizing
    assert sizing.training_lps == results.convergence.lp_solves.sum()
    assert sizing.simulation_lps == results.simulation["solve_stats"]["total_lp_solves"]
    assert sizing.cuts == results.training["row_pool"]["total_generated"]
