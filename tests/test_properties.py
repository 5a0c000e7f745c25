"""Random small cases against independent answers."""

import numpy as np
import pytest
from helpers import bits, close, seeds
from hypothesis import assume, given
from randomcase import (
    OF_COBRE,
    OURS,
    batteries,
    cvar,
    end_value,
    fpha,
    lags,
    markov,
    random_case,
    steps,
    travel,
    vector_inflows,
    windows,
)

import cobre_py
from cobre_py.lp.highs import Settings
from cobre_py.lp.program import Cuts, Lp, Program
from cobre_py.lp.solver import Solver
from cobre_py.lp.tally import Tally
from cobre_py.model.relaxation import relax
from cobre_py.parallel.team import Team
from cobre_py.results.simulation import KINDS
from cobre_py.sddp.engine import Engine, Phase
from cobre_py.sddp.training import Trainer

# Every path, until the exact upper bound meets the lower.
TO_THE_END = {
    "training__selection": {"method": "enumerated"},
    "training__stopping_rules": [
        {"type": "iteration_limit", "limit": 200},
        {"type": "gap", "relative_tolerance": 1e-7},
    ],
}


@pytest.mark.parametrize("backend", ["highs", "compiled"])
@given(seed=seeds)
def test_sampled_training_reaches_the_extensive_form(solve, optimum, backend, seed):
    kit = random_case(seed, always=[lags, cvar]).train(70, passes=4)
    assert solve(kit, training__solver__backend=backend).lower_bound == close(optimum(kit), 1e-6)


@pytest.mark.parametrize("feature", [markov, batteries, vector_inflows, end_value, steps, travel])
@given(seed=seeds)
def test_both_bounds_meet_at_the_extensive_form(solve, optimum, feature, seed):
    kit = random_case(seed, always=[feature])
    bounds = solve(kit, training__solver__backend="compiled", **TO_THE_END).training["bounds"]
    assert [bounds["final_lower_bound"], bounds["final_upper_bound"]] == close([optimum(kit)] * 2, 1e-6)


@pytest.mark.parametrize("backend", ["highs", "compiled"])
@given(seed=seeds)
def test_multi_cut_reaches_the_extensive_form(solve, optimum, backend, seed):
    kit = random_case(seed, always=[cvar], openings=3)
    results = solve(kit, training__cut_formulation="multi", training__solver__backend=backend, **TO_THE_END)
    assert results.lower_bound == close(optimum(kit), 1e-6)


@given(seed=seeds)
def test_feasibility_cuts_reach_the_extensive_form(solve, optimum, seed):
    kit = random_case(seed, sometimes=[lags, cvar, markov, batteries, steps], std=0.1)
    kit.negative_inflows("none")
    hydro, initial = kit.lists["hydros"][0], kit.initial["storage"][0]["value_hm3"]
    hydro["reservoir"]["max_storage_hm3"] += 60
    kit.constraint("hydro_storage(0)", stages=[2], bound_lower=initial + 55)  # more than one stage's inflow can be
    kit.constraint("hydro_outflow(0)", stages=[2], bound_lower=2.0)
    formulation = ["single", "multi"][seed % 2]
    assert solve(kit, training__cut_formulation=formulation, **TO_THE_END).lower_bound == close(optimum(kit), 1e-6)


@given(seed=seeds)
def test_a_warm_up_does_not_change_the_optimum(solve, optimum, seed):
    kit = random_case(seed, always=[fpha])
    assert solve(kit, training__warm_up=5, **TO_THE_END).lower_bound == close(optimum(kit), 1e-6)


@given(seed=seeds)
def test_a_relaxation_is_never_dearer(write, seed):
    graph = cobre_py.load(write(random_case(seed, chance=0.6)))._plan.graph
    node = graph.nodes[0]
    parameters = node.problem.parameters(np.tile(graph.initial_state, (2, 1)), node.outcomes)
    cuts = Cuts.none(len(graph.initial_state))
    exact, relaxed = (
        Solver(Settings()).solve(Lp(Program(problem, None), cuts), parameters, None, Tally()).objective
        for problem in (node.problem, relax(node.problem))
    )
    assert (relaxed <= exact + 1e-9 * np.abs(exact)).all()


