"""How each plant makes power at each stage: a constant productivity or planes. Also the energy quantities."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cobre_py.arrays import Bools, Floats, floats
from cobre_py.case.case import Case
from cobre_py.case.hydro import BySeason, ByStageRange, FphaConfig, Hydro, ReferenceVolume
from cobre_py.case.hydro import Production as Entry
from cobre_py.errors import Findings
from cobre_py.system import geometry
from cobre_py.system.calendar import Calendar
from cobre_py.system.fpha import Fit, fit_planes, fitting_range_hm3
from cobre_py.system.overrides import Overrides

FILE = "system/hydro_production_models.json"
DEFAULT_REFERENCE = ReferenceVolume(percentile=0.65)
POOR_FIT = 0.05


@dataclass(frozen=True)
class Production:
    """By plant and stage."""

    uses_planes: Bools
    productivity: Floats  # MW per m³/s; 0 where planes apply
    planes: dict[tuple[int, int], Floats] = field(default_factory=dict)  # rows of γ0, γv, γq, γs
    fits: dict[tuple[int, int], Fit] = field(default_factory=dict)  # where the planes were fitted here
    energy: dict[str, Floats] = field(default_factory=dict)  # by the tags of computed parameters


def resolve_production(case: Case, calendar: Calendar, findings: Findings) -> Production:
    shape = (len(case.hydros), len(calendar))
    models = {model.hydro_id: model for model in case.production.production_models}
    entries = [_entries(hydro, models.get(hydro.id), calendar) for hydro in case.hydros]
    table = Overrides(case.productivity, case.hydros, calendar)
    tabled = table.by_stage("equivalent_productivity_mw_per_m3s", np.nan)
    reference_hm3 = np.zeros(shape)
    for at, hydro in enumerate(case.hydros):
        for entry, stages in entries[at]:
            reference_hm3[at, stages] = _reference_hm3(hydro, entry)

    result = Production(np.zeros(shape, bool), np.zeros(shape))
    for at, hydro in enumerate(case.hydros):
        for entry, stages in entries[at]:
            config = entry.fpha_config
            if entry.model != "fpha":
                result.productivity[at, stages] = _constant(hydro, entry, tabled[at, stages], findings)
            elif hydro.generation.max_turbined_m3s <= 1e-9:
                continue
            elif config and config.source == "computed":
                if fit := _fit(case, hydro, config, reference_hm3[:, stages[0]], findings):
                    result.fits.update({(at, stage): fit for stage in stages})
                    result.planes.update({(at, stage): fit.planes for stage in stages})
            else:
                result.planes.update({(at, t): _given_planes(case, hydro, case.stages[t].id, findings) for t in stages})
    for key in result.planes:
        result.uses_planes[key] = True
    result.energy.update(_energy(case, result, table, tabled, reference_hm3, findings))
    return result


def _entries(hydro: Hydro, model: ByStageRange | BySeason | None, calendar: Calendar) -> list[tuple[Entry, list[int]]]:
    """Each production entry of a plant, with the stages at which it applies."""
    ids = calendar.ids
    matches: list[tuple[Entry, Bools]] = []
    if isinstance(model, ByStageRange):
        for span in model.stage_ranges:
            last = np.inf if span.end_stage_id is None else span.end_stage_id
            matches.append((span, (span.start_stage_id <= ids) & (ids <= last)))
    elif model:
        seasons = np.array([calendar.season[stage.id] for stage in calendar.stages])
        matches += [(entry, seasons == entry.season_id) for entry in model.seasons]
    default = model.default_model if isinstance(model, BySeason) else hydro.generation.model
    matches.append((Entry(model=default), np.ones(len(ids), bool)))
    first = np.argmax([stages for _, stages in matches], axis=0)
    return [(matches[at][0], np.flatnonzero(first == at).tolist()) for at in sorted(set(first.tolist()))]


def _reference_hm3(hydro: Hydro, entry: Entry) -> float:
    reference, reservoir = entry.reference_volume or DEFAULT_REFERENCE, hydro.reservoir
    if reference.percentile is None:
        return reference.volume_hm3 or 0.0
    return reservoir.min_storage_hm3 + reference.percentile * (reservoir.max_storage_hm3 - reservoir.min_storage_hm3)


def _constant(hydro: Hydro, entry: Entry, tabled: Floats, findings: Findings) -> Floats | float:
    given = entry.productivity_mw_per_m3s
    if entry.model == "linearized_head":
        findings.warn("linearized_head is treated as constant productivity", hydro.label)
    if entry.fpha_config:
        findings.warn("fpha_config is not used where the model is not fpha", hydro.label)
    if given is None and np.isnan(tabled).any():
        message = "every stage without FPHA needs one, here or in system/hydro_energy_productivity"
        findings.error(FILE, message, hydro.label, "productivity_mw_per_m3s")
    elif given is not None and not np.isnan(tabled).all():
        message = "is also given in system/hydro_energy_productivity; keep one of the two"
        findings.error(FILE, message, hydro.label, "productivity_mw_per_m3s", given)
    return np.nan_to_num(tabled) if given is None else given


def _given_planes(case: Case, hydro: Hydro, stage_id: int, findings: Findings) -> Floats:
    rows = case.hyperplanes.of(hydro.id)
    own = rows["stage_id"] == stage_id
    rows = rows.take(own if own.any() else ~rows.filled("stage_id"))
    if not (rows["gamma_q"] > 0).any():
        message = "every stage with precomputed FPHA needs a plane with gamma_q above 0"
        findings.error(rows.file, message, hydro.label, "gamma_q")
    intercepts = rows["gamma_0"] * np.nan_to_num(rows["kappa"], nan=1.0)
    return np.column_stack([intercepts, rows["gamma_v"], rows["gamma_q"], rows["gamma_s"]])


def _fit(case: Case, hydro: Hydro, config: FphaConfig, reference_hm3: Floats, findings: Findings) -> Fit | None:
    shape, curves = case.geometry.of(hydro.id), case.tailrace.of(hydro.id)
    needs = {
        "rows in system/hydro_geometry": len(shape),
        "tailrace": hydro.tailrace or len(curves),
        "hydraulic_losses": hydro.hydraulic_losses,
        "efficiency": hydro.efficiency,
    }
    if missing := [name for name, given in needs.items() if not given]:
        findings.error(FILE, f"fitting the planes needs {', '.join(missing)}", hydro.label, "fpha_config.source")
        return None
    low, high = fitting_range_hm3(hydro, shape, config)
    if low > high:
        findings.error(FILE, f"is empty: {low:g} to {high:g} hm³", hydro.label, "fitting_window")
        return None
    tailrace = partial(geometry.tailrace_m, hydro)
    if len(curves):
        if np.ptp(curves["family_id"]) and not curves.filled("downstream_reference_level_m").all():
            findings.error(curves.file, "is needed with several families", hydro.label, "downstream_reference_level_m")
            return None
        tailrace = partial(geometry.backwater_tailrace_m, curves, _downstream_level_m(case, hydro, reference_hm3))
    history = case.history.of(hydro.id)["value_m3s"]
    mean_m3s = history.mean() if len(history) and history.mean() > 0 else hydro.generation.max_turbined_m3s
    fit = fit_planes(hydro, shape, config, tailrace, 2 * mean_m3s, case.production.fpha_plane_reduction)
    if fit.relative_deviation > POOR_FIT:
        detail = f"{hydro.label}: {fit.relative_deviation:.1%}"
        findings.warn("Fitted planes are off by more than 5 % of the peak power on average", detail)
    return fit


def _downstream_level_m(case: Case, hydro: Hydro, reference_hm3: Floats) -> float | None:
    for at, below in enumerate(case.hydros):
        if below.id == hydro.downstream_id and len(shape := case.geometry.of(below.id)):
            return float(geometry.forebay_m(shape, reference_hm3[at]))
    return None


def _energy(
    case: Case, production: Production, table: Overrides, tabled: Floats, reference_hm3: Floats, findings: Findings
) -> dict[str, Floats]:
    hydros, ones = case.hydros, np.ones(reference_hm3.shape)
    specific = table.by_stage(
        "specific_productivity_mw_per_m3s_per_m", [hydro.specific_productivity_mw_per_m3s_per_m for hydro in hydros]
    )
    low, high = (
        floats([getattr(h.reservoir, f"{end}_storage_hm3") for h in hydros])[:, None] for end in ("min", "max")
    )
    equivalent = np.where(production.uses_planes, tabled, production.productivity)
    integrated = np.full(ones.shape, np.nan)
    for at, hydro in enumerate(hydros):
        if len(shape := case.geometry.of(hydro.id)):
            tail_m = geometry.tailrace_m(hydro, hydro.generation.max_turbined_m3s)
            head_m = geometry.net_head_m(hydro, geometry.forebay_m(shape, reference_hm3[at]) - tail_m)
            equivalent[at] = np.where(np.isnan(equivalent[at]), specific[at] * head_m, equivalent[at])
            if high[at, 0] > low[at, 0] and np.isnan(tabled[at]).any():
                head_m = geometry.net_head_m(hydro, geometry.mean_forebay_m(shape, low[at, 0], high[at, 0]) - tail_m)
                integrated[at] = np.where(np.isnan(tabled[at]), specific[at] * head_m, np.nan)
        if np.isnan(equivalent[at]).any():
            message = "an FPHA plant needs it with geometry, or a row in system/hydro_energy_productivity"
            findings.error("system/hydros.json", message, hydro.label, "specific_productivity_mw_per_m3s_per_m")
    integrated = np.where(np.isnan(integrated), equivalent, integrated)
    stored = _down_the_river(case, integrated)
    return {
        "equivalent_productivity": equivalent,
        "accumulated_productivity": _down_the_river(case, equivalent),
        "integrated_equivalent_productivity": integrated,
        "integrated_accumulated_productivity": stored,
        "specific_productivity": specific,
        "reference_volume": reference_hm3,
        "reference_turbine": table.by_stage("reference_outflow_m3s", [h.generation.max_turbined_m3s for h in hydros]),
        "min_storage": low * ones,
        "max_storage": high * ones,
        "max_stored_energy": stored * (high - low),
    }


def _down_the_river(case: Case, own: Floats) -> Floats:
    """Each plant's value plus those of all plants downstream."""
    place = {hydro.id: at for at, hydro in enumerate(case.hydros)}
    total = own.copy()
    for at, hydro in enumerate(case.hydros):
        while hydro.downstream_id is not None:
            total[at] += own[place[hydro.downstream_id]]
            hydro = case.hydros[place[hydro.downstream_id]]
    return total
