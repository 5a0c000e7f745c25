import numpy as np
import pytest
from helpers import CASES, HOURS, close, plain, seeds
from hypothesis import given
from randomcase import anticipated, batteries, cvar, lags, random_case, travel
from scipy import stats

import cobre_py
from cobre_py.sddp.risk import Risk
from cobre_py.sddp.stopping import student_quantile

WALKTHROUGH = CASES / "walkthrough"


def rules(*more, limit=200):
    return {
        "training__stopping_rules": [{"type": "iteration_limit", "limit": limit}, *more],
        "simulation__enabled": False,
    }


def reason(results):
    return results.training["convergence"]["termination_reason"]


@given(seed=seeds)
def test_risk_weights_give_the_variational_form_and_keep_their_floor(seed):
    random = np.random.default_rng(seed)
    costs, chances, risk = (
        random.integers(0, 5, 7) * 1.0,
        random.dirichlet(np.ones(7)),
        Risk(*random.uniform(0.05, 1, 2)),
    )
    tail = min(level + chances @ (costs - level).clip(min=0) / risk.tail_mass for level in costs)
    assert risk.of(costs, chances) == close((1 - risk.tail_weight) * chances @ costs + risk.tail_weight * tail)
    assert (risk.weights(costs, chances) >= (1 - risk.tail_weight) * chances - 1e-15).all()


def test_the_first_stage_has_noise_and_risk_too(solve):
    kit = plain()
    kit.tables["scenarios/load_seasonal_stats"][0]["std_mw"] = 10
    kit.tree([[-1.0, 0, 1, 4], [0.0]])
    kit.stages[0]["risk_measure"] = {"cvar": {"alpha": 0.25, "lambda": 0.2}}
    results = solve(kit)
    assert results.lower_bound / HOURS == close(50 * (100 + 0.8 * 110 + 0.2 * 140))
    assert results.convergence.gap_percent.isna().all()


@pytest.mark.parametrize("freedom", [1, 2, 3, 9, 100])
def test_the_student_quantile(freedom):
    assert student_quantile(0.95, freedom) == close(stats.t.ppf(0.975, freedom), 2e-3)


@pytest.mark.parametrize(
    "selection",
    [
        {"selection": {"method": "level1", "check_frequency": 1}},
        {"selection": {"method": "lml1", "check_frequency": 2}},
        {"selection": {"method": "domination", "domination_tolerance": 1e-3}},
        {"selection": {"method": "dynamic", "max_added_per_round": 1, "seed_window": 0}},
        {"selection": {"method": "dynamic", "candidate_recency": 15}},
        {"max_active_per_stage": 20},
    ],
)
@pytest.mark.parametrize("backend", ["highs", "compiled"])
def test_cut_selection_keeps_the_optimum_and_a_rising_bound(solve, optimum, selection, backend):
    kit = random_case(4, always=[lags, cvar], stages=4).train(60, passes=4, cut_selection=selection)
    results = solve(kit, training__solver__backend=backend)
    assert results.lower_bound == close(optimum(kit), 1e-5)
    assert results.convergence.lower_bound.diff().min() > -1e-9 * results.lower_bound
    pool = results.training["row_pool"]
    assert (pool["total_active"] < pool["total_generated"]) == ("seed_window" not in str(selection))
    if "max_active_per_stage" in selection:
        assert pool["total_active"] == 240 + 2 * 20


def test_stalling_time_and_their_combination(solve):
    stalling, time = (
        {"type": "bound_stalling", "iterations": 6, "tolerance": 1e-9},
        {"type": "time_limit", "seconds": 1e-9},
    )
    results = solve(WALKTHROUGH, **rules(stalling))
    bounds = results.convergence.lower_bound
    assert reason(results) == "bound_stalling"
    assert bounds.iloc[-6] == close(bounds.iloc[-1]) != bounds.iloc[-7]
    assert len(solve(WALKTHROUGH, **rules(stalling, time)).convergence) == 1
    assert len(solve(WALKTHROUGH, training__stopping_mode="all", **rules(stalling, time)).convergence) == len(bounds)


def test_the_statistical_rule_needs_a_narrow_interval(solve):
    rule = {"type": "statistical", "check_frequency": 10, "scenarios": 30, "max_half_width_percent": 10}
    results = solve(WALKTHROUGH, **rules(rule))
    check = results.training["bounds"]["check"]
    assert reason(results) == "statistical"
    assert check["scenarios"] > 200
    assert abs(check["mean_cost"] - results.lower_bound) < 2 * check["standard_error"] < 0.11 * check["mean_cost"]
    assert reason(solve(WALKTHROUGH, **rules(rule | {"max_scenarios": 40}, limit=30))) == "iteration_limit"


