"""The record of training: convergence, timing and the facts in `training/metadata.json`."""

from pathlib import Path
from typing import Any

import numpy as np

from cobre_py.arrays import floats, ints
from cobre_py.lp.tally import WIDTH
from cobre_py.model.inputs import Inputs
from cobre_py.results import files
from cobre_py.results.columns import OTHER, schema_of
from cobre_py.results.diagnostics import Whence, solve_stats, write_solver_tables
from cobre_py.sddp.engine import Phase
from cobre_py.sddp.pools import LOADED
from cobre_py.sddp.stopping import Iteration, gap_percent
from cobre_py.sddp.training import Trainer

CONVERGED = ("gap", "bound_stalling", "statistical")


def write_training(folder: Path, inputs: Inputs, trainer: Trainer) -> None:
    history, accounts, stage_ids = trainer.progress.history, trainer.accounts, inputs.system.calendar.ids
    kind = "exact" if trainer.sampler.exact else "statistical"
    convergence = [
        (
            *(
                item.number,
                item.lower_bound,
                item.upper.mean if item.upper else np.nan,
                item.upper and item.upper.std,
                kind,
            ),
            *(_gap(item), item.cuts_added, item.cuts_removed, item.cuts_active),
            *(round(1000 * seconds) for seconds in (item.forward_seconds, item.backward_seconds, item.seconds)),
            *(trainer.sampler.count, item.lp_solves, item.mean_resident_cuts),
        )
        for item in history
    ]
    files.write_rows(folder / "convergence.parquet", schema_of(OTHER["convergence"]), convergence)

    rows, names = np.vstack([np.zeros((0, 3 + WIDTH)), *accounts.by_stage]), [phase.name.lower() for phase in Phase]
    phases, none = [names[phase] for phase in ints(rows[:, 1]).tolist()], np.full(len(rows), np.nan)
    whence = Whence(rows[:, 0], none, phases, floats(stage_ids[ints(rows[:, 2])]), none, none)
    write_solver_tables(folder, whence, rows[:, 3:])

    workers = np.vstack([np.zeros((0, 4 + len(Phase))), *accounts.by_worker])
    wall, busy = 1000 * workers[:, 3], 1000 * workers[:, 4:-1]
    timing = [*workers[:, :3].T, wall, busy.sum(axis=1), (wall - busy.sum(axis=1)).clip(min=0), *busy.T]
    files.write_parquet(folder / "timing" / "iterations.parquet", schema_of(OTHER["iteration_timing"]), timing)

    settings = inputs.case.config.training.cut_selection
    if settings.selection or settings.max_active_per_stage:
        selections = []
        for s in trainer.selections:
            after = s.active_before - s.deactivated + s.reactivated
            budget = (s.evicted, after - s.evicted) if settings.max_active_per_stage else (None, None)
            counts = s.populated, s.active_before, s.deactivated, s.reactivated, after
            selections.append((s.iteration, stage_ids[s.stage], *counts, 1000 * s.seconds, *budget))
        files.write_rows(folder / "cut_selection" / "iterations.parquet", schema_of(OTHER["cut_selection"]), selections)


def _gap(item: Iteration) -> float | None:
    return item.gap_percent if item.lower_bound > 0 else None


def training_facts(inputs: Inputs, trainer: Trainer, caveats: list[str]) -> dict[str, Any]:
    case, engine, history = inputs.case, trainer.engine, trainer.progress.history
    config, last, reason = case.config, history[-1], trainer.progress.reason
    tally, (generated, active, feasibility) = trainer.accounts.total(), engine.count_cuts()
    loaded = sum(int((pool.records["iteration"] == LOADED).sum()) for pool in engine.pools)
    return {
        "configuration": {
            "seed": config.training.tree_seed,
            "max_iterations": config.training.iteration_limit,
            "forward_passes": trainer.sampler.count,
            "stopping_mode": config.training.stopping_mode,
            "policy_mode": config.policy.mode,
            "cut_formulation": config.training.cut_formulation,
            "warm_up_iterations": trainer.warm_up_iterations,
            "bit_reproducible": trainer.wait_for_cuts is None,
        },
        "problem_dimensions": {
            **{f"num_{name}": len(getattr(case, name)) for name in ("stages", "hydros", "thermals", "buses", "lines")},
            "state_dimension": len(inputs.layout.initial),
        },
        "iterations": {"completed": last.number, "converged_at": last.number if reason in CONVERGED else None},
        "convergence": {"achieved": reason in CONVERGED, "final_gap_percent": _gap(last), "termination_reason": reason},
        "row_pool": {
            "total_generated": generated - loaded,
            "total_active": active,
            "peak_active": max(item.cuts_active for item in history),
            "cuts_active": active,
            "rows_in_lp_total": int(tally.resident_cuts),
            "rows_in_lp_solve_count": int(tally.solves),
            "rows_in_lp_max": int(trainer.accounts.most_resident),
            "total_loaded": loaded,
            "feasibility_cuts": feasibility,
        },
        "bounds": _bounds(trainer, caveats),
        "solve_stats": {
            **solve_stats(tally, engine.team.size * engine.team.threads),
            "forward_solve_seconds": trainer.accounts.total(Phase.FORWARD).seconds,
            "backward_solve_seconds": trainer.accounts.total(Phase.BACKWARD).seconds,
        },
    }


def _bounds(trainer: Trainer, caveats: list[str]) -> dict[str, Any]:
    history = trainer.progress.history
    last, upper = history[-1], history[-1].upper
    certified = [item.deterministic_upper_bound for item in history if item.deterministic_upper_bound is not None]
    bounds: dict[str, Any] = {
        "final_lower_bound": last.lower_bound,
        "final_upper_bound": upper and upper.mean,
        "final_upper_bound_std": upper and upper.std,
        "final_upper_bound_kind": "exact" if trainer.sampler.exact else "statistical",
        "final_upper_bound_half_width_95": upper and upper.half_width(),
        "forward_cost_bounds_optimum": trainer.forward_cost_bounds,
        "lower_bound_kind": "guaranteed" if not caveats else "estimate" if trainer.sample else "not_guaranteed",
        "lower_bound_guaranteed": not caveats,
        "lower_bound_caveats": caveats,
        "deterministic_upper_bound": min(certified, default=None),
        "deterministic_upper_bound_condition": trainer.inner and trainer.inner.steepness.condition,
    }
    if checked := next((item for item in reversed(history) if item.check), None):
        check = checked.check
        assert check is not None
        bounds["check"] = {
            "iteration": checked.number,
            "scenarios": check.paths,
            "mean_cost": check.mean,
            "standard_error": check.standard_error,
            "gap_percent": gap_percent(check.mean, checked.lower_bound),
            "gap_standard_error_percent": 100 * check.standard_error / max(1.0, abs(checked.lower_bound)),
        }
    return bounds
