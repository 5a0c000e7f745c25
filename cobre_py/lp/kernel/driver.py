"""Hands a batch to the compiled code."""

import numpy as np

from cobre_py.arrays import Array
from cobre_py.lp.kernel import layout
from cobre_py.lp.kernel.machine_code import entry_point
from cobre_py.lp.program import Basis, Batch, Lp, Program
from cobre_py.lp.tally import Tally

MOST_ROWS = 20_000  # beyond, the work per pivot that grows with the LP's size outweighs what is saved
FILL = 16  # room for the factors, as a multiple of the matrix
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
        self._reserve("size", layout.SIZES)
        self._reserve("tolerance", 1)
        self.room["tolerance"][0] = violation
        self.size = self.room["size"]
        self.lp: Lp | None = None
        self.programs: dict[Program, tuple[list[int], list[int]]] = {}

    def _reserve(self, name: str, length: int) -> None:
        self.room[name] = np.zeros(length, layout.DTYPES[name])
        self.table[FIELD[name]] = _address(self.room[name])

    def _make_room(self, variables: int, cuts: int, stride: int, room: int) -> None:
        """Pages that are never written cost nothing, so each kind of array gets the most that any of them needs."""
        needed = {"side": variables + 64, "violation": cuts, "basic_column": 4 * stride}
        needed |= {"products": 2 * stride * (layout.MOST_UPDATES + 2), "row_column": 2 * room}
        if all(len(self.room.get(name, ())) > length for name, length in needed.items()):
            return
        length = 0
        for name in list(FIELD)[FIELD["side"] :]:
            length = needed.get(name, length)
            if len(self.room.get(name, ())) <= length:
                self._reserve(name, 2 * length + 1)

    def _prepare(self, lp: Lp) -> None:
        program = lp.program
        if program not in self.programs:
            matrix = program.matrix
            slots = program.most_binding + min(32, 4 + program.most_binding)
            # Whole runs of 64 places, and an odd count of cache lines, so that a walk down the updates stays cached.
            stride = (min(program.rows + slots, program.columns) + layout.MOST_UPDATES) // 64 * 64 + 72
            room = FILL * (len(matrix.value) + slots * program.most_binding)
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
                [*sizes, slots, stride, program.most_binding, room],
                [_address(array) for array in arrays],
            )
        sizes, fixed = self.programs[program]
        variables = program.columns + program.rows + sizes[layout.SLOTS]
        self._make_room(variables, len(lp.cuts.ids), sizes[layout.STRIDE], sizes[layout.ROOM])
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