def test_the_gap_rule_under_sampling_counts_the_interval_against_it(solve):
    results = solve(WALKTHROUGH, **rules({"type": "gap", "relative_tolerance": 12, "scenarios": 30}))
    check = results.training["bounds"]["check"]
    assert reason(results) == "gap"
    assert check["gap_percent"] + 1.96 * check["gap_standard_error_percent"] <= 12


def test_under_cvar_only_a_certified_gap_may_stop_training(solve, faults, optimum):
    kit = random_case(1, always=[cvar], sometimes=())
    kit.training["stopping_rules"].append({"type": "gap", "relative_tolerance": 0.01})
    assert "under CVaR a mean cost is no upper bound" in faults(kit)
    kit.config["upper_bound_evaluation"] = {"enabled": True, "interval_iterations": 2}
    results = solve(kit)
    assert reason(results) == "gap"
    assert results.lower_bound == close(optimum(kit), 1e-4)
    assert results.training["bounds"]["deterministic_upper_bound_condition"] is None


def test_a_users_lipschitz_constant_makes_the_bound_conditional(solve):
    settings = {"enabled": True, "lipschitz": {"mode": "fixed", "fallback_value": 60}}
    bounds = solve(WALKTHROUGH, upper_bound_evaluation=settings).training["bounds"]
    assert bounds["deterministic_upper_bound"] == close(17000 / 27)
    assert "the given Lipschitz constant, 60" in bounds["deterministic_upper_bound_condition"]


def test_a_sample_of_openings_gives_an_estimate_with_fewer_lps(solve):
    full, sampled = (solve(CASES / "1dtoy", training__backward_openings=n, **rules(limit=15)).training for n in (10, 5))
    assert (full["bounds"]["lower_bound_kind"], sampled["bounds"]["lower_bound_kind"]) == ("guaranteed", "estimate")
    assert full["solve_stats"]["total_lp_solves"] - sampled["solve_stats"]["total_lp_solves"] == 15 * 7 * 5
    assert sampled["bounds"]["final_lower_bound"] == close(full["bounds"]["final_lower_bound"], 0.5)


@pytest.mark.parametrize("cause", ["truncation", "inflow_lags"])
def test_a_bound_that_is_not_guaranteed_says_so(solve, cause):
    kit = random_case(2, always=[lags], sometimes=()).train(2)
    assert solve(kit).training["bounds"]["lower_bound_guaranteed"]
    if cause == "truncation":
        kit.negative_inflows("truncation")
    else:
        kit.stages[1]["state_variables"]["inflow_lags"] = False
    results = solve(kit)
    assert not results.training["bounds"]["lower_bound_guaranteed"]
    assert any("not guaranteed" in warning for warning in results.warnings)


def seasons(loads, back_to=0):
    kit = plain(stages=len(loads), load_mw=loads).train(25, passes=4).simulate(2, num_stages=7)
    kit.lists["thermals"][0]["generation"]["max_mw"] = 2
    kit.hydro((0, 3, 6), 10)
    kit.inflow(0, 3, 1)
    kit.tree([[-2.0, 0, 2]] * len(loads))
    kit.cycle(5.0, back_to)
    return kit


def value_iteration(loads, back_to, risk):
    """All data are whole numbers, so the costs are linear between whole storages."""
    discounts = [6 ** (-days / 365.25) for days in (31, 28, 31)]
    value = np.zeros((len(loads), 7, 3))  # by stage, storage and opening
    for _ in range(400):
        for stage in reversed(range(len(loads))):
            later = risk.of(value[stage + 1 if stage + 1 < len(loads) else back_to], np.full(3, 1 / 3))
            for storage, opening in np.ndindex(7, 3):
                kept = np.arange(min(storage + 1 + 2 * opening, 6) + 1)
                short = (loads[stage] - (storage + 1 + 2 * opening - kept)).clip(min=0)
                value[stage, storage, opening] = (
                    50 * short + 950 * (short - 2).clip(min=0) + discounts[stage] * later[kept]
                ).min()
    return risk.of(value[0, 3], np.full(3, 1 / 3)) * HOURS


@pytest.mark.parametrize(
    ("loads", "back_to", "risk", "formulation"),
    [([5], 0, Risk(), "single"), ([3, 6], 0, Risk(0.3, 1 / 3), "multi"), ([6, 3, 6], 1, Risk(), "single")],
)
def test_a_cycle_agrees_with_value_iteration(solve, loads, back_to, risk, formulation):
    kit, wanted = seasons(loads, back_to), value_iteration(loads, back_to, risk)
    for stage in kit.stages:
        stage["risk_measure"] = {"cvar": {"alpha": risk.tail_mass, "lambda": risk.tail_weight}}
    results = solve(
        kit,
        training__cut_formulation=formulation,
        training__solver__backend="compiled",
        upper_bound_evaluation__enabled=True,
    )
    assert results.lower_bound == close(wanted, 1e-6)
    assert wanted * (1 - 1e-7) <= results.training["bounds"]["deterministic_upper_bound"] <= wanted * 1.001
    assert len(results.table("costs")) == 2 * 7


