"""Paths through the policy graph, for the forward pass and the simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cobre_py.arrays import Floats, floats, ints
from cobre_py.case import limits
from cobre_py.case.config import ScenarioSource
from cobre_py.errors import refusal
from cobre_py.stochastic.draws import Stream, generator, normal_points
from cobre_py.stochastic.process import Process
from cobre_py.stochastic.tree import Tree, historical_windows, with_external
from cobre_py.system.topology import Place


@dataclass(frozen=True)
class Path:
    """By step along the path."""

    nodes: list[int]
    openings: list[int]  # −1 where the outcome is not one of the tree's
    outcomes: Floats
    first: list[int]  # the first path with the same history up to here
    probability: float | None = None  # if paths are enumerated


class Sampled:
    exact = False

    def __init__(
        self, process: Process, tree: Tree, places: list[Place], source: ScenarioSource, count: int, stages: list[int]
    ) -> None:
        """`stages` holds the stage of each step, which repeats in a cycle."""
        self.process, self.tree, self.places, self.count, self.stages = process, tree, places, count, stages
        self.tree_seed, self.seed = process.calendar.case.config.training.seed, abs(source.seed or 0)
        self.fresh = [name for name, scheme in source.schemes.items() if scheme == "out_of_sample"]
        self.external = [name for name, scheme in source.schemes.items() if scheme == "external"]
        self.windows = historical_windows(process, source) if source.inflow.scheme == "historical" else None
        self.in_sample = set(source.schemes.values()) == {"in_sample"} or all(place.scenarios for place in places)
        self.laps = np.cumsum(np.diff(stages, prepend=-1) <= 0)

    def draw(self, stream: Stream, iteration: int, members: Sequence[int]) -> list[Path]:
        paths = [self._in_sample(generator(self.tree_seed, stream, iteration, member), member) for member in members]
        if self.in_sample or not paths:
            return paths
        noise = np.zeros(0)
        for step, stage in enumerate(self.stages):
            if self.fresh and (
                step == 0 or self.process.groups[stage] == stage or self.laps[step] > self.laps[step - 1]
            ):
                key, method = (
                    (self.seed, stream, iteration, step, 1),
                    self.process.calendar.stages[stage].sampling_method,
                )
                noise = normal_points(method, key, ints(members), self.count, len(self.process.layout))
            if self.fresh:
                outcomes = self.process.outcomes(stage, self.process.correlate(stage, noise))
                for path, outcome in zip(paths, outcomes, strict=True):
                    self._replace(path, step, outcome, self.fresh)
        for member, path in zip(members, paths, strict=True):
            self._replay(path, generator(self.tree_seed, stream, iteration, member, 1))
        return paths

    def _in_sample(self, random: np.random.Generator, member: int) -> Path:
        nodes, openings, node = [], [], 0
        for to_opening, to_child in random.random((len(self.stages), 2)).tolist():
            nodes.append(node)
            openings.append(int(to_opening * len(self.tree.outcomes[node])))
            place = self.places[node]
            if len(place.children) > 1:
                node = place.children[np.searchsorted(np.cumsum(place.probabilities[:-1]), to_child, side="right")]
            elif place.children:
                node = place.children[0]
        outcomes = floats([self.tree.outcomes[node][opening] for node, opening in zip(nodes, openings, strict=True)])
        return Path(nodes, openings, outcomes, [member] * len(nodes))

    def _replay(self, path: Path, random: np.random.Generator) -> None:
        """One external scenario and one historical window serve a whole lap."""
        picks = random.random((self.laps[-1] + 1, 2))
        for step, stage in enumerate(self.stages):
            to_scenario, to_window = picks[self.laps[step]]
            if self.external:
                scenario = int(to_scenario * max(map(len, self.process.external[self.external[0]])))
                outcome = with_external(self.process, stage, path.outcomes[step], self.external, scenario)
                self._replace(path, step, outcome, self.external)
            if self.windows is not None:
                self._replace(path, step, self.windows[int(to_window * len(self.windows)), stage], ["inflow"])

    def _replace(self, path: Path, step: int, outcome: Floats, classes: list[str]) -> None:
        own = (
            self.process.calendar.case.config.training.source.schemes if self.places[path.nodes[step]].scenarios else {}
        )
        for name in classes:
            if own.get(name) != "external":  # a node's own scenario comes first
                path.outcomes[step, self.process.entries(name)] = outcome[self.process.entries(name)]
                path.openings[step] = -1


class Enumeration:
    """Every path of the tree, in depth-first order."""

    exact = in_sample = True

    def __init__(self, tree: Tree, places: list[Place], stages: list[int]) -> None:
        self.tree, self.places, self.stages = tree, places, stages
        self.below = [0] * len(places)  # paths from one opening of a node onwards
        for node in reversed(range(len(places))):
            self.below[node] = sum(self._through(child) for child in places[node].children) or 1
        self.count = self._through(0)
        if self.count > limits.ENUMERATED_PATHS:
            message = f"the tree has {self.count:,} paths; at most {limits.ENUMERATED_PATHS:,} can be enumerated"
            raise refusal("config.json", message, field="selection.method")

    def _through(self, node: int) -> int:
        return len(self.tree.outcomes[node]) * self.below[node]

    def draw(self, stream: Stream, iteration: int, members: Sequence[int]) -> list[Path]:
        return [self._path(member) for member in members]

    def _path(self, member: int) -> Path:
        nodes, openings, first, probability, rest = [], [], [], 1.0, member
        edges = [(0, 1.0)]
        while edges:
            node, chance = edges.pop(0)
            if rest >= self._through(node):
                rest -= self._through(node)
                continue
            opening, rest = divmod(rest, self.below[node])
            nodes.append(node)
            openings.append(opening)
            first.append(member - rest)
            probability *= chance / len(self.tree.outcomes[node])
            edges = list(zip(self.places[node].children, self.places[node].probabilities, strict=True))
        outcomes = floats([self.tree.outcomes[node][opening] for node, opening in zip(nodes, openings, strict=True)])
        return Path(nodes, openings, outcomes, first, probability)


Sampler = Sampled | Enumeration
