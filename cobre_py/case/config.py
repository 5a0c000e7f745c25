"""`config.json`."""

from typing import Annotated, Literal

from pydantic import Field

from cobre_py.case import limits
from cobre_py.case.base import Count, Document, Flaws, Index, Model, NonNegative, Positive, doc, section

Confidence = Annotated[float, Field(ge=0.5, lt=1)]
Year = Annotated[int, Field(ge=1, le=9998)]


class SampledPasses(Model):
    method: Literal["sampled"]
    forward_passes: Count = doc("Paths drawn in each iteration.", le=limits.FORWARD_PASSES)


class SampledScenarios(Model):
    method: Literal["sampled"]
    num_scenarios: Count = doc("Scenarios to simulate.", 2000, le=limits.SCENARIOS)


class Enumerated(Model):
    """Every path of the graph, which makes the mean cost exact."""

    method: Literal["enumerated"]


class IterationLimit(Model):
    type: Literal["iteration_limit"]
    limit: Count = doc("Iterations, counting those before a resume.")


class TimeLimit(Model):
    type: Literal["time_limit"]
    seconds: Positive = doc("Training time, counting the time before a resume.")


class BoundStalling(Model):
    type: Literal["bound_stalling"]
    iterations: Count = doc("Length of the window of lower bounds.")
    tolerance: NonNegative = doc("Relative change over the window below which training stops.")


class SampledRule(Model):
    confidence: Confidence = doc("Level of the interval around the simulated cost.", 0.95)
    scenarios: int = doc("Fresh scenarios in a check, at the least.", 200, ge=30, le=limits.SCENARIOS)
    max_scenarios: Count = doc("Fresh scenarios in a check, at the most.", 10_000, le=limits.SCENARIOS)
    check_frequency: Count = doc("Iterations between checks on fresh scenarios.", 10)


class Gap(SampledRule):
    """Stop when an upper bound is near the lower bound. Sampling applies only where no exact bound is computed."""

    type: Literal["gap"]
    tolerance: NonNegative | None = doc("Absolute gap, $.", None)
    relative_tolerance: NonNegative | None = doc("Gap in percent of the lower bound.", None)

    def flaws(self) -> Flaws:
        if self.tolerance is None and self.relative_tolerance is None:
            yield "tolerance", "give tolerance, relative_tolerance or both"


class Statistical(SampledRule):
    """Stop when the lower bound lies in a narrow enough interval around the simulated cost."""

    type: Literal["statistical"]
    max_half_width_percent: Positive = doc("A wider interval, in percent of the mean, cannot stop training.", 2.0)


StoppingRule = Annotated[IterationLimit | TimeLimit | BoundStalling | Gap | Statistical, Field(discriminator="type")]


class Scheme(Model):
    scheme: Literal["in_sample", "out_of_sample", "external", "historical"] = doc("Source of the noise.", "in_sample")


class YearRange(Model):
    first: Year = doc("First year.", alias="from")
    last: Year = doc("Last year, included.", alias="to")


class Openings(Model):
    source: Literal["generated", "file"] = doc("`file` reads `scenarios/noise_openings`.", "generated")


class ScenarioSource(Model):
    inflow: Scheme = section("Forward inflows.", Scheme)
    load: Scheme = section("Forward loads.", Scheme)
    ncs: Scheme = section("Forward availability of non-controllable sources.", Scheme)
    seed: int | None = doc("Steers out-of-sample draws.", None)
    historical_years: list[Year] | YearRange | None = doc("Years in which a historical window may start.", None)
    openings: Openings | None = doc("Where the opening tree comes from; training only.", None)

    @property
    def schemes(self) -> dict[str, str]:
        return {"inflow": self.inflow.scheme, "load": self.load.scheme, "ncs": self.ncs.scheme}

    def flaws(self) -> Flaws:
        if self.seed is None and "out_of_sample" in self.schemes.values():
            yield "seed", "the out_of_sample scheme needs a seed"
        for name in ("load", "ncs"):
            if self.schemes[name] == "historical":
                yield name, "only inflow has a historical scheme"


class LevelOne(Model):
    """`level1` keeps every cut that is highest at a recent trial state; `lml1` only the oldest at each."""

    method: Literal["level1", "lml1"]
    tie_tolerance: NonNegative = doc("Distance from the highest cut that counts as a tie, $.", 1e-10)
    check_frequency: Count = doc("Iterations between selections.", 5)


class Domination(Model):
    method: Literal["domination"]
    domination_tolerance: NonNegative = doc("A cut further below the highest at every state is dropped, $.")
    check_frequency: Count = doc("Iterations between selections.", 5)


class Dynamic(Model):
    """Tunes how cuts are brought into the LP as they are violated."""

    method: Literal["dynamic"]
    start_iteration: Count = doc("Before it, every cut is in the LP.", 2)
    seed_window: Index = doc("A solve starts with the cuts that bound in this many iterations.", 5)
    candidate_recency: Count | None = doc("Cuts older than this many iterations are left out.", None)
    max_added_per_round: Count = doc("Violated cuts added before solving again.", 10)
    violation_tolerance: Positive = doc("Violation, in scaled units, from which a cut is added.", 1e-10)


