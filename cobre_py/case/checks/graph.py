"""Checks of the policy graph and the calendar."""

from collections import defaultdict
from itertools import pairwise

from cobre_py.case.case import Case
from cobre_py.errors import Findings

FILE = "stages.json"


def stages_are_contiguous(case: Case, findings: Findings) -> None:
    for before, stage in pairwise(case.stages):
        if stage.start_date != before.end_date:
            detail = f"stage {before.id} ends on {before.end_date}, stage {stage.id} starts on {stage.start_date}"
            findings.warn("Stages run in the order of their ids, although their dates do not join", detail)


def openings_are_counted(case: Case, findings: Findings) -> None:
    nodes = case.horizon.policy_graph.nodes
    generated = {node.stage_id for node in nodes if not node.scenarios}
    for stage in case.stages:
        if stage.num_openings is None and (not nodes or stage.id in generated):
            message = "is required, unless every node of the stage names its scenarios"
            findings.error(FILE, message, f"stage {stage.id}", "num_openings", kind="SchemaViolation")


def chain_is_consistent(case: Case, findings: Findings) -> None:
    graph = case.horizon.policy_graph
    if graph.nodes:
        return
    following = {before.id: stage.id for before, stage in pairwise(case.stages)}
    known, last = {stage.id for stage in case.stages}, case.stages[-1].id
    back = [edge for edge in graph.transitions if case.cyclic and edge.source_id == last]
    if case.cyclic and (len(back) != 1 or abs(back[0].probability - 1) > 1e-6):
        message = f"a cyclic chain needs one transition, of probability 1, from its last stage ({last}) back"
        findings.error(FILE, message, field="policy_graph.transitions")
    for edge in graph.transitions:
        label = f"transition {edge.source_id} to {edge.target_id}"
        if not {edge.source_id, edge.target_id} <= known:
            findings.error(FILE, "names a stage that does not exist", label, kind="InvalidReference")
        elif edge in back:
            continue
        elif edge.target_id <= edge.source_id:
            message = "goes back, which only the last stage of a cyclic graph may do"
            findings.error(FILE, message, label, kind="CycleDetected")
        elif following[edge.source_id] != edge.target_id or abs(edge.probability - 1) > 1e-6:
            findings.warn("Without nodes the stages form a chain, whatever the transitions say", label)


def nodes_form_a_graph(case: Case, findings: Findings) -> None:
    graph = case.horizon.policy_graph
    if not graph.nodes:
        return
    position = {stage.id: at for at, stage in enumerate(case.stages)}
    for node in graph.nodes:
        if node.stage_id not in position:
            message = "there is no stage with this id"
            findings.error(FILE, message, f"node {node.id}", "stage_id", node.stage_id, "InvalidReference")
    depth, last = {node.id: position[node.stage_id] for node in graph.nodes}, len(position) - 1
    leaving: dict[int, float] = defaultdict(float)
    entered, returns = set(), set()
    for edge in graph.transitions:
        label = f"transition {edge.source_id} to {edge.target_id}"
        if not {edge.source_id, edge.target_id} <= depth.keys():
            findings.error(FILE, "names a node that does not exist", label, kind="InvalidReference")
            continue
        leaving[edge.source_id] += edge.probability
        entered.add(edge.target_id)
        if case.cyclic and depth[edge.source_id] == last:
            returns.add(depth[edge.target_id])
        elif depth[edge.target_id] != depth[edge.source_id] + 1:
            findings.error(FILE, "must lead to the next stage, or from the last stage back in a cyclic graph", label)
        if edge.annual_discount_rate_override is not None:
            findings.error(FILE, "with nodes, set the rate on the stage", label, "annual_discount_rate_override")
    if len(returns) > 1:
        findings.error(FILE, "all transitions back must lead to nodes of one stage", field="policy_graph.transitions")
    roots = [node for node, at in depth.items() if at == 0]
    if not roots or (len(roots) > 1 and returns != {0}):  # a cycle may return to other nodes than the root
        findings.error(FILE, f"the first stage needs one node, not {len(roots)}", field="policy_graph.nodes")
    for node_id, at in depth.items():
        if at > 0 and node_id not in entered:
            findings.error(FILE, "no transition leads to it", f"node {node_id}")
        if (at < last or case.cyclic) and abs(leaving[node_id] - 1) > 1e-6:
            message = "the transitions that leave it must add up to 1"
            findings.error(FILE, message, f"node {node_id}", "probability", leaving[node_id])


def post_study_is_contiguous(case: Case, findings: Findings) -> None:
    start = float(case.stages[-1].end_date.toordinal())
    for at, stage in enumerate(case.post_study.stages):
        if abs(stage.start_date.toordinal() - start) >= 1:
            message = "must be where the stage before it, or the study, ends"
            findings.error("post_study_stages.json", message, f"stages[{at}]", "start_date", stage.start_date)
        start = stage.start_date.toordinal() + stage.duration_hours / 24
    anticipated = {thermal.id for thermal in case.thermals if thermal.anticipated_config}
    for bound in case.post_study.thermal_bounds:
        if bound.post_study_stage_index >= len(case.post_study.stages) or bound.thermal_id not in anticipated:
            message = "must name an anticipated plant and a post-study stage"
            findings.error("post_study_stages.json", message, f"thermal {bound.thermal_id}", kind="InvalidReference")


def windows_do_not_overlap(case: Case, findings: Findings) -> None:
    for name in ("recent_observations", "past_defluences", "past_anticipated_commitments"):
        key = "thermal_id" if "commitments" in name else "hydro_id"
        windows = sorted((getattr(item, key), item.start_date, item.end_date) for item in getattr(case.initial, name))
        for before, window in pairwise(windows):
            if before[0] == window[0] and window[1] < before[2]:
                entity = f"{name} ({key} {window[0]})"
                findings.error("initial_conditions.json", "overlaps the window before", entity, "start_date", window[1])


CHECKS = (
    stages_are_contiguous,
    openings_are_counted,
    chain_is_consistent,
    nodes_form_a_graph,
    post_study_is_contiguous,
    windows_do_not_overlap,
)
