"""Each piece of the stage problem, against a cost derived by hand. Costs are given per hour of a stage."""

from datetime import timedelta

import pytest
from casekit import month, window
from helpers import HOURS, close, plain

import cobre_py


@pytest.fixture
def cost(solve):
    def per_hour(kit, **settings):
        results = solve(kit, **settings)
        assert results.simulation["cost"]["mean_cost"] == close(results.lower_bound, 1e-6)
        return results.lower_bound / HOURS

    return per_hour


def river(kit, inflow=0.0, storage=(0, 0, 0), max_m3s=100, productivity=1.0, **more):
    hydro = kit.hydro(storage, max_m3s, productivity, **more)
    kit.inflow(hydro["id"], inflow)
    return hydro


def test_deficit_tiers_fill_in_order(cost):
    kit = plain(load_mw=1100)
    kit.lists["buses"][0]["deficit_segments"] = [{"depth_mw": 30, "cost": 200}, {"depth_mw": None, "cost": 900}]
    assert cost(kit) == close(2 * (1000 * 50 + 30 * 200 + 70 * 900))


def test_a_cost_curve_in_steps_and_its_override(cost):
    kit = plain()
    kit.thermal(None, 90, cost_segments=[{"depth_mw": 20, "cost": 10}, {"depth_mw": 30, "cost": 35}, {"cost": 60}])
    kit.row("constraints/thermal_bounds", thermal_id=1, stage_id=1, cost_per_mwh=30)
    assert cost(kit) == close((20 * 10 + 30 * 35 + 50 * 50) + (20 * 30 + 80 * 50))


def test_a_block_override_beats_a_stage_override_and_finds_its_plant(cost):
    kit = plain(shares=(0.25, 0.75))
    kit.thermal(10, 10, id=70)
    kit.thermal(20, 10, id=7, operational_start_date="2020-01-01")
    kit.row("constraints/thermal_bounds", thermal_id=7, stage_id=0, block_id=None, max_generation_mw=40)
    kit.row("constraints/thermal_bounds", thermal_id=7, stage_id=0, block_id=0, max_generation_mw=80)
    assert cost(kit) == close(2 * 5000 - 2 * 10 * 40 - 30 * (0.25 * 80 + 0.75 * 40 + 10))


def test_discounting_goes_by_dates(cost):
    kit = plain(stages=3)
    kit.graph["annual_discount_rate"], kit.stages[1]["annual_discount_rate_override"] = 0.1, 0.5
    first, second = 1.1 ** (-31 / 365.25), 1.5 ** (-28 / 365.25)
    assert cost(kit) == close(5000 * (1 + first + first * second))


def test_line_losses_count_only_behind_their_switch(cost, solve):
    kit = plain(load_mw=0)
    kit.bus(90)
    kit.line(1, 0, 500, losses_percent=10)
    assert cost(kit) == close(2 * 90 * 50)
    assert "modeling.line_losses" in solve(kit).warnings[0]
    assert cost(kit, modeling__line_losses=True) == close(2 * 100 * 50)


def test_plant_minimums_count_only_behind_their_switch(cost, solve):
    kit = plain()
    hydro = river(kit, inflow=10)
    kit.negative_inflows("none")
    kit.by_stage("constraints/hydro_bounds", {"hydro_id": hydro["id"]}, min_turbined_m3s=25)
    assert cost(kit) == close(2 * 90 * 50)
    assert "min_turbined_m3s up to 25" in solve(kit).warnings[0]
    assert cost(kit, modeling__plant_minimums=True) == close(2 * (90 * 50 + 15 * 1500))


def test_a_future_that_earns_money_is_not_cut_off_at_zero(cost):
    kit = plain(stages=3, load_mw=0)
    kit.contract("export", -80, 10)
    assert cost(kit) == close(-3 * 10 * 30)


def test_a_cascade_uses_its_water_twice(cost):
    kit = plain()
    river(kit, inflow=20, downstream_id=1)
    river(kit, inflow=5, productivity=2.0)
    assert cost(kit) == close(2 * 50 * (100 - 20 - 2 * 25))


def test_water_passes_a_plant_that_is_out_of_service(cost):
    kit = plain()
    river(kit, inflow=20, downstream_id=1, entry_stage_id=1)
    river(kit, inflow=5, productivity=2.0)
    assert cost(kit) == close(50 * (100 - 50) + 50 * (100 - 70))


def test_chronological_blocks_cannot_borrow_water_from_later_ones(cost):
    kit = plain(shares=(0.5, 0.5), factors=(2, 1e-9))
    river(kit, inflow=40, max_m3s=200)
    kit.lists["hydros"][0]["reservoir"]["max_storage_hm3"] = 1000
    kit.stages[0]["block_mode"] = kit.stages[1]["block_mode"] = "chronological"
    assert cost(kit) == close(50 * (200 - 20 - 40))  # the last block's inflow comes too late


