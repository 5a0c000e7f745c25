"""A plain compressed-row matrix. SciPy does the arithmetic of large ones; small cases are spared its import."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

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

    def transposed(self) -> "Sparse":
        order = np.argsort(self.column, kind="stable")
        start = np.searchsorted(self.column[order], np.arange(self.shape[1] + 1))
        return Sparse((self.shape[1], self.shape[0]), start, self.row[order], self.value[order])

    def times(self, vectors: Floats) -> Floats:
        """The product with each row of `vectors`."""
        product: Floats = (self._operator @ vectors.T).T
        return product

    def transposed_times(self, vectors: Floats) -> Floats:
        product: Floats = (self._operator.T @ vectors.T).T
        return product

    @cached_property
    def _operator(self) -> Any:
        if self.shape[0] * self.shape[1] < DENSE_BELOW:
            matrix = np.zeros(self.shape)
            matrix[self.row, self.column] = self.value
            return matrix
        from scipy.sparse import csr_array

        return csr_array((self.value, self.column, self.start), shape=self.shape)
