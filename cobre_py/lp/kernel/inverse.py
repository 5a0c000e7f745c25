"""The inverse of the basis: that of its last factors, less one outer product for each pivot since.

Entry (i, r) is how the basic column in place i moves with the active row in place r. A pivot opens one more place, for
an entering column and a leaving row. A place without a variable holds −1.
"""

from cobre_py.lp.kernel.factor import ZERO, nonzeros, solve
from cobre_py.lp.kernel.jit import compiled, lowest_bit
from cobre_py.lp.kernel.layout import (
    COLUMNS,
    FACTORED,
    FOUND,
    MOST_UPDATES,
    PLACES,
    SOURCES,
    STRIDE,
    SUSPECTS,
    UPDATES,
    Work,
)

MOVE, ROW = 0, 1  # the two sides of a product: by basic column, and by active row


@compiled
def multiply(w: Work, half: int) -> None:
    """Apply the inverse, or for ROW its transpose, to the sources.

    The result is written as that half of the next outer product, and listed in that half of `found_*`.
    """
    stride, places, updates, table, mix = w.size[STRIDE], w.size[PLACES], w.size[UPDATES], w.products, w.mix
    base = (2 * updates + half) * stride
    for at in range((w.size[FACTORED] + MOST_UPDATES) // 64 * 64 + 64):
        table[base + at] = 0.0
    for update in range(updates):
        mix[update] = 0.0
    for source in range(w.size[SOURCES]):
        place, amount = w.source_place[source], w.source_value[source]
        table[base + place] = amount if place < w.size[FACTORED] else 0.0
        for update in range(updates):
            mix[update] += amount * table[(2 * update + 1 - half) * stride + place]
    solve(w, half, base)
    for update in range(updates):
        if mix[update] != 0.0:
            amount, line = mix[update] * w.per_pivot[w.size[FACTORED] + update], (2 * update + half) * stride
            for at in range((places + 15) // 16 * 16):
                table[base + at] -= amount * table[line + at]
    count, owner, found_place, found_value = (
        half * stride,
        w.active_row if half else w.basic_column,
        w.found_place,
        w.found_value,
    )
    for first in range(0, places, 64):
        left = nonzeros(w, base + first)
        while left:
            at, left = first + lowest_bit(left), left & (left - 1)
            found_place[count], found_value[count] = at, table[base + at]
            count += owner[at] >= 0
    for at in range((places + 15) // 16 * 16):
        table[base + at] = table[base + at] if abs(table[base + at]) > ZERO else 0.0
    w.size[FOUND + half] = count


@compiled
def find_row(w: Work, variable: int) -> None:
    """How a basic variable moves with each active row."""
    n, count = w.size[COLUMNS], 0
    if variable < n:
        w.source_place[0], w.source_value[0], count = w.place[variable], 1.0, 1
    else:
        for entry in range(w.row_start[variable - n], w.row_start[variable - n + 1]):
            w.source_place[count], w.source_value[count] = w.place[w.row_column[entry]], w.row_value[entry]
            count += (w.source_place[count] >= 0) & (w.row_value[entry] != 0.0)
    w.size[SOURCES] = count
    multiply(w, ROW)


@compiled
def find_column(w: Work, variable: int) -> None:
    """How the basic columns move as a nonbasic variable rises by one."""
    count = 0
    if variable >= w.size[COLUMNS]:
        w.source_place[0], w.source_value[0], count = w.place[variable], 1.0, 1
    else:
        for entry in range(w.column_start[variable], w.column_end[variable]):
            w.source_place[count], w.source_value[count] = w.place[w.column_row[entry]], -w.column_value[entry]
            count += (w.source_place[count] >= 0) & (w.column_value[entry] != 0.0)
    w.size[SOURCES] = count
    multiply(w, MOVE)


@compiled
def shift(w: Work, column: int, step: float) -> None:
    """Move a column, and with it the activity of its rows. All that moves may now be outside its bounds."""
    value, change, rows, entries, count = w.value, w.change, w.column_row, w.column_value, w.size[SUSPECTS]
    suspects, suspected = w.suspects, w.suspected
    value[column], change[column], suspects[count] = value[column] + step, step, column
    count, suspected[column] = count + 1 - suspected[column], 1
    for entry in range(w.column_start[column], w.column_end[column]):
        row, amount = rows[entry], step * entries[entry]
        value[row], change[row], suspects[count] = value[row] + amount, change[row] + amount, row
        count, suspected[row] = count + 1 - suspected[row], 1
    w.size[SUSPECTS] = count


@compiled
def apply_move(w: Work, step: float) -> None:
    for at in range(w.size[FOUND + MOVE]):
        shift(w, w.basic_column[w.found_place[at]], step * w.found_value[at])


@compiled
def exchange(w: Work, leaving: int, entering: int, pivot: float) -> None:
    """Record a pivot, given the leaving variable's row and the entering variable's move."""
    n, opened, line = w.size[COLUMNS], w.size[PLACES], 2 * w.size[UPDATES] * w.size[STRIDE]
    w.basic_column[opened], w.active_row[opened], w.per_pivot[opened] = -1, -1, 1.0 / pivot
    if leaving < n:
        w.basic_column[w.place[leaving]], w.place[leaving] = -1, -1
    else:
        w.active_row[opened], w.place[leaving], w.products[line + w.size[STRIDE] + opened] = leaving, opened, -1.0
    if entering < n:
        w.basic_column[opened], w.place[entering], w.products[line + opened] = entering, opened, 1.0
    else:
        w.active_row[w.place[entering]], w.place[entering] = -1, -1
    w.size[PLACES] += 1
    w.size[UPDATES] += 1
