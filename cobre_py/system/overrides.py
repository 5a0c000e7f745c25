"""Laying the sparse override tables over the values of the entity files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cobre_py.arrays import Floats, Ints, floats, ints
from cobre_py.case.base import Entity
from cobre_py.case.table import NO_ID, Table
from cobre_py.errors import Findings
from cobre_py.system.calendar import Calendar


def positions(ids: Sequence[int] | Ints, wanted: Any) -> Ints:
    """Where each wanted id stands in `ids`; −1 if it is absent."""
    known, wanted = ints(ids), ints(wanted)
    if not len(known):
        return np.full(wanted.shape, -1)
    order = np.argsort(known)
    at = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return np.where(known[at] == wanted, at, -1)


def places(entities: Sequence[Entity], wanted: Any) -> Ints:
    return positions([entity.id for entity in entities], wanted)


class Overrides:
    """One table over one kind of entity. A block row beats a stage row, which beats the base value."""

    def __init__(self, table: Table, entities: Sequence[Entity] | Ints, calendar: Calendar, size: int = 0) -> None:
        """`entities` may instead be the position of each row's entity, among `size` of them."""
        self.table, self.calendar = table, calendar
        if isinstance(entities, np.ndarray):
            self.entity, self.size = entities, size
        else:
            self.entity, self.size = places(entities, table[table.spec.keys[0].name]), len(entities)
        self.stage = positions(calendar.ids, table["stage_id"])
        self.block = table.columns.get("block_id", np.full(len(table), NO_ID))

    def by_stage(self, column: str, base: Any) -> Floats:
        """`base` is a number, a value per entity, or a value per entity and stage."""
        base = floats(base)
        grid = np.empty((self.size, len(self.calendar)))
        grid[:] = base[:, None] if base.ndim == 1 else base
        given = self.table.filled(column) & (self.block == NO_ID)
        rows = given & (self.table["stage_id"] == NO_ID)
        grid[self.entity[rows]] = self.table[column][rows, None]
        rows = given & (self.stage >= 0)
        grid[self.entity[rows], self.stage[rows]] = self.table[column][rows]
        return grid

    def by_slot(self, column: str, base: Any) -> Floats:
        grid = self.calendar.by_slot(self.by_stage(column, base))
        rows = self.table.filled(column) & (self.block != NO_ID)
        grid[self.entity[rows], self.calendar.first_slot[self.stage[rows]] + self.block[rows]] = self.table[column][
            rows
        ]
        return grid

    def check_range(
        self, low: Floats, high: Floats, entities: Sequence[Entity], column: str, findings: Findings
    ) -> None:
        """A hard minimum above its maximum would make a stage infeasible whatever the state."""
        stage_ids = self.calendar.ids
        if low.shape[1] != len(stage_ids):
            stage_ids = self.calendar.by_slot(stage_ids)
        for entity in np.flatnonzero((low > high).any(axis=1)).tolist():
            at = np.argmax(low[entity] > high[entity])
            message = f"is above the maximum ({high[entity, at]:g}) at stage {stage_ids[at]}"
            findings.error(self.table.file, message, entities[entity].label, column, low[entity, at], "InvalidValue")
