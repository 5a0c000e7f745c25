"""The matrix in its working form, and the few cuts that are resident in it."""

import numpy as np

from cobre_py.lp.kernel.jit import compiled, lowest_bit
from cobre_py.lp.kernel.layout import (
    COLUMNS,
    CUT_RUN,
    CUTS,
    FIRST_THETA,
    NEXT,
    PER_ROUND,
    RESIDENT,
    ROWS,
    SIDE_STRIDE,
    SLOTS,
    SUPPORT,
    THETAS,
    Work,
)


@compiled
def load_matrix(w: Work) -> None:
    """Copy the rows, and transpose them with room in each column for the cuts that may touch it."""
    n, m, entries = w.size[COLUMNS], w.size[ROWS], w.matrix_start[w.size[ROWS]]
    for column in range(n):
        w.column_end[column] = 0
        w.lower[column], w.upper[column] = w.column_lower[column], w.column_upper[column]
    for entry in range(entries):
        w.row_column[entry], w.row_value[entry] = w.matrix_column[entry], w.matrix_value[entry]
        w.column_end[w.matrix_column[entry]] += 1
    for at in range(w.size[SUPPORT] + w.size[THETAS]):
        w.column_end[_cut_column(w, at)] += w.size[SLOTS]
    start = 0
    for column in range(n):
        room = w.column_end[column]
        w.column_start[column] = w.column_end[column] = start
        start += room
    for row in range(m):
        w.row_start[row] = w.matrix_start[row]
        for entry in range(w.matrix_start[row], w.matrix_start[row + 1]):
            column = w.matrix_column[entry]
            w.column_row[w.column_end[column]], w.column_value[w.column_end[column]] = n + row, w.matrix_value[entry]
            w.column_end[column] += 1
    for slot in range(w.size[SLOTS] + 1):
        w.row_start[m + slot] = entries + slot * (w.size[SUPPORT] + 1)
    w.size[RESIDENT] = 0


@compiled
def _cut_column(w: Work, at: int) -> int:
    return w.support[at] if at < w.size[SUPPORT] else w.size[FIRST_THETA] + at - w.size[SUPPORT]  # type: ignore[no-any-return]


@compiled
def seat(w: Work, slot: int, cut: int) -> None:
    """Put a cut in a slot that is new or whose row is basic."""
    support, row = w.size[SUPPORT], w.size[ROWS] + slot
    variable, start, activity = w.size[COLUMNS] + row, w.row_start[row], 0.0
    opened = slot == w.size[RESIDENT]
    w.size[RESIDENT] += opened
    w.row_column[start + support], w.row_value[start + support] = 0, 0.0  # a feasibility cut has no θ
    for at in range(support + w.size[THETAS]):
        column = _cut_column(w, at)
        value = -w.gradient[at * w.size[CUTS] + cut] if at < support else 1.0 * (at - support == w.target[cut])
        if at < support or value != 0.0:
            w.row_column[start + min(at, support)], w.row_value[start + min(at, support)] = column, value
        w.column_end[column] += opened
        entry = w.column_end[column] - w.size[RESIDENT] + slot
        w.column_row[entry], w.column_value[entry] = variable, value
        activity += value * w.value[column]
    w.slot_cut[slot], w.value[variable], w.reduced_cost[variable] = cut, activity, 0.0
    w.lower[variable], w.upper[variable] = w.sides[w.size[NEXT] * w.size[SIDE_STRIDE] + cut], np.inf
    w.side[variable], w.place[variable], w.weight[variable] = 0, -1, 1.0


@compiled
def _measure(w: Work, first: int, count: int) -> None:
    """How far a run of cuts is violated. It is short enough for `violation` to stay in the first-level cache."""
    violation, sides, gradient, target, value = w.violation, w.sides, w.gradient, w.target, w.value
    theta, side = w.size[FIRST_THETA], w.size[NEXT] * w.size[SIDE_STRIDE] + first
    if w.size[THETAS] == 1:
        level = value[theta]
        for at in range(count):
            violation[at] = sides[side + at] - (level if target[first + at] >= 0 else 0.0)
    else:
        for at in range(count):
            violation[at] = sides[side + at] - (value[theta + target[first + at]] if target[first + at] >= 0 else 0.0)
    cuts, support, fours = w.size[CUTS], w.support, w.size[SUPPORT] // 4 * 4
    for column in range(0, fours, 4):
        a, b, c, d = (
            value[support[column]],
            value[support[column + 1]],
            value[support[column + 2]],
            value[support[column + 3]],
        )
        base = column * cuts + first
        for at in range(count):
            pair = a * gradient[base + at] + b * gradient[base + cuts + at]
            violation[at] += pair + c * gradient[base + 2 * cuts + at] + d * gradient[base + 3 * cuts + at]
    for column in range(fours, w.size[SUPPORT]):
        level, base = value[support[column]], column * cuts + first
        for at in range(count):
            violation[at] += level * gradient[base + at]
    for at in range(count, (count + 63) // 64 * 64):
        violation[at] = 0.0
    for slot in range(w.size[RESIDENT]):
        if first <= w.slot_cut[slot] < first + count:
            violation[w.slot_cut[slot] - first] = 0.0


@compiled
def seat_violated(w: Work) -> int:
    """Bring in violated cuts, and count them. Older runs of cuts are checked only if the newer do not fill a round."""
    room = min(w.size[PER_ROUND], w.size[SLOTS] - w.size[SUPPORT] - w.size[THETAS])
    count, violation, worst, amount, threshold = 0, w.violation, w.candidate, w.candidate_size, w.tolerance[0]
    for first in range((w.size[CUTS] - 1) // CUT_RUN * CUT_RUN, -1, -CUT_RUN):
        length = min(CUT_RUN, w.size[CUTS] - first)
        _measure(w, first, length)
        for start in range(0, length, 64):
            left = 0
            for at in range(64):
                left |= (violation[start + at] > threshold) << at
            while left:
                cut, left = start + lowest_bit(left), left & (left - 1)
                if violation[cut] > threshold:
                    at = min(count, room - 1)
                    while at > 0 and amount[at - 1] < violation[cut]:
                        worst[at], amount[at] = worst[at - 1], amount[at - 1]
                        at -= 1
                    worst[at], amount[at], count = first + cut, violation[cut], min(count + 1, room)
                    threshold = amount[room - 1] if count == room else threshold
        if count == room:
            break
    for at in range(count):
        seat(w, _free_slot(w), worst[at])
    return count


@compiled
def _free_slot(w: Work) -> int:
    """A new slot, or that of the cut which is furthest from binding."""
    chosen, most, first = int(w.size[RESIDENT]), -np.inf, w.size[COLUMNS] + w.size[ROWS]
    if chosen == w.size[SLOTS]:
        for slot in range(w.size[SLOTS]):
            slack = w.value[first + slot] - w.lower[first + slot]
            if w.side[first + slot] == 0 and not slack < most:
                chosen, most = slot, slack
    return chosen
