"""A projection of what a run will need."""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cobre_py.plan import Plan
from cobre_py.sddp.engine import CACHED_BYTES
from cobre_py.sddp.pools import RECORD
from cobre_py.sddp.selection import LEAST_STATES, states_needed

PROCESS_BYTES = 160 * 2**20  # the interpreter and its libraries
BYTES_PER_ENTRY = 120  # of a stage problem, in all its forms
RESULT_BYTES_PER_COLUMN = 150  # of one stage of one simulated scenario


@dataclass(frozen=True)
class Sizing:
    """At the iteration limit."""

    training_lps: int
    simulation_lps: int
    cuts: int
    shared_bytes: int  # once per host: the cut coefficients
    bytes_per_rank: int

    def host_bytes(self, ranks: int = 1) -> int:
        return self.shared_bytes + ranks * self.bytes_per_rank


def size_up(plan: Plan, threads: int = 1) -> Sizing:
    config, graph, sampler = plan.inputs.case.config, plan.graph, plan.training_sampler
    iterations, width = config.training.iteration_limit * config.training.enabled, 8 * (1 + len(graph.initial_state))
    warm_up = plan.warm_up_iterations() * config.training.enabled
    multi, trials = config.training.cut_formulation == "multi", plan.trial_states()
    cuts = round(
        (iterations + warm_up)
        * sum(n * (len(chances) if multi else 1) for n, chances in zip(trials, graph.chances, strict=True))
    )
    problems = {id(node.problem): node.problem for node in graph.nodes}.values()
    window = max(states_needed(config.training.cut_selection, sampler.count), LEAST_STATES)
    own = PROCESS_BYTES + min(CACHED_BYTES, cuts * width) + cuts * RECORD.itemsize
    own += BYTES_PER_ENTRY * sum(len(problem.matrix.value) + len(problem.cost) for problem in problems)
    own += int(width * sum(min(window, n * iterations) + 2 * n for n in trials))
    simulation_lps = 0
    if config.simulation.enabled:
        steps = len(plan.simulation_sampler.stages)
        simulation_lps = plan.simulation_sampler.count * steps
        own += 4 * threads * steps * RESULT_BYTES_PER_COLUMN * max(len(problem.cost) for problem in problems)
    return Sizing(iterations * plan.lps_per_iteration, simulation_lps, cuts, cuts * width, own)


def shortages(sizing: Sizing, ranks_on_host: int) -> list[str]:
    """What this host lacks for the run, in words."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):  # a scheduler or a container may allow less, at any level of the control group
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1])
            for folder in (group, *group.parents):
                for name in (
                    f"/sys/fs/cgroup{folder}/memory.max",
                    f"/sys/fs/cgroup/memory{folder}/memory.limit_in_bytes",
                ):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path(name).read_text()))
    needs = {"memory": (sizing.host_bytes(ranks_on_host), min(limits))}
    if ranks_on_host > 1 and Path("/dev/shm").is_dir():
        needs["shared memory (/dev/shm)"] = sizing.shared_bytes, shutil.disk_usage("/dev/shm").free
    return [
        f"about {needed / 2**30:,.1f} GiB of {name}, and this host allows {there / 2**30:,.1f}"
        for name, (needed, there) in needs.items()
        if needed > there
    ]
