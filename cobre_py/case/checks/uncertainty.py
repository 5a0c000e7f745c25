"""Checks of the inputs in `scenarios/`."""

from collections.abc import Sequence

import numpy as np

from cobre_py.case.base import Entity, Equipment
from cobre_py.case.case import NOISE_KINDS, Case
from cobre_py.case.table import UNKNOWN_STAGES, Table
from cobre_py.errors import Findings


def _covers(table: Table, entities: Sequence[Entity], case: Case, findings: Findings) -> None:
    for entity in entities if len(table) else ():
        listed = set(table.of(entity.id)["stage_id"].tolist())
        needed = [s.id for s in case.stages if not isinstance(entity, Equipment) or entity.in_service(s.id)]
        if missing := [stage for stage in needed if stage not in listed]:
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            message = f"has no row for stage {missing[0]}{more}"
            findings.error(table.file, message, entity.label, "stage_id", kind="DimensionMismatch")


def statistics_cover_the_study(case: Case, findings: Findings) -> None:
    _covers(case.inflow_stats, case.hydros, case, findings)
    _covers(case.load_stats, case.buses, case, findings)
    if case.hydros and not case.present & {"inflow_stats", "history", "external_inflow"}:
        findings.warn("There are no inflow statistics and no history, so all inflows are 0")


def history_does_not_overlap(case: Case, findings: Findings) -> None:
    table = case.history
    if len(table):
        overlaps = (np.diff(table["hydro_id"]) == 0) & (table["start_date"][1:] < table["end_date"][:-1])
        table.reject(findings, np.append(False, overlaps), "start_date", "overlaps the row before")
    if (negative := int((table["value_m3s"] < 0).sum())) > 0:
        findings.warn("The history has negative incremental inflows", f"{negative} values")


def lags_have_no_holes(case: Case, findings: Findings) -> None:
    table = case.ar_coefficients
    if len(table):
        same = np.append(False, (np.diff(table["hydro_id"]) == 0) & (np.diff(table["stage_id"]) == 0))
        expected = np.where(same, np.roll(table["lag"], 1) + 1, 1)
        table.reject(findings, table["lag"] != expected, "lag", "lags must run from 1 without holes")
    if len(case.var_coefficients) and (len(table) or len(case.annual_component)):
        findings.error(case.var_coefficients.file, "cannot be combined with AR coefficients or an annual component")


def correlation_names_entities(case: Case, findings: Findings) -> None:
    known = {name: {entity.id for entity in case.entities(kind)} for name, kind in NOISE_KINDS.items()}
    for name, profile in case.correlation.profiles.items():
        for group in profile.correlation_groups:
            for entity in group.entities:
                if entity.id not in known[entity.type]:
                    message, place = f"there is no {NOISE_KINDS[entity.type]} with this id", f"{name}: {group.name}"
                    findings.error("scenarios/correlation.json", message, place, "id", entity.id, "InvalidReference")
    if {entry.stage_id for entry in case.correlation.schedule or ()} - {stage.id for stage in case.stages}:
        findings.warn(UNKNOWN_STAGES, "scenarios/correlation.json", "UnusedEntity")


def schemes_have_their_files(case: Case, findings: Findings) -> None:
    config = case.config
    sources = [config.training.source, *([config.simulation_source] if config.simulation.enabled else [])]
    for name in NOISE_KINDS:
        table, wanted = case.external(name), any(source.schemes[name] == "external" for source in sources)
        if wanted and not len(table):
            findings.error(table.file, f"is needed, since the {name} scheme is external", kind="FileNotFound")
        elif len(table) and not wanted:
            findings.warn("Files that the configuration does not ask for are not used", table.file, "UnusedEntity")
    if any(source.inflow.scheme == "historical" for source in sources) and not len(case.history):
        findings.error(case.history.file, "is needed, since the inflow scheme is historical", kind="FileNotFound")
    if "external" not in config.training.source.schemes.values():
        for node in [node for node in case.horizon.policy_graph.nodes if node.scenarios][:1]:
            message = "names an external scenario, but no scheme of training.scenario_source is external"
            findings.error("stages.json", message, f"node {node.id}", "scenario_id")


def tree_has_a_source(case: Case, findings: Findings) -> None:
    openings = case.config.training.source.openings
    if openings and openings.source == "file":
        if not len(case.openings) and (case.hydros or len(case.source_stats)):
            findings.error(case.openings.file, "is needed, since openings.source is file", kind="FileNotFound")
        return
    if len(case.openings):
        findings.warn("Files that the configuration does not ask for are not used", case.openings.file, "UnusedEntity")
    for stage in case.stages:
        label, count = f"stage {stage.id}", stage.num_openings or 1
        if stage.sampling_method == "selective":
            findings.error("stages.json", "needs the tree from a file", label, "sampling_method", "selective")
        if stage.sampling_method == "qmc_sobol" and count & (count - 1):
            findings.warn("Sobol openings are balanced only when their count is a power of two", label)


CHECKS = (
    statistics_cover_the_study,
    history_does_not_overlap,
    lags_have_no_holes,
    correlation_names_entities,
    schemes_have_their_files,
    tree_has_a_source,
)
