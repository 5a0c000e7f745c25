"""How far an LP is from feasible: the least total violation of its rows. It gives feasibility cuts and diagnoses."""

from dataclasses import replace

import numpy as np

from cobre_py.arrays import Floats, ints
from cobre_py.lp.highs import Highs, Settings
from cobre_py.lp.program import FEASIBILITY, Batch, Cuts, Future, Lp, Program
from cobre_py.lp.tally import Tally
from cobre_py.model.sparse import Sparse

CUT_WEIGHT = 0.01  # breaking a feasibility cut is cheaper than breaking a row, so a diagnosis follows it to its cause


def least_violation(lp: Lp, parameters: Floats) -> Batch:
    """A batch of one, whose objective is the violation. Its one θ is the slack of the feasibility cuts."""
    problem = lp.program.problem
    rows, columns = problem.matrix.shape
    width, slack = columns + 2 * rows, Sparse.identity(rows).scaled(1 / lp.program.row_scale)
    elastic = replace(
        problem,
        cost=np.append(np.zeros(columns), np.ones(2 * rows)),
        fixed_cost=0.0,
        lower=np.append(problem.lower, np.zeros(2 * rows)),
        upper=np.append(problem.upper, np.full(2 * rows, np.inf)),
        matrix=Sparse.assemble(
            (rows, width), (0, 0, problem.matrix), (0, columns, slack), (0, columns + rows, slack.scaled(-1))
        ),
        state_of_columns=replace(problem.state_of_columns, shape=(problem.state_of_columns.shape[0], width)),
    )
    kept = lp.cuts.targets == FEASIBILITY
    cuts = Cuts(lp.cuts.ids[kept], lp.cuts.intercepts[kept], lp.cuts.slopes[kept], ints(np.zeros(kept.sum())))
    batch = Batch(Lp(Program(elastic, Future(CUT_WEIGHT, 0.0), cost_unit=1.0), cuts), parameters[None])
    solver = Highs(Settings())
    solver.load(batch.lp, None, Tally())
    solver.solve(batch, 0, Tally())
    return batch


def conflict(lp: Lp, elastic: Batch, most: int = 8) -> list[str]:
    """The rows and bounds that cannot all hold, in the user's terms."""
    problem, duals = lp.program.problem, elastic.duals[0]
    rows, columns = problem.matrix.shape
    missed = elastic.columns[0, columns:].reshape(2, rows).sum(axis=0) / lp.program.row_scale
    involved = sorted(np.flatnonzero(np.abs(duals) > 1e-9).tolist(), key=lambda row: -missed[row])
    lines = [
        problem.name_row(row) + (f" (missed by {missed[row]:.6g})" if missed[row] > 1e-9 else "") for row in involved
    ]
    pressure = problem.matrix.transposed_times(duals[None])[0]
    limit = np.where(pressure > 0, problem.upper, problem.lower)
    # Limits of zero come last: most are only the sign of a flow.
    held = np.flatnonzero((np.abs(pressure) > 1e-9) & np.isfinite(limit)).tolist()
    held.sort(key=lambda column: limit[column] == 0)
    bounds = [
        f"{problem.name_column(at)} is at {'most' if pressure[at] > 0 else 'least'} {limit[at]:.6g}" for at in held
    ]
    hidden = max(len(lines) - most, 0) + max(len(bounds) - most, 0)
    return lines[:most] + bounds[:most] + [f"and {hidden} more"] * (hidden > 0)
