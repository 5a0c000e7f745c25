"""What the run made of its inputs: fitted models and resolved constraints. Those in input layouts load back."""

from pathlib import Path
from typing import Any

import numpy as np

from cobre_py.arrays import Bools, Floats, floats
from cobre_py.case import tables
from cobre_py.case.expression import VARIABLES
from cobre_py.case.table import TableSpec
from cobre_py.model.inputs import Inputs
from cobre_py.results import files
from cobre_py.results.columns import schema_of
from cobre_py.stochastic.record import EPOCH
from cobre_py.system.generic import GenericRow
from cobre_py.system.system import System

ECHO = (
    "stage_id,block_id?,constraint_id,constraint_name string,term_index? i32,variable_kind? string,variable? string,"
    "coefficient?,bound_lower?,bound_upper?,derived_shape string,slack_enabled bool,slack_penalty?"
)
EVAPORATION = "hydro_id,stage_id?,intercept_m3s,volume_slope_m3s_per_hm3,reference_volume_hm3,source string"
DEVIATION = "hydro_id,stage_id?,v,q,fph_exact,fpha_fitted,deviation,relative"
ESTIMATION_PATHS = {  # by whether the case has a history, statistics and coefficients
    (False, False, False): "deterministic",
    (False, False, True): "deterministic",
    (False, True, False): "user_stats_white_noise",
    (False, True, True): "user_provided_no_history",
    (True, False, False): "full_estimation",
    (True, False, True): "user_ar_history_stats",
    (True, True, False): "partial_estimation",
    (True, True, True): "user_provided_all",
}


def write_echoes(output: Path, inputs: Inputs) -> None:
    system, case = inputs.system, inputs.case
    _write_planes(output / "hydro_models", system)
    _write_evaporation(output / "hydro_models", system)
    _write_provenance(output / "training", inputs)
    if any(system.generic):
        rows = [
            line
            for stage, own in zip(case.stages, system.generic, strict=True)
            for row in own
            for line in _echo(stage.id, row)
        ]
        rows.sort(key=lambda line: line[2])  # by constraint
        files.write_rows(output / "generic_constraints" / "resolved_echo.parquet", schema_of(ECHO), rows)
    late = [
        (item.thermal_id, item.start_date.toordinal() - EPOCH, item.end_date.toordinal() - EPOCH, item.value_mw)
        for queue in system.commitments
        for item in queue.after_horizon
    ]
    if late:
        schema = schema_of("thermal_id,start_date date,end_date date,value_mw")
        files.write_rows(output / "anticipated" / "fixed_deliveries.parquet", schema, sorted(late))
    if case.config.exports.stochastic:
        _write_stochastic(output / "stochastic", inputs)


def _echo(stage_id: int, row: GenericRow) -> list[tuple[Any, ...]]:
    lower, upper = (bound if np.isfinite(bound) else None for bound in (row.lower, row.upper))
    shape = "cap" if lower is None else "floor" if upper is None else "equality" if lower == upper else "band"
    slack, lines = row.constraint.slack, []
    for at, (variable, coefficient) in enumerate(row.terms):
        signature, arguments = VARIABLES[variable.name], f"id={variable.entity_id}"
        for name, takes, value in (
            ("bus", signature.takes_bus, variable.bus_id),
            ("block", signature.takes_block, variable.block),
        ):
            arguments += f", {name}={'all' if value is None else value}" * takes
        text = f"{variable.name}({arguments})"
        head = stage_id, row.block, row.constraint.id, row.constraint.name
        lines.append((*head, at, variable.name, text, coefficient, lower, upper, shape, slack.enabled, slack.penalty))
    return lines


def _write_as_input(folder: Path, spec: TableSpec, *columns: Any) -> None:
    """In the layout of an input table, with Cobre's types."""
    kinds = {"real": "f64", "integer": "i32"}
    declaration = ",".join(
        f"{c.name}{'?' * c.optional} {'u32' if c.name.endswith('_index') else kinds[c.kind]}" for c in spec.columns
    )
    path = folder / f"{spec.stem.rpartition('/')[2]}.parquet"
    files.write_parquet(path, schema_of(declaration), columns)


def _stacked(parts: list[list[Any]], width: int) -> Floats:
    """Columns from parts whose own columns broadcast against one another."""
    return np.hstack([np.zeros((width, 0)), *(floats(np.broadcast_arrays(*part)) for part in parts)])


