from datetime import date

import numpy as np
import pytest
from casekit import Kit, month, weeks, window
from helpers import close, plain
from scipy.stats import norm

import cobre_py
from cobre_py.case.config import ScenarioSource
from cobre_py.stochastic.autoregression import residual_variance
from cobre_py.stochastic.draws import Stream, normal_points

FRESH = {"seed": 5, "inflow": {"scheme": "out_of_sample"}}


def generated(folder, count):
    """Inflows by scenario, stage and plant, through the same maps that the stage problems use."""
    plan = cobre_py.load(folder)._plan
    paths = plan.sampler(ScenarioSource.model_validate(FRESH), count, plan.steps()).draw(
        Stream.SIMULATION, 0, range(count)
    )
    states, inflows, plants = np.tile(plan.graph.initial_state, (count, 1)), [], len(plan.inputs.case.hydros)
    for step, node in enumerate(plan.graph.nodes):
        parameters = node.problem.parameters(states, np.array([path.outcomes[step] for path in paths]))
        inflows.append(parameters[:, states.shape[1] :][:, :plants])
        states = node.problem.state_of_parameters.times(parameters)
    return np.stack(inflows, axis=1)


def with_history(values, stages=24, first=0):
    kit = plain(stages=stages)
    for plant, own in enumerate(values):
        kit.hydro((0, 50, 100), 100)
        kit.history(plant, [month(at - len(own)) for at in range(len(own) + 1)][first:], own[first:])
    return kit


def par_history(years, seed=1):
    random, season = np.random.default_rng(seed), np.arange(12 * years) % 12
    noise, standard = random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 12 * years), np.zeros((12 * years, 2))
    for at in range(1, 12 * years):
        phi = np.array([0.7 if season[at] < 6 else 0.4, 0.55])
        standard[at] = phi * standard[at - 1] + np.sqrt(1 - phi**2) * noise[at]
    return ((100 + 40 * np.sin(season / 2))[:, None] * (1 + 0.2 * standard)).T


def test_generated_inflows_reproduce_the_statistics_of_the_history(write):
    history = par_history(300)
    inflows = generated(write(with_history(history)), 3000)[:, 11:]
    past = history.T.reshape(-1, 12, 2)
    assert inflows[:, 1:].mean(axis=0) == close(past.mean(axis=0), 0.02)
    assert inflows[:, 1:].std(axis=0) == close(past.std(axis=0), 0.06)
    for at in range(1, 12):
        for plant in (0, 1):
            wanted = np.corrcoef(past[:, at, plant], past[:, at - 1, plant])[0, 1]
            assert np.corrcoef(inflows[:, at + 1, plant], inflows[:, at, plant])[0, 1] == pytest.approx(
                wanted, abs=0.06
            )
        assert np.corrcoef(inflows[:, at + 1].T)[0, 1] == pytest.approx(np.corrcoef(past[:, at].T)[0, 1], abs=0.09)


def test_a_history_that_starts_mid_year_is_indexed_by_the_calendar(write):
    history = par_history(60)
    model = cobre_py.load(write(with_history(history, first=5)))._plan.inputs.process.model
    years = history[0].reshape(-1, 12)
    assert model.mean_m3s[0, [2, 7]] == close([years[1:, 2].mean(), years[:, 7].mean()])
    assert model.order[0, 3] == 1
    assert model.coefficients[0, 3, 0] == close(np.corrcoef(years[1:, 3], years[1:, 2])[0, 1])


def test_var_is_recovered_from_its_own_history_and_keeps_the_deviations(write):
    random, matrix, standard = np.random.default_rng(3), np.array([[0.3, 0.5], [0.0, 0.6]]), np.zeros((6000, 2))
    for at in range(1, 6000):
        standard[at] = matrix @ standard[at - 1] + random.standard_normal(2)
    kit = with_history((100 + 10 * standard).T)
    kit.config["estimation"] = {"inflow_model": "var1"}
    folder = write(kit)
    assert cobre_py.load(folder)._plan.inputs.process.inflow.cross[5] == pytest.approx(matrix, abs=0.08)
    inflows = generated(folder, 3000)
    assert inflows[:, 12:].std(axis=0).mean(axis=0) == close(10 * standard.std(axis=0), 0.03)
    assert np.corrcoef(inflows[:, 20, 0], inflows[:, 19, 1])[0, 1] == pytest.approx(
        np.corrcoef(standard[1:, 0], standard[:-1, 1])[0, 1], abs=0.06
    )


def test_the_residual_variance_of_an_ar2_is_the_textbook_one():
    a, b = 0.5, 0.3
    assert residual_variance(np.tile([a, b], (12, 1))) == close([(1 + b) * ((1 - b) ** 2 - a**2) / (1 - b)] * 12)
    assert residual_variance(np.tile([0.8, 0.4], (12, 1))) is None


