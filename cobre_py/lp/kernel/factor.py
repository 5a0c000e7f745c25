"""Sparse triangular factors of the active rows on the basic columns, by Markowitz elimination.

Rows that do not bind, which are most, stay out. Each pivot's row and column get its number as their place.
"""

from cobre_py.lp.kernel.jit import compiled, highest_zeros, lowest_bit
from cobre_py.lp.kernel.layout import (
    COLUMNS,
    FACTORED,
    LINKS,
    PLACES,
    POOL,
    RESIDENT,
    ROOM,
    ROWS,
    TERMS,
    UPDATES,
    Work,
)

THRESHOLD = 0.1  # of a pivot, against the largest entry of its column
SINGULAR = 1e-11
ZERO = 1e-13  # rounding left over from a cancellation


@compiled
def factorise(w: Work) -> bool:
    """Factor the basis in `side`. False if it is singular or fills the room."""
    waiting = _gather(w)
    limit = 0  # on the fill that a pivot may cause
    while waiting > 0:
        left = 0
        for at in range(waiting):
            column = w.candidate[at]
            entry = _choose_pivot(w, column)
            if entry < 0:
                return False
            if (w.length[column] - 1) * (w.length[w.pool_row[entry]] - 1) > limit:
                w.candidate[left] = column
                left += 1
            elif not _eliminate(w, column, entry):
                return False
        limit = 2 * limit + 1 if 4 * left > 3 * waiting else limit
        waiting = left
    _arrange(w)
    return waiting == 0


@compiled
def _gather(w: Work) -> int:
    """Copy the basic columns to the pool, list them in `candidate`, and count them; −1 if the matrix is not square."""
    n, columns, rows, used = w.size[COLUMNS], 0, 0, 0
    w.size[PLACES] = w.size[UPDATES] = w.size[TERMS] = w.size[LINKS] = 0
    for variable in range(n + w.size[ROWS] + w.size[RESIDENT]):
        w.place[variable], w.first[variable], w.length[variable] = -1, -1, 0
    for row in range(n, n + w.size[ROWS] + w.size[RESIDENT]):
        rows += w.side[row] != 0
    for column in range(n):
        if w.side[column] == 0:
            w.candidate[columns], w.first[column] = column, used
            columns += 1
            for entry in range(w.column_start[column], w.column_end[column]):
                w.pool_row[used], w.pool_value[used] = w.column_row[entry], w.column_value[entry]
                used += (w.side[w.column_row[entry]] != 0) & (w.column_value[entry] != 0.0)
            w.length[column] = used - w.first[column]
            for entry in range(w.first[column], used):
                _link(w, w.pool_row[entry], column)
    w.size[POOL] = used
    return columns if columns == rows else -1


@compiled
def _link(w: Work, row: int, column: int) -> None:
    """A row knows its columns by a linked list."""
    at = w.size[LINKS]
    w.link_column[at], w.link_next[at], w.first[row] = column, w.first[row], at
    w.size[LINKS] += 1
    w.length[row] += 1


@compiled
def _choose_pivot(w: Work, column: int) -> int:
    """The column's entry in the shortest row, among those that are large enough."""
    start, largest, chosen, shortest = w.first[column], 0.0, -1, 1 << 30
    for entry in range(start, start + w.length[column]):
        largest = max(largest, abs(w.pool_value[entry]))
    for entry in range(start, start + w.length[column]):
        size, length = abs(w.pool_value[entry]), w.length[w.pool_row[entry]]
        if (length < shortest) & (size > SINGULAR) & ((size >= THRESHOLD * largest) | (length == 1)):
            chosen, shortest = entry, length
    return chosen


@compiled
def _note(w: Work, row: int, column: int, value: float) -> None:
    at = w.size[TERMS]
    w.term_row[at], w.term_column[at], w.term_value[at] = row, column, value
    w.size[TERMS] += 1