def _write_planes(folder: Path, system: System) -> None:
    if not (fits := system.production.fits):
        return
    keys = [(system.case.hydros[plant].id, system.case.stages[stage].id) for plant, stage in fits]
    by_plane = np.repeat(keys, [len(fit.planes) for fit in fits.values()], axis=0)
    numbers = np.concatenate([np.arange(len(fit.planes)) for fit in fits.values()])
    planes = np.concatenate([fit.planes for fit in fits.values()])
    _write_as_input(folder, tables.HYPERPLANES, *by_plane.T, numbers, *planes.T, 1.0, np.nan, np.nan, np.nan)
    if system.case.config.exports.fpha_deviation_points:
        parts = []
        for key, fit in zip(keys, fits.values(), strict=True):
            gap = fit.fitted_mw - fit.exact_mw
            relative = np.abs(gap) / max(fit.exact_mw.max(), 1e-12)
            parts.append([*key, fit.volume_hm3, fit.flow_m3s, fit.exact_mw, fit.fitted_mw, gap, relative])
        files.write_parquet(folder / "fpha_deviation_points.parquet", schema_of(DEVIATION), _stacked(parts, 8))


def _has_own_reference(system: System) -> Bools:
    given = [bool(hydro.evaporation and hydro.evaporation.reference_volumes_hm3) for hydro in system.case.hydros]
    return np.array(given, bool)


def _write_evaporation(folder: Path, system: System) -> None:
    model, stage_ids = system.evaporation, system.calendar.ids
    plant, stage = np.nonzero(model.modelled[:, None] & np.ones(len(stage_ids), bool))
    if len(plant):
        values = (grid[plant, stage] for grid in (model.intercept_m3s, model.slope_m3s_per_hm3, model.reference_hm3))
        sources = np.where(_has_own_reference(system)[plant], "user_supplied", "default_midpoint").tolist()
        columns = floats([hydro.id for hydro in system.case.hydros])[plant], stage_ids[stage], *values, sources
        files.write_parquet(folder / "evaporation_models.parquet", schema_of(EVAPORATION), columns)


def _write_provenance(folder: Path, inputs: Inputs) -> None:
    system, hydros = inputs.system, inputs.case.hydros
    fits, evaporation, own = system.production.fits, system.evaporation, _has_own_reference(system)
    supplied, midpoint = own & evaporation.modelled, ~own & evaporation.modelled
    first = {plant: (plant, stage) for plant, stage in sorted(system.production.planes, reverse=True)}
    details = [
        {
            "hydro_id": hydros[plant].id,
            "name": hydros[plant].name,
            "source": "computed_from_geometry" if key in fits else "precomputed_hyperplanes",
            "n_planes": len(system.production.planes[key]),
        }
        for plant, key in sorted(first.items())
    ]
    idle = [hydro for hydro in hydros if hydro.generation.model == "fpha" and hydro.generation.max_turbined_m3s <= 1e-9]
    summary = {
        "n_constant": len(hydros) - len(details),
        "n_fpha": len(details),
        "total_planes": sum(len(system.production.planes[key]) for key in first.values()),
        "fpha_details": details,
        "no_turbine_capacity": [{"hydro_id": hydro.id, "name": hydro.name} for hydro in idle],
        "n_evaporation": evaporation.modelled.sum(),
        "n_no_evaporation": (~evaporation.modelled).sum(),
        "n_user_supplied_ref": supplied.sum(),
        "n_default_midpoint_ref": midpoint.sum(),
    }
    files.write_json(folder / "hydro_models.json", summary)
    computed = sum(key in fits for key in first.values())
    production = {
        "n_fpha_computed_from_geometry": computed,
        "n_fpha_precomputed_hyperplanes": len(details) - computed,
        "n_evaporation_ref_user_supplied": supplied.sum(),
        "n_evaporation_ref_default_midpoint": midpoint.sum(),
    }
    files.write_json(
        folder / "model_provenance.json", {"inflow": _inflow_provenance(inputs), "hydro_production": production}
    )


def fit_deviation(system: System) -> dict[str, Any]:
    """The part of the metadata about fitted planes."""
    entries = {}
    for (plant, stage), fit in reversed(system.production.fits.items()):
        entries[id(fit)] = plant, stage, fit
    rows = [
        {
            "entity_id": system.case.hydros[plant].id,
            "stage_id": system.case.stages[stage].id,
            "relative": fit.relative_deviation,
            "mean_abs": float(np.abs(fit.fitted_mw - fit.exact_mw).mean()),
            "max_abs": float(np.abs(fit.fitted_mw - fit.exact_mw).max()),
        }
        for plant, stage, fit in entries.values()
    ]
    if not rows:
        return {}
    worst = max(rows, key=lambda row: row["relative"])
    totals = {"mean_abs": np.mean([row["mean_abs"] for row in rows]), "max_abs": max(row["max_abs"] for row in rows)}
    return {
        "production_fit_deviation": {
            "n_entries": len(rows),
            **totals,
            "worst_relative": worst["relative"],
            "worst_entry": worst,
        }
    }


