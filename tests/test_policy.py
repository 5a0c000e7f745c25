"""Stored policies and exports: simulating, warm-starting, ending on and loading back."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from casekit import Kit, month
from helpers import CASES, ROOT, bits, close
from randomcase import anticipated, batteries, cvar, fpha, lags, markov, random_case, travel, wind
from test_stochastic import par_history, with_history

import cobre_py

TO_THE_END = {"selection": {"method": "enumerated"}}


def test_a_stored_policy_simulates_to_the_same_bits(write, solve):
    folder = write(random_case(1, always=[lags, markov, batteries]).train(5).simulate(4))
    output = solve(folder).output
    before = bits(output)
    shutil.rmtree(output / "simulation")
    assert bits(solve(folder, output, training__enabled=False).output) == before


def test_cuts_are_a_plain_table_with_labelled_states(solve):
    policy = solve(CASES / "walkthrough").policy
    manifest = json.loads((policy.folder / "manifest.json").read_text())
    cuts = pd.read_parquet(policy.folder / manifest["cut_files"][0]).query("stage_id == 2")
    assert manifest["format_version"] == 1
    assert (cuts.intercept + 5 * cuts["storage_hm3[0]"]).max() == close(1000 / 3)


def test_a_warm_start_goes_on_from_the_stored_bound(solve):
    kit = random_case(2, always=[lags], stages=4).train(10)
    first = solve(kit)
    second = solve(kit.train(1), first.output, policy__mode="warm_start")
    assert second.lower_bound >= first.lower_bound * (1 - 1e-9) > solve(kit).lower_bound
    assert second.training["row_pool"]["total_loaded"] == first.training["row_pool"]["total_generated"]
    assert second.training["bounds"]["lower_bound_guaranteed"]
    kit.lists["thermals"][0]["generation"]["max_mw"] += 30
    assert not solve(kit, first.output, policy__mode="warm_start").training["bounds"]["lower_bound_guaranteed"]


def test_a_policy_of_another_system_a_later_format_or_with_damage_is_refused(solve):
    output = solve(CASES / "walkthrough").output
    with pytest.raises(cobre_py.CaseError, match="does not fit this case: it lacks the state"):
        solve(CASES / "4reservoirs", output, training__enabled=False)
    (cuts,) = output.glob("policy/cuts-*")
    cuts.write_bytes(cuts.read_bytes() + b" ")
    with pytest.raises(cobre_py.CaseError, match="does not match its checksum"):
        solve(CASES / "walkthrough", output, training__enabled=False)
    with pytest.raises(cobre_py.CaseError, match="does not match its checksum"):
        cobre_py.Policy(output / "policy")
    manifest = output / "policy" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"format_version": 2}))
    with pytest.raises(cobre_py.CaseError, match="format version 2"):
        cobre_py.Policy(output / "policy")


def test_what_format_version_1_stored_still_opens(solve, fresh):
    """The walkthrough, with a simulation of two scenarios, and the checkpoint of a second run on top."""
    output = shutil.copytree(ROOT / "tests" / "stored" / "version_1", fresh())
    results = cobre_py.Results(output)
    assert results.lower_bound == close(17000 / 27)
    assert results.policy.water_value_table(21).query("stage_id == 2").value_per_hm3.iloc[1] == close(100 / 3)
    assert len(results.table("hydros")) == 2 * 4
    simulated = solve(CASES / "walkthrough", output, training__enabled=False)
    assert simulated.simulation["cost"]["mean_cost"] == close(17000 / 27)
    resumed = solve(CASES / "walkthrough", output, policy__mode="resume")
    assert resumed.lower_bound == close(17000 / 27)
    assert resumed.convergence.lp_solves.sum() > resumed.training["solve_stats"]["total_lp_solves"]


def cut_short(kit, stages, boundary):
    del kit.stages[stages:]
    for rows in (*kit.tables.values(), kit.lists["load_factors"]):
        rows[:] = [row for row in rows if row.get("stage_id", -1) < stages]
    kit.config["policy"] = {"boundary": {"path": str(boundary), "strict": True}}
    return kit


@pytest.mark.parametrize("features", [[], [lags, cvar], [travel, batteries]])
@pytest.mark.parametrize("formulation", ["single", "multi"])
def test_a_study_cut_short_on_boundary_cuts_has_the_long_bound(solve, optimum, features, formulation):
    kit = random_case(8, always=features, sometimes=(), stages=4).train(40, cut_formulation=formulation)
    kit.training |= TO_THE_END
    long = solve(kit)
    assert long.lower_bound == close(optimum(kit), 1e-6)
    short = cut_short(kit, 2, long.output)
    assert [solve(short).lower_bound, optimum(short)] == close([long.lower_bound] * 2, 1e-6)


def test_commitments_meet_the_boundary_by_their_dates(solve):
    kit = Kit().train(5)
    kit.bus(100)
    kit.thermal(50, 100)
    kit.thermal(20, 30, anticipated_config={"lead_stages": 1})
    kit.initial["past_anticipated_commitments"] = [
        {"thermal_id": 1, "start_date": month(0), "end_date": month(1), "value_mw": 12}
    ]
    long, hours = solve(kit), kit.stages[2]["blocks"][0]["hours"]
    bound = {"thermal_id": 1, "post_study_stage_index": 0, "cost_per_mwh": 20, "min_mw": 0, "max_mw": 30}
    kit.documents["post_study_stages.json"] = {
        "stages": [{"start_date": month(2), "duration_hours": hours}],
        "thermal_bounds": [bound],
    }
    assert solve(cut_short(kit, 2, long.output)).lower_bound == close(long.lower_bound)


def test_a_boundary_needs_a_stage_that_ends_on_the_same_day(solve, faults):
    kit = random_case(8, sometimes=()).train(1)
    assert "needs one node with cuts whose stage ends on 2031-04-01" in faults(cut_short(kit, 3, solve(kit).output))


@pytest.mark.parametrize("estimation", [{}, {"order_selection": "pacf_annual"}, {"inflow_model": "var1"}])
def test_the_exported_inflow_model_and_tree_load_back(write, solve, estimation):
    kit = with_history(par_history(40), stages=14).train(3)
    for stage in kit.stages:
        stage["num_openings"] = 3
    kit.config |= {"estimation": estimation, "exports": {"stochastic": True}}
    first = solve(kit)
    kit.config["estimation"], kit.training["scenario_source"] = {}, {"openings": {"source": "file"}}
    folder = write(kit)
    shutil.copytree(first.output / "stochastic", folder / "scenarios", dirs_exist_ok=True)
    second = solve(folder)
    assert second.convergence.lower_bound.tolist() == close(first.convergence.lower_bound.tolist(), 1e-9)
    assert second.table("hydros").inflow_m3s.tolist() == close(first.table("hydros").inflow_m3s.tolist(), 1e-9)
    provenance = json.loads((second.output / "training" / "model_provenance.json").read_text())["inflow"]
    assert "estimated" not in provenance.values()


def test_exported_planes_and_loads_load_back(write, solve):
    kit = random_case(3, always=[fpha, wind], sometimes=()).train(3)
    first = solve(kit, exports__stochastic=True, exports__fpha_deviation_points=True)
    points = pd.read_parquet(first.output / "hydro_models" / "fpha_deviation_points.parquet")
    assert 0 < points.relative.max() < 0.2
    for model in kit.lists["production_models"]:
        model["stage_ranges"][0].get("fpha_config", {})["source"] = "precomputed"
    folder = write(kit)
    shutil.copy(first.output / "hydro_models" / "fpha_hyperplanes.parquet", folder / "system")
    shutil.copytree(first.output / "stochastic", folder / "scenarios", dirs_exist_ok=True)
    assert solve(folder).lower_bound == close(first.lower_bound, 1e-9)


def test_exported_states_are_where_the_cuts_touch(solve):
    results = solve(random_case(3, always=[anticipated], sometimes=()).train(2), exports__states=True)
    states = pd.read_parquet(results.output / "policy" / "states" / "iteration_0002.parquet").query("stage_id == 1")
    cuts = pd.read_parquet(next(results.output.glob("policy/cuts-*"))).query("stage_id == 1 and iteration == 2")
    labels = results.policy.state_labels
    heights = cuts.intercept + (cuts[labels].to_numpy() * states[labels].to_numpy()).sum(axis=1)
    assert [results.policy.future_cost(1, state) for state in states[labels].to_dict("records")] == close(
        heights.tolist()
    )


@pytest.mark.parametrize("formulation", ["single", "multi"])
def test_the_policy_prices_a_state_as_the_simulation_does(solve, formulation):
    results = solve(
        random_case(4, always=[cvar, markov], sometimes=()).train(8, cut_formulation=formulation).simulate(1)
    )
    storage = results.table("hydros").query("stage_id == 1").groupby("hydro_id").storage_final_hm3.last().to_dict()
    costs, policy = results.table("costs"), results.policy
    node, discount = int(costs.node_id[1]), costs.discount_factor[2] / costs.discount_factor[1]
    assert discount * policy.future_cost(1, storage, node) == close(costs.future_cost[1])
    state = {0: 40.0, 1: 41.0, 2: 42.0}
    saving = (policy.future_cost(1, state, node) - policy.future_cost(1, state | {1: 41.001}, node)) / 0.001
    assert policy.water_values(1, state, node)[1] == close(saving, 1e-4)
    with pytest.raises(ValueError, match="give node_id"):
        policy.future_cost(1)
    with pytest.raises(ValueError, match=r"no storage_hm3\[9\]"):
        policy.future_cost(0, {9: np.float64(1)})
