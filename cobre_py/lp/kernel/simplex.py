"""The dual simplex, with steepest-edge pricing and a long-step ratio test, over a batch of right-hand sides."""

from typing import Any

import numpy as np

from cobre_py.lp.kernel.cuts import load_matrix, seat, seat_violated
from cobre_py.lp.kernel.inverse import apply_move, exchange, find_column, find_row, invert, list_row, shift
from cobre_py.lp.kernel.jit import compiled, work_at
from cobre_py.lp.kernel.layout import (
    ACTIVE,
    BINDING,
    COLUMNS,
    MOST_BINDING,
    NEXT,
    PIVOTS,
    RESIDENT,
    RESIDENT_TOTAL,
    ROWS,
    SEEDS,
    SIDE_STRIDE,
    SLOTS,
    SOLVES,
    STRIDE,
    Work,
)
from cobre_py.lp.kernel.verify import (
    FAILED,
    PRIMAL_TOLERANCE,
    PROVED,
    bound_of,
    excess,
    own_bounds,
    restore_rows,
    verify,
)

SMALLEST_PIVOT = 1e-6
HARRIS = 2e-8  # how far a reduced cost may pass zero for the sake of a larger pivot


def solve_batch(address: Any) -> None:
    """Solve from `size[NEXT]` on. It is left at the first LP that could not be proved optimal."""
    w = work_at(address)
    load_matrix(w)
    first_slot = w.size[COLUMNS] + w.size[ROWS]
    for variable in range(first_slot + w.size[SLOTS]):
        w.value[variable], w.boxed[variable] = 0.0, 0
    for slot in range(w.size[BINDING]):
        seat(w, slot, w.slot_cut[slot])
        w.side[first_slot + slot] = 1
    for at in range(w.size[SEEDS]):
        known = False
        for slot in range(w.size[BINDING]):
            known |= w.slot_cut[slot] == w.seeds[at]
        if not known and w.size[RESIDENT] < w.size[SLOTS]:
            seat(w, w.size[RESIDENT], w.seeds[at])
    _set_bounds(w)
    if not _restart(w):
        return
    while _optimise(w):
        _write_answer(w)
        w.size[NEXT] += 1
        if w.size[NEXT] == w.size[SOLVES]:
            return
        _set_bounds(w)
        restore_rows(w)


@compiled
def _set_bounds(w: Work) -> None:
    n, m, solve = w.size[COLUMNS], w.size[ROWS], w.size[NEXT]
    for row in range(m):
        w.lower[n + row] = w.row_lower[row] - w.shifts[solve * m + row]
        w.upper[n + row] = w.row_upper[row] - w.shifts[solve * m + row]
    for slot in range(w.size[RESIDENT]):
        w.lower[n + m + slot] = w.sides[solve * w.size[SIDE_STRIDE] + w.slot_cut[slot]]


@compiled
def _restart(w: Work) -> bool:
    """Invert the basis, and compute the point and the prices that belong to it."""
    if not invert(w):
        return False
    for variable in range(w.size[COLUMNS] + w.size[ROWS] + w.size[RESIDENT]):
        w.value[variable] = w.reduced_cost[variable] = 0.0
    return verify(w) != FAILED


@compiled
def _optimise(w: Work) -> bool:
    restarts = 0
    for _ in range(200 + 2 * (w.size[COLUMNS] + w.size[ROWS])):
        leaving, sound = _choose_leaving(w), True
        if leaving >= 0:
            sound = _pivot(w, leaving)
        elif not seat_violated(w):
            verdict = verify(w)
            if verdict == PROVED:
                return True
            sound = verdict != FAILED
        if not sound:
            restarts += 1
            if restarts > 2 or not _restart(w):
                return False
    return False


