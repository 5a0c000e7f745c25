"""A stored policy, to be asked for future costs and water values."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cobre_py.arrays import Array, Floats, floats, ints
from cobre_py.errors import suggestion
from cobre_py.lp.program import FEASIBILITY, Cuts
from cobre_py.results.columns import schema_of
from cobre_py.results.manifest import Manifest, read_manifest
from cobre_py.results.store import RESERVOIRS, read_columns, read_cut_rows, read_records, verify_files
from cobre_py.sddp.risk import Risk
from cobre_py.system.calendar import HM3_PER_M3S_HOUR

if TYPE_CHECKING:
    import pandas as pd

State = Mapping[str | int, float]


def node_cuts(folder: Path, about: Manifest, at: int, records: list[Array] | None = None) -> Cuts:
    """All cuts of one node. Those that were deselected are valid too, and may be the highest at another state."""
    labels = [item.label for item in about.state]
    runs = [rows for _, rows in read_cut_rows(folder, about, labels, [about.nodes[at].id])]
    rows = np.vstack([np.zeros((0, 1 + len(labels))), *runs])
    return Cuts(
        np.arange(len(rows)), rows[:, 0], rows[:, 1:], ints((records or read_records(folder, about))[at]["target"])
    )


class Policy:
    """The cuts of a stage price the state at its end, in the money of that moment.

    A state maps labels (see `state_labels`) to values; a bare plant id stands for its storage in hm³. What it leaves
    out takes the value that was typical of that stage in training. Give `node_id` where a stage has several nodes.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._about = read_manifest(self.folder)
        verify_files(self.folder, self._about)
        self._records = read_records(self.folder, self._about)
        self._held: tuple[int, Cuts] | None = None
        self.state_labels = [item.label for item in self._about.state]
        self._places = {label: at for at, label in enumerate(self.state_labels)}
        self.stage_ids = list(dict.fromkeys(node.stage_id for node in self._about.nodes if node.future))
        self._storage = {item.entity_id: at for at, item in enumerate(self._about.state) if item.kind == "storage"}

    def future_cost(self, stage_id: int, state: State | None = None, node_id: int | None = None) -> float:
        """In $; infinite at a state that a feasibility cut rules out."""
        node = self._node(stage_id, node_id)
        return float(self._evaluate(node, self._state(node, state))[0])

    def water_values(self, stage_id: int, state: State | None = None, node_id: int | None = None) -> dict[int, float]:
        """In $/hm³ by plant id: how much the future cost falls with one more hm³. NaN at a state that is ruled out."""
        node = self._node(stage_id, node_id)
        slopes = self._evaluate(node, self._state(node, state))[1]
        return {plant: float(0.0 - slopes[at]) for plant, at in self._storage.items()}

    def water_value_table(self, levels: int = 11) -> "pd.DataFrame":
        """By reservoir, stage and storage level, with all other states at their typical values."""
        import pandas as pd

        if levels < 2:
            raise ValueError("levels must be at least 2")
        parts, shares = [], np.linspace(0, 1, levels)
        for node, stored in enumerate(self._about.nodes):
            rows = self._reservoirs[self._reservoirs[:, 1] == stored.stage_id]
            if stored.future is None:
                continue
            typical = self._cuts(node).intercepts + self._cuts(node).slopes @ self._state(node, None)
            for plant, _, low, high, productivity in rows[rows[:, 3] > rows[:, 2]]:
                storage = low + shares * (high - low)
                values = self._along(node, typical, self._storage[int(plant)], storage)
                per_mwh = values * HM3_PER_M3S_HOUR / productivity if productivity > 0 else np.nan * values
                parts.append(
                    np.column_stack(
                        np.broadcast_arrays(plant, stored.stage_id, stored.id, 100 * shares, storage, values, per_mwh)
                    )
                )
        names = ["hydro_id", "stage_id", "node_id", "storage_percent", "storage_hm3", "value_per_hm3", "value_per_mwh"]
        table = pd.DataFrame(np.vstack([np.zeros((0, len(names))), *parts]), columns=names).astype(
            dict.fromkeys(names[:3], "int32")
        )
        plant_names = {item.entity_id: item.entity_name for item in self._about.state if item.kind == "storage"}
        table.insert(1, "hydro_name", table["hydro_id"].map(plant_names).astype(str))
        return table.sort_values(["hydro_id", "stage_id", "node_id"], kind="stable", ignore_index=True)

    def _node(self, stage_id: int, node_id: int | None) -> int:
        nodes = self._about.nodes
        found = [
            at
            for at, node in enumerate(nodes)
            if node.stage_id == stage_id and node.future and node_id in (None, node.id)
        ]
        if len(found) != 1:
            problem = f"has the nodes {[nodes[at].id for at in found]}; give node_id" if found else "has no such cuts"
            raise ValueError(
                f"stage {stage_id} {problem} (stages with cuts: {self.stage_ids[:1]} to {self.stage_ids[-1:]})"
            )
        return found[0]

    @cached_property
    def _reference(self) -> Floats | None:
        name = self._about.reference_file
        return (
            np.vstack(list(read_columns(self.folder / name, ["node_id", *self.state_labels])))[:, 1:] if name else None
        )

    @cached_property
    def _reservoirs(self) -> Floats:
        if self._about.reservoir_file is None:
            raise ValueError("water values by level need a finished policy, not a checkpoint")
        return np.vstack(
            [np.zeros((0, 5)), *read_columns(self.folder / self._about.reservoir_file, schema_of(RESERVOIRS).names)]
        )

    def _state(self, node: int, given: State | None) -> Floats:
        state = np.full(len(self.state_labels), np.nan) if self._reference is None else self._reference[node].copy()
        for key, value in (given or {}).items():
            label = key if isinstance(key, str) else f"storage_hm3[{key}]"
            if label not in self._places:
                raise ValueError(f"the state has no {label}{suggestion(label, self.state_labels)}")
            state[self._places[label]] = value
        if not np.isfinite(state).all():
            raise ValueError(f"the state needs a finite value for {self.state_labels[np.isfinite(state).argmin()]}")
        return state

    def _cuts(self, node: int) -> Cuts:
        if self._held is None or self._held[0] != node:
            self._held = node, node_cuts(self.folder, self._about, node, self._records)
        return self._held[1]

    def _evaluate(self, node: int, state: Floats) -> tuple[float, Floats]:
        cuts = self._cuts(node)
        cost, shares = self._mix(node, (cuts.intercepts + cuts.slopes @ state)[None])
        return cost[0], shares[0] @ cuts.slopes * (1.0 if np.isfinite(cost[0]) else np.nan)

    def _along(self, node: int, typical: Floats, coordinate: int, levels: Floats) -> Floats:
        """Water values as one coordinate runs through the levels. `typical` holds the cuts at the typical state."""
        slopes, away = self._cuts(node).slopes[:, coordinate], levels - self._state(node, None)[coordinate]
        costs, shares = self._mix(node, typical + away[:, None] * slopes)
        return floats(np.where(np.isfinite(costs), 0.0 - shares @ slopes, np.nan))

    def _mix(self, node: int, heights: Floats) -> tuple[Floats, Floats]:
        """From the height of each cut at each state: the future cost, and each cut's share in it."""
        future, targets = self._about.nodes[node].future, self._cuts(node).targets
        assert future is not None
        rows = np.arange(len(heights))
        highest = np.zeros((len(heights), len(future.probabilities)), np.int64)
        padded = np.column_stack([heights, np.full(len(heights), future.floor)])  # the floor is one more, flat cut
        for target in range(highest.shape[1]):
            own = np.append(np.flatnonzero(targets == target), len(targets))
            highest[:, target] = own[padded[:, own].argmax(axis=1)]
        thetas = padded[rows[:, None], highest]
        weights = Risk(future.tail_weight, future.tail_mass).weights(thetas, floats(future.probabilities))
        shares = np.zeros(padded.shape)
        np.add.at(shares, (rows[:, None], highest), weights)
        ruled_out = (heights[:, targets == FEASIBILITY] > 1e-6).any(axis=1)
        return np.where(ruled_out, np.inf, (weights * thetas).sum(axis=1)), shares[:, :-1]
