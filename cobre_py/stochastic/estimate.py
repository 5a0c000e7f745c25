"""The standardised inflow model: what the case gives, completed from the history."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cobre_py.arrays import Floats, Ints, ints
from cobre_py.case.case import Case
from cobre_py.case.table import UNKNOWN_STAGES, Table
from cobre_py.errors import Findings
from cobre_py.stochastic import fit
from cobre_py.stochastic.correlation import Group, Profiles, given_profiles
from cobre_py.stochastic.record import history_by_period
from cobre_py.system.calendar import Calendar
from cobre_py.system.overrides import places, positions
from cobre_py.system.seasons import Cycle

PERIODS_FOR_OWN_PROFILE = 30


@dataclass
class InflowModel:
    """By plant and row. A row is a stage id: those before the study come first."""

    stage_ids: Ints
    season: list[int | None]
    mean_m3s: Floats  # NaN without statistics
    std_m3s: Floats
    order: Ints
    coefficients: Floats  # with a last axis over lags
    annual: Floats  # with a last axis of coefficient, mean and deviation; NaN without an annual term
    vector: dict[int, Floats]  # the VAR(1) matrix of each row, if the model is one
    profiles: Profiles
    estimated: set[str] = field(default_factory=set)  # of "statistics", "coefficients" and "correlation"
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def depth(self) -> int:
        """How many lags the model reads."""
        return max(int(self.order.max(initial=0)), 12 * bool(np.isfinite(self.annual).any()), int(bool(self.vector)))

    def cycle_rows(self, cycle: Cycle) -> tuple[Ints, Ints]:
        """The rows whose season is in a cycle, and the position of that season."""
        rows = [row for row, season in enumerate(self.season) if season in cycle.position]
        return ints(rows), ints([cycle.position[self.season[row] or 0] for row in rows])


def inflow_model(case: Case, calendar: Calendar, findings: Findings) -> InflowModel:
    has_coefficients = len(case.ar_coefficients) > 0 or len(case.var_coefficients) > 0
    estimating = len(case.history) > 0 and not (has_coefficients and len(case.inflow_stats))
    unnamed = {stage.id for stage in case.horizon.pre_study_stages if stage.season_id is None}
    season = {stage_id: own for stage_id, own in calendar.season.items() if stage_id not in unnamed}
    added = _seasons_of_lags(case, calendar, set(season.values())) if estimating else {}
    added = {stage_id: own for stage_id, own in added.items() if stage_id not in season}
    first_id = case.stages[0].id
    for stage_id in {stage_id for stage_id in case.inflow_stats["stage_id"].tolist() if stage_id < first_id}:
        lag = -stage_id if stage_id < 0 else first_id - stage_id
        season[stage_id] = calendar.season.get(stage_id, _season_before(calendar, lag))
    model = _given(case, dict(sorted((season | added).items())), findings)
    for stage_id in sorted(added.keys() & season.keys()):
        model.mean_m3s[:, model.stage_ids == stage_id] = np.nan
        message = "As in Cobre, the history replaces the statistics of a pre-study stage without a season_id"
        findings.warn(message, f"stage {stage_id}")
    annual = case.config.estimation.order_selection == "pacf_annual"
    if estimating and first_id > 0 and (annual or case.horizon.pre_study_stages):
        findings.warn("With stage ids that do not start at 0, this fit may give other inflows than Cobre's")
    if estimating and not calendar.cycles:
        findings.error("stages.json", "is needed to fit the inflow model to the history", field="season_definitions")
    elif estimating:
        for cycle in calendar.cycles:
            if len(model.cycle_rows(cycle)[0]):
                _estimate(case, cycle, model, not has_coefficients, findings)
    return model


def _season_before(calendar: Calendar, lag: int) -> int | None:
    """The season that lies so many before the first stage's."""
    first = calendar.stages[0].id
    cycle = calendar.cycle_of(first)
    return cycle.seasons[(cycle.position[calendar.season[first] or 0] - lag) % cycle.size].id if cycle else None