def test_a_cycle_of_markov_nodes_with_revenue(solve):
    kit = plain(stages=1, load_mw=0).train(30, passes=2, solver={"backend": "compiled"})
    kit.contract("export", -60, 1)
    kit.cycle(5.0)
    chain, discount = np.array([[0.9, 0.1], [0.4, 0.6]]), 6 ** (-31 / 365.25)
    kit.graph["nodes"] = [{"id": 0, "stage_id": 0}, {"id": 1, "stage_id": 0}]
    kit.graph["transitions"] = [
        {"source_id": a, "target_id": b, "probability": p} for (a, b), p in np.ndenumerate(chain)
    ]
    kit.row("scenarios/node_contract_prices", contract_id=0, node_id=1, price_per_mwh=-90)
    assert solve(kit).lower_bound / HOURS == close(np.linalg.solve(np.eye(2) - discount * chain, [-10, -40])[0], 1e-6)


@pytest.mark.parametrize("feature", [lags, travel, anticipated, batteries])
def test_a_cycle_costs_what_its_unrolled_chain_does(solve, optimum, feature):
    """A year of months, discounted so hard that a third year leaves nothing to see."""
    kit = random_case(3, always=[feature], sometimes=(), openings=1, stages=12, year=2029)
    kit.train(30, passes=1, cycle_tolerance=1e-8, solver={"backend": "compiled"}).cycle(1e5)
    statistics = {(row["hydro_id"], row["stage_id"]): row for row in kit.tables["scenarios/inflow_seasonal_stats"]}
    for (plant, stage), row in statistics.items():
        row |= statistics[plant, stage % 12] | {"stage_id": stage}
    cyclic = solve(kit).lower_bound
    kit.graph.update(type="finite_horizon", transitions=[])
    year = optimum(kit)
    for stage in list(kit.stages):
        later = {key: stage[key].replace(year=stage[key].year + 1) for key in ("start_date", "end_date")}
        kit.stages.append(stage | later | {"id": stage["id"] + 12})
    for rows in (*kit.tables.values(), kit.lists["load_factors"]):
        rows += [row | {"stage_id": row["stage_id"] + 12} for row in rows if row.get("stage_id", -1) >= 0]
    assert cyclic == close(optimum(kit), 1e-7) != year


def test_in_a_cycle_a_lag_has_the_statistics_of_the_stage_that_made_it(solve):
    kit = plain(load_mw=0).simulate(1, num_stages=6)
    kit.hydro((0, 0, 0), 100)
    kit.inflow(0, [20, 60], 10, ar=(0.5,))
    kit.initial["recent_observations"][0]["value_m3s"] = 60
    kit.tree([[0.0], [0.0]])
    kit.cycle(5.0)
    results = solve(kit.train(1))
    assert results.table("hydros").inflow_m3s.tolist() == close([20, 60] * 3)
    assert any("lags use the end's" in warning for warning in results.warnings)


def test_a_cycle_without_discount_is_refused(faults):
    kit = seasons([5])
    kit.graph["annual_discount_rate"] = 0
    assert "the discount over a cycle must be below 1" in faults(kit)


def needs_water(release_m3s):
    kit = plain(stages=3)
    kit.hydro((0, 30, 100), 100, name="Lake")
    kit.inflow(0, 5)
    kit.negative_inflows("none")
    kit.row("constraints/thermal_bounds", thermal_id=0, stage_id=2, cost_per_mwh=10)
    kit.constraint("hydro_outflow(0)", stages=[2], bound_lower=release_m3s)
    return kit


def test_feasibility_cuts_keep_water_back_and_are_stored(solve, write):
    folder = write(needs_water(40))
    results = solve(folder)
    assert results.lower_bound / HOURS == close(50 * (200 - 5) + 10 * 60)
    assert results.policy.future_cost(1, {0: 34}) == np.inf > results.policy.future_cost(1, {0: 35})
    again = solve(folder, output=results.output, training__enabled=False)
    assert again.simulation["cost"]["mean_cost"] == close(results.lower_bound)


def test_an_infeasible_case_names_the_stage_where_it_fails_and_saves_its_lp(solve, fresh):
    output = fresh()
    with pytest.raises(cobre_py.SolveError) as raised:
        solve(needs_water(46), output=output)
    for words in (
        "from its initial state",
        "stage 2, opening 0",
        "constraint 0 (rule 0)",
        "water balance of hydro 0 (Lake)",
        "missed by 1",
    ):
        assert words in str(raised.value)
    assert "water_balance" in (output / "failure" / "stage.mps").read_text()
    assert cobre_py.Policy(output / "failure" / "policy").future_cost(1, {0: 0}) == np.inf
    assert not (output / "training" / "_SUCCESS").exists()
