"""Storing and loading cuts.

Data files are named by their content and never changed; replacing the manifest is the one step that commits them.
A checkpoint lies in a folder of its own and adds one file of new cuts each time, so a finished policy is untouched
until the next one is complete.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cobre_py.arrays import Array, Floats, Ints, ints
from cobre_py.case.table_reader import from_arrow
from cobre_py.model.inputs import Inputs
from cobre_py.results import files, manifest
from cobre_py.results.columns import schema_of
from cobre_py.results.folder import LEFTOVER, named, remove
from cobre_py.results.manifest import Manifest, damaged
from cobre_py.sddp.engine import Engine, pack_basis, unpack_basis
from cobre_py.sddp.forward import Visit
from cobre_py.sddp.pools import RECORD
from cobre_py.sddp.stopping import Estimate, Iteration
from cobre_py.sddp.training import Progress

CHECKPOINT = "checkpoint"
DATA_FILE = re.compile(r"(cuts|progress|reference|reservoirs)-[0-9a-f]{16}\.(parquet|npz)")
STATES_FILE = re.compile(r"iteration_\d+\.parquet")
CUT_HEAD = "node_id,stage_id,iteration i32,forward_pass i32,target i32,is_active bool,intercept"
RESERVOIRS = "hydro_id,stage_id,min_storage_hm3,max_storage_hm3,accumulated_productivity_mw_per_m3s"
GROUP_BYTES = 32 * 2**20


def _with_state(head: str, about: Manifest) -> Any:
    return pa.schema([*schema_of(head), *(pa.field(item.label, pa.float64(), False) for item in about.state)])


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _publish(folder: Path, name: str, write: Callable[[Path], None]) -> str:
    """Write a data file durably, under a name that holds its checksum."""
    draft = folder / files.TEMPORARY.format(pid=0, name=name)
    with files.replacing(draft, durable=True) as temporary:
        write(temporary)
    final = name.replace(".", f"-{_checksum(draft)}.")
    with files.writing(folder / final):
        draft.replace(folder / final)
    return final


@dataclass
class Store:
    folder: Path
    about: Manifest
    inputs: Inputs
    engine: Engine
    cut_files: tuple[str, ...] = ()  # of the checkpoint
    stored: Ints | None = None  # how many cuts of each node they hold

    def continue_from(self, checkpoint: Manifest) -> None:
        """The pools hold just this checkpoint's cuts, so the next one only adds to it."""
        self.cut_files, self.stored = checkpoint.cut_files, ints([len(pool) for pool in self.engine.pools])

    def checkpoint(self, progress: Progress) -> None:
        compress = self.inputs.case.config.policy.checkpointing.compress is not False
        first = self.stored if self.stored is not None else np.zeros(len(self.engine.pools), np.int64)
        new = [np.arange(start, len(pool)) for start, pool in zip(first, self.engine.pools, strict=True)]
        self.cut_files = self._commit(self.folder / CHECKPOINT, progress, new, self.cut_files, compress)
        self.stored = ints([len(pool) for pool in self.engine.pools])

    def finish(self, progress: Progress) -> str:
        """Write the whole policy, and return its identity."""
        (name,) = self._commit(self.folder, progress, [np.arange(len(pool)) for pool in self.engine.pools])
        checkpoint = self.folder / CHECKPOINT
        remove([checkpoint / manifest.NAME, *named(checkpoint, DATA_FILE)], self.folder)
        return name

    def salvage(self, folder: Path) -> None:
        """After a failure: the active cuts, as a policy that can warm-start another run."""
        self._commit(folder, None, [pool.records["active"].nonzero()[0] for pool in self.engine.pools])

    def _commit(
        self,
        folder: Path,
        progress: Progress | None,
        ids: list[Ints],
        earlier: tuple[str, ...] = (),
        compress: bool = True,
    ) -> tuple[str, ...]:
        cut_files = (*earlier, _publish(folder, "cuts.parquet", lambda path: self._write_cuts(path, ids, compress)))
        about = replace(self.about, cut_files=cut_files)
        if progress:
            about = replace(
                about,
                iterations=len(progress.history),
                lower_bound=progress.history[-1].lower_bound,
                reason=progress.reason,
                progress_file=_publish(folder, "progress.npz", lambda path: self._write_progress(path, progress)),
            )
        if progress and progress.reason:
            about = replace(
                about,
                reference_file=_publish(
                    folder, "reference.parquet", lambda path: self._write_reference(path, progress)
                ),
                reservoir_file=_publish(folder, "reservoirs.parquet", self._write_reservoirs),
            )
        files.write_json(folder / manifest.NAME, about.to_json(), durable=True, indent=None)
        remove(
            [*named(folder, LEFTOVER), *(path for path in named(folder, DATA_FILE) if path.name not in about.files)],
            folder,
        )
        return cut_files

    def _write_cuts(self, path: Path, ids: list[Ints], compress: bool) -> None:
        schema, group = _with_state(CUT_HEAD, self.about), []
        options = {"compression": "zstd" if compress else "none", "write_statistics": ["node_id"]}
        with files.parquet_writer(path, schema, **options) as writer:
            for at, (node, pool, own) in enumerate(zip(self.about.nodes, self.engine.pools, ids, strict=True)):
                records = pool.records[own]
                head = [np.full(len(own), node.id), np.full(len(own), node.stage_id)]
                head += [records[name] for name in ("iteration", "path", "target", "active")]
                group.append(np.vstack([*head, pool.rows[own].T]))
                if at == len(ids) - 1 or sum(part.nbytes for part in group) > GROUP_BYTES:
                    writer.write_table(
                        files.arrow_table(schema, dict(zip(schema.names, np.hstack(group), strict=True)))
                    )
                    group = []

    def _write_progress(self, path: Path, progress: Progress) -> None:
        engine = self.engine
        sides, cuts = zip(*map(pack_basis, engine.bases), strict=True)
        ragged = {
            "records": [pool.records for pool in engine.pools],
            "states": progress.states,
            "sides": sides,
            "cuts": cuts,
        }
        arrays: dict[str, Any] = {name: np.concatenate(parts) for name, parts in ragged.items()}
        arrays |= {f"{name}_lengths": ints([len(part) for part in parts]) for name, parts in ragged.items()}
        history = json.dumps(progress.history, default=vars).encode()
        with path.open("wb") as file:
            np.savez(file, history=np.frombuffer(history, np.uint8), **arrays)

    def _write_reference(self, path: Path, progress: Progress) -> None:
        states = [own.mean(axis=0) if len(own) else self.engine.graph.initial_state for own in progress.states]
        schema = _with_state("node_id", self.about)
        columns = np.column_stack([[node.id for node in self.about.nodes], states]).T
        files.write_parquet(path, schema, columns)

    def _write_reservoirs(self, path: Path) -> None:
        system = self.inputs.system
        keys = np.meshgrid([hydro.id for hydro in system.case.hydros], system.calendar.ids, indexing="ij")
        values = (
            system.hydros.floor_hm3,
            system.hydros.max_storage_hm3,
            system.production.energy["accumulated_productivity"],
        )
        files.write_parquet(path, schema_of(RESERVOIRS), map(np.ravel, (*keys, *values)))

    def export_states(self, iteration: int, visits: list[Visit]) -> None:
        schema, nodes = _with_state("node_id,stage_id,forward_pass i32", self.about), self.about.nodes
        rows = [
            [nodes[visit.node].id, nodes[visit.node].stage_id, member, *state]
            for visit in sorted(visits, key=lambda visit: (visit.node, visit.members[0]))
            for member, state in zip(visit.members, visit.states, strict=True)
        ]
        columns = np.reshape(rows, (len(rows), len(schema))).T
        path = self.folder / "states" / f"iteration_{iteration:04}.parquet"
        files.write_parquet(path, schema, columns)

    def prune_states(self, kept_iterations: int) -> None:
        exported = named(self.folder / "states", STATES_FILE)
        remove([path for path in exported if int(path.stem.removeprefix("iteration_")) > kept_iterations], self.folder)


