"""What every equipment module is given: one node's share of the system, and the builder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cobre_py.arrays import Array, Floats, Ints, floats
from cobre_py.case.base import Entity
from cobre_py.model.builder import Builder, Columns
from cobre_py.model.linear import Linear
from cobre_py.model.state import StateLayout
from cobre_py.stochastic.process import Process
from cobre_py.system.system import System


@dataclass
class Stage:
    system: System
    process: Process
    layout: StateLayout
    labels: dict[str, list[str]]  # by kind of entity
    index: int
    node_id: int
    lp: Builder
    balance: Ints = field(init=False)  # rows by bus and block: supply less demand, in MW
    named: dict[str, Linear] = field(default_factory=dict)  # what generic constraints can refer to

    @property
    def hours(self) -> Floats:
        return self.system.calendar.block_hours(self.index)

    @property
    def chronological(self) -> bool:
        return self.system.calendar.chronological(self.index)

    @property
    def step_hours(self) -> Floats:
        """Stores are balanced over steps: each block if they are chronological, else the whole stage."""
        return self.hours if self.chronological else self.hours.sum(keepdims=True)

    def per_step(self, per_block: Linear) -> Linear:
        return per_block if self.chronological else per_block.over_blocks()

    def by_block(self, by_slot: Array) -> Array:
        return by_slot[:, self.system.calendar.slots(self.index)]

    def now(self, by_stage: Array) -> Array:
        return by_stage[:, self.index, None]

    def levels(self, incoming: Linear, ends: Linear) -> Linear:
        """The level of a store at the start of each step."""
        return Linear(
            np.concatenate([incoming.variable, ends.variable[..., :-1]], axis=2), np.ones(ends.coefficient.shape)
        )

    def keys(self, column: str, entities: Sequence[Entity]) -> Columns:
        """The key columns of a result table."""
        return {"block_id": np.arange(len(self.hours)), column: column_of(entity.id for entity in entities)}


def column_of(values: Any) -> Floats:
    """One value per entity, for every block."""
    return floats(list(values))[:, None]


def operating_state(in_service: Any, capacity: Any, used: Linear) -> Columns:
    """The inputs from which `readout` derives `operative_state_code`."""
    return {"_in_service": in_service, "_capacity": capacity, "_headroom": capacity - used}
