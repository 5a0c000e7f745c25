"""Checks of hydro plants and of the rows that override equipment."""

from collections import defaultdict

import numpy as np

from cobre_py.case.case import TABLES, Case
from cobre_py.case.scenarios import LoadFactor, SourceFactor
from cobre_py.case.table import UNKNOWN_STAGES, Table
from cobre_py.errors import Findings

HYDROS = "system/hydros.json"
INITIAL = "initial_conditions.json"


def cascade_is_acyclic(case: Case, findings: Findings) -> None:
    below = {hydro.id: hydro.downstream_id for hydro in case.hydros}
    walk_of: dict[int, int] = {}
    for hydro in case.hydros:
        at = hydro.id
        while at in below and at not in walk_of:
            walk_of[at] = hydro.id
            at = below[at]  # type: ignore[assignment]
        if walk_of.get(at) == hydro.id:
            message = "the river runs in a circle from here"
            findings.error(HYDROS, message, f"hydro {at}", "downstream_id", below[at], "CycleDetected")


def initial_storage_is_listed_once(case: Case, findings: Findings) -> None:
    ordinary = {item.hydro_id for item in case.initial.storage}
    filling = {hydro.id for hydro in case.hydros if hydro.filling}
    for item in case.initial.filling_storage:
        if item.hydro_id in ordinary or item.hydro_id not in filling:
            message = "is for plants with `filling` that are not listed under storage"
            findings.error(INITIAL, message, f"hydro {item.hydro_id}", "filling_storage", item.value_hm3)
    batteries = {battery.id: battery for battery in case.batteries}
    for charge in case.initial.battery_storage:
        battery = batteries[charge.battery_id]
        if not battery.energy.min_mwh <= charge.value_mwh <= battery.energy.max_mwh:
            findings.error(INITIAL, "is outside the battery's limits", battery.label, "value_mwh", charge.value_mwh)


def geometry_rises(case: Case, findings: Findings) -> None:
    table = case.geometry
    same_plant = np.diff(table["hydro_id"]) == 0
    for name in ("height_m", "area_km2") if len(table) else ():
        table.reject(findings, np.append(False, same_plant & (np.diff(table[name]) < 0)), name, "falls as volume rises")
    for hydro in case.hydros:
        if hydro.evaporation and not len(table.of(hydro.id)):
            findings.error(HYDROS, "needs rows in system/hydro_geometry", hydro.label, "evaporation")


def travel_times_are_seeded(case: Case, findings: Findings) -> None:
    start = case.stages[0].start_date
    by_id = {hydro.id: hydro for hydro in case.hydros}
    covered_hours: dict[int, float] = defaultdict(float)
    for window in case.initial.past_defluences:
        hydro = by_id[window.hydro_id]
        if window.end_date > start:
            findings.error(INITIAL, "must end by the start of the study", hydro.label, "past_defluences")
        if not hydro.delay_hours:
            findings.warn("Past defluences of plants without a travel time are not used", hydro.label, "UnusedEntity")
        oldest, newest = (24.0 * (start - day).days for day in (window.start_date, window.end_date))
        covered_hours[hydro.id] += max(0.0, min(oldest, hydro.delay_hours) - newest)
    for hydro in case.hydros:
        if covered_hours[hydro.id] < hydro.delay_hours - 1e-6:
            message = f"must cover the {hydro.delay_hours:g} hours before the study, the plant's travel time"
            findings.error(INITIAL, message, hydro.label, "past_defluences")


def pumps_have_plants(case: Case, findings: Findings) -> None:
    by_id = {hydro.id: hydro for hydro in case.hydros}
    for pump in case.pumps:
        for field in ("source_hydro_id", "destination_hydro_id"):
            hydro = by_id[getattr(pump, field)]
            if idle := [s.id for s in case.stages if pump.in_service(s.id) and not hydro.in_service(s.id)]:
                message = f"the plant does not operate at stage {idle[0]}, where the station does"
                findings.error("system/pumping_stations.json", message, pump.label, field, hydro.id)


def blocks_exist(case: Case, findings: Findings) -> None:
    count = {stage.id: len(stage.blocks) for stage in case.stages}
    node_count = {node.id: count[node.stage_id] for node in case.horizon.policy_graph.nodes}
    for name, spec in TABLES.items():
        if any(key.name == "block_id" for key in spec.keys) and name in case.present:
            table = getattr(case, name)
            key, sizes = ("node_id", node_count) if "node_id" in table.columns else ("stage_id", count)
            wrong = table["block_id"] >= np.array([sizes[value] for value in table[key].tolist()])
            table.reject(findings, wrong, "block_id", "the stage has no such block", "InvalidReference")
    factors: dict[str, list[LoadFactor] | list[SourceFactor]] = {
        "scenarios/load_factors.json": case.load_factors.load_factors,
        "scenarios/non_controllable_factors.json": case.source_factors.non_controllable_factors,
    }
    for file, entries in factors.items():
        for entry in entries:
            if entry.stage_id not in count:
                findings.warn(UNKNOWN_STAGES, file, "UnusedEntity")
            elif (last := max((item.block_id for item in entry.block_factors), default=0)) >= count[entry.stage_id]:
                message = "the stage has no such block"
                findings.error(file, message, f"stage {entry.stage_id}", "block_id", last, "InvalidReference")


def _stage_only(table: Table, findings: Findings, *names: str) -> None:
    for name in names:
        table.reject(findings, table.filled("block_id") & table.filled(name), name, "cannot be set for one block")


def hydro_overrides_fit(case: Case, findings: Findings) -> None:
    plants, groups = case.hydro_bounds, case.group_bounds
    _stage_only(plants, findings, "min_storage_hm3", "max_storage_hm3", "filling_min_rate_m3s", "water_withdrawal_m3s")
    channels = [hydro.id for hydro in case.hydros if hydro.diversion]
    dry = (plants["min_diversion_m3s"] > 0) & ~np.isin(plants["hydro_id"], channels)
    plants.reject(findings, dry, "min_diversion_m3s", "the plant has no diversion channel")

    by_id = {hydro.id: hydro.generation for hydro in case.hydros}
    by_key = {(hydro.id, group.id): group for hydro in case.hydros for group in hydro.unit_groups}
    keys = list(zip(groups["hydro_id"].tolist(), groups["hydro_unit_group_id"].tolist(), strict=True))
    unknown = np.array([key not in by_key for key in keys], bool)
    groups.reject(findings, unknown, "hydro_unit_group_id", "the plant has no such group", "InvalidReference")
    owners = ((plants, [by_id[i] for i in plants["hydro_id"].tolist()]), (groups, [by_key[key] for key in keys]))
    for table, limits in owners:
        for name in ("max_turbined_m3s", "max_generation_mw"):
            declared = np.array([getattr(limit, name) for limit in limits])
            table.reject(findings, table[name] > declared * (1 + 1e-9), name, "is above the maximum in hydros.json")


def thermal_overrides_fit(case: Case, findings: Findings) -> None:
    table = case.thermal_bounds
    _stage_only(table, findings, "cost_per_mwh")
    anticipated = np.isin(table["thermal_id"], [thermal.id for thermal in case.thermals if thermal.anticipated_config])
    table.reject(findings, anticipated & table.filled("block_id"), "block_id", "an anticipated plant takes stage rows")


CHECKS = (
    cascade_is_acyclic,
    initial_storage_is_listed_once,
    geometry_rises,
    travel_times_are_seeded,
    pumps_have_plants,
    blocks_exist,
    hydro_overrides_fit,
    thermal_overrides_fit,
)
