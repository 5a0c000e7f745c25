"""Hands a batch to the compiled code."""

from ctypes import addressof, c_char
from typing import Any

import numpy as np

from cobre_py.arrays import Array
from cobre_py.lp.kernel import layout
from cobre_py.lp.kernel.machine_code import entry_point
from cobre_py.lp.program import Basis, Batch, Lp, Program
from cobre_py.lp.tally import Tally

MOST_ROWS = 20_000  # beyond, the work per pivot that grows with the LP's size outweighs what is saved
FILL = 16  # room for the factors, as a multiple of the matrix
_NOTHING = c_char * 0
FIELD = {name: at for at, name in enumerate(layout.DTYPES)}
FIRST_OF_BATCH, FIRST_OF_ROOM = FIELD["shifts"], FIELD["size"]


def suits(lp: Lp) -> bool:
    return lp.program.rows + lp.program.most_binding <= MOST_ROWS


def _address(array: Any) -> int:
    """Through the buffer, which is five times as quick as NumPy's own ways, and refuses a strided view."""
    return addressof(_NOTHING.from_buffer(array))


class Kernel:
    def __init__(self, cuts_per_round: int, violation: float) -> None:
        self.function, self.cuts_per_round = entry_point(), cuts_per_round
        self.table = np.zeros(len(FIELD), np.int64)
        self.address = _address(self.table)
        self.room: dict[str, Array] = {}
        self._reserve("size", layout.SIZES)
        self._reserve("tolerance", 1)
        self._reserve("violation", layout.CUT_RUN)
        self.room["tolerance"][0] = violation
        self.size = self.room["size"]
        self.lp: Lp | None = None
        self.programs: dict[Program, tuple[list[int], list[int]]] = {}

    def _reserve(self, name: str, length: int) -> None:
        if len(self.room.get(name, ())) < length:
            self.room[name] = np.zeros(length + length // 2, layout.DTYPES[name])
            self.table[FIELD[name]] = _address(self.room[name])

    def _admit(self, program: Program) -> None:
        """Make room for a program. Unwritten pages cost nothing, so arrays of a kind all get the longest's length."""
        matrix, slots = program.matrix, program.most_binding + min(32, 4 + program.most_binding)
        # Whole runs of 64 places, and an odd count of cache lines, so that a walk down the updates stays cached.
        stride = (min(program.rows + slots, program.columns) + layout.MOST_UPDATES) // 64 * 64 + 72
        room = FILL * (len(matrix.value) + slots * program.most_binding)
        from_here_on = {
            "side": program.columns + program.rows + slots + 64,
            "basic_column": 4 * stride,
            "products": 2 * stride * (layout.MOST_UPDATES + 1),
            "row_column": 2 * room,
        }
        length = 0
        for name in list(FIELD)[FIELD["side"] :]:
            self._reserve(name, length := from_here_on.get(name, length))
        sizes = [program.columns, program.rows, len(program.support), program.first_theta, program.thetas]
        fixed = matrix.start, matrix.column, matrix.value, program.upper, program.row_lower, program.row_upper
        addresses = [_address(array) for array in (*fixed, program.support)]
        self.programs[program] = [*sizes, slots, stride, program.most_binding, room], addresses

    def _prepare(self, lp: Lp) -> None:
        if lp.program not in self.programs:
            self._admit(lp.program)
        sizes, fixed = self.programs[lp.program]
        self.size[: layout.SOLVES] = [*sizes, len(lp.cuts.ids), len(lp.seeds)]
        cost, lower, *cuts = map(_address, (lp.cost, lp.lower, lp.gradient, lp.cuts.targets, lp.seeds))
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
        self.table[FIRST_OF_BATCH:FIRST_OF_ROOM] = list(map(_address, arrays))
        side, slot_cut, variables = self.room["side"], self.room["slot_cut"], len(start.side)
        side[:variables], slot_cut[: len(binding)] = start.side, binding
        side_stride = len(lp.cuts.ids) * (len(batch.sides) > 1)
        size[layout.SOLVES : layout.FLIPPED] = (count, first, side_stride, len(binding), self.cuts_per_round, *[0] * 4)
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
