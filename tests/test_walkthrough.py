"""The numbers that docs/tutorial.md derives by hand."""

import numpy as np
from helpers import CASES, close

import cobre_py
from cobre_py.parallel.team import Team
from cobre_py.sddp.backward import Outcomes
from cobre_py.sddp.engine import Engine, Phase
from cobre_py.sddp.forward import Visit


def untrained():
    plan = cobre_py.load(CASES / "walkthrough")._plan
    return Engine(plan.graph, plan.options(), Team())


def test_mean_inflows_without_cuts_cost_nothing_until_the_last_stage():
    engine, state, costs = untrained(), np.array([[30.0]]), []
    for node in range(4):
        batch = engine.solve(Phase.FORWARD, node, state, engine.graph.nodes[node].outcomes[[1]])
        state = batch.outgoing()
        costs.append(batch.objective[0])
    assert costs == close([0, 0, 0, 500])


def test_the_first_cut():
    engine = untrained()
    (cuts,) = Outcomes(engine, Team(), Phase.BACKWARD, [Visit(2, np.array([0]), np.zeros((1, 1)))], None).cuts()
    intercept, slope = cuts.rows[0]
    assert intercept == close(500)
    assert -50 - 1e-9 <= slope <= -100 / 3 + 1e-9


def test_the_third_stage_under_that_cut():
    engine = untrained()
    engine.reserve(np.array([0, 0, 1, 0]))
    engine.pools[2].put(engine.pools[2].claim(1), np.array([[500, -100 / 3]]), np.array([0]), 1, 0)
    batch = engine.solve(Phase.BACKWARD, 2, np.full((3, 1), 10.0), engine.graph.nodes[2].outcomes)
    assert batch.objective.mean() == close(5000 / 9)


def test_the_optimum(solve):
    results = solve(CASES / "walkthrough")
    assert results.lower_bound == close(17000 / 27)
    assert results.simulation["cost"]["mean_cost"] == close(17000 / 27)
    assert cobre_py.load(CASES / "walkthrough").extensive() == close(17000 / 27)


def test_future_cost_and_water_values(solve):
    policy = solve(CASES / "walkthrough").policy
    # Before the last stage, storage v costs 50·E[max(0, 40 − inflow − v)].
    assert [policy.future_cost(2, {0: v}) for v in (0, 5, 15, 30)] == close([500, 1000 / 3, 250 / 3, 0])
    assert [policy.water_values(2, {"storage_hm3[0]": v})[0] for v in (5, 15, 30)] == close([100 / 3, 50 / 3, 0])
    row = policy.water_value_table(21).query("stage_id == 2 and storage_hm3 == 5").iloc[0]
    assert (row.value_per_hm3, row.value_per_mwh) == close((100 / 3, 100 / 3 * 0.0036))
