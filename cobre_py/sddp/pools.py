"""The cuts of all nodes. Their coefficients lie in one array per host, which all of its ranks share.

Every rank writes every cut that it learns of, with the same bytes to the same place, so none waits for another.
"""

from dataclasses import dataclass, field

import numpy as np

from cobre_py.arrays import Array, Floats, Ints, ints
from cobre_py.lp.program import Cuts
from cobre_py.parallel.team import Team

LOADED = -1  # the iteration of a cut from a warm start; 0 is the warm-up
# What each rank keeps beside a cut.
RECORD = np.dtype(
    [
        ("target", "i4"),
        ("iteration", "i4"),
        ("path", "i4"),
        ("active", "?"),
        ("last_binding", "i4"),
        ("times_binding", "i4"),
    ]
)
RESERVE_BYTES = 16 * 2**30  # the most address space to take on the strength of the iteration limit alone


@dataclass
class Pool:
    rows: Floats  # the intercept and then the slopes of each cut, with room for more
    records: Array = field(default_factory=lambda: np.zeros(0, RECORD))
    version: int = 0  # rises whenever the active cuts change

    def __len__(self) -> int:
        return len(self.records)

    def claim(self, count: int) -> int:
        """Set aside ids for cuts to come, and return the first."""
        # As bytes, since NumPy is slow to join arrays of records.
        self.records = np.frombuffer(bytearray(self.records.data) + bytes(count * RECORD.itemsize), RECORD)
        return len(self) - count

    def put(self, first: int, rows: Floats, targets: Ints, iteration: int, paths: Ints | int) -> None:
        records = self.records[first : first + len(rows)]
        self.rows[first : first + len(rows)] = rows
        records["target"], records["path"], records["active"] = targets, paths, True
        records["iteration"] = records["last_binding"] = iteration
        self.version += 1

    def cuts(self, ids: Ints) -> Cuts:
        rows = self.rows[: len(ids)] if not len(ids) or ids[-1] == len(ids) - 1 else self.rows[ids]
        return Cuts(ids, rows[:, 0], rows[:, 1:], ints(self.records["target"][ids]))


class Pools(list[Pool]):
    def __init__(self, nodes: int, states: int, team: Team) -> None:
        super().__init__(Pool(np.zeros((0, 1 + states))) for _ in range(nodes))
        self.team, self.width = team, 1 + states
        self.arena: Floats | None = None

    def reserve(self, more: Ints, iterations_left: int = 1) -> bool:
        """Make room for more cuts in each pool, on all ranks together. True if the cuts have moved."""
        held = ints([len(pool) for pool in self])
        if (held + more <= [len(pool.rows) for pool in self]).all():
            return False
        per_iteration = max(8 * self.width * int(more.sum()), 1)
        ahead = min(iterations_left, max(RESERVE_BYTES // per_iteration, int(held.sum() / max(more.sum(), 1)), 1))
        room = np.maximum(held + more * ahead, [len(pool.rows) for pool in self])
        old, self.arena = self.arena, self.team.host_array((int(room.sum()), self.width))
        for pool, rows in zip(self, np.split(self.arena, room.cumsum()[:-1]), strict=True):
            rows[: len(pool)] = pool.rows[: len(pool)]
            pool.rows = rows
        if old is not None:
            self.team.release(old)
        return True
