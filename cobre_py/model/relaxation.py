"""A smaller stage problem whose optimum is never above the stage's own."""

from dataclasses import replace

import numpy as np

from cobre_py.arrays import Bools, Floats, Ints, floats
from cobre_py.model.problem import Grouping, StageProblem
from cobre_py.model.sparse import Sparse


def relax(problem: StageProblem) -> StageProblem:
    """Leave out the optional rows, and replace each group of rows, and of columns, by its weighted mean.

    The mean of a solution's columns then solves the new problem at no higher cost. A row that treats the columns of a
    group unequally cannot be written in their mean, and is left out too.
    """
    columns, rows = _renumbered(problem.column_groups), _renumbered(problem.row_groups)
    width, height = int(columns.group.max(initial=-1)) + 1, int(rows.group.max(initial=-1)) + 1

    def mean_rows(matrix: Sparse) -> Sparse:
        return Sparse.of(
            rows.group[matrix.row], matrix.column, matrix.value * rows.share[matrix.row], (height, matrix.shape[1])
        )

    matrix, kept = _in_means(mean_rows(problem.matrix), columns, width)
    state, exact = _in_means(problem.state_of_columns, columns, width)
    if not exact.all():
        return problem
    kept[rows.group[problem.optional_rows]] = False
    cost = np.full(width, np.inf)
    np.minimum.at(cost, columns.group, problem.cost / columns.share)  # columns in groups are never negative
    return replace(
        problem,
        cost=cost,
        lower=_mean(problem.lower, columns),
        upper=_mean(problem.upper, columns),
        matrix=_only(matrix, kept),
        row_shift=_only(mean_rows(problem.row_shift), kept),
        row_lower=_mean(problem.row_lower, rows)[kept],
        row_upper=_mean(problem.row_upper, rows)[kept],
        state_of_columns=state,
    )


def _renumbered(grouping: Grouping) -> Grouping:
    return Grouping(np.unique(grouping.group, return_inverse=True)[1], grouping.share)


def _mean(values: Floats, grouping: Grouping) -> Floats:
    return floats(np.bincount(grouping.group, values * grouping.share))


def _in_means(matrix: Sparse, columns: Grouping, width: int) -> tuple[Sparse, Bools]:
    """The matrix on the groups' means, and the rows for which that is exact."""
    group, per_mean = columns.group[matrix.column], matrix.value / columns.share[matrix.column]
    members: Ints = np.bincount(columns.group)[group]
    place = np.unique(matrix.row * width + group, return_inverse=True)[1]
    mean = (np.bincount(place, per_mean)[place]) / members
    exact = np.ones(matrix.shape[0], bool)
    exact[matrix.row[np.abs(per_mean - mean) > 1e-12 * np.abs(per_mean)]] = False
    return Sparse.of(matrix.row, group, per_mean / members, (matrix.shape[0], width)), exact


def _only(matrix: Sparse, kept: Bools) -> Sparse:
    used = kept[matrix.row]
    return Sparse.of(
        (kept.cumsum() - 1)[matrix.row[used]],
        matrix.column[used],
        matrix.value[used],
        (int(kept.sum()), matrix.shape[1]),
    )
