"""One worker's solver: the compiled re-solve where it applies, and HiGHS for first solves and for all it declines."""

from contextlib import suppress
from functools import cached_property
from time import perf_counter

from cobre_py.arrays import Floats
from cobre_py.lp.highs import Highs, Settings, Unsolved
from cobre_py.lp.kernel.driver import Kernel, suits
from cobre_py.lp.program import Basis, Batch, Lp
from cobre_py.lp.tally import Tally


class Solver:
    def __init__(self, settings: Settings) -> None:
        self.highs = Highs(settings)

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.highs.settings.cuts_per_round, self.highs.settings.violation)

    def first_basis(self, lp: Lp, parameters: Floats, tally: Tally) -> Basis | None:
        """An optimal basis near these parameters, at which the LP need not be feasible; None if none is found."""
        began, batch = perf_counter(), Batch(lp, parameters)
        batch.ease()
        self.highs.load(lp, None, tally)
        with suppress(Unsolved):
            batch.basis = self.highs.basis(batch, 0) if self.highs.solve(batch, 0, tally) else None
        tally.solves += 1
        tally.seconds += perf_counter() - began
        return batch.basis

    def solve(self, lp: Lp, parameters: Floats, start: Basis | None, tally: Tally) -> Batch:
        """Solve in turn at each row of parameters. The answers depend on these arguments alone."""
        began = perf_counter()
        batch, count = Batch(lp, parameters), len(parameters)
        tally.bounds_seconds += perf_counter() - began
        kernel = self.kernel if self.highs.settings.compiled and suits(lp) else None
        index, loaded, basis = 0, False, start
        while index < count:
            if kernel and basis:
                index, loaded = kernel.solve(batch, index, basis, tally), False
                if index == count:
                    break
            if not loaded:
                self.highs.load(lp, basis, tally)
            loaded = self.highs.solve(batch, index, tally)
            if loaded and (kernel or index == count - 1):
                batch.basis = basis = self.highs.basis(batch, index)
            index += 1
        tally.solves += count
        tally.warm_starts += count - (start is None)
        tally.seconds += perf_counter() - began
        return batch