def test_the_annual_term_acts_through_the_mean_of_twelve_lags(solve):
    kit = plain()
    kit.hydro((0, 50, 100), 100)
    kit.inflow(0, 50, 10, ar=(0.4,), lags=12)
    kit.by_stage(
        "scenarios/inflow_annual_component",
        {"hydro_id": 0},
        annual_coefficient=0.2,
        annual_mean_m3s=50,
        annual_std_m3s=4,
    )
    kit.initial["recent_observations"][5]["value_m3s"] = 74
    kit.tree([[0.0], [0.0]])
    assert solve(kit).table("hydros").incremental_inflow_m3s[0] == close(50 + 0.2 * 10 / 4 * 24 / 12)


def test_historical_replay_returns_the_history(solve):
    history = par_history(40)
    kit = with_history(history, stages=14).train(1).simulate(4)
    kit.config["simulation"]["scenario_source"] = {"inflow": {"scheme": "historical"}, "historical_years": [2000]}
    inflows = solve(kit).table("hydros").query("hydro_id == 1").incremental_inflow_m3s.to_numpy()
    assert inflows == close(np.tile(history[1, 12 * 9 : 12 * 9 + 14], 4))


def test_historical_residuals_are_years_of_the_record(write):
    history = par_history(35)
    kit = with_history(history, stages=12)
    kit.config["estimation"] = {"max_order": 0}
    kit.stages[3] |= {"sampling_method": "historical_residuals", "num_openings": 6}
    for outcome in cobre_py.load(write(kit))._plan.inputs.tree.outcomes[3]:
        assert np.abs(history[:, 3::12].T - outcome[:2]).max(axis=1).min() < 1e-9


def external(kit, values):
    for (scenario, stage), value in np.ndenumerate(values):
        kit.row(
            "scenarios/external_inflow_scenarios", hydro_id=0, stage_id=stage, scenario_id=scenario, value_m3s=value
        )


def test_external_scenarios_are_replayed_whole_despite_lags(solve):
    kit, values = plain(stages=3), np.array([[10.0, 70, 30], [55, 20, 41]])
    kit.hydro((0, 50, 100), 100)
    kit.inflow(0, 40, 10, ar=(0.6,))
    external(kit, values)
    results = solve(kit.simulate(12, scenario_source={"seed": 1, "inflow": {"scheme": "external"}}))
    paths = results.table("hydros").incremental_inflow_m3s.to_numpy().reshape(12, 3).round(9)
    assert np.unique(paths, axis=0).tolist() == values.tolist()


def test_a_node_may_have_its_own_openings(solve):
    kit = plain().simulate(None).train(10, passes=4, scenario_source={"inflow": {"scheme": "external"}})
    kit.hydro((0, 0, 0), 100)
    external(kit, np.array([[0.0, 10], [0, 20], [0, 90]]))
    (root,), (dry, wet) = kit.markov([[0.8, 0.2], [0, 1]])
    root["scenario_id"], dry["scenario_ids"], wet["scenario_id"] = 0, [0, 1], 2
    assert solve(kit).lower_bound * 0.0036 == close(50 * (200 - 0.8 * 15 - 0.2 * 90))


def weekly(dates):
    kit = Kit(dates=dates).train(30, passes=1).simulate(1)
    kit.bus(100)
    kit.thermal(50, 45)
    kit.hydro((0, 40, 150), 100)
    kit.inflow(0, 50, 10, ar=(0.7,))
    kit.tree([[np.cos(at)] for at in range(len(kit.stages))])
    return kit


def test_weeks_build_up_their_months_lag_and_the_bound_is_exact(solve, optimum):
    kit = weekly([*weeks(date(2031, 1, 6), 4), month(2), month(3)])
    kit.initial["recent_observations"].append({"hydro_id": 0, **window(month(0), date(2031, 1, 6)), "value_m3s": 80})
    results = solve(kit)
    z, lag = results.table("hydros").incremental_inflow_m3s, results.table("inflow_lags").inflow_m3s
    january, february = (5 * 80 + 7 * z[:3].sum() + 5 * z[3]) / 31, (2 * z[3] + 26 * z[4]) / 28
    assert lag.tolist() == close([50, 50, 50, 50, january, february])
    assert [results.lower_bound, results.simulation["cost"]["mean_cost"]] == close([optimum(kit)] * 2)


def test_quarters_take_their_first_lag_from_the_months_before(solve, optimum):
    kit = weekly([month(at) for at in (0, 1, 2, 3, 6, 9)])
    seasons = [{"id": m, "label": "month", "month_start": m + 1} for m in range(12)]
    seasons += [{"id": 12 + q, "label": "quarter", "month_start": 3 * q + 1, "month_end": 3 * q + 3} for q in range(4)]
    kit.horizon["season_definitions"] = {"cycle_type": "custom", "seasons": seasons}
    for stage, season in zip(kit.stages, (0, 1, 2, 13, 14), strict=True):
        stage["season_id"] = season
    results = solve(kit)
    z = results.table("hydros").incremental_inflow_m3s
    assert results.table("inflow_lags").inflow_m3s[1:].tolist() == close(
        [z[0], z[1], z[:3] @ np.array([31, 28, 31]) / 90, z[3]]
    )
    assert results.lower_bound == close(optimum(kit))


