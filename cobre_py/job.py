"""One run, from a plan to its files. Every rank goes through it; only the first writes, apart from scenarios."""

import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cobre_py import __version__
from cobre_py.arrays import floats
from cobre_py.case.config import ScenarioSource
from cobre_py.errors import Caution, FileError, SolveError
from cobre_py.lp.highs import highs_version
from cobre_py.parallel.team import Team
from cobre_py.plan import Plan
from cobre_py.restart import Start, find_start
from cobre_py.results import files, folder
from cobre_py.results.dictionaries import write_dictionaries
from cobre_py.results.echoes import fit_deviation, write_echoes
from cobre_py.results.inflows import write_inflow_statistics
from cobre_py.results.manifest import describe_policy
from cobre_py.results.simulation import ScenarioWriter, describe_axes, summarising
from cobre_py.results.store import CHECKPOINT, Store, load_cuts
from cobre_py.results.training import training_facts, write_training
from cobre_py.sddp.diagnosis import explain
from cobre_py.sddp.engine import Engine, StageFailure
from cobre_py.sddp.forward import discount_factors
from cobre_py.sddp.simulation import simulate
from cobre_py.sddp.stopping import Iteration
from cobre_py.sddp.training import Trainer
from cobre_py.sizing import shortages, size_up


class Observer:
    """Hears of a run's progress, on the first rank."""

    def started(self, plan: Plan, team: Team) -> None: ...

    def warned(self, caution: Caution) -> None: ...

    def warmed_up(self, number: int, lower_bound: float, elapsed_seconds: float) -> None: ...

    def iterated(self, iteration: Iteration) -> bool | None:
        """True stops training; only a run in one process may say so."""

    def simulated(self, done: int, total: int) -> None: ...


def run_job(
    make_plan: Callable[[], Plan], output: Path, team: Team, observer: Observer, stop_requested: Callable[[], bool]
) -> bool:
    """False if a signal or the observer cut the run short."""
    with ExitStack() as held, team.working():
        prepared = []

        def prepare() -> tuple[Plan, Start | None]:
            plan = make_plan()
            held.enter_context(folder.locked(output, plan.findings))
            start = find_start(plan, output / plan.inputs.case.config.policy.path)
            prepared.append(time.perf_counter())
            return plan, start

        began = files.now(), time.perf_counter()
        plan, start = team.from_root(prepare)
        plan.inputs.seconds["broadcast_seconds"] = (
            time.perf_counter() - prepared[0] if team.size > 1 and prepared else 0.0
        )
        job = _Job(plan, start, output, team, observer if team.rank == 0 else Observer(), stop_requested, began)
        with job.explaining():
            config = plan.inputs.case.config
            return (not config.training.enabled or job.train()) and (not config.simulation.enabled or job.simulate())


