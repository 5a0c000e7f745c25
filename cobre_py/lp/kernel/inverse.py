"""The explicit inverse of the active rows on the basic columns.

Rows that do not bind, which are most, stay out of it. Entry (i, r) is how basic column i moves with active row r.
"""

from cobre_py.lp.kernel.jit import compiled
from cobre_py.lp.kernel.layout import ACTIVE, COLUMNS, MOVED, RESIDENT, ROWS, SOURCES, STRIDE, Work

ZERO = 1e-13  # rounding left over from a cancellation


@compiled
def find_row(w: Work, variable: int) -> None:
    """How a basic variable moves with each active row, into `inverse_row`."""
    k, n, stride, row, inverse = w.size[ACTIVE], w.size[COLUMNS], w.size[STRIDE], w.inverse_row, w.inverse
    if variable < n:
        base = w.place[variable] * stride
        for r in range(k):
            row[r] = inverse[base + r]
        return
    for r in range(k):
        row[r] = 0.0
    for entry in range(w.row_start[variable - n], w.row_start[variable - n + 1]):
        place, factor = w.place[w.row_column[entry]], w.row_value[entry]
        if place >= 0 and factor != 0.0:
            base = place * stride
            for r in range(k):
                row[r] += factor * inverse[base + r]


@compiled
def list_row(w: Work) -> int:
    """List the entries of `inverse_row` that are not zero, and count them."""
    count, row, used = 0, w.inverse_row, w.inverse_row_used
    for r in range(w.size[ACTIVE]):
        keep = abs(row[r]) > ZERO
        used[count] = r
        row[r] = row[r] if keep else 0.0
        count += keep
    return count


@compiled
def find_move(w: Work) -> None:
    """How the basic columns move when the listed active rows move by the listed amounts."""
    k, stride, sources, count = w.size[ACTIVE], w.size[STRIDE], w.size[SOURCES], 0
    inverse, places, amounts = w.inverse, w.source_place, w.source_value
    dense = sources * 6 > k
    if dense:
        amounts = w.candidate_size
        for r in range(k):
            amounts[r] = 0.0
        for source in range(sources):
            amounts[places[source]] = w.source_value[source]
    for i in range(k if sources else 0):
        total, base = 0.0, i * stride
        if dense:
            for r in range(k):
                total += inverse[base + r] * amounts[r]
        else:
            for source in range(sources):
                total += inverse[base + places[source]] * amounts[source]
        w.move_place[count], w.move_value[count] = i, total
        count += abs(total) > ZERO
    w.size[MOVED] = count


@compiled
def find_column(w: Work, variable: int) -> None:
    """How the basic columns move as a nonbasic variable rises by one."""
    n, count = w.size[COLUMNS], 0
    if variable >= n:
        w.source_place[0], w.source_value[0], count = w.place[variable], 1.0, 1
    else:
        for entry in range(w.column_start[variable], w.column_end[variable]):
            place = w.place[w.column_row[entry]]
            if place >= 0 and w.column_value[entry] != 0.0:
                w.source_place[count], w.source_value[count] = place, -w.column_value[entry]
                count += 1
    w.size[SOURCES] = count
    find_move(w)


@compiled
def shift(w: Work, column: int, step: float) -> None:
    """Move a column, and with it the activity of its rows."""
    value, stale, rows, entries = w.value, w.stale, w.column_row, w.column_value
    value[column] += step
    stale[column] = 1
    for entry in range(w.column_start[column], w.column_end[column]):
        row = rows[entry]
        value[row] += step * entries[entry]
        stale[row] = 1


@compiled
def apply_move(w: Work, step: float) -> None:
    for at in range(w.size[MOVED]):
        shift(w, w.basic_column[w.move_place[at]], step * w.move_value[at])


@compiled
def exchange(w: Work, leaving: int, entering: int, pivot: float, used: int) -> None:
    """Update the inverse for a pivot, given the leaving variable's row and the entering variable's move."""
    k, n, stride, inverse, row = w.size[ACTIVE], w.size[COLUMNS], w.size[STRIDE], w.inverse, w.inverse_row
    listed = w.inverse_row_used
    for at in range(w.size[MOVED]):
        base, factor = w.move_place[at] * stride, w.move_value[at] / pivot
        if used * 6 > k:
            for r in range(k):
                inverse[base + r] -= factor * row[r]
        else:
            for entry in range(used):
                inverse[base + listed[entry]] -= factor * row[listed[entry]]

    # An entering column takes a row of the inverse and a leaving row takes a column: the other's, or a new one.
    i = w.place[leaving] if leaving < n else k
    r = w.place[entering] if entering >= n else k
    w.place[leaving] = w.place[entering] = -1
    if entering < n:
        for other in range(k):
            inverse[i * stride + other] = -row[other] / pivot
        w.basic_column[i], w.place[entering] = entering, i
    if leaving >= n:
        for other in range(k):
            inverse[other * stride + r] = 0.0
        for at in range(w.size[MOVED]):
            inverse[w.move_place[at] * stride + r] = w.move_value[at] / pivot
        w.active_row[r], w.place[leaving] = leaving, r
    if entering < n <= leaving:
        inverse[k * stride + k] = 1.0 / pivot
        w.size[ACTIVE] = k + 1
    elif leaving < n <= entering:
        _remove(w, i, r)


@compiled
def _remove(w: Work, i: int, r: int) -> None:
    """Fill the gap of a row and a column of the inverse with its last ones."""
    last, stride, inverse = w.size[ACTIVE] - 1, w.size[STRIDE], w.inverse
    if i != last:
        for other in range(last + 1):
            inverse[i * stride + other] = inverse[last * stride + other]
        w.basic_column[i] = w.basic_column[last]
        w.place[w.basic_column[i]] = i
    if r != last:
        for other in range(last):
            inverse[other * stride + r] = inverse[other * stride + last]
        w.active_row[r] = w.active_row[last]
        w.place[w.active_row[r]] = r
    w.size[ACTIVE] = last


@compiled
def invert(w: Work) -> bool:
    """Build the inverse for the basis in `side`, one column at a time and the sparsest first. It spoils `value`."""
    n, waiting, pending = w.size[COLUMNS], 0, w.candidate
    w.size[ACTIVE] = 0
    for variable in range(n + w.size[ROWS] + w.size[RESIDENT]):
        w.place[variable], w.stale[variable] = -1, 1
        if variable >= n and w.side[variable] != 0:
            pending[waiting] = variable
            waiting += 1
    if waiting >= w.size[STRIDE]:
        return False
    shortest = 0
    for longest in (1, 3, 12, 1 << 30):
        for column in range(n):
            if w.side[column] != 0 or not shortest <= w.column_end[column] - w.column_start[column] <= longest:
                continue
            for at in range(waiting):
                w.value[pending[at]] = 0.0
            find_column(w, column)
            apply_move(w, 1.0)
            shift(w, column, 1.0)
            chosen, best = -1, 0.0
            for at in range(waiting):
                size = abs(w.value[pending[at]])
                if size > 1e-11:  # a short row keeps the inverse sparse
                    size = min(size, 1.0) / (w.row_start[pending[at] - n + 1] - w.row_start[pending[at] - n] + 4)
                    if size > best:
                        chosen, best = at, size
            if chosen < 0:
                return False
            row = pending[chosen]
            waiting -= 1
            pending[chosen] = pending[waiting]
            find_row(w, row)
            exchange(w, row, column, w.value[row], list_row(w))
        shortest = longest + 1
    return waiting == 0