@pytest.mark.parametrize("method", ["saa", "lhs", "qmc_sobol", "qmc_halton"])
def test_designs_are_standard_normal_and_any_point_can_be_drawn_alone(method):
    points = normal_points(method, (1, 2), np.arange(8192), 8192, 3)
    assert np.cov(points.T) == pytest.approx(np.eye(3), abs=0.05)
    assert np.abs(points.mean(axis=0)).max() < (0.04 if method == "saa" else 0.002)
    assert (normal_points(method, (1, 2), np.array([5, 700]), 8192, 3) == points[[5, 700]]).all()
    if method in ("lhs", "qmc_sobol"):
        assert (np.arange(8192) == np.sort((norm.cdf(points) * 8192).astype(int), axis=0).T).all()


def test_profiles_follow_their_schedule_and_loads_and_availability_are_clipped(write):
    kit = plain(load_mw=1, openings=2000)
    kit.tables["scenarios/load_seasonal_stats"][0]["std_mw"] = 5
    for plant in range(2):
        kit.hydro((0, 0, 10), 10)
        kit.inflow(plant, 0, 1)
    kit.entity("non_controllable_sources", None, bus_id=0, max_generation_mw=10)
    kit.by_stage("scenarios/non_controllable_stats", {"ncs_id": 0}, mean=0.5, std=0.5)
    kit.correlate([[1, -0.6], [-0.6, 1]])
    dry = kit.documents["scenarios/correlation.json"]["profiles"]["default"]
    kit.correlate([[1, 0.8], [0.8, 1]])
    kit.documents["scenarios/correlation.json"] |= {"schedule": [{"stage_id": 1, "profile_name": "dry"}]}
    kit.documents["scenarios/correlation.json"]["profiles"]["dry"] = dry
    outcomes = cobre_py.load(write(kit))._plan.inputs.tree.outcomes
    assert [np.corrcoef(own[:, :2].T)[0, 1] for own in outcomes] == pytest.approx([0.8, -0.6], abs=0.04)
    assert [outcomes[0][:, 2].min(), outcomes[0][:, 3].min(), outcomes[0][:, 3].max()] == [0, 0, 1]


def a_year_of_ar1(noise):
    """Mean 100, deviation 10 and φ = 0.6, so that the noise has deviation 8."""
    kit = plain(12).train(1)
    kit.hydro((0, 30, 100), 100)
    kit.inflow(0, 100, 10, ar=(0.6,))
    kit.tree([[value] for value in noise])
    return kit


def drop_pre_study_rows(kit, table):
    kit.tables[f"scenarios/{table}"][:] = [row for row in kit.tables[f"scenarios/{table}"] if row["stage_id"] >= 0]


def test_a_pre_study_stage_sets_the_noise_of_its_season_as_in_cobre(solve):
    kit = a_year_of_ar1([0.0] * 11 + [1.0])
    results = solve(kit)
    assert (results.table("hydros").inflow_m3s.iloc[-1], results.warnings) == (close(108), [])
    drop_pre_study_rows(kit, "inflow_ar_coefficients")
    results = solve(kit)
    assert results.table("hydros").inflow_m3s.iloc[-1] == close(110)
    assert "set the noise of its season" in results.warnings[0]


def test_a_lag_passes_over_a_pre_study_stage_without_statistics(solve):
    kit = a_year_of_ar1([0.0] * 12)
    kit.initial["recent_observations"][0]["value_m3s"] = 120
    drop_pre_study_rows(kit, "inflow_ar_coefficients")
    drop_pre_study_rows(kit, "inflow_seasonal_stats")
    assert solve(kit).table("hydros").inflow_m3s[0] == close(100 + 0.6 * 20)


def test_a_short_study_takes_the_statistics_of_its_lags_from_the_history(solve):
    kit = plain(2).train(1)
    kit.hydro((0, 30, 100), 100)
    kit.history(0, [month(at) for at in range(-24, 1)], [90.0] * 12 + [110.0] * 12)
    kit.by_stage("scenarios/inflow_ar_coefficients", {"hydro_id": 0, "lag": 1}, coefficient=0.6)
    kit.tree([[0.0]] * 2)
    assert solve(kit).table("hydros").inflow_m3s.tolist() == close([106, 103.6])


def test_a_fit_that_may_differ_from_cobres_says_so(write):
    kit = plain(12)
    kit.hydro((0, 30, 100), 100)
    kit.history(0, [month(at) for at in range(-360, 1)], np.random.default_rng(0).uniform(80, 120, 360))
    kit.config["estimation"] = {"order_selection": "pacf_annual"}
    assert cobre_py.load(write(kit)).warnings == []
    for stage in kit.stages:
        stage["id"] += 5
    for row in kit.tables["scenarios/load_seasonal_stats"]:
        row["stage_id"] += 5
    assert "do not start at 0" in "".join(cobre_py.load(write(kit)).warnings)