class _Job:
    def __init__(
        self,
        plan: Plan,
        start: Start | None,
        output: Path,
        team: Team,
        observer: Observer,
        stop_requested: Callable[[], bool],
        began: tuple[str, float],
    ) -> None:
        self.plan, self.start, self.output, self.team, self.observer = plan, start, output, team, observer
        self.inputs, self.config, self.stop_requested, self.began = (
            plan.inputs,
            plan.inputs.case.config,
            stop_requested,
            began,
        )
        self.leads, self.warnings_shown = team.rank == 0, 0
        building = time.perf_counter()
        self.engine = Engine(plan.graph, plan.options(start.about.multi_cut if start else None), team)
        plan.inputs.seconds["model_seconds"] = time.perf_counter() - building
        observer.started(plan, team)
        for shortage in shortages(size_up(plan, team.threads), team.hosts.count(team.hosts[0])):
            self.warn("At its iteration limit this run will not fit", shortage)
        self.warn()
        about = describe_policy(plan.inputs, self.engine, plan.fingerprint, plan.caveats)
        self.store = Store(output / self.config.policy.path, about, plan.inputs, self.engine)
        self.policy_id = start.about.cut_files[-1] if start else None
        self.lower_bound: float | None = None
        if start:
            load_cuts(start.folder, start.about, start.records, self.engine, [item.label for item in about.state])
            self.engine.adopt_bases(start.bases or [])

    def warn(self, message: str | None = None, detail: str | None = None) -> None:
        """Add a warning, and show all that have not been shown."""
        if message:
            self.plan.findings.warn(message, detail)
        for caution in self.plan.findings.warnings[self.warnings_shown :]:
            self.observer.warned(caution)
        self.warnings_shown = len(self.plan.findings.warnings)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except StageFailure as failure:
            if failure.on_all_ranks and not self.leads:
                time.sleep(600)  # the first rank explains it, and ends the job
            place = self.output / "failure" / (f"rank_{self.team.rank}" if self.team.rank else "")
            message = explain(self.engine, failure, place / "stage.mps")
            with suppress(FileError):
                self.store.salvage(place / "policy")
                message += f" The cuts so far are in {place / 'policy'}."
            raise SolveError(message) from None

    def train(self) -> bool:
        plan, config, output = self.plan, self.config, self.output
        checker = plan.sampler(ScenarioSource(), 1, plan.steps())
        trainer = Trainer(
            self.engine,
            config.training,
            plan.training_sampler,
            checker,
            plan.inner_bound(),
            0 if self.start else plan.warm_up_iterations(),
        )
        self._resume(trainer)
        if self.leads:
            folder.clear_training(output)
            self.store.prune_states(len(trainer.progress.history))
            write_dictionaries(output / "training" / "dictionaries", self.inputs.system)
            write_echoes(output, self.inputs)
        self.inputs.seconds["total_seconds"] = time.perf_counter() - self.began[1]

        saving = config.policy.checkpointing
        interval = saving.interval_iterations or 1
        first = interval if saving.initial_iteration is None else saving.initial_iteration
        for iteration in trainer.train(self.stop_requested, self.observer.warmed_up):
            if self.leads and config.exports.states:
                self.store.export_states(iteration.number, trainer.visits)
            due = saving.enabled and iteration.number >= first and (iteration.number - first) % interval == 0
            if self.leads and due and not trainer.progress.reason:
                self.store.checkpoint(trainer.progress)
            if self.observer.iterated(iteration) is True:
                trainer.progress.reason = trainer.progress.reason or "interrupted"
        finished, last = trainer.progress.reason != "interrupted", trainer.progress.history[-1]
        self.lower_bound = last.lower_bound
        if self.leads:
            self.policy_id = self.store.finish(trainer.progress)
            self._check_bounds(trainer)
            write_training(output / "training", self.inputs, trainer)
            self._write_scaling()
            facts = training_facts(self.inputs, trainer, plan.caveats) | {"setup": self.inputs.seconds}
            facts["training_seconds"] = last.elapsed_seconds
            self._close(output / "training", facts | fit_deviation(self.inputs.system), finished)
        return finished

    def _resume(self, trainer: Trainer) -> None:
        start = self.start
        if start is None or start.progress is None:
            return
        trainer.progress = start.progress
        if start.about.stopping != self.store.about.stopping or start.progress.reason == "interrupted":
            start.progress.reason = (
                "iteration_limit" if len(start.progress.history) >= self.config.training.iteration_limit else None
            )
        if start.folder.name == CHECKPOINT and start.folder.parent == self.store.folder:
            self.store.continue_from(start.about)

    def _check_bounds(self, trainer: Trainer) -> None:
        last = trainer.progress.history[-1]
        proofs = [last.deterministic_upper_bound, last.upper.mean if last.upper and last.upper.std is None else None]
        for bound in proofs:
            if bound is not None and last.lower_bound > bound + 1e-6 * max(1.0, abs(bound)):
                self.warn(
                    "The lower bound is above an upper bound; do not trust it",
                    f"{last.lower_bound:.8g} against {bound:.8g}",
                )
        if trainer.inner and last.deterministic_upper_bound is None:
            self.warn("No deterministic upper bound was found, since a stage has no known state with a feasible future")
        if last.upper is None:
            self.warn("The last forward pass still met an infeasible stage; train for more iterations")

    def _write_scaling(self) -> None:
        stages = [
            {
                "stage_id": self.inputs.case.stages[node.stage].id,
                "node_id": node.id,
                "dimensions": {
                    "num_cols": program.columns,
                    "num_rows": program.rows,
                    "num_nz": len(program.matrix.value),
                },
                "cost_scale_factor": program.cost_unit,
            }
            for node, program in zip(self.engine.graph.nodes, self.engine.programs, strict=True)
        ]
        files.write_json(self.output / "training" / "scaling_report.json", {"stages": stages})

    def simulate(self) -> bool:
        sampler, team, place = self.plan.simulation_sampler, self.team, self.output / "simulation"
        self.began = files.now(), time.perf_counter()
        if self.leads:
            folder.clear_simulation(self.output)
        votes = team.share([(floats([self.stop_requested()]),)])  # also: nobody writes before the clearing
        if any(vote for (vote,) in votes):
            return False
        writer = ScenarioWriter(place, self.inputs, discount_factors(self.engine, sampler.stages))
        most_held = self.config.simulation.io_channel_capacity
        rounds = simulate(
            self.engine, sampler, self.plan.assembler.readouts(), writer.write, most_held, self.stop_requested
        )
        if not self.leads:
            return sum(len(bundle.numbers) for bundles in rounds for bundle in bundles) == sampler.count
        with summarising(writer) as summary:
            for bundles in rounds:
                summary.add(bundles)
                self.observer.simulated(len(summary.costs), sampler.count)
        facts, finished = summary.finish(sampler.count, team.size * team.threads), len(summary.costs) == sampler.count
        write_inflow_statistics(place / "inflow_statistics.parquet", self.inputs)
        cost, bound = facts["cost"], self.lower_bound
        comparable = (
            finished and sampler.in_sample and self.engine.graph.risk_neutral and (sampler.exact or sampler.count >= 30)
        )
        if (
            comparable
            and bound is not None
            and bound > cost["mean_cost"] + 2 * cost["half_width_95"] + 1e-6 * abs(bound)
        ):
            self.warn(
                "The lower bound is significantly above the simulated cost",
                f"{bound:.8g} against {cost['mean_cost']:.8g}",
            )
        facts |= describe_axes(self.inputs, sampler.stages)
        facts["risk_averse"] = not self.engine.graph.risk_neutral
        self._close(place, facts, finished)
        return finished

    def _close(self, place: Path, facts: dict[str, Any], finished: bool) -> None:
        """The metadata, and then the marker."""
        common = {
            "software": "cobre-py",
            "software_version": __version__,
            "hostname": socket.gethostname(),
            "solver": "highs",
            "solver_version": highs_version(),
            "started_at": self.began[0],
            "completed_at": files.now(),
            "duration_seconds": time.perf_counter() - self.began[1],
            "status": "complete" if finished else "partial",
            "case": self.inputs.case.folder.resolve().name,
            "policy": {"path": os.path.relpath(self.store.folder, self.output), "id": self.policy_id},
        }
        tail = {
            "distribution": self.team.describe(),
            "warnings": [asdict(caution) for caution in self.plan.findings.warnings],
        }
        files.write_json(place / "metadata.json", common | facts | tail, durable=True)
        if finished:
            folder.mark_success(place)