def _seasons_of_lags(case: Case, calendar: Calendar, staged: set[int | None]) -> dict[int, int | None]:
    """Stages before the study for the seasons that its first lags fall in, where the study has none."""
    cycle = calendar.cycle_of(case.stages[0].id)
    if cycle is None:
        return {}
    settings = case.config.estimation
    depth = 1 if settings.inflow_model == "var1" else settings.max_order
    earlier = {
        case.stages[0].id - lag: _season_before(calendar, lag) for lag in range(1, min(depth, cycle.size - 1) + 1)
    }
    return {stage_id: season for stage_id, season in earlier.items() if season not in staged}


def _given(case: Case, season: dict[int, int | None], findings: Findings) -> InflowModel:
    ids, shape = ints(list(season)), (len(case.hydros), len(season))

    def cells(table: Table) -> tuple[Table, tuple[Ints, Ints]]:
        known = table.take(np.isin(table["stage_id"], ids))
        if len(known) < len(table):
            findings.warn(UNKNOWN_STAGES, f"{table.file}: {len(table) - len(known)} rows", "UnusedEntity")
        return known, (places(case.hydros, known["hydro_id"]), positions(ids, known["stage_id"]))

    mean, std = np.full((2, *shape), np.nan)
    table, at = cells(case.inflow_stats)
    mean[at], std[at] = table["mean_m3s"], table["std_m3s"]
    table, at = cells(case.ar_coefficients)
    order, coefficients = np.zeros(shape, np.int64), np.zeros((*shape, table["lag"].max(initial=0)))
    coefficients[(*at, table["lag"] - 1)] = table["coefficient"]
    np.maximum.at(order, at, table["lag"])
    table, at = cells(case.annual_component)
    annual = np.full((*shape, 3), np.nan)
    annual[at] = np.column_stack([table[column.name] for column in table.spec.values])

    vector, table = {}, case.var_coefficients
    for row, stage_id in enumerate(ids.tolist() if len(table) else ()):
        own = table["stage_id"] == stage_id
        used = table.take(own | (~table.filled("stage_id") & ~np.isin(table["hydro_id"], table["hydro_id"][own])))
        vector[row] = np.zeros((shape[0], shape[0]))
        pairs = places(case.hydros, used["hydro_id"]), places(case.hydros, used["source_hydro_id"])
        vector[row][pairs] = used["coefficient"]
    return InflowModel(ids, list(season.values()), mean, std, order, coefficients, annual, vector, given_profiles(case))


def _estimate(case: Case, cycle: Cycle, model: InflowModel, fit_coefficients: bool, findings: Findings) -> None:
    rows, seasons = model.cycle_rows(cycle)
    values = history_by_period(case, cycle).values_m3s
    staged = np.isin(np.arange(values.shape[1]) % cycle.size, seasons)  # as in Cobre, other seasons are left out
    series = fit.standardise(np.where(staged, values, np.nan), cycle.size)
    if not _history_suffices(case, cycle, series.count, seasons[model.stage_ids[rows] >= case.stages[0].id], findings):
        return

    missing = np.isnan(model.mean_m3s[:, rows]) & (series.count[:, seasons] > 0)
    model.mean_m3s[:, rows] = np.where(missing, series.mean[:, seasons], model.mean_m3s[:, rows])
    model.std_m3s[:, rows] = np.where(missing, series.std[:, seasons], model.std_m3s[:, rows])
    model.estimated |= set() if len(case.inflow_stats) else {"statistics"}
    model.estimated |= {"coefficients"} if fit_coefficients else set()
    first_row = np.zeros(cycle.size, np.int64)
    first_row[seasons[::-1]] = rows[::-1]

    if fit_coefficients and case.config.estimation.inflow_model == "var1":
        matrix, residuals = fit.fit_var(series)
        model.vector.update(dict.fromkeys(rows.tolist(), matrix))
    elif model.vector:
        residuals, before = series.standard.copy(), fit.lagged(series.standard, 1)
        for season, row in enumerate(first_row.tolist()):
            residuals[:, season :: cycle.size] -= model.vector[row] @ before[:, season :: cycle.size]
    else:
        if fit_coefficients:
            _fit_par(case, cycle, model, values, series, findings)
        residuals = fit.par_residuals(series, model.order[:, first_row], model.coefficients[:, first_row])
    if "correlation" not in case.present:
        _estimate_correlation(case, cycle, model, residuals)