@compiled
def _eliminate(w: Work, column: int, pivot_entry: int) -> bool:
    row, per_pivot, place = w.pool_row[pivot_entry], 1.0 / w.pool_value[pivot_entry], w.size[PLACES]
    if w.size[TERMS] + w.length[column] + w.length[row] > w.size[ROOM]:
        return False
    w.place[row] = w.place[column] = place
    w.basic_column[place], w.active_row[place], w.per_pivot[place] = column, row, per_pivot
    w.size[PLACES] += 1
    first = w.size[TERMS]
    for entry in range(w.first[column], w.first[column] + w.length[column]):
        if entry != pivot_entry:
            w.length[w.pool_row[entry]] -= 1
            _note(w, w.pool_row[entry], column, w.pool_value[entry] * per_pivot)
    last, link = w.size[TERMS], w.first[row]
    while link >= 0:
        other, link = w.link_column[link], w.link_next[link]
        if w.place[other] < 0:
            entry = w.first[other]
            while w.pool_row[entry] != row:
                entry += 1
            value, end = w.pool_value[entry], w.first[other] + w.length[other] - 1
            w.pool_row[entry], w.pool_value[entry] = w.pool_row[end], w.pool_value[end]
            w.length[other] -= 1
            _note(w, row, other, value * per_pivot)
            if last > first and not _subtract(w, other, value, first, last):
                return False
    return True


@compiled
def _subtract(w: Work, column: int, factor: float, first: int, last: int) -> bool:
    """Take a multiple of the terms from `first` to `last` off a column. One that outgrows its room moves to the end."""
    start, count, fill = w.first[column], w.length[column], 0
    if max(w.size[POOL], w.size[LINKS]) + count + last - first > w.size[ROOM]:
        return False
    for entry in range(start, start + count):
        w.entry_of[w.pool_row[entry]] = entry
    for term in range(first, last):
        row, change = w.term_row[term], -factor * w.term_value[term]
        entry = w.entry_of[row]
        if start <= entry < start + count and w.pool_row[entry] == row:
            w.pool_value[entry] += change
        else:
            w.pool_row[w.size[POOL] + fill], w.pool_value[w.size[POOL] + fill] = row, change
            _link(w, row, column)
            fill += 1
    if fill == 1:  # it takes the room of the entry that has just left
        w.pool_row[start + count], w.pool_value[start + count] = w.pool_row[w.size[POOL]], w.pool_value[w.size[POOL]]
    elif fill > 1:
        w.first[column] = w.size[POOL]
        for at in range(count):
            to = w.size[POOL] + fill + at
            w.pool_row[to], w.pool_value[to] = w.pool_row[start + at], w.pool_value[start + at]
        w.size[POOL] += fill + count
    w.length[column] += fill
    return True


@compiled
def _arrange(w: Work) -> None:
    """Sort the terms into four sweeps, each by the place that it reads: L and U by column, then U and L by row."""
    k, start = w.size[PLACES], w.sweep_start
    w.size[FACTORED] = k
    for at in range(4 * k + 2):
        start[at] = 0
    for term in range(w.size[TERMS]):
        r, i = w.place[w.term_row[term]], w.place[w.term_column[term]]
        start[i + k * (r < i) + 2] += 1
        start[r + k * (2 + (r > i)) + 2] += 1
    for at in range(4 * k + 1):
        start[at + 1] += start[at]
    for term in range(w.size[TERMS]):
        r, i = w.place[w.term_row[term]], w.place[w.term_column[term]]
        for key, target in ((i + k * (r < i) + 1, r), (r + k * (2 + (r > i)) + 1, i)):
            w.sweep_place[start[key]], w.sweep_value[start[key]] = target, w.term_value[term]
            start[key] += 1


@compiled
def nonzeros(w: Work, first: int) -> int:
    """A bit for each of 64 entries of `products` that is not zero. Most are zero, and this finds the rest at once."""
    bits, table = 0, w.products
    for at in range(64):
        bits |= (abs(table[first + at]) > ZERO) << at
    return bits


@compiled
def solve(w: Work, transposed: int, base: int) -> None:
    """Solve with the factors, in place in `products` from `base` on."""
    k, x, start, places, values = w.size[FACTORED], w.products, w.sweep_start, w.sweep_place, w.sweep_value
    for first in range(0, k, 64):
        left = nonzeros(w, base + first)
        while left:
            at, left = first + lowest_bit(left), left & (left - 1)
            amount, key = x[base + at], 2 * transposed * k + at
            for entry in range(start[key], start[key + 1]):
                x[base + places[entry]] -= amount * values[entry]
                left |= (places[entry] < first + 64) << (places[entry] & 63)
            x[base + at] = amount * w.per_pivot[at]
    for first in range((k - 1) // 64 * 64, -1, -64):
        left = nonzeros(w, base + first)
        while left:
            at = first + 63 - highest_zeros(left)
            amount, key, left = x[base + at], (2 * transposed + 1) * k + at, left ^ (1 << (at & 63))
            for entry in range(start[key], start[key + 1]):
                x[base + places[entry]] -= amount * values[entry]
                left |= (places[entry] >= first) << (places[entry] & 63)
