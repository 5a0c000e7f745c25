"""The compiled re-solve and HiGHS with lazy cuts, against a cold solve of the whole LP by SciPy."""

import sys

import numpy as np
import pytest
from helpers import CASES, close, process, seeds
from hypothesis import given, settings
from randomcase import lags, random_case
from scipy.optimize import Bounds, LinearConstraint, milp

import cobre_py
from cobre_py.case.config import SolverProfile
from cobre_py.lp import highs, program
from cobre_py.lp.highs import Highs, Settings, Unsolved
from cobre_py.lp.kernel.layout import CUT_RUN
from cobre_py.lp.kernel.machine_code import _cached
from cobre_py.lp.program import Basis, Cuts, Future, Lp, Program
from cobre_py.lp.solver import Solver
from cobre_py.lp.tally import Tally
from cobre_py.model.problem import StageProblem
from cobre_py.model.sparse import DENSE_BELOW, Sparse

STATES = 3


def random_lp(random, kind):
    """Its first columns are the outgoing state. Two slacks on each row but the last keep most of it feasible."""
    rows, columns, cuts = random.integers(2, 25), random.integers(5, 40), random.integers(0, 80)
    cuts += 2 * CUT_RUN * (cuts % 5 == 1)

    def draw(low, high, *shape):
        values = random.uniform(low, high, shape)
        return values.round() if kind == "degenerate" else values

    spread = 3 * (kind == "badly scaled")
    by_row, by_column = (
        10 ** random.uniform(-spread, spread, (rows, 1)),
        10 ** random.uniform(-spread / 2, spread / 2, columns),
    )
    slack = np.eye(rows)[:, :-1]
    matrix = (
        np.hstack([draw(-2, 2, rows, columns) * (random.random((rows, columns)) < 0.3) * by_column, slack, -slack])
        * by_row
    )
    cost = np.append(
        draw(-1, 3, columns) * 10 ** random.uniform(-spread, spread, columns),
        np.full(2 * rows - 2, 10.0 ** (1 + spread)),
    )
    side, sense, width = draw(-3, 3, rows) * by_row[:, 0], random.integers(0, 3, rows), len(cost)
    unused = dict.fromkeys(
        ("outcome_floor", "end_columns", "optional_rows", "column_groups", "row_groups", "name_column", "name_row")
    )
    problem = StageProblem(
        cost=cost,
        fixed_cost=1.0,
        lower=np.zeros(width),
        upper=np.append(draw(1, 4, columns) / by_column, np.full(width - columns, np.inf)),
        matrix=Sparse.dense(matrix),
        row_shift=Sparse.dense(draw(-1, 1, rows, STATES) * by_row),
        row_lower=np.where(sense == 1, -np.inf, side),
        row_upper=np.where(sense == 2, np.inf, side),
        state_of_columns=Sparse.dense(np.eye(STATES, width)),
        state_of_parameters=Sparse.dense(draw(-1, 1, STATES, STATES)),
        state_offset=np.zeros(STATES),
        memory=Sparse.dense(np.zeros((0, STATES))),
        **unused,
    )
    pool = Cuts(
        np.arange(cuts), draw(0, 9, cuts) * 10**spread, draw(-3, 1, cuts, STATES) * 10**spread, np.zeros(cuts, np.int64)
    )
    return Lp(Program(problem, Future(0.9, -50.0)), pool), draw(-2, 2, 12, STATES)


def cold(lp, parameters):
    problem, cuts = lp.program.problem, lp.cuts
    identity, shift = np.eye(len(problem.cost)), problem.row_shift.times(parameters[None])[0]
    rows = np.column_stack([problem.matrix.times(identity).T, np.zeros(len(shift))])
    cut_rows = np.column_stack([-cuts.slopes @ identity[:STATES], np.ones(len(cuts.ids))])
    sides = cuts.intercepts + cuts.slopes @ problem.state_of_parameters.times(parameters[None])[0]
    whole = LinearConstraint(
        np.vstack([rows, cut_rows]),
        np.append(problem.row_lower - shift, sides),
        np.append(problem.row_upper - shift, sides + np.inf),
    )
    found = milp(
        np.append(problem.cost, 0.9),
        constraints=whole,
        bounds=Bounds(np.append(problem.lower, -50), np.append(problem.upper, np.inf)),
    )
    return found.fun + 1 if found.success else np.inf


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("kind", ["random", "degenerate", "badly scaled"])
@settings(max_examples=2 * settings().max_examples)
@given(seed=seeds)
def test_optima_and_slopes_agree_with_a_cold_solve(kind, compiled, seed):
    lp, parameters = random_lp(np.random.default_rng(seed), kind)
    tally, wanted = Tally(), np.array([cold(lp, row) for row in parameters])
    batch = Solver(Settings(compiled=compiled)).solve(lp, parameters, None, tally)
    assert batch.objective == pytest.approx(wanted, rel=1e-6, abs=1e-5)
    feasible = np.isfinite(wanted)
    assert (tally.compiled > 0) == compiled or feasible.sum() < 3
    # Each slope gives a plane that must lie below the optimum at all the other parameters.
    slopes, points, optima = batch.slopes(np.eye(12))[feasible], parameters[feasible], wanted[feasible]
    planes = optima[:, None] + ((points[None] - points[:, None]) * slopes[:, None]).sum(axis=2)
    assert (planes <= optima + 1e-6 * (1 + np.abs(optima).max(initial=0))).all()


