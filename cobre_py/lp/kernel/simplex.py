"""The dual simplex, with Devex pricing and a long-step ratio test, over a batch of right-hand sides."""

from typing import Any

import numpy as np

from cobre_py.lp.kernel.cuts import load_matrix, seat, seat_violated
from cobre_py.lp.kernel.factor import factorise
from cobre_py.lp.kernel.inverse import ROW, apply_move, exchange, find_column, find_row, shift
from cobre_py.lp.kernel.jit import compiled, lowest_bit, work_at
from cobre_py.lp.kernel.layout import (
    BINDING,
    COLUMNS,
    FACTORED,
    FLIPPED,
    FOUND,
    MOST_BINDING,
    MOST_UPDATES,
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
    SUPPORT,
    SUSPECTS,
    UPDATES,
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
STATE_FIRST = (
    1e4  # a storage that meets a limit changes all prices, so it leaves first; this saves a sixth of the pivots
)
HARRIS = 2e-8  # how far a reduced cost may pass zero for the sake of a larger pivot


def solve_batch(address: Any) -> None:
    """Solve from `size[NEXT]` on. It is left at the first LP that could not be proved optimal."""
    w = work_at(address)
    load_matrix(w)
    first_slot = w.size[COLUMNS] + w.size[ROWS]
    for variable in range(first_slot + w.size[SLOTS]):
        w.value[variable], w.boxed[variable], w.priority[variable] = 0.0, 0, 1.0
    for at in range(w.size[SUPPORT]):
        w.priority[w.support[at]] = STATE_FIRST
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
    if not factorise(w):
        return False
    for variable in range(w.size[COLUMNS] + w.size[ROWS] + w.size[RESIDENT]):
        w.value[variable] = w.reduced_cost[variable] = 0.0
    return verify(w) != FAILED


@compiled
def _optimise(w: Work) -> bool:
    restarts, growth = 0, 0.0
    for variable in range(w.size[COLUMNS] + w.size[ROWS] + w.size[SLOTS]):
        w.weight[variable] = 1.0
    _suspect_all(w)
    for _ in range(200 + 2 * (w.size[COLUMNS] + w.size[ROWS])):
        leaving = _choose_leaving(w, growth)
        if leaving >= 0:
            growth = _pivot(w, leaving)
            if growth >= 0.0:
                continue
        elif seat_violated(w):
            growth = 0.0
        else:
            verdict = verify(w)
            if verdict == PROVED:
                return True
            growth = -1.0 * (verdict == FAILED)
        if growth < 0.0:
            restarts += 1
            if restarts > 2 or not _restart(w):
                return False
        _suspect_all(w)
    return False


@compiled
def _suspect_all(w: Work) -> None:
    value, lower, upper, count = w.value, w.lower, w.upper, 0
    for variable in range(w.size[COLUMNS] + w.size[ROWS] + w.size[RESIDENT]):
        outside = max(lower[variable] - value[variable], value[variable] - upper[variable]) > PRIMAL_TOLERANCE
        w.suspects[count], w.suspected[variable], w.change[variable] = variable, outside, 0.0
        count += outside
    w.size[SUSPECTS] = count


@compiled
def _choose_leaving(w: Work, growth: float) -> int:
    """The basic variable furthest outside its bounds, for its weight. Weights grow with the last pivot's changes."""
    suspects, weights, change, count = w.suspects, w.weight, w.change, 0
    for at in range(w.size[SUSPECTS]):
        variable = suspects[at]
        weights[variable], change[variable] = max(weights[variable], growth * change[variable] ** 2), 0.0
        outside = excess(w, variable)
        suspects[count], w.candidate_size[count] = variable, outside * outside * w.priority[variable]
        w.suspected[variable] = (outside > 0.0) & (w.side[variable] == 0)
        count += w.suspected[variable]
    w.size[SUSPECTS], chosen, best = count, -1, 0.0
    for at in range(count):
        if w.candidate_size[at] > best * weights[suspects[at]]:
            chosen, best = suspects[at], w.candidate_size[at] / weights[suspects[at]]
    return chosen


@compiled
def _find_pivot_row(w: Work, leaving: int) -> None:
    """How the leaving variable moves with each nonbasic one."""
    find_row(w, leaving)
    n, pivot_row, end = w.size[COLUMNS], w.pivot_row, w.size[FOUND + ROW]
    for column in range(n):
        pivot_row[column] = 0.0
    for at in range(w.size[STRIDE], end + (leaving >= n)):
        row, factor = leaving, 1.0
        if at < end:
            row, factor = w.active_row[w.found_place[at]], -w.found_value[at]
            pivot_row[row] = -factor
        for entry in range(w.row_start[row - n], w.row_start[row - n + 1]):
            pivot_row[w.row_column[entry]] += factor * w.row_value[entry]


@compiled
def _list_candidates(w: Work, direction: float, shortfall: float) -> tuple[int, float]:
    """The variables that could enter, and the longest step. Rows go first, since they soon rule most columns out."""
    n, count, limit = w.size[COLUMNS], 0, np.inf
    for at in range(w.size[STRIDE], w.size[FOUND + ROW]):
        count, limit = _consider(w, w.active_row[w.found_place[at]], direction, shortfall, count, limit)
    side, pivot_row, reduced = w.side, w.pivot_row, w.reduced_cost
    for first in range(0, n, 64):
        left = 0
        for at in range(64):
            size = direction * side[first + at] * pivot_row[first + at]
            left |= ((size > SMALLEST_PIVOT) & (side[first + at] * reduced[first + at] <= limit * size)) << at
        while left and first + lowest_bit(left) < n:
            count, limit = _consider(w, first + lowest_bit(left), direction, shortfall, count, limit)
            left &= left - 1
    return count, limit


@compiled
def _consider(
    w: Work, variable: int, direction: float, shortfall: float, count: int, limit: float
) -> tuple[int, float]:
    size = direction * w.side[variable] * w.pivot_row[variable]
    price, span = max(w.side[variable] * w.reduced_cost[variable], 0.0), w.upper[variable] - w.lower[variable]
    if not (size > SMALLEST_PIVOT) & (price <= limit * size) & (span > 0.0):
        return count, limit
    w.candidate[count], w.candidate_size[count], w.candidate_ratio[count] = variable, size, price / size
    return count + 1, min(limit, (price + HARRIS) / size) if size * span >= shortfall else limit


@compiled
def _choose_entering(w: Work, direction: float, shortfall: float) -> int:
    """Pass the breakpoints whose variables can flip to their other bound without closing the shortfall."""
    n, candidate, sizes, ratios = w.size[COLUMNS], w.candidate, w.candidate_size, w.candidate_ratio
    count, limit = _list_candidates(w, direction, shortfall)
    w.size[FLIPPED] = 0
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
                w.side[variable], w.size[FLIPPED] = -w.side[variable], 1
                if variable < n:
                    shift(w, variable, bound_of(w, variable) - w.value[variable])


@compiled
def _pivot(w: Work, leaving: int) -> float:
    """Returns how the weights grow; −1 if no variable can enter, or if the inverse has lost its accuracy."""
    n, reduced, pivot_row = w.size[COLUMNS], w.reduced_cost, w.pivot_row
    direction = 1 if w.value[leaving] < w.lower[leaving] else -1
    bound = w.lower[leaving] if direction > 0 else w.upper[leaving]
    _find_pivot_row(w, leaving)
    entering = _choose_entering(w, 1.0 * direction, abs(bound - w.value[leaving]))
    if entering < 0:
        return -1.0
    if w.size[FLIPPED]:
        restore_rows(w)
        for at in range(w.size[SUSPECTS]):
            w.change[w.suspects[at]] = 0.0

    pivot = pivot_row[entering]
    price_step = reduced[entering] / pivot if w.side[entering] * reduced[entering] > 0.0 else 0.0
    for column in range(n if price_step else 0):
        reduced[column] -= price_step * pivot_row[column]
    for at in range(w.size[STRIDE], w.size[FOUND + ROW]):
        reduced[w.active_row[w.found_place[at]]] -= price_step * w.found_value[at]
    reduced[leaving], reduced[entering] = price_step, 0.0

    gap = bound - w.value[leaving]
    find_column(w, entering)
    apply_move(w, gap / pivot)
    if entering < n:
        shift(w, entering, gap / pivot)
    exchange(w, leaving, entering, pivot)
    w.side[leaving], w.side[entering], w.weight[entering] = direction, 0, 1.0
    own_bounds(w, entering)
    w.size[PIVOTS] += 1
    accurate = abs(w.value[leaving] - bound) <= 1e-6 * (1.0 + abs(gap))
    worn = w.size[UPDATES] >= min(MOST_UPDATES, 10 + w.size[FACTORED] // 8)  # small factors are quickly made anew
    if not accurate or (worn and not factorise(w)):
        return -1.0
    return float(w.weight[leaving] / (gap * gap))


@compiled
def _write_answer(w: Work) -> None:
    n, m, solve, objective = w.size[COLUMNS], w.size[ROWS], w.size[NEXT], 0.0
    for column in range(n):
        w.values[solve * n + column] = w.value[column]
        objective += w.cost[column] * w.value[column]
    w.objective[solve] = objective
    at = solve * w.size[MOST_BINDING]
    for row in range(m):
        w.duals[solve * m + row] = w.reduced_cost[n + row]
    for slot in range(w.size[RESIDENT]):
        if w.side[n + m + slot] != 0 and at < (solve + 1) * w.size[MOST_BINDING]:
            w.binding[at], w.cut_duals[at] = w.slot_cut[slot], w.reduced_cost[n + m + slot]
            at += 1
    w.size[RESIDENT_TOTAL] += w.size[RESIDENT]