def test_travel_time_delays_water_and_loses_what_is_due_after_the_end(cost, solve):
    kit = plain()
    river(kit, inflow=40, productivity=0.0, downstream_id=1, travel_time_hours=HOURS / 4)
    river(kit)
    kit.initial["past_defluences"] = [{"hydro_id": 0, **window(month(0) - timedelta(5), month(0)), "value_m3s": 8}]
    assert cost(kit) == close(50 * (200 - (2 + 30) - 40))
    results = solve(kit)
    assert results.table("in_transit").delayed_arrival_hm3.tolist() == close([2, 10])
    assert results.table("transit_seed").value_m3s.tolist() == close([40])


def test_diversion_and_pumping(cost):
    kit = plain()
    river(kit, inflow=30, productivity=0.1, diversion={"downstream_id": 1, "max_flow_m3s": 10})
    river(kit, productivity=2.0)
    flow = {"min_m3s": 0, "max_m3s": 5}
    kit.entity(
        "pumping_stations",
        None,
        bus_id=0,
        source_hydro_id=0,
        destination_hydro_id=1,
        consumption_mw_per_m3s=0.5,
        flow=flow,
    )
    assert cost(kit) == close(2 * 50 * (100 - 15 * 0.1 - 15 * 2 + 5 * 0.5))


def test_evaporation_follows_the_mean_storage(solve):
    kit = plain(load_mw=0)
    river(kit, storage=(0, 100, 200), max_m3s=0, evaporation={"coefficients_mm": [100] * 12})
    for volume in (0, 200):
        kit.row("system/hydro_geometry", hydro_id=0, volume_hm3=volume, height_m=10, area_km2=volume / 2)
    rate = 100 * 0.5 / (3.6 * 744)  # m³/s per hm³
    assert solve(kit).table("hydros").storage_final_hm3[0] == close(100 * (1 - rate / 2) / (1 + rate / 2))


def test_a_withdrawal_that_cannot_be_met_is_paid_by_direction(cost):
    kit = plain()
    river(kit, inflow=4)
    kit.by_stage("constraints/hydro_bounds", {"hydro_id": 0}, water_withdrawal_m3s=10)
    kit.row("constraints/penalty_overrides_hydro", hydro_id=0, stage_id=1, water_withdrawal_violation_neg_cost=70)
    assert cost(kit) == close(2 * 5000 + 6 * 4000 + 6 * 70)


def test_a_filling_plant_pays_for_missed_targets(solve):
    kit = plain(stages=3)
    river(
        kit, inflow=10, storage=(50, 0, 90), entry_stage_id=2, filling={"start_stage_id": 0, "filling_min_rate_m3s": 25}
    )
    kit.negative_inflows("none")
    results = solve(kit)
    costs = results.table("costs")
    assert costs.filling_target_cost.tolist() == close([15 * 800_000, 30 * 800_000, 0])
    assert costs.storage_violation_cost.tolist() == close([0, 0, 20 * 900_000])
    assert results.table("hydros").operative_state_code.tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("method", "paid"), [("penalty", 10 * 5000), ("truncation", 0), ("truncation_with_penalty", 0)]
)
def test_methods_for_a_negative_inflow(cost, method, paid):
    kit = plain()
    kit.hydro((0, 0, 0), 100)
    kit.inflow(0, 10, 10)
    kit.tree([[0.0], [-2.0]])
    kit.negative_inflows(method)
    assert cost(kit) == close(90 * 50 + 5000 + paid)
    kit.negative_inflows("none")
    with pytest.raises(cobre_py.SolveError, match="water balance of hydro 0"):
        cost(kit)


def test_planes_cap_generation(cost):
    kit = plain()
    river(kit, inflow=60)["generation"]["model"] = "fpha"
    kit.lists["production_models"][0]["stage_ranges"] = [{"start_stage_id": 0, "model": "fpha"}]
    kit.row("system/hydro_energy_productivity", hydro_id=0, stage_id=None, equivalent_productivity_mw_per_m3s=1)
    for plane, (intercept, slope) in enumerate([(0, 1), (40, 0.5)]):
        kit.row(
            "system/fpha_hyperplanes",
            hydro_id=0,
            plane_id=plane,
            gamma_0=intercept,
            gamma_v=0,
            gamma_q=slope,
            gamma_s=0,
            kappa=0.5,
        )
    assert cost(kit) == close(2 * 50 * (100 - (20 + 30)))


def anticipated(kit):
    kit.thermal(20, 30, anticipated_config={"lead_stages": 1})
    kit.initial["past_anticipated_commitments"] = [{"thermal_id": 1, **window(month(0), month(1)), "value_mw": 12}]


def test_a_commitment_is_paid_when_it_is_made(solve):
    kit = plain()
    anticipated(kit)
    results = solve(kit)
    assert results.lower_bound / HOURS == close(88 * 50 + 30 * 20 + 70 * 50)
    assert results.table("costs").anticipated_thermal_cost.tolist() == close([600 * HOURS, 0])


