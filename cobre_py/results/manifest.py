"""`manifest.json`, which says what a stored policy is and which files belong to it."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cobre_py import __version__
from cobre_py.case.case import DOCUMENTS, TABLES, Case
from cobre_py.errors import CaseError, refusal
from cobre_py.lp.program import Future
from cobre_py.model.inputs import Inputs
from cobre_py.model.state import Coordinate, due_days
from cobre_py.results.files import now
from cobre_py.sddp.engine import Engine

FORMAT, FORMAT_VERSION = "cobre-py policy", 1
NAME = "manifest.json"
# The settings that shape the problem or the course of training, and so must not change on a resume.
SHAPING = {
    "training": {
        "selection",
        "tree_seed",
        "scenario_source",
        "cut_selection",
        "cut_formulation",
        "backward_openings",
        "cycle_tolerance",
        "warm_up",
    },
    "modeling": True,
    "estimation": True,
}


@dataclass(frozen=True)
class StoredNode:
    id: int
    stage_id: int
    start_date: str
    end_date: str
    future: Future | None  # None if nothing follows
    due_days: list[tuple[float, float]]  # date ordinals of the stages that later water and energy are due in


@dataclass(frozen=True)
class Manifest:
    state: list[Coordinate]
    nodes: list[StoredNode]
    seasons: dict[str, Any]
    multi_cut: bool
    fingerprint: dict[str, str]  # a hash of each input file, and the value of each shaping setting
    stopping: str  # the rules in force
    caveats: list[str]  # why the lower bound of these cuts is not guaranteed
    iterations: int = 0
    lower_bound: float | None = None
    reason: str | None = None  # why training ended
    cut_files: tuple[str, ...] = ()
    progress_file: str | None = None  # what a resume needs besides the cuts
    reference_file: str | None = None  # a typical state of each node
    reservoir_file: str | None = None

    @property
    def files(self) -> list[str]:
        return [
            name for name in (*self.cut_files, self.progress_file, self.reference_file, self.reservoir_file) if name
        ]

    def to_json(self) -> dict[str, Any]:
        head = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
            "created_at": now(),
        }
        state = [{"label": coordinate.label, **coordinate._asdict()} for coordinate in self.state]
        return head | vars(self) | {"state": state, "nodes": [asdict(node) for node in self.nodes]}


def damaged(folder: Path, why: object) -> CaseError:
    return refusal(str(folder), f"the stored policy is damaged: {why}", "ParseError")


def read_manifest(folder: Path) -> Manifest:
    if not (folder / NAME).is_file():
        message = (
            "this is a policy of Cobre; train it again with cobre-py"
            if (folder / "manifest.bin").exists()
            else "there is no stored policy here"
        )
        raise refusal(str(folder), message, "FileNotFound")
    try:
        data = json.loads((folder / NAME).read_bytes())
        if data["format"] != FORMAT or data["format_version"] > FORMAT_VERSION:
            message = (
                f"the policy has format version {data['format_version']}; this release reads up to {FORMAT_VERSION}"
            )
            raise refusal(str(folder), message, "NotImplemented")
        fields = {name: data[name] for name in Manifest.__dataclass_fields__}
        fields["state"] = [Coordinate(*(item[name] for name in Coordinate._fields)) for item in data["state"]]
        fields["nodes"] = [StoredNode(**node | {"future": _future(node["future"])}) for node in data["nodes"]]
        fields["cut_files"] = tuple(data["cut_files"])
        manifest = Manifest(**fields)
        if missing := [name for name in manifest.files if Path(name).name != name or not (folder / name).is_file()]:
            raise damaged(folder, f"{missing[0]} is missing")
    except (ValueError, LookupError, TypeError) as error:
        raise damaged(folder, f"{NAME} does not read ({error})") from None
    return manifest


def _future(data: dict[str, Any] | None) -> Future | None:
    return replace(Future(**data), probabilities=tuple(data["probabilities"])) if data else None


def describe_policy(inputs: Inputs, engine: Engine, fingerprint: dict[str, str], caveats: list[str]) -> Manifest:
    stages, training = inputs.case.stages, inputs.case.config.training
    nodes = [
        StoredNode(
            node.id,
            stages[node.stage].id,
            stages[node.stage].start_date.isoformat(),
            stages[node.stage].end_date.isoformat(),
            program.future if node.children else None,
            due_days(inputs.system, inputs.layout, node.stage),
        )
        for node, program in zip(engine.graph.nodes, engine.programs, strict=True)
    ]
    rules = training.model_dump_json(include={"stopping_rules", "stopping_mode"}, exclude_defaults=True)
    return Manifest(
        inputs.layout.coordinates,
        nodes,
        describe_seasons(inputs),
        engine.options.multi_cut,
        fingerprint,
        rules,
        caveats,
    )


def describe_seasons(inputs: Inputs) -> dict[str, Any]:
    """What gives inflow lags their meaning: the cycle, and each plant's AR order by season."""
    definitions, model = inputs.case.horizon.season_definitions, inputs.process.model
    in_study = np.flatnonzero(model.stage_ids >= inputs.case.stages[0].id)
    first_row = {model.season[row]: row for row in in_study[::-1]}
    return {
        "cycle": f"{len(definitions.seasons)} {definitions.cycle_type} seasons" if definitions else "no seasons",
        "orders": {
            str(hydro.id): {str(season): int(orders[row]) for season, row in first_row.items()}
            for hydro, orders in zip(inputs.case.hydros, model.order, strict=True)
        },
    }


def fingerprint_of(case: Case) -> dict[str, str]:
    """It depends on what the files say, not on how they are laid out, ordered or encoded."""
    prints = {}
    for name, document in DOCUMENTS.items():
        if name == "config" or name not in case.present:
            continue
        if data := getattr(case, name).model_dump(mode="json", exclude_defaults=True, exclude={"schema_url"}):
            prints[document.file] = _digest(json.dumps(_in_order(data), sort_keys=True).encode())
    for name, spec in TABLES.items():
        if len(table := getattr(case, name)):
            used = [key for key in table.columns if table.filled(key).any()]
            prints[spec.stem] = _digest(*(key.encode() + _canonical(table[key]).tobytes() for key in used))

    def flatten(prefix: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, item in value.items():
                flatten(f"{prefix}.{key}", item)
        else:
            prints[prefix] = json.dumps(value)

    for section, values in case.config.model_dump(mode="json", include=SHAPING, exclude_defaults=True).items():  # type: ignore[arg-type]
        flatten(section, values)
    return prints


def _canonical(values: Any) -> Any:
    return np.where(np.isnan(values), np.inf, values + 0.0) if values.dtype.kind == "f" else values


def _in_order(data: dict[str, Any]) -> dict[str, Any]:
    """The top-level lists of a file are sets of entities."""
    return {
        k: sorted(json.dumps(item, sort_keys=True) for item in v) if isinstance(v, list) else v for k, v in data.items()
    }


def _digest(*parts: bytes) -> str:
    return "#" + hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def changes(before: dict[str, str], after: dict[str, str]) -> list[str]:
    found = []
    for key in sorted(before.keys() | after.keys()):
        old, new = before.get(key), after.get(key)
        if old != new and f"{old or new}".startswith("#"):
            found.append(f"{key} {'was added' if old is None else 'was removed' if new is None else 'has changed'}")
        elif old != new:
            found.append(f"{key} was {old or 'the default'} and is {new or 'the default'}")
    return found
