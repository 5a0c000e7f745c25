"""Hands a batch to the compiled code."""

import numpy as np

from cobre_py.arrays import Array
from cobre_py.lp.kernel import layout
from cobre_py.lp.kernel.machine_code import entry_point
from cobre_py.lp.program import Basis, Batch, Lp, Program
from cobre_py.lp.tally import Tally

MOST_ROWS = 1500  # beyond, HiGHS's sparse factors beat an explicit inverse; see docs/performance.md
FIELD = {name: at for at, name in enumerate(layout.DTYPES)}
FIRST_OF_BATCH, FIRST_OF_ROOM = FIELD["shifts"], FIELD["size"]


def suits(lp: Lp) -> bool:
    return lp.program.rows + lp.program.most_binding <= MOST_ROWS


def _address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


class Kernel:
    def __init__(self, cuts_per_round: int, violation: float) -> None:
        self.function, self.cuts_per_round = entry_point(), cuts_per_round
        self.table = np.zeros(len(FIELD), np.int64)
        self.address = _address(self.table)
        self.room: dict[str, Array] = {}
        self.lengths = np.zeros(6, np.int64)
        self._reserve("size", layout.SIZES)
        self._reserve("tolerance", 1)
        self.room["tolerance"][0] = violation
        self.size = self.room["size"]
        self.lp: Lp | None = None
        self.programs: dict[Program, tuple[list[int], list[int]]] = {}

    def _reserve(self, name: str, length: int) -> None:
        self.room[name] = np.zeros(length, layout.DTYPES[name])
        self.table[FIELD[name]] = _address(self.room[name])

    def _make_room(self, variables: int, entries: int, slots: int, cuts: int, stride: int) -> None:
        needed = (variables, entries, slots, cuts, stride, stride * stride)
        if (self.lengths >= needed).all():
            return
        self.lengths = np.maximum(self.lengths, needed)
        self.lengths[3] *= 1 + (self.lengths[3] == cuts)
        variables, entries, slots, cuts, stride, area = (self.lengths + 16).tolist()
        special = {
            "slot_cut": slots,
            "violation": cuts,
            "inverse": area if area < 2**16 else area + 2**20,
        }  # gets huge pages
        special |= dict.fromkeys(("row_column", "row_value", "column_row", "column_value"), entries)
        for name in list(FIELD)[FIELD["side"] :]:
            self._reserve(name, special.get(name, stride if FIELD[name] > FIELD["inverse"] else variables))
        self.table[FIELD["marks"]] = self.table[FIELD["mark_words"]]

    def _prepare(self, lp: Lp) -> None:
        program = lp.program
        if program not in self.programs:
            matrix = program.matrix
            slots = program.most_binding + min(32, 4 + program.most_binding)
            # An odd count of cache lines, so that walking down a column of the inverse does not thrash the cache.
            stride = min(program.rows + slots, program.columns) // 16 * 16 + 24
            sizes = [program.columns, program.rows, len(program.support), program.first_theta, program.thetas]
            arrays = (
                matrix.start,
                matrix.column,
                matrix.value,
                program.upper,
                program.row_lower,
                program.row_upper,
                program.support,
            )
            self.programs[program] = (
                [*sizes, slots, stride, program.most_binding],
                [_address(array) for array in arrays],
            )
        sizes, fixed = self.programs[program]
        slots, stride = sizes[layout.SLOTS], sizes[layout.STRIDE]
        entries = len(program.matrix.value) + slots * program.most_binding
        self._make_room(program.columns + program.rows + slots, entries, slots, len(lp.cuts.ids), stride)
        self.size[: layout.SOLVES] = [*sizes, len(lp.cuts.ids), len(lp.seeds)]
        cost, lower, *cuts = (_address(array) for array in (lp.cost, lp.lower, lp.gradient, lp.cuts.targets, lp.seeds))
        self.table[:FIRST_OF_BATCH] = [*fixed[:3], cost, lower, *fixed[3:], *cuts]
        self.lp = lp

    def solve(self, batch: Batch, first: int, start: Basis, tally: Tally) -> int:
        """Solve from `first` on, and return the index of the first LP left unsolved."""
        lp, size, count = batch.lp, self.size, len(batch.shifts)
        binding = lp.positions(start.cuts)
        if binding is None or len(binding) > lp.program.most_binding:
            return first
        if lp is not self.lp:
            self._prepare(lp)
        arrays = (
            batch.shifts,
            batch.sides,
            batch.scaled_objective,
            batch.values,
            batch.scaled_duals,
            batch.binding,
            batch.cut_duals,
        )
        self.table[FIRST_OF_BATCH:FIRST_OF_ROOM] = [_address(array) for array in arrays]
        side, slot_cut, variables = self.room["side"], self.room["slot_cut"], len(start.side)
        side[:variables], slot_cut[: len(binding)] = start.side, binding
        side_stride = len(lp.cuts.ids) * (len(batch.sides) > 1)
        size[layout.SOLVES :] = (count, first, side_stride, len(binding), self.cuts_per_round, 0, 0, 0, 0, 0, 0)
        self.function(self.address)

        counts = size.tolist()
        solved, resident = counts[layout.NEXT], counts[layout.RESIDENT]
        tally.compiled += solved - first
        tally.pivots += counts[layout.PIVOTS]
        tally.resident_cuts += counts[layout.RESIDENT_TOTAL]
        tally.most_resident = max(tally.most_resident, resident)
        if solved == count:
            active = side[variables : variables + resident] != 0
            batch.basis = Basis(side[:variables].copy(), lp.cuts.ids[slot_cut[:resident][active]])
        return int(solved)
