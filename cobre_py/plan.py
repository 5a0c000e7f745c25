"""From a case to the algorithm's inputs: the policy graph, the samplers and the solvers' settings."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from cobre_py.arrays import Bools
from cobre_py.case.config import Dynamic, Enumerated, SampledPasses, SampledScenarios, ScenarioSource, SolverProfile
from cobre_py.case.horizon import RiskAverse, Stage
from cobre_py.case.load import load_case
from cobre_py.errors import Findings, refusal
from cobre_py.lp.highs import Settings
from cobre_py.lp.program import Cuts, Future
from cobre_py.model import steepness
from cobre_py.model.assemble import Assembler
from cobre_py.model.inputs import Inputs, resolve_inputs
from cobre_py.results.boundary import boundary_cuts, lag_depth
from cobre_py.results.manifest import NAME, fingerprint_of, read_manifest
from cobre_py.sddp.engine import Options, Phase
from cobre_py.sddp.graph import Graph, Node
from cobre_py.sddp.inner import InnerBound, Steepness
from cobre_py.sddp.risk import Risk
from cobre_py.stochastic.sampling import Enumeration, Sampled, Sampler

LONGEST_PATH = 100_000  # steps round a cycle
# Work is counted in LPs of a tiny size. Below these amounts HiGHS is done before the compiler would be.
COMPILED_FROM_ITERATION, COMPILED_FROM_SIMULATION = 600, 40_000
WARM_UP_FROM_ENTRIES, WARM_UP_PATHS = 2000, 16


@dataclass
class Plan:
    """It pickles, so that the first rank can read and fit for all. What is cached is built by each rank itself."""

    inputs: Inputs
    findings: Findings
    boundary: tuple[Future, Cuts] | None
    fingerprint: dict[str, str]
    caveats: list[str] = field(default_factory=list)  # why the lower bound is not guaranteed

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.inputs.system, self.inputs.process, self.inputs.layout)

    @cached_property
    def graph(self) -> Graph:
        system, stages = self.inputs.system, self.inputs.case.stages
        nodes = [
            Node(
                *(place.id, place.stage, place.label, problem, outcomes, place.children, place.probabilities),
                risk=_risk(stages[place.stage]),
                discount=float(system.calendar.discount[place.stage]),
                priced=_priced(self.inputs, stages[place.stage]),
            )
            for place, problem, outcomes in zip(
                system.places, self.assembler.problems(), self.inputs.tree.outcomes, strict=True
            )
        ]
        return Graph(nodes, self.inputs.layout.initial, self.boundary)

    def steps(self, count: int | None = None) -> list[int]:
        """The stage of each step of a path. A cycle is followed until what remains is negligible."""
        calendar, steps = self.inputs.system.calendar, list[int]()
        tolerance = self.inputs.case.config.training.cycle_tolerance
        for interval in calendar.ahead(0):
            negligible = count is None and len(steps) > len(calendar) and interval.discount < tolerance
            if interval.stage is None or len(steps) == count or negligible:
                break
            if count is None and len(steps) == LONGEST_PATH:
                message = f"the discount is so slight that a path needs over {LONGEST_PATH:,} stages to fall below it"
                raise refusal("config.json", message, field="training.cycle_tolerance")
            steps.append(interval.stage)
        return steps

    def sampler(self, source: ScenarioSource, count: int | None, steps: list[int]) -> Sampler:
        """Without a count, every path."""
        inputs = self.inputs
        if count is not None:
            return Sampled(inputs.process, inputs.tree, inputs.system.places, source, count, steps)
        if {"out_of_sample", "historical"} & set(source.schemes.values()):
            self.findings.warn("Enumerated paths follow the opening tree, whatever the scheme of the scenario source")
        return Enumeration(inputs.tree, inputs.system.places, steps)

    @cached_property
    def training_sampler(self) -> Sampler:
        training = self.inputs.case.config.training
        passes = training.selection.forward_passes if isinstance(training.selection, SampledPasses) else None
        return self.sampler(training.source, passes, self.steps())

    @cached_property
    def simulation_sampler(self) -> Sampler:
        config = self.inputs.case.config
        selection = config.simulation.selection or SampledScenarios(method="sampled")
        count = None if isinstance(selection, Enumerated) else selection.num_scenarios
        return self.sampler(config.simulation_source, count, self.steps(config.simulation.num_stages))

    def trial_states(self) -> list[float]:
        """By node, how many trial states an iteration has on average."""
        sampler, nodes = self.training_sampler, self.graph.nodes
        trials, arriving = [0.0] * len(nodes), {0: 1.0 if sampler.exact else float(sampler.count)}
        for _ in sampler.stages[:-1]:
            onward: dict[int, float] = {}
            for at, count in arriving.items():
                count *= len(nodes[at].outcomes) if sampler.exact else 1
                trials[at] += count
                for child, chance in zip(nodes[at].children, nodes[at].probabilities, strict=True):
                    onward[child] = onward.get(child, 0.0) + count * (1 if sampler.exact else chance)
            arriving = onward
        return trials

    @cached_property
    def lps_per_iteration(self) -> int:
        sampler, graph, most = self.training_sampler, self.graph, self.inputs.case.config.training.backward_openings
        openings = [min(len(node.outcomes), most or len(node.outcomes)) for node in graph.nodes]
        backward = sum(
            n * sum(openings[c] for c in node.children)
            for n, node in zip(self.trial_states(), graph.nodes, strict=True)
        )
        forward = sum(self.trial_states()) + sampler.count
        return round(forward + backward + len(graph.nodes[0].outcomes))

    def options(self, multi_cut: bool | None = None) -> Options:
        config = self.inputs.case.config
        training, solver, selection = config.training, config.training.solver, config.training.cut_selection
        dynamic = selection.selection if isinstance(selection.selection, Dynamic) else None
        weight = 1 + max(len(node.problem.matrix.value) for node in self.graph.nodes) / 200

        def settings(profile: SolverProfile | None, worthwhile: bool) -> Settings:
            tuned = profile is not None and bool(profile.model_dump(exclude_none=True))
            compiled = not tuned and (solver.backend == "compiled" or (solver.backend == "auto" and worthwhile))
            lazy: dict[str, Any] = (
                {"cuts_per_round": dynamic.max_added_per_round, "violation": dynamic.violation_tolerance}
                if dynamic
                else {}
            )
            return Settings(
                profile or SolverProfile(),
                compiled,
                solver.retry_max_attempts,
                solver.retry_time_budget_seconds,
                **lazy,
            )

        # The choice must not depend on the iteration limit, or a resumed run could differ from a straight one.
        long_training = self.lps_per_iteration * weight >= COMPILED_FROM_ITERATION
        sampler = self.simulation_sampler if config.simulation.enabled else None
        long_simulation = long_training or (
            sampler is not None and sampler.count * len(sampler.stages) * weight >= COMPILED_FROM_SIMULATION
        )
        forward, backward = settings(solver.forward, long_training), settings(solver.backward, long_training)
        scheduler = training.parallelism.backward_scheduler
        return Options(
            settings={
                **dict.fromkeys((Phase.FORWARD, Phase.UPPER_BOUND), forward),
                **dict.fromkeys((Phase.BACKWARD, Phase.LOWER_BOUND), forward if backward == forward else backward),
                Phase.SIMULATION: settings(config.simulation.solver, long_simulation),
            },
            multi_cut=training.cut_formulation == "multi" if multi_cut is None else multi_cut,
            cost_unit=config.modeling.cost_scale_factor,
            block_size=(2**31 if scheduler.method == "by_scenario" else scheduler.block_size) if scheduler else None,
            dynamic=dynamic,
            binding_tolerance=selection.row_activity_tolerance if dynamic or selection.max_active_per_stage else None,
        )

    def warm_up_iterations(self) -> int:
        """By default there is one where it is cheap against the exact iterations, and where few paths need many."""
        wanted, sampler, nodes = self.inputs.case.config.training.warm_up, self.training_sampler, self.graph.nodes
        if wanted == "auto":
            problem = max((node.problem for node in nodes), key=lambda problem: len(problem.matrix.value))
            shrinks = problem.row_groups.share.min() < 1 or len(problem.optional_rows) > 0
            large = len(problem.matrix.value) >= WARM_UP_FROM_ENTRIES
            wanted = bool(large and shrinks) and not sampler.exact and any(len(node.outcomes) > 1 for node in nodes)
        return max(WARM_UP_PATHS // sampler.count, 2) if wanted is True else int(wanted)

    def inner_bound(self) -> InnerBound | None:
        settings, inputs = self.inputs.case.config.upper_bound_evaluation, self.inputs
        if not settings.enabled:
            return None
        lowest, highest, driest = steepness.reachable_box(inputs.system, inputs.process, inputs.tree, inputs.layout)
        end_slopes = np.abs((self.boundary[1] if self.boundary else Cuts.none(len(inputs.layout.initial))).slopes).max(
            axis=0, initial=0
        )
        constants = steepness.lipschitz_constants(inputs.system, inputs.process, inputs.layout, end_slopes)
        obstacles = steepness.obstacles(inputs.system, inputs.process, driest)
        given, scale, condition = settings.lipschitz.fallback_value, settings.lipschitz.scale_factor or 1.0, None
        if given is not None and (settings.lipschitz.mode == "fixed" or obstacles):
            constants, condition = (
                np.full(len(constants), given),
                f"the given Lipschitz constant, {given:g}, is large enough",
            )
        elif obstacles:
            condition = f"the derived Lipschitz constants hold although the case has {' and '.join(obstacles)}"
        elif scale < 1:
            condition = f"the derived Lipschitz constants still hold when scaled by {scale:g}"
        slopes = Steepness(np.minimum(constants * scale, 1e15), lowest, highest, condition)
        return InnerBound(slopes, settings.initial_iteration, settings.interval_iterations)


def make_plan(folder: Path, overrides: Mapping[str, Any], findings: Findings) -> Plan:
    began = perf_counter()
    case = load_case(folder, overrides, findings)
    load_seconds, boundary, setting = perf_counter() - began, None, case.config.policy.boundary
    fingerprint = fingerprint_of(case)
    if setting is None:
        inputs = resolve_inputs(case, findings)
    else:
        place = folder / setting.path
        place = place / "policy" if (place / "policy" / NAME).exists() else place  # an output folder serves as well
        source = read_manifest(place)
        inputs = resolve_inputs(case, findings, lag_depth(source))
        boundary = boundary_cuts(place, source, inputs, setting.strict, findings)
        fingerprint["the boundary policy"] = "#" + hashlib.sha256("".join(source.cut_files).encode()).hexdigest()[:16]
        for caveat in source.caveats:
            findings.warn("The boundary cuts come from a run whose bound was not guaranteed", caveat)
    inputs.seconds["load_seconds"] = load_seconds
    plan = Plan(inputs, findings, boundary, fingerprint, _caveats(inputs))
    for caveat in plan.caveats:
        findings.warn(f"The lower bound is not guaranteed: {caveat}")
    return plan


def _risk(stage: Stage) -> Risk:
    measure = stage.risk_measure
    return Risk(measure.cvar.weight, measure.cvar.alpha) if isinstance(measure, RiskAverse) else Risk()


def _priced(inputs: Inputs, stage: Stage) -> Bools | None:
    priced = np.ones(len(inputs.layout.initial), bool)
    priced[inputs.layout.storage], priced[inputs.layout.memory] = (
        stage.state_variables.storage,
        stage.state_variables.inflow_lags,
    )
    return None if priced.all() else priced


def _caveats(inputs: Inputs) -> list[str]:
    case, inflow = inputs.case, inputs.process.inflow
    priced = case.stages if case.cyclic else case.stages[1:]
    remembers, sample = inflow.own.any() or bool(inflow.cross), case.config.training.backward_openings
    lags_matter = remembers or (case.config.policy.boundary is not None and inputs.process.memory.depth > 0)
    reasons = {
        "truncating inflows that have AR terms can make cuts invalid; the method `penalty` keeps them valid": remembers
        and case.config.modeling.inflow_non_negativity.method.startswith("truncation"),
        "state_variables.inflow_lags is false, so the cuts leave out lags that drive the inflows": lags_matter
        and not all(stage.state_variables.inflow_lags for stage in priced),
        "state_variables.storage is false, so the cuts leave out storage": bool(case.hydros)
        and not all(stage.state_variables.storage for stage in priced),
        "cuts come from a sample of the openings, so the bound is an estimate": sample is not None
        and any(len(outcomes) > sample for outcomes in inputs.tree.outcomes[0 if case.cyclic else 1 :]),
    }
    return [reason for reason, holds in reasons.items() if holds]