@pytest.mark.parametrize("compiled", [False, True])
@given(seed=seeds)
def test_a_basis_of_nonsense_or_of_deleted_cuts_changes_no_optimum(compiled, seed):
    random = np.random.default_rng(seed)
    lp, parameters = random_lp(random, "random")
    solver = Solver(Settings(compiled=compiled))
    start = solver.solve(lp, parameters, None, Tally()).basis
    fewer = Lp(lp.program, Cuts(*(part[::2] for part in lp.cuts)))
    wanted = [cold(fewer, row) for row in parameters]
    for basis in (start, start and Basis(random.permutation(start.side), start.cuts[:0])):
        assert solver.solve(fewer, parameters, basis, Tally()).objective == close(wanted, 1e-6)


@pytest.mark.parametrize("failures", range(1, 7))
def test_the_ladder_climbs_until_a_step_succeeds(monkeypatch, failures):
    lp, parameters = random_lp(np.random.default_rng(1), "random")
    attempt, left, tally = Highs._attempt, iter(range(failures)), Tally()
    monkeypatch.setattr(
        Highs, "_attempt", lambda *args: attempt(*args) if next(left, None) is None else highs.Status.kUnknown
    )
    solver = Solver(Settings())
    if failures > len(highs.LADDER):
        with pytest.raises(Unsolved):
            solver.solve(lp, parameters[:1], None, tally)
    else:
        assert solver.solve(lp, parameters[:1], None, tally).objective[0] == close(cold(lp, parameters[0]))
        assert tally.solved_at_level.index(1) == failures - 1
    assert solver.highs.highs.getOptionValue("presolve")[1] == "off"


@pytest.mark.parametrize(
    ("key", "value", "option", "code"),
    [
        ("presolve", "on", "presolve", "on"),
        ("scale", "solver_scaling", "simplex_scale_strategy", 2),
        ("price", "row", "simplex_price_strategy", 1),
        ("dual_edge_weight", "dantzig", "simplex_dual_edge_weight_strategy", 0),
        ("simplex_update_limit", 77, "simplex_update_limit", 77),
        ("primal_feasibility_tolerance", 1e-9, "primal_feasibility_tolerance", 1e-9),
        ("dual_feasibility_tolerance", 1e-9, "dual_feasibility_tolerance", 1e-9),
        ("cost_perturbation", 0.5, "dual_simplex_cost_perturbation_multiplier", 0.5),
        ("factor_pivot_threshold", 0.25, "factor_pivot_threshold", 0.25),
        ("refactor_error_tolerance", 1e-5, "rebuild_refactor_solution_error_tolerance", 1e-5),
        ("steepest_edge_devex_fallback_threshold", 4, "dual_steepest_edge_weight_log_error_threshold", 4),
    ],
)
def test_a_profile_key_reaches_highs(key, value, option, code):
    assert Highs(Settings(SolverProfile(**{key: value}))).highs.getOptionValue(option)[1] == code


def test_the_backend_and_the_warm_start_can_be_chosen(solve):
    short = {"training.stopping_rules.0.limit": 2, "simulation.enabled": False}
    cold_start = {"training.solver.backward.use_warm_start": False, "training.solver.backend": "highs"}
    auto, warm, cold_run = (
        solve(CASES / "4reservoirs", **short | more).training["solve_stats"]
        for more in ({}, {"training.solver.backend": "highs"}, cold_start)
    )
    assert auto["compiled"] > 0.95 * auto["total_lp_solves"]
    assert warm["compiled"] == 0
    assert cold_run["pivots"] > 2 * warm["pivots"]


def test_a_tiny_case_waits_for_no_compiler(tmp_path):
    script = "import cobre_py, sys; cobre_py.run(*sys.argv[1:]); print({'numba', 'llvmlite'} & sys.modules.keys())"
    assert process([sys.executable, "-c", script, CASES / "1dtoy", tmp_path]).stdout == "set()\n"


def test_a_damaged_cache_is_compiled_again(tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path))
        assert _cached("code", lambda: b"first") == _cached("code", lambda: b"second") == b"first"
        (tmp_path / "cobre-py" / "code").write_bytes((tmp_path / "cobre-py" / "code").read_bytes()[:-1])
        assert _cached("code", lambda: b"third") == b"third"


@given(seed=seeds)
def test_cut_sides_are_the_same_in_two_parts(write, seed):
    plan, random = cobre_py.load(write(random_case(seed, [lags])))._plan, np.random.default_rng(seed)
    node, width = plan.graph.nodes[0], len(plan.graph.initial_state)
    count = program.SPLIT_FROM // width + 1
    cuts = Cuts(np.arange(count), random.normal(size=count), random.normal(size=(count, width)), np.zeros(count, int))
    lp = Lp(Program(node.problem, Future(1.0, 0.0)), cuts)
    one, other = random.uniform(10, 50, (2, width))
    for states in ([one, one], [one, one], [other, other], [one, other]):
        parameters = node.problem.parameters(np.array(states), node.outcomes[[0, -1]])
        outgoing = node.problem.state_of_parameters.times(parameters) + node.problem.state_offset
        wanted = (outgoing @ cuts.slopes.T + cuts.intercepts) * lp.cut_scale
        assert np.allclose(lp.cut_sides(parameters), wanted, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("density", [0.0, 0.002, 0.1])
def test_products_of_a_large_matrix_are_those_of_its_dense_form(density):
    random = np.random.default_rng(0)
    dense = random.normal(size=(300, 200)) * (random.random((300, 200)) < density)
    matrix, right, left = Sparse.dense(dense), random.normal(size=(3, 200)), random.normal(size=(3, 300))
    assert dense.size >= DENSE_BELOW
    assert np.allclose(matrix.times(right), right @ dense.T, rtol=1e-12, atol=1e-12)
    assert np.allclose(matrix.transposed_times(left), left @ dense, rtol=1e-12, atol=1e-12)