@given(seed=seeds)
def test_the_deterministic_bound_is_never_below_the_optimum(solve, optimum, seed):
    kit = random_case(
        seed, always=[lags, cvar], sometimes=[feature for feature in OF_COBRE + OURS if feature is not fpha]
    )
    best = optimum(kit)
    early, late = (solve(kit.train(n), upper_bound_evaluation__enabled=True).training["bounds"] for n in (1, 40))
    assert early["deterministic_upper_bound"] >= best - 1e-7 * abs(best)
    assert best - 1e-7 * abs(best) <= late["deterministic_upper_bound"] <= best + 0.01 * abs(best)


def trained(folder):
    plan = cobre_py.load(folder)._plan
    engine = Engine(plan.graph, plan.options(), Team())
    trainer = Trainer(engine, plan.inputs.case.config.training, plan.training_sampler, plan.training_sampler, None, 0)
    list(trainer.train(lambda: False, print))
    return plan, engine, trainer


@given(seed=seeds)
def test_slopes_agree_with_finite_differences(write, seed):
    """A convex cost's slope lies between its two one-sided differences, which meet away from a kink."""
    plan, engine, trainer = trained(write(random_case(seed, always=[lags, travel]).train(3)))
    layout, state, node = plan.inputs.layout, trainer.progress.states[0][-1], engine.graph.nodes[0].children[0]
    outcome, size, step = engine.graph.nodes[node].outcomes[:1], len(state), 1e-2
    batch = engine.solve(Phase.BACKWARD, node, state[None], outcome)
    slopes = batch.slopes(np.ones((1, 1)))[0]
    for sign in (1, -1):
        moved = state + sign * step * np.eye(size)
        inside = ((layout.lower <= moved) & (moved <= layout.upper)).all(axis=1)
        differences = (
            engine.solve(Phase.BACKWARD, node, moved, outcome.repeat(size, 0)).objective - batch.objective
        ) / step
        assert (differences >= sign * slopes - 1e-4 * np.abs(slopes) - 0.5)[inside].all()
    assume(slopes[layout.memory].any())  # a case in which no lag has a price does not count


@given(seed=seeds)
def test_derived_lipschitz_constants_bound_every_slope(write, seed):
    kit = random_case(seed, sometimes=[feature for feature in OF_COBRE + OURS if feature is not fpha]).train(10)
    kit.config["upper_bound_evaluation"] = {"enabled": True}
    plan, engine, _ = trained(write(kit))
    steepness, layout, node = plan.inner_bound().steepness, plan.inputs.layout, engine.graph.nodes[0].children[0]
    assume(steepness.condition is None)  # else the run claims nothing of them
    random = np.random.default_rng(seed)
    states = np.tile(layout.initial, (40, 1))
    moved = np.concatenate([layout.storage, layout.memory.ravel(), layout.batteries])
    states[:, moved] = random.uniform(steepness.lowest[0][moved], steepness.highest[0][moved], (40, len(moved)))
    batch = engine.solve(Phase.BACKWARD, node, states, engine.graph.nodes[node].outcomes[:1].repeat(40, 0))
    assert (np.abs(batch.slopes(np.eye(40))) <= steepness.constants)[:, moved].all()


def by_block(table, key, column):
    return table.groupby(["scenario_id", "stage_id", "block_id", key])[column].sum()


@given(seed=seeds)
def test_energy_balances(solve, seed):
    kit = random_case(seed, chance=0.5).train(3).simulate(3)
    results = solve(kit)
    buses = results.table("buses")
    net = by_block(buses.assign(net=buses.deficit_mw - buses.excess_mw - buses.load_mw), "bus_id", "net")
    parts = [results.table("hydro_bus_generation").assign(net=lambda t: t.generation_mw)]
    for table, kind, key, formula in (
        ("thermals", "thermals", "thermal_id", "generation_mw"),
        ("non_controllables", "non_controllable_sources", "non_controllable_id", "generation_mw"),
        ("pumping_stations", "pumping_stations", "pumping_station_id", "-power_consumption_mw"),
        ("batteries", "batteries", "battery_id", "discharge_mw - charge_mw"),
        ("contracts", "contracts", "contract_id", "power_mw * (1 - 2 * contract_id)"),
    ):
        if table in results.tables:
            rows, bus_of = results.table(table), {item["id"]: item["bus_id"] for item in kit.lists[kind]}
            parts.append(rows.assign(net=rows.eval(formula), bus_id=rows[key].map(bus_of)))
    lines = results.table("exchanges")
    parts += [lines.assign(net=sign * lines.net_flow_mw, bus_id=bus) for bus, sign in ((0, -1), (1, 1))]
    for part in parts:
        net = net.add(by_block(part, "bus_id", "net"), fill_value=0)
    assert net.abs().max() < 1e-5


