"""The proof of an answer: primal and dual residuals, computed afresh from the LP's own data."""

import numpy as np

from cobre_py.lp.kernel.inverse import MOVE, ROW, apply_move, multiply
from cobre_py.lp.kernel.jit import compiled
from cobre_py.lp.kernel.layout import COLUMNS, FOUND, PLACES, RESIDENT, ROWS, SOURCES, STRIDE, Work

PRIMAL_TOLERANCE = 1e-8
DUAL_TOLERANCE = 1e-7
ROUNDING = 1e-13  # relative, for numbers so large that the tolerances lie below their precision
FAR = 1e6
PROVED, GO_ON, FAILED = range(3)


@compiled
def bound_of(w: Work, variable: int) -> float:
    return w.lower[variable] if w.side[variable] > 0 else w.upper[variable]  # type: ignore[no-any-return]


@compiled
def restore_rows(w: Work) -> None:
    """Move the basic columns so that each active row is back at its bound."""
    count = 0
    for r in range(w.size[PLACES]):
        row = w.active_row[r]
        if row >= 0:
            w.source_place[count], w.source_value[count] = r, bound_of(w, row) - w.value[row]
            count += abs(w.source_value[count]) > 1e-10 + 1e-15 * abs(w.value[row])
    w.size[SOURCES] = count
    if count:
        multiply(w, MOVE)
        apply_move(w, 1.0)


@compiled
def settle_primal(w: Work) -> int:
    """Put nonbasic columns on their bounds, and count the refinements after which the active rows hold; −1 if none."""
    n, value = w.size[COLUMNS], w.value
    for column in range(n):
        if w.side[column] != 0:
            value[column] = bound_of(w, column)
    for refinements in range(4):
        holds = True
        for row in range(w.size[ROWS] + w.size[RESIDENT]):
            activity, size = 0.0, 0.0
            for entry in range(w.row_start[row], w.row_start[row + 1]):
                term = w.row_value[entry] * value[w.row_column[entry]]
                activity += term
                size += abs(term)
            value[n + row] = activity
            if w.side[n + row] != 0 and not abs(activity - bound_of(w, n + row)) <= PRIMAL_TOLERANCE + ROUNDING * size:
                holds = False
        if holds:
            return refinements
        restore_rows(w)
    return -1


@compiled
def settle_dual(w: Work) -> bool:
    """Price the columns from the duals of the active rows, and refine those. True if the basic ones price to zero."""
    n, reduced = w.size[COLUMNS], w.reduced_cost
    for attempt in range(4):
        for column in range(n):
            reduced[column] = w.cost[column]
        for row in range(w.size[ROWS] + w.size[RESIDENT]):
            dual = reduced[n + row]
            if dual != 0.0:
                for entry in range(w.row_start[row], w.row_start[row + 1]):
                    reduced[w.row_column[entry]] -= dual * w.row_value[entry]
        holds, count, wanted = True, 0, DUAL_TOLERANCE if attempt > 1 else DUAL_TOLERANCE / 20
        for column in range(n):
            if w.side[column] == 0:
                holds &= abs(reduced[column]) <= wanted + ROUNDING * abs(w.cost[column])
                w.source_place[count], w.source_value[count] = w.place[column], reduced[column]
                count += 1
        if holds:
            return True
        w.size[SOURCES] = count
        multiply(w, ROW)
        for at in range(w.size[STRIDE], w.size[FOUND + ROW]):
            reduced[w.active_row[w.found_place[at]]] += w.found_value[at]
    return False


@compiled
def own_bounds(w: Work, variable: int) -> None:
    """Take back a stand-in for an infinite bound."""
    if w.boxed[variable] > 0:
        w.upper[variable] = np.inf
    elif w.boxed[variable] < 0:
        w.lower[variable] = -np.inf
    w.boxed[variable] = 0


@compiled
def mend_signs(w: Work) -> int:
    """A nonbasic variable priced against its bound goes to the other one; to a far stand-in if that is infinite."""
    verdict, stranded = PROVED, False
    for variable in range(w.size[COLUMNS] + w.size[ROWS] + w.size[RESIDENT]):
        side = w.side[variable]
        if side * w.reduced_cost[variable] < -DUAL_TOLERANCE and w.lower[variable] < w.upper[variable]:
            if w.upper[variable] == np.inf:
                w.upper[variable], w.boxed[variable] = w.lower[variable] + FAR, 1
            elif w.lower[variable] == -np.inf:
                w.lower[variable], w.boxed[variable] = w.upper[variable] - FAR, -1
            w.side[variable], verdict = -side, GO_ON
        elif w.boxed[variable] != 0:
            if side == -w.boxed[variable]:
                stranded = True
                if side * w.reduced_cost[variable] > DUAL_TOLERANCE:
                    continue
                w.side[variable], verdict = -side, GO_ON
            own_bounds(w, variable)
    return FAILED if stranded and verdict == PROVED else verdict


@compiled
def excess(w: Work, variable: int) -> float:
    """How far a variable is outside its bounds, beyond the tolerance."""
    value = w.value[variable]
    outside = max(w.lower[variable] - value, value - w.upper[variable])
    return outside - PRIMAL_TOLERANCE - ROUNDING * abs(value)  # type: ignore[no-any-return]


@compiled
def verify(w: Work) -> int:
    """Feasible on both sides, with every nonbasic variable on a bound, is optimal."""
    if not settle_dual(w):
        return FAILED
    verdict = mend_signs(w)
    refinements = -1 if verdict == FAILED else settle_primal(w)
    if refinements != 0:  # a point that has moved must face the cuts outside the LP again
        return FAILED if refinements < 0 else GO_ON
    for variable in range(w.size[COLUMNS] + w.size[ROWS] + w.size[RESIDENT]):
        if w.side[variable] == 0 and not excess(w, variable) <= 0.0:
            return GO_ON
    return verdict
