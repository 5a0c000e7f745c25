"""The arrays that the compiled code works on. It receives them as one table of addresses, in this order.

Variables are numbered: columns, then rows (as their activity), then the slots that hold resident cuts.
"""

from typing import Annotated, NamedTuple, TypeAlias, get_type_hints

from cobre_py.arrays import Array

Reals: TypeAlias = Annotated[Array, "float64"]
Indices: TypeAlias = Annotated[Array, "int64"]
Short: TypeAlias = Annotated[Array, "int32"]
Flags: TypeAlias = Annotated[Array, "int8"]

MOST_UPDATES = 48  # pivots between two factorisations
CUT_RUN = 512  # cuts checked together

# Entries of `size`: first those that the caller sets, then those that the kernel keeps.
COLUMNS, ROWS, SUPPORT, FIRST_THETA, THETAS, SLOTS, STRIDE, MOST_BINDING, ROOM = range(9)
CUTS, SEEDS, SOLVES, NEXT, SIDE_STRIDE, BINDING, PER_ROUND = range(9, 16)
RESIDENT, PIVOTS, RESIDENT_TOTAL, SUSPECTS, FLIPPED = range(16, 21)
PLACES, FACTORED, UPDATES, SOURCES, POOL, LINKS, TERMS, FOUND = range(21, 29)
SIZES = FOUND + 2  # FOUND has one for each half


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
    size: Indices
    tolerance: Reals
    violation: Reals  # by cut of a run
    # By variable. The caller reads and writes the basis in `side` and `slot_cut`.
    side: Flags
    slot_cut: Indices
    value: Reals
    lower: Reals
    upper: Reals
    reduced_cost: Reals
    place: Short  # in the inverse; −1 for a nonbasic column or a basic row
    weight: Reals  # Devex
    change: Reals  # in the last pivot
    suspects: Short  # a list that holds every basic variable outside its bounds
    suspected: Short
    priority: Reals
    boxed: Flags  # +1 or −1 while the upper or lower bound stands in for an infinite one
    pivot_row: Reals
    candidate: Short
    candidate_size: Reals
    candidate_ratio: Reals
    row_start: Short
    column_start: Short
    column_end: Short
    first: Short  # while factoring: a column's entries in the pool, or a row's links
    length: Short
    entry_of: Short
    # By place, up to four times over.
    basic_column: Short
    active_row: Short
    per_pivot: Reals
    sweep_start: Short
    source_place: Short
    source_value: Reals
    found_place: Short
    found_value: Reals
    mix: Reals
    # By update, half and place.
    products: Reals
    # By entry: the matrix with the resident cuts, by row and by column; the part left to factor; and the factors.
    row_column: Short
    row_value: Reals
    column_row: Short
    column_value: Reals
    pool_row: Short
    pool_value: Reals
    link_column: Short
    link_next: Short
    term_row: Short
    term_column: Short
    term_value: Reals
    sweep_place: Short
    sweep_value: Reals


DTYPES: dict[str, str] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Work, include_extras=True).items()
}