class CutSelection(Model):
    row_activity_tolerance: NonNegative = doc("A cut is binding when its dual exceeds this.", 0.0)
    max_active_per_stage: Count | None = doc("Budget: the least recently binding cuts beyond it are dropped.", None)
    selection: Annotated[LevelOne | Domination | Dynamic, Field(discriminator="method")] | None = doc("Method.", None)


class BackwardScheduler(Model):
    method: Literal["by_scenario", "by_node"] = doc("`by_scenario` keeps a trial state's openings on one worker.")
    block_size: Count | None = doc("Openings in a piece of work, with `by_node`.", None)

    def flaws(self) -> Flaws:
        if self.method == "by_scenario" and self.block_size is not None:
            yield "block_size", "applies to the method by_node only"


class Parallelism(Model):
    backward_scheduler: BackwardScheduler | None = doc("Default: blocks of openings sized from the case.", None)
    wait_for_cuts: Count | Literal["all"] | None = doc("New cuts a worker waits for at each stage; default all.", None)


class SolverProfile(Model):
    """HiGHS options. A phase for which one is set is solved by HiGHS alone."""

    presolve: Literal["on", "off", "choose"] | None = doc("HiGHS `presolve`.", None)
    scale: Literal["off", "solver_scaling"] | None = doc("HiGHS `simplex_scale_strategy`.", None)
    price: Literal["row", "row_hyper_sparse"] | None = doc("HiGHS `simplex_price_strategy`.", None)
    dual_edge_weight: Literal["devex", "steepest_edge", "dantzig"] | None = doc("Pricing of the dual simplex.", None)
    use_warm_start: bool | None = doc("False solves every LP from scratch.", None)
    simplex_update_limit: Index | None = doc("Pivots between factorisations.", None)
    primal_feasibility_tolerance: float | None = doc("As in HiGHS.", None, ge=1e-10)
    dual_feasibility_tolerance: float | None = doc("As in HiGHS.", None, ge=1e-10)
    cost_perturbation: NonNegative | None = doc("HiGHS `dual_simplex_cost_perturbation_multiplier`.", None)
    factor_pivot_threshold: float | None = doc("As in HiGHS.", None, ge=8e-4, le=0.5)
    refactor_error_tolerance: NonNegative | None = doc("HiGHS `rebuild_refactor_solution_error_tolerance`.", None)
    steepest_edge_devex_fallback_threshold: float | None = doc(
        "HiGHS `dual_steepest_edge_weight_log_error_threshold`.", None, ge=1
    )


class Solver(Model):
    backend: Literal["auto", "highs", "compiled"] = doc(
        "`compiled` puts a verified re-solve in front of HiGHS; `auto` does so unless the case is tiny.", "auto"
    )
    forward: SolverProfile | None = doc("For the forward pass.", None)
    backward: SolverProfile | None = doc("For the backward pass and the lower bound.", None)
    retry_max_attempts: Index = doc("Steps of the retry ladder to try on an LP that fails.", 5)
    retry_time_budget_seconds: Positive = doc("No further retry of an LP starts after this long.", 30.0)


class Training(Model):
    enabled: bool = doc("False simulates the stored policy.", True)
    selection: SampledPasses | Enumerated = doc("Paths of the forward pass.", discriminator="method")
    stopping_rules: list[StoppingRule] = doc("One must be an iteration limit.")
    stopping_mode: Literal["any", "all"] = doc("With `all`, the rules other than limits must hold together.", "any")
    tree_seed: int | None = doc("Steers the opening tree and in-sample draws; default 42.", None)
    scenario_source: ScenarioSource | None = doc("Noise of the forward pass; default in-sample.", None)
    cut_selection: CutSelection = section("Which cuts stay active.", CutSelection)
    cut_formulation: Literal["single", "multi"] = doc("One cut per trial state, or one per outcome.", "single")
    backward_openings: Count | None = doc("Solve only a sample of this many openings; the bound is an estimate.", None)
    warm_up: Literal["auto"] | bool | Index = doc(
        "Iterations on a relaxation before the exact ones; false or 0 for none. `auto` uses them on large LPs.", "auto"
    )
    cycle_tolerance: float = doc("A path round a cycle ends when its discount is below this.", 1e-3, gt=0, lt=1)
    parallelism: Parallelism = section("How work is shared.", Parallelism)
    solver: Solver = section("How LPs are solved.", Solver)

    @property
    def source(self) -> ScenarioSource:
        return self.scenario_source or ScenarioSource()

    @property
    def seed(self) -> int:
        return 42 if self.tree_seed is None else abs(self.tree_seed)

    @property
    def iteration_limit(self) -> int:
        caps = [rule.limit for rule in self.stopping_rules if isinstance(rule, IterationLimit)]
        return min(caps) if self.stopping_mode == "any" else max(caps)

    def flaws(self) -> Flaws:
        if not any(isinstance(rule, IterationLimit) for rule in self.stopping_rules):
            yield "stopping_rules", "one rule must be an iteration_limit"