@compiled
def _list_marked(w: Work, length: int) -> int:
    """List the marked variables in `candidate`. Marking and listing apart leaves no branch to mispredict."""
    marks, words, listed, count = w.marks, w.mark_words, w.candidate, 0
    for at in range(length, length + 8):
        marks[at] = 0
    for word in range((length + 7) // 8):
        if words[word] != 0:
            for variable in range(8 * word, 8 * word + 8):
                listed[count] = variable
                count += marks[variable]
    return count


@compiled
def _choose_leaving(w: Work) -> int:
    """The basic variable furthest outside its bounds, measured along its own row of the inverse."""
    value, lower, upper, marks = w.value, w.lower, w.upper, w.marks
    variables, count = w.size[COLUMNS] + w.size[ROWS] + w.size[RESIDENT], 0
    for variable in range(variables):
        marks[variable] = max(lower[variable] - value[variable], value[variable] - upper[variable]) > PRIMAL_TOLERANCE
    for at in range(_list_marked(w, variables)):
        variable = w.candidate[at]
        outside = excess(w, variable)
        w.candidate[count], w.candidate_size[count] = variable, outside * outside
        count += (outside > 0.0) & (w.side[variable] == 0)
    chosen, best = -1, 0.0
    for at in range(count):
        variable = w.candidate[at]
        if w.stale[variable] and count > 1:
            find_row(w, variable)
            weight, row = 1.0 * (variable >= w.size[COLUMNS]), w.inverse_row
            for r in range(w.size[ACTIVE]):
                weight += row[r] * row[r]
            w.weight[variable], w.stale[variable] = weight, 0
        if count == 1:
            return variable  # type: ignore[no-any-return]
        if w.candidate_size[at] > best * w.weight[variable]:
            chosen, best = variable, w.candidate_size[at] / w.weight[variable]
    return chosen


@compiled
def _find_pivot_row(w: Work, leaving: int) -> int:
    """How the leaving variable moves with each nonbasic one."""
    n, pivot_row = w.size[COLUMNS], w.pivot_row
    find_row(w, leaving)
    used = list_row(w)
    for column in range(n):
        pivot_row[column] = 0.0
    for at in range(used + (leaving >= n)):
        row, factor = leaving, 1.0
        if at < used:
            row, factor = w.active_row[w.inverse_row_used[at]], -w.inverse_row[w.inverse_row_used[at]]
            pivot_row[row] = -factor
        for entry in range(w.row_start[row - n], w.row_start[row - n + 1]):
            pivot_row[w.row_column[entry]] += factor * w.row_value[entry]
    return used


@compiled
def _choose_entering(w: Work, used: int, direction: float, shortfall: float) -> int:
    """Pass the breakpoints whose variables can flip to their other bound without closing the shortfall."""
    n, count, limit = w.size[COLUMNS], 0, np.inf
    candidate, sizes, ratios = w.candidate, w.candidate_size, w.candidate_ratio
    marks, side, pivot_row = w.marks, w.side, w.pivot_row
    for column in range(n):
        marks[column] = direction * side[column] * pivot_row[column] > SMALLEST_PIVOT
    marked = _list_marked(w, n)
    for at in range(marked + used):
        variable = candidate[at] if at < marked else w.active_row[w.inverse_row_used[at - marked]]
        size = direction * side[variable] * pivot_row[variable]
        price, span = max(side[variable] * w.reduced_cost[variable], 0.0), w.upper[variable] - w.lower[variable]
        if (size > SMALLEST_PIVOT) & (price <= limit * size) & (span > 0.0):
            candidate[count], sizes[count], ratios[count] = variable, size, price / size
            count += 1
            if size * span >= shortfall:
                limit = min(limit, (price + HARRIS) / size)
    while True:
        kept, step = 0, np.inf
        for at in range(count):
            if ratios[at] <= limit:
                candidate[kept], sizes[kept], ratios[kept] = candidate[at], sizes[at], ratios[at]
                step = min(step, ratios[at] + HARRIS / sizes[at])
                kept += 1
        count, chosen, largest, reach = kept, -1, 0.0, 0.0
        for at in range(count):
            if ratios[at] <= step:
                reach += sizes[at] * (w.upper[candidate[at]] - w.lower[candidate[at]])
                if sizes[at] > largest:
                    chosen, largest = candidate[at], sizes[at]
        if chosen < 0 or reach >= shortfall - PRIMAL_TOLERANCE:
            return chosen
        shortfall -= reach
        for at in range(count):
            if ratios[at] <= step:
                variable, ratios[at] = candidate[at], np.nan
                w.side[variable] = -w.side[variable]
                if variable < n:
                    shift(w, variable, bound_of(w, variable) - w.value[variable])


@compiled
def _pivot(w: Work, leaving: int) -> bool:
    """False if no variable can enter, or if the inverse has lost its accuracy."""
    n, reduced, pivot_row = w.size[COLUMNS], w.reduced_cost, w.pivot_row
    direction = 1 if w.value[leaving] < w.lower[leaving] else -1
    bound = w.lower[leaving] if direction > 0 else w.upper[leaving]
    used = _find_pivot_row(w, leaving)
    entering = _choose_entering(w, used, 1.0 * direction, abs(bound - w.value[leaving]))
    if entering < 0 or w.size[ACTIVE] + 1 >= w.size[STRIDE]:
        return False
    restore_rows(w)  # after the flips

    pivot = pivot_row[entering]
    price_step = reduced[entering] / pivot if w.side[entering] * reduced[entering] > 0.0 else 0.0
    for column in range(n):
        reduced[column] -= price_step * pivot_row[column]
    for at in range(used):
        row = w.active_row[w.inverse_row_used[at]]
        reduced[row] -= price_step * pivot_row[row]
    reduced[leaving], reduced[entering] = price_step, 0.0

    gap = bound - w.value[leaving]
    find_column(w, entering)
    apply_move(w, gap / pivot)
    if entering < n:
        shift(w, entering, gap / pivot)
    exchange(w, leaving, entering, pivot, used)
    w.side[leaving], w.side[entering] = direction, 0
    own_bounds(w, entering)
    w.size[PIVOTS] += 1
    return bool(abs(w.value[leaving] - bound) <= 1e-6 * (1.0 + abs(gap)))


@compiled
def _write_answer(w: Work) -> None:
    n, m, solve, objective = w.size[COLUMNS], w.size[ROWS], w.size[NEXT], 0.0
    for column in range(n):
        w.values[solve * n + column] = w.value[column]
        objective += w.cost[column] * w.value[column]
    w.objective[solve] = objective
    at = solve * w.size[MOST_BINDING]
    for r in range(w.size[ACTIVE]):
        row, dual = w.active_row[r] - n, w.reduced_cost[w.active_row[r]]
        if row < m:
            w.duals[solve * m + row] = dual
        elif at < (solve + 1) * w.size[MOST_BINDING]:
            w.binding[at], w.cut_duals[at] = w.slot_cut[row - m], dual
            at += 1
    w.size[RESIDENT_TOTAL] += w.size[RESIDENT]
