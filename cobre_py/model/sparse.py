"""A plain compressed-row matrix. SciPy's would add 0.2 s of import to every large run, on every rank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cobre_py.arrays import Array, Floats, Ints, floats, ints

DENSE_BELOW = 40_000  # entries; under this a dense product is quicker than the call to a sparse one


@dataclass(frozen=True)
class Sparse:
    shape: tuple[int, int]
    start: Ints
    column: Ints
    value: Floats

    @staticmethod
    def of(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> "Sparse":
        """From triplets; repeated entries add up, and zeros are dropped."""
        width = max(shape[1], 1)
        keys, sums = ints(rows) * width + ints(columns), floats(values)
        if not (keys[1:] > keys[:-1]).all():
            order = keys.argsort(kind="stable")  # quick, since triplets come in sorted runs
            keys = keys[order]
            first = np.append(True, keys[1:] != keys[:-1])
            keys, sums = keys[first], floats(np.bincount(first.cumsum() - 1, sums[order]))
        keys, sums = keys[sums != 0], sums[sums != 0]
        return Sparse(shape, np.searchsorted(keys, np.arange(shape[0] + 1) * width), keys % width, sums)

    @staticmethod
    def assemble(shape: tuple[int, int], *parts: tuple[int, int, "Sparse"]) -> "Sparse":
        """From blocks, each with the row and column of its corner."""
        rows = np.concatenate([part.row + top for top, _, part in parts])
        columns = np.concatenate([part.column + left for _, left, part in parts])
        return Sparse.of(rows, columns, np.concatenate([part.value for _, _, part in parts]), shape)

    @staticmethod
    def identity(size: int, factor: float = 1.0) -> "Sparse":
        return Sparse((size, size), np.arange(size + 1), np.arange(size), np.full(size, factor))

    @staticmethod
    def dense(matrix: Floats) -> "Sparse":
        rows, columns = np.nonzero(matrix)
        return Sparse.of(rows, columns, matrix[rows, columns], (matrix.shape[0], matrix.shape[1]))

    @property
    def row(self) -> Ints:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.start))

    def scaled(self, by_row: Floats | float) -> "Sparse":
        factor = by_row[self.row] if isinstance(by_row, np.ndarray) else by_row
        return Sparse(self.shape, self.start, self.column, self.value * factor)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each row can be, with its columns within these bounds."""
        row, ends = self.row, (self.value * lower[self.column], self.value * upper[self.column])
        least, most = (np.bincount(row, pick(*ends), self.shape[0]) for pick in (np.minimum, np.maximum))
        return floats(least), floats(most)

    def times(self, vectors: Floats) -> Floats:
        """The product with each row of `vectors`."""
        if self._dense is not None:
            return floats(vectors @ self._dense.T)
        product, (rows, first) = np.zeros((len(vectors), self.shape[0])), self._filled
        product[:, rows] = np.add.reduceat(vectors.take(self.column, axis=1) * self.value, first, axis=1)
        return product

    def transposed_times(self, vectors: Floats) -> Floats:
        return self._transposed.times(vectors) if self._dense is None else floats(vectors @ self._dense)

    @cached_property
    def _dense(self) -> Floats | None:
        if self.shape[0] * self.shape[1] >= DENSE_BELOW:
            return None
        matrix = np.zeros(self.shape)
        matrix[self.row, self.column] = self.value
        return matrix

    @cached_property
    def _filled(self) -> tuple[Ints, Ints]:
        """The rows that have entries, and where each starts."""
        rows = np.flatnonzero(np.diff(self.start))
        return rows, self.start[rows]

    @cached_property
    def _transposed(self) -> "Sparse":
        return Sparse.of(self.column, self.row, self.value, (self.shape[1], self.shape[0]))