class Simulation(Model):
    enabled: bool = doc("Simulate the policy after training.", False)
    selection: Annotated[SampledScenarios | Enumerated, Field(discriminator="method")] | None = doc(
        "Default: 2000 sampled scenarios.", None
    )
    num_stages: Count | None = doc("Stages to simulate on a cyclic graph; default as in training.", None, le=10**6)
    scenario_source: ScenarioSource | None = doc("Default: that of training.", None)
    solver: SolverProfile | None = doc("For the simulation.", None)
    io_channel_capacity: Count = doc("The most scenarios that a worker holds before it writes them.", 64)

    def flaws(self) -> Flaws:
        if self.scenario_source and self.scenario_source.openings:
            yield "scenario_source.openings", "the opening tree is set under training.scenario_source"


class InflowNonNegativity(Model):
    method: Literal["none", "penalty", "truncation", "truncation_with_penalty"] = doc(
        "`penalty` lets the LP buy water; `truncation` raises negative inflows to 0.", "penalty"
    )


class Modeling(Model):
    inflow_non_negativity: InflowNonNegativity = section("Treatment of negative inflows.", InflowNonNegativity)
    cost_scale_factor: Positive | None = doc("Divides costs inside the LP; default derived from the costs.", None)
    line_losses: bool = doc("Put `losses_percent` in the bus balance.", False)
    plant_minimums: bool = doc("Honour plant-level minimum flow and generation.", False)


class Estimation(Model):
    inflow_model: Literal["par", "var1"] = doc("What is fitted to the history.", "par")
    max_order: Index = doc("Largest autoregressive order.", 6, le=limits.AR_ORDER)
    order_selection: Literal["pacf", "pacf_annual"] = doc("`pacf_annual` fits PAR(p)-A.", "pacf")
    min_observations_per_season: Index = doc("Fewer draw a warning.", 30)
    max_coefficient_magnitude: Positive | None = doc("A season with a larger coefficient drops to order 0.", None)


class Boundary(Model):
    path: str = doc("Another run's policy folder, relative to the case.")
    strict: bool = doc("Refuse a source that prices states this study lacks.", False)


class Checkpointing(Model):
    enabled: bool | None = doc("Write checkpoints during training.", False)
    interval_iterations: Index | None = doc("Iterations between checkpoints.", None)
    initial_iteration: Index | None = doc("First checkpoint; default the interval.", None)
    store_basis: bool | None = doc("Bases are always stored, since an exact resume needs them.", None)
    compress: bool | None = doc("Compress the cuts with zstd.", None)

    def flaws(self) -> Flaws:
        if self.enabled and not self.interval_iterations:
            yield "interval_iterations", "must be at least 1 when checkpointing is enabled"


class PolicyConfig(Model):
    path: str = doc("The policy folder, relative to the output folder.", "./policy")
    mode: Literal["fresh", "warm_start", "resume"] = doc("How training uses the stored policy.", "fresh")
    boundary: Boundary | None = doc("Cuts that price the final state.", None)
    checkpointing: Checkpointing = section("Saving during training.", Checkpointing)


class Exports(Model):
    states: bool = doc("Write the trial states.", False)
    stochastic: bool = doc("Write the inflow model and the opening tree as input files.", False)
    fpha_deviation_points: bool = doc("Write exact and fitted power on each FPHA grid.", False)


class Lipschitz(Model):
    mode: Literal["auto", "fixed"] | None = doc("`auto` derives the constants; `fixed` uses `fallback_value`.", None)
    fallback_value: Positive | None = doc("$ per unit of state, where no constant can be derived.", None)
    scale_factor: Positive | None = doc("Multiplies the constants; below 1 the bound is conditional.", None)

    def flaws(self) -> Flaws:
        if self.mode == "fixed" and self.fallback_value is None:
            yield "fallback_value", "is needed when mode is fixed"


class UpperBoundEvaluation(Model):
    enabled: bool | None = doc("Compute a deterministic upper bound by inner approximation.", False)
    initial_iteration: Count | None = doc("First evaluation; default the interval.", None)
    interval_iterations: Count | None = doc("Iterations between evaluations; default only at the end.", None)
    lipschitz: Lipschitz = section("Bounds on the slope of the future cost.", Lipschitz)


class Config(Document):
    """How to train and simulate. `--set KEY=VALUE` overrides any key."""

    training: Training = doc("Training.")
    simulation: Simulation = section("Simulation.", Simulation)
    modeling: Modeling = section("Options of the stage problem.", Modeling)
    estimation: Estimation = section("Fitting the inflow model to the history.", Estimation)
    policy: PolicyConfig = section("Storing and loading cuts.", PolicyConfig)
    exports: Exports = section("Optional outputs.", Exports)
    upper_bound_evaluation: UpperBoundEvaluation = section("The deterministic upper bound.", UpperBoundEvaluation)

    @property
    def simulation_source(self) -> ScenarioSource:
        return self.simulation.scenario_source or self.training.source
