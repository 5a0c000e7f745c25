"""Boundary cuts: another run's cuts, carried over to this study's final state by entity and date."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cobre_py.errors import Findings, refusal
from cobre_py.lp.program import Cuts, Future
from cobre_py.model.inputs import Inputs
from cobre_py.model.sparse import Sparse
from cobre_py.model.state import Coordinate, due_days
from cobre_py.results.manifest import Manifest, describe_seasons
from cobre_py.results.policy import node_cuts
from cobre_py.results.store import verify_files
from cobre_py.system.seasons import overlap

FIELD = "policy.boundary"
DATED = ("in_transit", "commitment")


def lag_depth(source: Manifest) -> int:
    return max((item.step for item in source.state if item.kind == "inflow_lag"), default=0)


def boundary_cuts(
    folder: Path, source: Manifest, inputs: Inputs, strict: bool, findings: Findings
) -> tuple[Future, Cuts]:
    end_date = inputs.case.stages[-1].end_date.isoformat()
    matches = [at for at, node in enumerate(source.nodes) if node.end_date == end_date and node.future]
    future = source.nodes[matches[0]].future if len(matches) == 1 else None
    if future is None:
        message = f"needs one node with cuts whose stage ends on {end_date}, as this study does; it has {len(matches)}"
        raise refusal("config.json", f"the policy in {folder} {message}", field=FIELD)
    verify_files(folder, source)
    cuts, source_days = node_cuts(folder, source, matches[0]), source.nodes[matches[0]].due_days
    _check_seasons(source, inputs, findings)

    ours, days = inputs.layout.coordinates, due_days(inputs.system, inputs.layout, len(inputs.case.stages) - 1)
    by_entity: dict[tuple[str, int], list[int]] = {}
    for at, item in enumerate(source.state):
        by_entity.setdefault((item.kind, item.entity_id), []).append(at)
    links: list[tuple[int, int, float]] = []  # our coordinate, the source's, and the weight
    for at, item in enumerate(ours):
        kin = by_entity.get((item.kind, item.entity_id), [])
        if item.kind in DATED:
            spans = [source_days[source.state[other].step - 1] for other in kin]
            links += [
                (at, other, w) for other, w in zip(kin, _by_date(item, days[item.step - 1], spans), strict=True) if w
            ]
        elif same := [other for other in kin if source.state[other].label == item.label]:
            links.append((at, same[0], 1.0))
        elif item.kind != "inflow_sum" and not item.track:
            findings.error("config.json", "the boundary policy has no such state", item.entity_name, FIELD, item.label)

    intercepts = cuts.intercepts.copy()
    used = {other for _, other, _ in links}
    for queue in inputs.system.commitments:  # deliveries after the horizon that were settled before the study
        thermal = inputs.case.thermals[queue.thermal]
        for other in by_entity.get(("commitment", thermal.id), []):
            span = source_days[source.state[other].step - 1]
            for past in queue.after_horizon:
                share = max(0.0, overlap((past.start_date.toordinal(), past.end_date.toordinal()), span)) / (
                    span[1] - span[0]
                )
                intercepts += cuts.slopes[:, other] * share * past.value_mw
                used |= {other} if share else set()
        if not inputs.case.post_study.stages:
            findings.warn("Without post_study_stages.json nothing is committed for after the horizon", thermal.label)
    for other in set(np.flatnonzero(cuts.slopes.any(axis=0)).tolist()) - used:
        item = source.state[other]
        if strict:
            findings.error(
                "config.json", "the boundary prices a state that this study lacks", item.entity_name, FIELD, item.label
            )
        else:
            findings.warn("States of the boundary policy that this study lacks are taken as 0", item.label)
    findings.raise_errors()
    rows, columns, weights = np.reshape(links, (-1, 3)).T
    carry = Sparse.of(rows, columns, weights, (len(ours), len(source.state)))
    future = replace(future, discount=float(inputs.system.calendar.discount[-1]))
    return future, Cuts(cuts.ids, intercepts, np.ascontiguousarray(carry.times(cuts.slopes)), cuts.targets)


def _by_date(item: Coordinate, span: tuple[float, float], source_spans: list[tuple[float, float]]) -> list[float]:
    """Our water or power is spread over the source's stages that share its dates, as if they covered all of it."""
    shared = [max(0.0, overlap(span, other)) for other in source_spans]
    if not any(shared):
        return shared
    if item.kind == "in_transit":  # a volume is split; a power lasts longer or shorter
        return [days / sum(shared) for days in shared]
    stretch = (span[1] - span[0]) / sum(shared)
    return [stretch * days / (other[1] - other[0]) for days, other in zip(shared, source_spans, strict=True)]


def _check_seasons(source: Manifest, inputs: Inputs, findings: Findings) -> None:
    if not inputs.process.memory.depth:
        return
    ours = describe_seasons(inputs)
    if ours["cycle"] != source.seasons["cycle"]:
        message = f"the boundary's inflow lags are of {source.seasons['cycle']}, and this study has {ours['cycle']}"
        findings.error("config.json", message, field=FIELD)
    for hydro in inputs.case.hydros:
        own, theirs = ours["orders"][str(hydro.id)], source.seasons["orders"].get(str(hydro.id), {})
        if any(theirs.get(season, order) != order for season, order in own.items()):
            findings.warn("The boundary policy was trained with other AR orders than this study has", hydro.label)
