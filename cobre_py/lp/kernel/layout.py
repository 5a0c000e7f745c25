"""The arrays that the compiled code works on. It receives them as one table of addresses, in this order.

Variables are numbered: columns, then rows (as their activity), then the slots that hold resident cuts.
"""

from typing import Annotated, NamedTuple, TypeAlias, get_type_hints

from cobre_py.arrays import Array

Reals: TypeAlias = Annotated[Array, "float64"]
Indices: TypeAlias = Annotated[Array, "int64"]
Short: TypeAlias = Annotated[Array, "int32"]
Flags: TypeAlias = Annotated[Array, "int8"]

# Entries of `size`: first those that the caller sets, then those that the kernel keeps.
COLUMNS, ROWS, SUPPORT, FIRST_THETA, THETAS, SLOTS, STRIDE, MOST_BINDING = range(8)
CUTS, SEEDS, SOLVES, NEXT, SIDE_STRIDE, BINDING, PER_ROUND = range(8, 15)
ACTIVE, RESIDENT, SOURCES, MOVED, PIVOTS, RESIDENT_TOTAL, SIZES = range(15, 22)


class Work(NamedTuple):
    # The LP.
    matrix_start: Indices
    matrix_column: Indices
    matrix_value: Reals
    cost: Reals
    column_lower: Reals
    column_upper: Reals
    row_lower: Reals
    row_upper: Reals
    support: Indices
    gradient: Reals
    target: Indices
    seeds: Indices
    # The batch.
    shifts: Reals
    sides: Reals
    objective: Reals
    values: Reals
    duals: Reals
    binding: Indices
    cut_duals: Reals
    # Room to work in, by variable. The caller reads and writes the basis in `side` and `slot_cut`.
    size: Indices
    tolerance: Reals
    side: Flags
    value: Reals
    lower: Reals
    upper: Reals
    reduced_cost: Reals
    place: Short  # in the inverse; −1 for a nonbasic column or a basic row
    weight: Reals
    stale: Flags
    boxed: Flags  # +1 or −1 while the upper or lower bound stands in for an infinite one
    marks: Flags
    mark_words: Indices  # the same memory, eight marks at a time
    pivot_row: Reals
    candidate: Short
    candidate_size: Reals
    candidate_ratio: Reals
    # The matrix with the resident cuts, by row and by column.
    row_start: Short
    row_column: Short
    row_value: Reals
    column_start: Short
    column_end: Short
    column_row: Short
    column_value: Reals
    slot_cut: Indices
    violation: Reals
    # The inverse of the matrix of active rows and basic columns, and vectors of its size.
    inverse: Reals
    basic_column: Short
    active_row: Short
    inverse_row: Reals
    inverse_row_used: Short
    source_place: Short
    source_value: Reals
    move_place: Short
    move_value: Reals


DTYPES: dict[str, str] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Work, include_extras=True).items()
}
