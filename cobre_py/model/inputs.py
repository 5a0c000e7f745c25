"""A case resolved into all that its stage problems are built from. It is what the first rank sends to the others."""

from dataclasses import dataclass
from time import perf_counter

from cobre_py.case.case import Case
from cobre_py.errors import Findings
from cobre_py.model.state import StateLayout, lay_out_state
from cobre_py.stochastic.process import Process, resolve_process
from cobre_py.stochastic.tree import Tree, resolve_tree
from cobre_py.system.system import System, resolve_system


@dataclass(frozen=True)
class Inputs:
    case: Case
    system: System
    process: Process
    tree: Tree
    layout: StateLayout
    seconds: dict[str, float]


def resolve_inputs(case: Case, findings: Findings, lag_depth: int = 0) -> Inputs:
    system = resolve_system(case, findings)
    began = perf_counter()
    process = resolve_process(case, system.calendar, lag_depth, findings)
    layout = lay_out_state(system, process.memory)
    tree = resolve_tree(process, system.places, findings)
    findings.raise_errors()
    return Inputs(
        case, system, process, tree, layout, {"stochastic_fit_seconds": perf_counter() - began, **system.fit_seconds}
    )
