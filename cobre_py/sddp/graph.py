"""The policy graph. A chain, a tree, a Markov chain and a cycle are all lists of these nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cobre_py.arrays import Bools, Floats, Ints, floats, ints
from cobre_py.lp.program import Cuts, Future
from cobre_py.model.problem import StageProblem
from cobre_py.sddp.risk import Risk


@dataclass(frozen=True)
class Node:
    id: int
    stage: int
    label: str
    problem: StageProblem
    outcomes: Floats  # equally likely openings, one per row
    children: tuple[int, ...]
    probabilities: tuple[float, ...]
    risk: Risk  # over the children's openings; the root's also weighs its own
    discount: float
    priced: Bools | None = None  # the incoming coordinates that cuts may depend on, if not all

    @cached_property
    def tour(self) -> Ints:
        """The openings, each followed by the nearest one left, so that warm starts are near."""
        points = self.outcomes[:, self.outcomes.std(axis=0) > 0]
        order = np.argsort(points.sum(axis=1), kind="stable").tolist()
        if len(points) > 1000:
            return ints(order)
        tour, left = order[:1], order[1:]
        while left:
            tour.append(left.pop(int(np.abs(points[left] - points[tour[-1]]).sum(axis=1).argmin())))
        return ints(tour)


@dataclass(frozen=True)
class Graph:
    nodes: list[Node]  # the first is the root
    initial_state: Floats
    boundary: tuple[Future, Cuts] | None = None  # the future of the nodes without children

    @cached_property
    def chances(self) -> list[Floats]:
        """For each node, the probability of every opening of every child, child by child."""
        counts = [[len(self.nodes[child].outcomes) for child in node.children] for node in self.nodes]
        return [np.repeat(floats(node.probabilities) / n, ints(n)) for node, n in zip(self.nodes, counts, strict=True)]

    @cached_property
    def floors(self) -> list[float]:
        """For each node, a value that its future cost cannot fall below."""
        least = [node.problem.lowest_cost for node in self.nodes]
        floors = [self.boundary[0].floor if self.boundary else 0.0] * len(self.nodes)
        if (shrink := self.lap_discount) is not None:  # every stage at its least, for ever
            floors = [min(0.0, *least) * (self.nodes[-1].stage + 1) * (1 + 1 / (1 - shrink))] * len(self.nodes)
        for _ in range(1 if shrink is None else 50):
            for at, node in reversed(list(enumerate(self.nodes))):
                if node.children:
                    floors[at] = min(least[c] + self.nodes[c].discount * floors[c] for c in node.children)
        return floors

    @property
    def lap_discount(self) -> float | None:
        """The discount over one lap, if the graph has a cycle."""
        if not self.nodes[-1].children:
            return None
        first = self.nodes[self.nodes[-1].children[0]].stage
        return float(np.prod(list({node.stage: node.discount for node in self.nodes if node.stage >= first}.values())))

    def future(self, at: int, multi_cut: bool) -> Future | None:
        node = self.nodes[at]
        if not node.children:
            return self.boundary[0] if self.boundary else None
        if not multi_cut:
            return Future(node.discount, self.floors[at])
        weight = 0.0 if node.risk.neutral else node.risk.tail_weight
        return Future(node.discount, self.floors[at], tuple(self.chances[at].tolist()), weight, node.risk.tail_mass)

    @property
    def risk_neutral(self) -> bool:
        return all(node.risk.neutral for node in self.nodes if node.children or node is self.nodes[0])