def _history_suffices(case: Case, cycle: Cycle, count: Ints, seasons: Ints, findings: Findings) -> bool:
    errors, wanted = len(findings.errors), case.config.estimation.min_observations_per_season
    for hydro, counts in zip(case.hydros, count[:, seasons], strict=True):
        if counts.size and counts.min() < 2:
            label = cycle.seasons[seasons[counts.argmin()]].label
            message = f"has {counts.min()} complete observations of the season {label}; a fit needs 2 or more"
            findings.error(case.history.file, message, hydro.label)
        elif counts.size and counts.min() < wanted:
            findings.warn(f"Seasons have fewer than {wanted} observations", f"{hydro.label}: {counts.min()}")
    return len(findings.errors) == errors


def _fit_par(
    case: Case, cycle: Cycle, model: InflowModel, values: Floats, series: fit.Series, findings: Findings
) -> None:
    settings = case.config.estimation
    if settings.order_selection == "pacf_annual" and cycle.size != fit.MONTHS:
        findings.error("config.json", "needs twelve monthly seasons", None, "estimation.order_selection", "pacf_annual")
        return
    if len(case.annual_component):
        findings.warn("The fit to the history replaces the given annual component", case.annual_component.file)
    rows, seasons = model.cycle_rows(cycle)
    result = fit.fit_par(values, series, settings)
    if model.coefficients.shape[-1] != settings.max_order:
        model.coefficients = np.zeros((*model.order.shape, settings.max_order))
    model.order[:, rows], model.coefficients[:, rows] = result.order[:, seasons], result.coefficients[:, seasons]
    model.annual[:, rows] = np.nan
    if result.annual and result.annual_coefficient is not None:
        terms = np.stack([result.annual_coefficient, result.annual.mean, result.annual.std], axis=-1)
        model.annual[:, rows] = np.where(terms[..., 2:] > 0, terms, np.nan)[:, seasons]

    for at, hydro in enumerate(case.hydros):
        entry = model.report.setdefault(str(hydro.id), {"selected_order": 0, "coefficients": []})
        entry["selected_order"] = max(entry["selected_order"], int(result.order[at].max()))
        entry["coefficients"] += [
            phi[:order].tolist() for phi, order in zip(result.coefficients[at], result.order[at], strict=True)
        ]
        entry.setdefault("contribution_reductions", [])
    for reduction in result.reductions:
        hydro, season = case.hydros[reduction.pop("plant")], cycle.seasons[reduction.pop("season")]
        model.report[str(hydro.id)]["contribution_reductions"].append({"season_id": season.id, **reduction})


def _estimate_correlation(case: Case, cycle: Cycle, model: InflowModel, residuals: Floats) -> None:
    members, profiles = [("inflow", hydro.id) for hydro in case.hydros], model.profiles
    model.estimated.add("correlation")
    pooled = [Group("default", members, fit.pairwise_correlation(residuals)[0])]
    prefix = "default" if "default" not in profiles.groups else f"pooled_{cycle.size}"
    profiles.groups[prefix] = pooled
    rows, seasons = model.cycle_rows(cycle)
    for season in sorted(set(seasons.tolist())):
        matrix, fewest = fit.pairwise_correlation(residuals[:, season :: cycle.size])
        name = prefix
        if fewest >= PERIODS_FOR_OWN_PROFILE and not model.vector and len(members) > 1:
            name = f"season_{cycle.seasons[season].id:02}"
            profiles.groups[name] = [Group("default", members, matrix)]
        if name != "default":
            stage_ids = model.stage_ids[rows[seasons == season]].tolist()
            profiles.schedule |= {i: name for i in stage_ids if i >= case.stages[0].id}
