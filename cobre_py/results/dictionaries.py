"""`training/dictionaries/`: the names behind codes and ids, and the resolved bounds."""

from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.case.table import NO_ID
from cobre_py.results import files
from cobre_py.results.columns import OTHER, SIMULATION, columns_of, schema_of
from cobre_py.system.hydros import group_overrides
from cobre_py.system.overrides import Overrides
from cobre_py.system.system import System

ENTITY_TYPES = {
    0: ("hydro", "hydro"),
    1: ("thermal", "thermal"),
    2: ("bus", "bus"),
    3: ("line", "line"),
    4: ("pumping_station", "pumping station"),
    5: ("contract", "contract"),
    7: ("non_controllable", "source"),
    9: ("battery", "battery"),
}
UNIT_GROUP = 8
BOUND_TYPES = [
    f"{name}_{end}" for name in ("storage", "turbined", "outflow", "generation", "flow") for end in ("min", "max")
]
TURBINES = {2: "min_turbined_m3s", 3: "max_turbined_m3s", 6: "min_generation_mw", 7: "max_generation_mw"}
# By entity type: the override table, and for each bound type its column there and its field in the entity file.
BOUNDS: dict[int, tuple[str, dict[int, tuple[str, str]]]] = {
    0: (
        "hydro_bounds",
        {code: (name, f"generation.{name}") for code, name in TURBINES.items()}
        | {code: (name, f"reservoir.{name}") for code, name in enumerate(("min_storage_hm3", "max_storage_hm3"))}
        | {code: (name, f"outflow.{name}") for code, name in enumerate(("min_outflow_m3s", "max_outflow_m3s"), 4)},
    ),
    1: (
        "thermal_bounds",
        {6: ("min_generation_mw", "generation.min_mw"), 7: ("max_generation_mw", "generation.max_mw")},
    ),
    3: ("line_bounds", {8: ("reverse_mw", "capacity.reverse_mw"), 9: ("direct_mw", "capacity.direct_mw")}),
    4: ("pump_bounds", {8: ("min_m3s", "flow.min_m3s"), 9: ("max_m3s", "flow.max_m3s")}),
    5: ("contract_bounds", {8: ("min_mw", "limits.min_mw"), 9: ("max_mw", "limits.max_mw")}),
}
BOUND_COLUMNS = "entity_type_code i8,entity_id,hydro_id?,stage_id,block_id?,bound_type_code i8,bound_value"


def write_dictionaries(folder: Path, system: System) -> None:
    case = system.case
    codes = {
        "entity_type": {code: name for code, (name, _) in ENTITY_TYPES.items()} | {UNIT_GROUP: "hydro_unit_group"},
        "bound_type": dict(enumerate(BOUND_TYPES)),
        "operative_state": dict(enumerate(("deactivated", "maintenance", "operating", "saturated"))),
        "storage_binding": dict(enumerate(("none", "below_minimum", "above_maximum", "both"))),
        "contract_type": dict(enumerate(("import", "export"))),
    }
    files.write_json(folder / "codes.json", {"version": "1.0", "generated_at": files.now(), **codes})
    entities = [
        (code, entity.id, entity.name, entity.id if kind == "bus" else getattr(entity, "bus_id", -1), 0)
        for code, (_, kind) in ENTITY_TYPES.items()
        for entity in case.entities(kind)
    ]
    entities += [(UNIT_GROUP, g.id, f"{hydro.id}/{g.name}", g.bus_id, 0) for hydro in case.hydros for g in hydro.groups]
    files.write_csv(folder / "entities.csv", ("entity_type_code", "entity_id", "name", "bus_id", "system_id"), entities)
    variables = [
        (
            table.replace("violations/generic", "generic_violations"),
            c.name,
            c.type,
            c.unit,
            c.meaning,
            str(c.nullable).lower(),
        )
        for table, declaration in (SIMULATION | OTHER).items()
        for c in columns_of(declaration)
    ]
    files.write_csv(folder / "variables.csv", ("file", "column", "type", "unit", "description", "nullable"), variables)
    rows, schema = np.vstack(list(_bounds(system))), schema_of(BOUND_COLUMNS)
    files.write_parquet(folder / "bounds.parquet", schema, rows[~np.isnan(rows[:, -1])].T)


def _bounds(system: System) -> Iterator[Floats]:
    case, calendar = system.case, system.calendar
    for code, (table, fields) in BOUNDS.items():
        entities = case.entities(ENTITY_TYPES[code][1])
        overrides, ids = Overrides(getattr(case, table), entities, calendar), floats([entity.id for entity in entities])
        for bound, (column, field) in sorted(fields.items()):
            rows = _rows(
                overrides, column, [attrgetter(field)(entity) for entity in entities], (code, bound), ids, ids * np.nan
            )
            rows[:, -1] *= column != "reverse_mw"  # as in Cobre, a line's lower bound is that of its direct flow
            yield rows[np.isnan(rows[:, 4])] if column == "reverse_mw" else rows
    groups = [(hydro.id, group) for hydro in case.hydros for group in hydro.groups]
    ids, owners = floats([group.id for _, group in groups]), floats([owner for owner, _ in groups])
    for bound, column in TURBINES.items():
        declared = [getattr(group, column) for _, group in groups]
        yield _rows(group_overrides(case, calendar), column, declared, (UNIT_GROUP, bound), ids, owners)


def _rows(
    overrides: Overrides, column: str, declared: list[float | None], codes: tuple[int, int], ids: Floats, owners: Floats
) -> Floats:
    """A row for each entity and stage, and one for each block override."""
    grid, in_block = overrides.by_stage(column, declared), overrides.table.filled(column) & (overrides.block != NO_ID)
    entity, stage = (
        np.append(a.ravel(), b[in_block])
        for a, b in zip(np.indices(grid.shape), (overrides.entity, overrides.stage), strict=True)
    )
    block = np.append(np.full(grid.size, np.nan), overrides.block[in_block])
    values = np.append(grid, overrides.table[column][in_block])
    return np.column_stack(
        np.broadcast_arrays(
            codes[0], ids[entity], owners[entity], overrides.calendar.ids[stage], block, codes[1], values
        )
    )
