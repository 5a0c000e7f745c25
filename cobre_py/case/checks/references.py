"""Rules that hold in every file, keyed by field name: ids exist and are unique, and ranges run upwards."""

from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cobre_py.case.base import Document, Model
from cobre_py.case.case import DOCUMENTS
from cobre_py.case.json_reader import Location, locate
from cobre_py.case.table import UNKNOWN_STAGES, Table
from cobre_py.errors import ErrorKind, Findings

Ids = dict[str, set[int]]  # by kind; a kind whose file is unreadable is missing

DECLARED_IN = {
    "bus": ("bus_file", "buses"),
    "line": ("line_file", "lines"),
    "hydro": ("hydro_file", "hydros"),
    "thermal": ("thermal_file", "thermals"),
    "source": ("source_file", "non_controllable_sources"),
    "pumping station": ("pump_file", "pumping_stations"),
    "contract": ("contract_file", "contracts"),
    "battery": ("battery_file", "batteries"),
    "constraint": ("generic", "constraints"),
    "stage": ("horizon", "stages"),
    "node": ("horizon", "policy_graph", "nodes"),
    "season": ("horizon", "season_definitions", "seasons"),
}
REFERS_TO = {
    **dict.fromkeys(("bus_id", "source_bus_id", "target_bus_id"), "bus"),
    **dict.fromkeys(("hydro_id", "downstream_id", "source_hydro_id", "destination_hydro_id"), "hydro"),
    "line_id": "line",
    "thermal_id": "thermal",
    "ncs_id": "source",
    "pumping_station_id": "pumping station",
    "contract_id": "contract",
    "battery_id": "battery",
    "constraint_id": "constraint",
    "node_id": "node",
    "season_id": "season",
}
# The fields that tell the items of a list apart; the first group that an item has applies.
IDENTITIES = (
    ("type", "id"),
    ("id",),
    ("bus_id", "stage_id"),
    ("ncs_id", "stage_id"),
    ("thermal_id", "post_study_stage_index"),
    ("hydro_id", "start_date"),
    ("thermal_id", "start_date"),
    ("source_id", "target_id"),
    *((name,) for name in ("hydro_id", "battery_id", "block_id", "season_id", "stage_id")),
)


def declared_ids(raw: dict[str, Any], folder: Path) -> Ids:
    """The ids of each kind, from the unvalidated files: a fault in an entity must not make references to it dangle."""
    ids: Ids = {}
    for kind, (name, *path) in DECLARED_IN.items():
        items = raw.get(name)
        if name not in raw and not DOCUMENTS[name].required and not (folder / DOCUMENTS[name].file).exists():
            ids[kind] = set()
        for step in path:
            items = items.get(step, [] if step == "nodes" else None) if isinstance(items, dict) else None
        if isinstance(items, list) and all(isinstance(i, dict) and isinstance(i.get("id"), int) for i in items):
            ids[kind] = {item["id"] for item in items}
    return ids


@cache
def _ranges(names: tuple[str, ...]) -> list[tuple[str, str, bool]]:
    """Pairs of fields (low, high, strict) that must be in order."""
    pairs = [(name, name.replace("min_", "max_"), False) for name in names if "min_" in name]
    pairs += [("start_date", "end_date", True), ("entry_stage_id", "exit_stage_id", True)]
    return [pair for pair in pairs if pair[0] in names and pair[1] in names]


def check_document(document: Document, raw: Any, file: str, ids: Ids, findings: Findings) -> None:
    """`raw` is the JSON that the document mirrors, or None if faulty items were left out of it."""
    data = document.model_dump(by_alias=True) if raw is None else raw

    def fail(location: Location, message: str, value: Any, kind: ErrorKind) -> None:
        entity, field, _ = locate(data, location)
        if raw is None and entity:  # positions have shifted
            entity = entity[: entity.index("[")] + entity[entity.index("]") + 1 :]
        findings.error(file, message, entity, field, None if isinstance(value, Model | list | dict) else value, kind)

    def visit(item: Model, location: Location) -> None:
        values = vars(item)
        for field, message in item.flaws():
            fail((*location, field), message, values.get(field), "InvalidValue")
        for low, high, strict in _ranges(tuple(values)):
            a, b = values[low], values[high]
            if a is not None and b is not None and (a >= b if strict else a > b):
                fail((*location, low), f"must be {'below' if strict else 'at most'} {high} ({b})", a, "InvalidValue")
        for name, value in values.items():
            if (kind := REFERS_TO.get(name, "")) in ids and value is not None and value not in ids[kind]:
                fail((*location, name), f"there is no {kind} with this id", value, "InvalidReference")
            elif isinstance(value, Model):
                visit(value, (*location, name))
            elif isinstance(value, dict):
                for key, child in value.items():
                    visit(child, (*location, name, key))
            elif isinstance(value, list) and value and isinstance(value[0], Model):
                visit_list(value, (*location, name))

    def visit_list(items: list[Model], location: Location) -> None:
        identity = next((names for names in IDENTITIES if all(name in vars(items[0]) for name in names)), ())
        identity = ("id",) if location[-1] == "contracts" else identity
        seen: Counter[tuple[Any, ...]] = Counter()
        for at, item in enumerate(items):
            if identity:
                key = tuple(vars(item)[name] for name in identity)
                seen[key] += 1
                if seen[key] > 1:
                    message = f"an earlier entry has the same {' and '.join(identity)}"
                    fail((*location, at, identity[-1]), message, key[-1], "DuplicateId")
            visit(item, (*location, at))

    visit(document, ())


def check_table(table: Table, ids: Ids, findings: Findings) -> Table:
    """Check a table, and return it without the rows of stages that the study lacks."""
    for name in table.columns:
        if (kind := REFERS_TO.get(name, "")) in ids:
            dangling = ~np.isin(table[name], list(ids[kind]))
            table.reject(findings, dangling, name, f"there is no {kind} with this id", "InvalidReference")
    for low, high, strict in _ranges(tuple(table.columns)):
        wrong = table[low] >= table[high] if strict else table[low] > table[high]
        table.reject(findings, wrong, low, f"must be {'below' if strict else 'at most'} {high}")
    if "stage_id" not in table.columns or "stage" not in ids or table.spec.stages == "any":
        return table
    unknown = table.filled("stage_id") & ~np.isin(table["stage_id"], list(ids["stage"]))
    if not unknown.any():
        return table
    if table.spec.stages == "study":
        table.reject(findings, unknown, "stage_id", "there is no stage with this id", "InvalidReference")
    else:
        findings.warn(UNKNOWN_STAGES, f"{table.file}: {unknown.sum()} rows", "UnusedEntity")
    return table.take(~unknown)
