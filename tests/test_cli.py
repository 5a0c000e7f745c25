import csv
import json
import os
import pty
import re
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from examples import EXAMPLES
from helpers import CASES, cli, close, command, plain, process

import cobre_py
from cobre_py.cli import main

WALKTHROUGH = CASES / "walkthrough"


def invoke(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def test_a_log_has_one_plain_line_per_iteration_and_ends_with_what_a_planner_needs(tmp_path):
    done = cli("run", WALKTHROUGH, "--output", tmp_path)
    assert (done.returncode, done.stdout) == (0, "")
    assert len(re.findall(r"^iteration \d+  lower ", done.stderr, re.MULTILINE)) == 30
    assert "\x1b" not in done.stderr
    ending = done.stderr.split("\n\n")[-1]
    for words in (
        "629.63 $ (guaranteed)",
        "exact, over 81 paths",
        "reached the iteration limit",
        "0.0 % of",
        str(tmp_path),
    ):
        assert words in ending


def test_a_terminal_gets_a_live_display_in_which_names_stay_text(write, tmp_path):
    kit = plain().train(40)
    kit.hydro((0, 120, 100), 100, name="[bold]\x1b]0;title\x07")
    kit.inflow(0, 30)
    screen, terminal = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    with subprocess.Popen(command("run", write(kit)), stderr=terminal, env=env), os.fdopen(screen, "rb", 0) as file:
        os.close(terminal)
        shown = b""
        while b"Results" not in shown:
            shown += file.read(65536)
    assert re.search(rb"Training .* 40/40.*lower ", shown, re.DOTALL)
    assert rb"[bold]\x1b]0;title\x07" in shown


def test_json_and_quiet(tmp_path):
    done = invoke(
        "run", WALKTHROUGH, "--output", tmp_path, "--quiet", "--json", "--set", "training.cut_formulation=multi"
    )
    outcome = json.loads(done.stdout)
    assert (done.stderr, outcome["training"]["configuration"]["cut_formulation"]) == ("", "multi")
    assert outcome["lower_bound"] == close(17000 / 27)


def test_exit_codes(write, tmp_path):
    infeasible = plain()
    infeasible.constraint("thermal_generation(0) >= 5000")
    (tmp_path / "file").touch()
    for code, words in (
        (1, ["run", WALKTHROUGH, "--output", tmp_path / "out", "--set", "training.enabled=perhaps"]),
        (1, ["run", WALKTHROUGH, "--output", tmp_path / "out", "--set", "training.enabled=false"]),
        (2, ["run", tmp_path / "nowhere"]),
        (2, ["run", WALKTHROUGH, "--output", tmp_path / "file"]),
        (3, ["run", write(infeasible)]),
        (3, ["extensive", write(infeasible)]),
    ):
        done = invoke(*words, "--json")
        assert done.exit_code == code
        assert json.loads(done.stdout)["error"]["message"].splitlines()[0] in done.stderr
    assert not (tmp_path / "nowhere").exists()


def test_validate_and_extensive():
    assert json.loads(invoke("validate", CASES / "4reservoirs", "--json").stdout)["state_dimension"] == 12
    assert "Memory per host, projected" in invoke("validate", WALKTHROUGH).stdout
    done = invoke("validate", WALKTHROUGH, "--set", "a=1", "--set", "b=2")
    assert (done.exit_code, done.stdout.splitlines()[-1]) == (1, "Invalid: 2 errors")
    assert json.loads(invoke("extensive", WALKTHROUGH, "--json").stdout)["objective"] == close(17000 / 27)
    done = invoke("extensive", CASES / "1dtoy")
    assert (done.exit_code, "111,111,110 nodes" in done.stderr) == (1, True)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_template_is_listed_and_runs(tmp_path, name):
    assert name in invoke("init", "--list").stdout
    assert invoke("init", tmp_path, "--template", name).exit_code == 0
    overrides = {"training.stopping_rules": [{"type": "iteration_limit", "limit": 1}]}
    overrides |= {
        "training.selection.forward_passes": 1,
        "simulation.selection": {"method": "sampled", "num_scenarios": 1},
    }
    results = cobre_py.run(tmp_path, overrides=overrides)
    assert results.training["bounds"]["lower_bound_guaranteed"]
    assert (tmp_path / "output" / "simulation" / "_SUCCESS").exists()


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "config.json").write_text("mine")
    assert invoke("init", tmp_path).exit_code == 2
    assert (tmp_path / "config.json").read_text() == "mine"


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from cobre_py.cli import main; print({'numpy', 'pydantic', 'rich', 'mpi4py'} & sys.modules.keys())"
    )
    assert process([sys.executable, "-c", script]).stdout == "set()\n"
    assert invoke("version").stdout.startswith(f"cobre-py {cobre_py.__version__}\n")


def test_water_values_as_a_table_and_as_files(solve, tmp_path):
    kit = EXAMPLES["walkthrough"]()
    kit.lists["hydros"][0]["name"] = "=1+1\x1b[2J"
    output = solve(kit).output
    shown = invoke("water-values", output, "--stage", 2, "--levels", 21).stdout
    assert re.search(r"=1\+1\\x1b\[2J +2 +2 +5.00 +5.00 +33.33 +0.12\n", shown)
    invoke("water-values", output, "--output", tmp_path / "values.csv")
    invoke("water-values", output, "--hydro", 0, "--output", tmp_path / "values.parquet")
    as_csv, as_parquet = pd.read_csv(tmp_path / "values.csv"), pd.read_parquet(tmp_path / "values.parquet")
    assert as_csv.value_per_hm3.tolist() == close(as_parquet.value_per_hm3.tolist())
    assert as_csv.hydro_name[0] == "'" + as_parquet.hydro_name[0]
    with (output / "training" / "dictionaries" / "entities.csv").open() as file:
        assert next(csv.DictReader(file))["name"].startswith("'=")
    assert "no reservoir is called" in invoke("water-values", output, "--hydro", "Nile").stderr


def test_the_api_hears_of_iterations_and_can_stop(tmp_path):
    heard, study = [], cobre_py.load(WALKTHROUGH, {"training.tree_seed": 3})
    results = cobre_py.run(study, tmp_path, on_iteration=lambda it: heard.append(it.lower_bound) or it.number == 4)
    assert results.convergence.lower_bound.tolist() == heard
    assert (len(heard), results.training["configuration"]["seed"], results.simulation) == (4, 3, None)
    assert all(getattr(cobre_py, name).__doc__ for name in cobre_py.__all__)