def _inflow_provenance(inputs: Inputs) -> dict[str, Any]:
    case, model = inputs.case, inputs.process.model
    given = {
        "statistics": len(case.inflow_stats) > 0,
        "coefficients": len(case.ar_coefficients) + len(case.var_coefficients) > 0,
        "correlation": "correlation" in case.present,
    }
    source = {name: "estimated" if name in model.estimated else "user_file" if given[name] else "n/a" for name in given}
    fitted, openings, settings = (
        "coefficients" in model.estimated,
        case.config.training.source.openings,
        case.config.estimation,
    )
    return {
        "estimation_path": ESTIMATION_PATHS[len(case.history) > 0, given["statistics"], given["coefficients"]],
        "seasonal_stats_source": source["statistics"],
        "ar_coefficients_source": source["coefficients"],
        "correlation_source": source["correlation"],
        "opening_tree_source": "user_file" if openings and openings.source == "file" else "estimated",
        "n_hydros": len(case.hydros),
        "ar_method": ("VAR1" if model.vector else settings.order_selection.upper()) if fitted else None,
        "ar_max_order": max(int(model.order.max(initial=0)), int(bool(model.vector))) if fitted else None,
        "white_noise_fallbacks": [
            h.id
            for h, orders in zip(case.hydros, model.order, strict=True)
            if fitted and not model.vector and not orders.any()
        ],
    }


def _write_stochastic(folder: Path, inputs: Inputs) -> None:
    case, model = inputs.case, inputs.process.model
    plant_ids = floats([hydro.id for hydro in case.hydros])

    def keys(plant: Any, row: Any) -> tuple[Any, Any]:
        return plant_ids[plant], model.stage_ids[row]

    at = np.nonzero(np.isfinite(model.mean_m3s))
    _write_as_input(folder, tables.INFLOW_STATS, *keys(*at), model.mean_m3s[at], model.std_m3s[at])
    at = np.nonzero(np.arange(model.coefficients.shape[-1]) < model.order[..., None])
    _write_as_input(folder, tables.AR_COEFFICIENTS, *keys(*at[:2]), at[2] + 1, model.coefficients[at])
    at = np.nonzero(np.isfinite(model.annual[..., 0]))
    _write_as_input(folder, tables.ANNUAL_COMPONENT, *keys(*at), *model.annual[at].T)
    if model.vector:
        plant, source = np.indices((len(plant_ids),) * 2).reshape(2, -1)
        by_id = {model.stage_ids[row]: matrix for row, matrix in model.vector.items()}
        matrices = {stage.id: by_id[stage.id] for stage in case.stages}
        same = all(np.array_equal(matrix, model.vector[len(model.stage_ids) - 1]) for matrix in matrices.values())
        parts = [
            [plant_ids[plant], np.nan if same else i, plant_ids[source], matrix.ravel()]
            for i, matrix in matrices.items()
        ]
        _write_as_input(folder, tables.VAR_COEFFICIENTS, *_stacked(parts[:1] if same else parts, 4))
    parts = [
        [stage.id, *np.indices(noise.shape).reshape(2, -1), noise.ravel()]
        for stage, noise in zip(case.stages, inputs.tree.noise, strict=True)
    ]
    _write_as_input(folder, tables.OPENINGS, *_stacked(parts, 4))
    if case.load_stats["std_mw"].any():
        _write_as_input(folder, tables.LOAD_STATS, *case.load_stats.columns.values())

    profiles = {
        name: {
            "correlation_groups": [
                {
                    "name": group.name,
                    "entities": [{"type": kind, "id": i} for kind, i in group.members],
                    "matrix": group.matrix,
                }
                for group in groups
            ]
        }
        for name, groups in model.profiles.groups.items()
    }
    schedule = [{"stage_id": i, "profile_name": name} for i, name in sorted(model.profiles.schedule.items())]
    files.write_json(
        folder / "correlation.json", {"method": "spectral", "profiles": profiles, "schedule": schedule}, indent=None
    )
    if model.report:
        files.write_json(folder / "fitting_report.json", {"hydros": model.report}, indent=None)
