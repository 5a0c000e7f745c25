"""Counts of a solver's work."""

from dataclasses import dataclass, field, fields
from operator import attrgetter

import numpy as np

from cobre_py.arrays import Floats

RETRY_LEVELS = 5


@dataclass(slots=True)
class Tally:
    solves: float = 0
    compiled: float = 0  # answered by the compiled re-solve
    retried: float = 0  # solved, but not at the first attempt
    attempts: float = 0  # steps taken on the retry ladder
    infeasible: float = 0
    pivots: float = 0
    warm_starts: float = 0
    bases_refused: float = 0
    resident_cuts: float = 0  # summed over solves
    most_resident: float = 0  # in any one solve; the only count that does not add up
    seconds: float = 0
    load_seconds: float = 0  # these three are part of `seconds`
    bounds_seconds: float = 0
    basis_seconds: float = 0
    solved_at_level: list[int] = field(default_factory=lambda: [0] * RETRY_LEVELS)

    def to_row(self) -> list[float]:
        return [*_scalars_of(self), *self.solved_at_level]

    @staticmethod
    def of(row: Floats) -> "Tally":
        tally = Tally(*row[: len(SCALARS)].tolist())
        tally.solved_at_level = row[len(SCALARS) :].astype(np.int64).tolist()
        return tally


SCALARS = [item.name for item in fields(Tally)][:-1]
_scalars_of = attrgetter(*SCALARS)
WIDTH = len(SCALARS) + RETRY_LEVELS
SECONDS, MOST_RESIDENT = SCALARS.index("seconds"), SCALARS.index("most_resident")
