"""Arrays of linear expressions, by entity and block."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cobre_py.arrays import Floats, Ints, floats

ONE = 0  # the variable that is always 1, and carries constants


@dataclass(frozen=True)
class Linear:
    """The sum over the first axis of coefficient × variable. The other two axes broadcast as in NumPy."""

    variable: Ints
    coefficient: Floats

    __array_ufunc__ = None  # so that `array * linear` comes here

    @staticmethod
    def of(variables: Ints) -> "Linear":
        variables = variables[:, None] if variables.ndim == 1 else variables
        return Linear(variables[None], np.ones((1, *variables.shape)))

    @staticmethod
    def constant(values: Any) -> "Linear":
        values = np.atleast_2d(floats(values))[None]
        return Linear(np.full(values.shape, ONE), values)

    @staticmethod
    def join(parts: "list[Linear]") -> "Linear":
        """The entities of several expressions, one after another."""
        terms, blocks = max(len(part.variable) for part in parts), max(part.shape[1] for part in parts)
        shape = (terms, sum(part.shape[0] for part in parts), blocks)
        joined, at = Linear(np.full(shape, ONE), np.zeros(shape)), 0
        for part in parts:
            place = np.s_[: len(part.variable), at : (at := at + part.shape[0])]
            joined.variable[place], joined.coefficient[place] = part.variable, part.coefficient
        return joined

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape[1:]

    def spread(self, shape: tuple[int, ...]) -> "Linear":
        if shape == self.shape:
            return self
        spread = Linear(np.empty((len(self.variable), *shape), np.int64), np.empty((len(self.variable), *shape)))
        spread.variable[:], spread.coefficient[:] = self.variable, self.coefficient
        return spread

    def __getitem__(self, key: Any) -> "Linear":
        key = (slice(None), *key) if isinstance(key, tuple) else (slice(None), key)
        return Linear(self.variable[key], self.coefficient[key])

    def __mul__(self, factor: Any) -> "Linear":
        coefficient = self.coefficient * factor
        return Linear(self.spread(coefficient.shape[1:]).variable, coefficient)

    def __add__(self, other: Any) -> "Linear":
        other = other if isinstance(other, Linear) else Linear.constant(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        a, b = self.spread(shape), other.spread(shape)
        return Linear(np.concatenate([a.variable, b.variable]), np.concatenate([a.coefficient, b.coefficient]))

    def __neg__(self) -> "Linear":
        return Linear(self.variable, -self.coefficient)

    def __sub__(self, other: Any) -> "Linear":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Linear":
        return (-self).__add__(other)

    __rmul__ = __mul__
    __radd__ = __add__

    def over_blocks(self) -> "Linear":
        """The sum over blocks."""
        shape = (len(self.variable) * self.shape[1], self.shape[0], 1)
        return Linear(self.variable.swapaxes(1, 2).reshape(shape), self.coefficient.swapaxes(1, 2).reshape(shape))

    def total(self) -> "Linear":
        """The sum over entities and blocks."""
        return Linear(self.variable.reshape(-1, 1, 1), self.coefficient.reshape(-1, 1, 1))

    def sent_to(self, target: Ints, size: int) -> "Linear":
        """For each of `size` entities, the sum of those whose target it is. A target of −1 is nowhere."""
        sources = np.flatnonzero((target >= 0) & self.coefficient.any(axis=(0, 2)))
        sources = sources[np.argsort(target[sources], kind="stable")]
        targets = target[sources]
        turn = np.arange(len(sources)) - np.searchsorted(targets, targets)
        shape = (len(self.variable), turn.max(initial=-1) + 1, size, self.shape[1])
        variable, coefficient = np.full(shape, ONE), np.zeros(shape)
        variable[:, turn, targets], coefficient[:, turn, targets] = (
            self.variable[:, sources],
            self.coefficient[:, sources],
        )
        flat = (shape[0] * shape[1], *shape[2:])
        return Linear(variable.reshape(flat), coefficient.reshape(flat))