def verify_files(folder: Path, about: Manifest) -> None:
    for name in about.files:
        if f"-{_checksum(folder / name)}." not in name:
            raise damaged(folder, f"{name} does not match its checksum")


def read_columns(path: Path, names: list[str], nodes: Collection[int] | None = None) -> Iterator[Floats]:
    """Row groups, by row and column. Those without any of `nodes` are skipped."""
    try:
        with pq.ParquetFile(path) as file:
            for at in range(file.num_row_groups):
                group = file.metadata.row_group(at)
                span = group.column(0).statistics
                if group.num_rows and not (nodes and span and all(not span.min <= node <= span.max for node in nodes)):
                    table = file.read_row_group(at, names, use_threads=False)
                    yield np.column_stack([from_arrow(table[name].combine_chunks()) for name in names])
    except (pa.ArrowException, OSError, KeyError) as error:
        raise damaged(path.parent, f"{path.name} does not read ({error})") from None


def read_cut_rows(
    folder: Path, about: Manifest, labels: list[str], nodes: Collection[int] | None = None
) -> Iterator[tuple[int, Floats]]:
    """Runs of one node's cuts, in the order of their ids: the node's id, and rows of intercept and slopes."""
    for name in about.cut_files:
        for group in read_columns(folder / name, ["node_id", "intercept", *labels], nodes):
            for run in np.split(group, np.flatnonzero(np.diff(group[:, 0])) + 1):
                if nodes is None or run[0, 0] in nodes:
                    yield int(run[0, 0]), run[:, 1:]


