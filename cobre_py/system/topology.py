"""The nodes of the policy graph. A chain has one for each stage."""

from dataclasses import dataclass

from cobre_py.case.case import Case
from cobre_py.system.calendar import Calendar


@dataclass(frozen=True)
class Place:
    """A node, before it has a stage problem. Nodes are named by position; the first is the root."""

    id: int
    stage: int
    label: str
    scenarios: tuple[int, ...]  # its own external openings, if it has any
    children: tuple[int, ...]
    probabilities: tuple[float, ...]


def resolve_topology(case: Case, calendar: Calendar) -> list[Place]:
    graph = case.horizon.policy_graph
    if not graph.nodes:
        chain = []
        for at, stage in enumerate(case.stages):
            following = calendar.following(at)
            children = () if following is None else (following,)
            chain.append(Place(at, at, f"stage {stage.id}", (), children, (1.0,) * len(children)))
        return chain
    depth = {stage.id: at for at, stage in enumerate(case.stages)}
    nodes = sorted(graph.nodes, key=lambda node: (node.stage_id, node.id))
    place = {node.id: at for at, node in enumerate(nodes)}
    edges: list[dict[int, float]] = [{} for _ in nodes]
    for edge in sorted(graph.transitions, key=lambda edge: place[edge.target_id]):
        if edge.probability > 0:
            edges[place[edge.source_id]][place[edge.target_id]] = edge.probability
    return [
        Place(
            node.id,
            depth[node.stage_id],
            f"stage {node.stage_id}, node {node.id}" + (f" ({node.label})" if node.label else ""),
            tuple(node.scenarios),
            tuple(leaving),
            tuple(probability / sum(leaving.values()) for probability in leaving.values()),
        )
        for node, leaving in zip(nodes, edges, strict=True)
    ]
