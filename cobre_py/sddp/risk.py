"""The risk measure. It only reweighs outcomes, and never touches an LP."""

from dataclasses import dataclass

import numpy as np

from cobre_py.arrays import Floats


@dataclass(frozen=True)
class Risk:
    """(1 − tail_weight)·mean + tail_weight·(mean of the worst tail_mass)."""

    tail_weight: float = 0.0
    tail_mass: float = 1.0

    @property
    def neutral(self) -> bool:
        return self.tail_weight == 0 or self.tail_mass == 1

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """The weights under which the mean of each row of costs is its risk."""
        weights = np.empty(costs.shape)
        weights[:] = probabilities
        if self.neutral:
            return weights
        worst_first = np.argsort(-costs, axis=-1, kind="stable")
        reached = np.minimum(probabilities[worst_first].cumsum(axis=-1), self.tail_mass)
        np.put_along_axis(weights, worst_first, np.diff(reached, axis=-1, prepend=0) / self.tail_mass, axis=-1)
        return (1 - self.tail_weight) * probabilities + self.tail_weight * weights

    def of(self, costs: Floats, probabilities: Floats) -> Floats:
        return np.asarray((self.weights(costs, probabilities) * costs).sum(axis=-1))