@given(seed=seeds)
def test_water_balances(solve, seed):
    kit = random_case(
        seed, sometimes=[f for f in OF_COBRE + OURS if f.__name__ not in ("windows", "filling", "travel")], chance=0.5
    )
    results = solve(kit.train(3).simulate(2))
    rows = results.table("hydros")
    hours = {(stage["id"], block["id"]): block["hours"] for stage in kit.stages for block in stage["blocks"]}
    asked = {
        (row["hydro_id"], row["stage_id"]): row["water_withdrawal_m3s"]
        for row in kit.tables.get("constraints/hydro_bounds", [])
    }
    rows["hm3"] = [0.0036 * hours[key] for key in zip(rows.stage_id, rows.block_id, strict=True)]
    rows["withdrawn"] = [asked.get(key, 0.0) for key in zip(rows.hydro_id, rows.stage_id, strict=True)]
    rows["gain"] = rows.hm3 * rows.eval(
        "incremental_inflow_m3s + inflow_nonnegativity_slack_m3s"
        " + diverted_inflow_m3s - diverted_outflow_m3s - outflow_m3s"
        " - evaporation_m3s - withdrawn - water_withdrawal_violation_pos_m3s + water_withdrawal_violation_neg_m3s"
    )
    keys, below = ["scenario_id", "stage_id", "hydro_id"], {h["id"]: h["downstream_id"] for h in kit.lists["hydros"]}
    moves = [rows.assign(hydro_id=rows.hydro_id.map(below), gain=rows.hm3 * rows.outflow_m3s)]
    if "pumping_stations" in results.tables:
        pumps = results.table("pumping_stations")
        moves += [
            pumps.assign(hydro_id=plant, gain=sign * pumps.pumped_volume_hm3) for plant, sign in ((0, 1), (2, -1))
        ]
    gain = rows.groupby(keys).gain.sum()
    for move in moves:
        gain = gain.add(move.groupby(keys).gain.sum(), fill_value=0)
    first, last = rows.groupby(keys).storage_initial_hm3.first(), rows.groupby(keys).storage_final_hm3.last()
    assert (last - first - gain).abs().max() < 1e-5
    assert (first.xs(1, level="stage_id") - last.xs(0, level="stage_id")).abs().max() < 1e-9


@given(seed=seeds)
def test_cost_columns_add_up(solve, seed):
    kit = random_case(seed, always=[windows], chance=0.5).train(3).simulate(2)
    results = solve(kit)
    costs = results.table("costs").set_index(["scenario_id", "stage_id"])
    total = costs[[kind for kind in KINDS if kind in costs]].sum(axis=1)
    if "non_controllables" in results.tables:
        wind = results.table("non_controllables")
        total -= 0.005 * (wind.generation_mwh + wind.curtailment_mwh).groupby([wind.scenario_id, wind.stage_id]).sum()
    assert total.to_numpy() == close(costs.immediate_cost.to_numpy())
    assert costs.total_cost.to_numpy() == close((costs.immediate_cost + costs.future_cost).to_numpy())
    fuel = results.table("thermals").groupby(["scenario_id", "stage_id"]).generation_cost.sum()
    assert fuel.to_numpy() == close(costs.thermal_cost.to_numpy())
    paid = costs.immediate_cost + costs.future_cost * (costs.index.get_level_values("stage_id") == 2)
    present = (paid * costs.discount_factor).groupby("scenario_id").sum()
    assert present.to_numpy() == close(results.table("scenario_summary").discounted_immediate_cost.to_numpy())


@given(seed=seeds)
def test_the_order_of_entities_and_rows_changes_no_bit(solve, seed):
    kit, random = random_case(seed, chance=0.5).train(4).simulate(2), np.random.default_rng(seed)
    before = bits(solve(kit).output)
    lists = [*kit.lists.values(), *kit.tables.values(), *kit.initial.values(), kit.stages]
    lists += [hydro["unit_groups"] for hydro in kit.lists["hydros"]] + [
        kit.graph.get("nodes", []),
        kit.graph.get("transitions", []),
    ]
    for items in lists + [stage["blocks"] for stage in kit.stages]:
        random.shuffle(items)
    assert bits(solve(kit).output) == before
