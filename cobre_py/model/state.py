"""The state vector: what each coordinate means, where it starts and what range it can have."""

from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from cobre_py.arrays import Floats, Ints, floats
from cobre_py.case import limits
from cobre_py.errors import refusal
from cobre_py.stochastic.lags import Memory
from cobre_py.system.system import System

Kind = Literal["storage", "inflow_lag", "inflow_sum", "in_transit", "commitment", "battery"]
UNITS = {
    "storage": "hm3",
    "inflow_lag": "m3s",
    "inflow_sum": "m3s",
    "in_transit": "hm3",
    "commitment": "mw",
    "battery": "mwh",
}


class Coordinate(NamedTuple):
    kind: Kind
    entity_id: int
    entity_name: str
    step: int = 0  # the lag, or how many stages ahead the water or energy is due
    track: int = 0  # of an inflow lag; see `stochastic.lags`

    @property
    def label(self) -> str:
        """Such as `storage_hm3[7]` or `inflow_lag_m3s[7,2]`."""
        numbers = (
            self.entity_id,
            *([self.step] if self.step or self.track else []),
            *([self.track] if self.track else []),
        )
        return f"{self.kind}_{UNITS[self.kind]}[{','.join(map(str, numbers))}]"


@dataclass(frozen=True)
class StateLayout:
    coordinates: list[Coordinate]
    initial: Floats
    lower: Floats
    upper: Floats
    storage: Ints  # the positions of each part
    memory: Ints  # by plant and slot
    buckets: Ints
    queues: list[Ints]  # by anticipated plant
    batteries: Ints


def lay_out_state(system: System, memory: Memory) -> StateLayout:
    case, hydros, travel = system.case, system.hydros, system.travel
    coordinates: list[Coordinate] = []
    ranges: list[Floats] = []

    def add(new: list[Coordinate], initial: Floats, lower: Floats | float, upper: Floats | float) -> Ints:
        coordinates.extend(new)
        ranges.append(floats(np.broadcast_arrays(initial, lower, upper)))
        return np.arange(len(coordinates) - len(new), len(coordinates))

    plants = [(hydro.id, hydro.name) for hydro in case.hydros]
    lowest, highest = hydros.floor_hm3.min(axis=1), hydros.max_storage_hm3.max(axis=1)
    storage = add([Coordinate("storage", *plant) for plant in plants], hydros.initial_hm3, lowest, highest)
    lags = [
        Coordinate("inflow_lag" if slot.lag else "inflow_sum", *plant, slot.lag, slot.track)
        for slot in memory.slots
        for plant in plants
    ]
    by_slot = add(lags, memory.initial.T.ravel(), -np.inf, np.inf).reshape(len(memory.slots), len(plants))
    due = zip(travel.bucket_plant.tolist(), travel.bucket_lag.tolist(), strict=True)
    on_their_way = [Coordinate("in_transit", *plants[plant])._replace(step=lag) for plant, lag in due]
    buckets = add(on_their_way, travel.initial_hm3, 0, np.inf)
    queues = []
    for queue in system.commitments:
        thermal = case.thermals[queue.thermal]
        entries = [Coordinate("commitment", thermal.id, thermal.name, at + 1) for at in range(len(queue.initial_mw))]
        queues.append(add(entries, queue.initial_mw, 0, np.inf))
    charge = {item.battery_id: item.value_mwh for item in case.initial.battery_storage}
    energy = [
        (charge.get(unit.id, unit.energy.min_mwh), unit.energy.min_mwh, unit.energy.max_mwh) for unit in case.batteries
    ]
    batteries = add(
        [Coordinate("battery", unit.id, unit.name) for unit in case.batteries], *floats(energy).reshape(-1, 3).T
    )

    if len(coordinates) > limits.STATE_DIMENSION:
        message = f"the state has {len(coordinates):,} dimensions; the limit is {limits.STATE_DIMENSION:,}"
        raise refusal("system/hydros.json", message)
    initial, lower, upper = np.concatenate(ranges, axis=1)
    return StateLayout(coordinates, initial, lower, upper, storage, by_slot.T, buckets, queues, batteries)


def due_days(system: System, layout: StateLayout, stage: int) -> list[tuple[float, float]]:
    """The date ordinals of the stages after this one, as far as water or energy can be due in them."""
    depth = max((c.step for c in layout.coordinates if c.kind in ("in_transit", "commitment")), default=0)
    return [(float(item.days[0]), float(item.days[1])) for item in islice(system.calendar.ahead(stage), 1, depth + 1)]


def as_date(ordinal: float) -> date:
    return date.fromordinal(int(ordinal + 1e-9))
