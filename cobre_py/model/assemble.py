"""Putting the equipment of a node together into its stage problem."""

import numpy as np

from cobre_py.arrays import Floats
from cobre_py.case.case import ENTITY_KINDS
from cobre_py.model.batteries import add_batteries
from cobre_py.model.builder import Builder, Reduction
from cobre_py.model.contracts import add_contracts
from cobre_py.model.generic import add_generic
from cobre_py.model.network import add_buses, add_lines
from cobre_py.model.problem import StageProblem
from cobre_py.model.readout import Readout, compile_readout
from cobre_py.model.reservoirs import add_hydros
from cobre_py.model.sources import add_sources
from cobre_py.model.sparse import Sparse
from cobre_py.model.stage import Stage
from cobre_py.model.state import StateLayout
from cobre_py.model.thermal import add_thermals
from cobre_py.stochastic.process import Process
from cobre_py.system.system import System

# Buses come first, since the others add to their balance.
EQUIPMENT = {
    "bus": add_buses,
    "line": add_lines,
    "hydro": add_hydros,
    "thermal": add_thermals,
    "source": add_sources,
    "contract": add_contracts,
    "battery": add_batteries,
}


class Assembler:
    """Builds problems and readouts on demand. The nodes of a stage share them, unless they have prices of their own."""

    def __init__(self, system: System, process: Process, layout: StateLayout) -> None:
        self.system, self.process, self.layout, case = system, process, layout, system.case
        self.labels = {kind: [entity.label for entity in case.entities(kind)] for kind in ENTITY_KINDS}
        priced = {*case.node_prices["node_id"].tolist(), *case.node_costs["node_id"].tolist()}
        first: dict[object, int] = {}
        self.model_node = [
            first.setdefault((place.stage, place.id if place.id in priced else None), node)
            for node, place in enumerate(system.places)
        ]

    def problems(self) -> list[StageProblem]:
        built = {node: self._build(node)[1] for node in set(self.model_node)}
        return [built[node] for node in self.model_node]

    def readouts(self) -> list[Readout]:
        """The builders are made again, since keeping them through training would cost more memory than this time."""
        built = {node: compile_readout(*self._build(node)[::2]) for node in set(self.model_node)}
        return [built[node] for node in self.model_node]

    def _build(self, node: int) -> tuple[Builder, StageProblem, Reduction]:
        place, layout, process = self.system.places[node], self.layout, self.process
        lp = Builder(
            np.append(layout.lower, process.lowest), np.append(layout.upper, process.highest), len(layout.lower)
        )
        stage = Stage(self.system, process, layout, self.labels, place.stage, place.id, lp)
        for kind, add in EQUIPMENT.items():
            if self.labels[kind]:
                add(stage)
        if self.system.generic[place.stage]:
            add_generic(stage)
        shares = np.ones(1) if stage.chronological else stage.hours / stage.hours.sum()
        return lp, *lp.finish(self._memory(place.stage), self._floor(place.stage), shares)

    def _memory(self, stage: int) -> Sparse:
        """The part of each inflow that the lags carry."""
        inflow, slots = self.process.inflow, self.layout.memory
        weights = inflow.cross[stage] if inflow.cross else inflow.own[stage]
        plant, term = np.nonzero(weights)
        coordinates = slots[term, 0] if inflow.cross else slots[plant, term]
        return Sparse.of(plant, coordinates, weights[plant, term], (self.process.mean.shape[1], len(self.layout.lower)))

    def _floor(self, stage: int) -> Floats | None:
        """Truncation raises the noise, so it cannot lift an inflow that has none."""
        if not self.system.case.config.modeling.inflow_non_negativity.method.startswith("truncation"):
            return None
        floor, inflows = np.full(self.process.mean.shape[1], -np.inf), self.process.entries("inflow")
        floor[inflows] = np.where(self.process.std[stage, inflows] > 0, 0.0, -np.inf)
        return floor