def read_records(folder: Path, about: Manifest) -> list[Array]:
    """By node. The progress file has the later word on which cuts are active."""
    if about.progress_file:
        return _ragged(folder, about, "records")
    names = ["node_id", "iteration", "forward_pass", "target", "is_active"]
    table = np.vstack(
        [np.zeros((0, 5)), *(group for name in about.cut_files for group in read_columns(folder / name, names))]
    )
    records = np.zeros(len(table), RECORD)
    records["iteration"], records["path"], records["target"], records["active"] = table[:, 1:].T
    return [records[table[:, 0] == node.id] for node in about.nodes]


def _ragged(folder: Path, about: Manifest, name: str) -> list[Array]:
    try:
        with np.load(folder / (about.progress_file or ""), allow_pickle=False) as archive:
            lengths = archive.get(f"{name}_lengths")
            return [archive[name]] if lengths is None else np.split(archive[name], lengths.cumsum()[:-1])
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise damaged(folder, f"{about.progress_file} does not read ({error})") from None


def read_progress(folder: Path, about: Manifest) -> tuple[Progress, list[Any]]:
    """The progress, and each node's basis."""
    history = [
        Iteration(**item | {key: item[key] and Estimate(**item[key]) for key in ("upper", "check")})
        for item in json.loads(_ragged(folder, about, "history")[0].tobytes())
    ]
    bases = list(map(unpack_basis, _ragged(folder, about, "sides"), _ragged(folder, about, "cuts")))
    return Progress(_ragged(folder, about, "states"), history, about.reason), bases


def load_cuts(folder: Path, about: Manifest, records: list[Array], engine: Engine, labels: list[str]) -> None:
    """Fill empty pools, on all ranks together. One rank of each host reads the coefficients."""
    engine.reserve(ints([len(own) for own in records]))
    place = {node.id: at for at, node in enumerate(about.nodes)}
    filled = np.zeros(len(records), np.int64)
    for node_id, rows in read_cut_rows(folder, about, labels) if engine.team.leads_host else ():
        at = place[node_id]
        engine.pools[at].rows[filled[at] : filled[at] + len(rows)] = rows
        filled[at] += len(rows)
    engine.team.share([(filled,)])  # the others wait here for their host's copy
    for pool, own in zip(engine.pools, records, strict=True):
        pool.records, pool.version = own.copy(), pool.version + 1