def test_first_solves_succeed_where_the_initial_commitment_would_not_fit(solve):
    kit = plain()
    anticipated(kit)
    kit.row("constraints/thermal_bounds", thermal_id=1, stage_id=1, max_generation_mw=5)
    results = solve(kit)
    assert results.training["solve_stats"]["failed"] == 0
    assert results.lower_bound == close(HOURS * (50 * 88 + 50 * 95 + 20 * 5))


def test_post_study_deliveries_cost_fuel(solve):
    kit = plain()
    anticipated(kit)
    bound = {"thermal_id": 1, "post_study_stage_index": 0, "cost_per_mwh": 7, "min_mw": 3, "max_mw": 9}
    kit.documents["post_study_stages.json"] = {
        "stages": [{"start_date": month(2), "duration_hours": 100}],
        "thermal_bounds": [bound],
    }
    results = solve(kit)
    assert results.lower_bound == close(HOURS * (88 * 50 + 30 * 20 + 70 * 50) + 3 * 7 * 100)
    assert results.table("anticipated_lanes")[["delivery_date", "deposited_decision_mw"]].to_numpy().tolist() == [
        [20310301, 3]
    ]


def test_a_battery_moves_cheap_energy_to_the_dear_stage(solve):
    kit = plain()
    kit.row("constraints/thermal_bounds", thermal_id=0, stage_id=0, cost_per_mwh=10)
    kit.battery(8 * HOURS, 50, 0.8, cost_per_mwh=2)
    results = solve(kit)
    assert results.lower_bound / HOURS == close(110 * 10 + (100 - 6.4) * 50 + 6.4 * 2)
    assert results.table("batteries").energy_final_mwh.tolist() == close([8 * HOURS, 0])


def test_water_is_kept_while_its_end_value_beats_the_fuel(cost):
    kit = plain()
    river(kit, storage=(10, 90, 100))
    segments = [{"depth_hm3": 30, "value_per_hm3": 80 * HOURS}, {"value_per_hm3": 20 * HOURS}]
    kit.lists["end_values"].append({"hydro_id": 0, "segments": segments})
    assert cost(kit) == close(50 * (200 - 50) - 30 * 80)


def test_prices_differ_by_node(solve):
    kit = plain(load_mw=0).simulate(None).train(20, passes=4)
    river(kit, storage=(0, 10, 10))
    kit.contract("export", -30, 10)
    kit.markov([[0.25, 0.75], [0.5, 0.5]])
    for node, price in ((10, -8), (11, -44)):
        kit.row("scenarios/node_contract_prices", contract_id=0, node_id=node, price_per_mwh=price)
    assert solve(kit).lower_bound / HOURS == close(-10 * (0.25 * 8 + 0.75 * 44))


@pytest.mark.parametrize(
    ("expression", "cheap_mw"),
    [
        ("non_controllable_generation(0) <= 5", 5),
        ("non_controllable_curtailment(0) >= 12", 18),
        ("2 * (non_controllable_generation(0) + bus_deficit(0)) - @cap <= 3", 5),
    ],
)
def test_generic_terms_that_cobre_ignores_are_real(cost, expression, cheap_mw):
    kit = plain()
    kit.entity("non_controllable_sources", None, bus_id=0, max_generation_mw=30, curtailment_cost=0)
    kit.lists["scalar_parameters"].append({"id": 0, "name": "cap", "kind": "constant", "value": 7})
    kit.constraint(expression)
    assert cost(kit) == close(2 * 50 * (100 - cheap_mw))


def test_the_realised_withdrawal_can_be_constrained(cost):
    kit = plain()
    river(kit, inflow=40)
    kit.by_stage("constraints/hydro_bounds", {"hydro_id": 0}, water_withdrawal_m3s=10)
    kit.constraint("hydro_withdrawal(0) <= 8")
    assert cost(kit) == close(2 * (50 * 68 + 2 * 4000))


def test_prices_water_values_and_state_codes_have_their_signs(solve):
    kit = plain()
    river(kit, storage=(0, 30, 100))
    kit.thermal(5, 10, exit_stage_id=1)
    results = solve(kit)
    assert results.table("buses").spot_price.tolist() == close([50, 50])
    assert results.table("hydros").water_value_per_hm3.tolist() == close([-50 * HOURS] * 2)
    assert results.table("hydros").storage_binding_code.iloc[-1] == 1
    assert results.table("thermals").operative_state_code.tolist() == [2, 3, 2, 0]


def test_limits_that_cannot_bind_add_nothing_to_the_lp(write):
    kit = plain()
    kit.hydro((0, 30, 100), 100)
    kit.inflow(0, 30, 5, ar=(0.4, 0.2))
    kit.negative_inflows("none")
    kit.constraint("thermal_generation(0) <= 5000")
    problem = cobre_py.load(write(kit))._plan.graph.nodes[0].problem
    # Two balances; and deficit, excess, storage, turbined flow, spillage and thermal power.
    assert problem.matrix.shape == (2, 6)
