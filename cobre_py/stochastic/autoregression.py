"""The standardised model in the inflows' own units: inflow = base + Ψ·lags + σ·noise."""

from dataclasses import dataclass

import numpy as np

from cobre_py.arrays import Floats, Ints, floats
from cobre_py.case.case import Case
from cobre_py.errors import Findings
from cobre_py.stochastic.estimate import InflowModel
from cobre_py.system.calendar import Calendar
from cobre_py.system.overrides import positions

MONTHS = 12


@dataclass(frozen=True)
class Autoregression:
    """By stage and plant."""

    base_m3s: Floats
    sigma_m3s: Floats
    own: Floats  # with a last axis over the plant's own lags
    cross: list[Floats]  # VAR(1) only: the weight of each plant's first lag

    def carried_m3s(self, stage: int, lags: Floats) -> Floats:
        """Ψ·lags, for lags by (..., plant, lag)."""
        carried = (self.own[stage] * lags[..., : self.own.shape[-1]]).sum(axis=-1)
        return floats(carried + lags[..., 0] @ self.cross[stage].T if self.cross else carried)


def in_own_units(case: Case, calendar: Calendar, model: InflowModel, findings: Findings) -> Autoregression:
    rows = positions(model.stage_ids, calendar.ids)
    mean, std = np.nan_to_num(model.mean_m3s), np.nan_to_num(model.std_m3s)
    lag_mean, lag_std = _lag_statistics(calendar, model, findings)
    per_lag_std = 1 / np.where(lag_std > 0, lag_std, np.inf)
    _check_seasons(case, calendar, model, rows, findings)

    if model.vector:
        ratio = _var_ratios(case, calendar, model, rows, findings)
        cross = [std[:, [row]] * model.vector[row] * per_lag_std[:, row, 0] for row in rows]
        base = floats(
            [
                mean[:, row] - matrix @ np.nan_to_num(lag_mean[:, row, 0])
                for row, matrix in zip(rows, cross, strict=True)
            ]
        )
        lost = np.array([(model.vector[row] != 0).any(axis=0) for row in rows]).T & np.isnan(lag_std[:, rows, 0])
        _warn_of_lost_terms(case, lost[..., None], findings)
        return Autoregression(base, (std[:, rows] * ratio).T, np.zeros((*base.shape, 0)), cross)

    phi = np.zeros((*mean.shape, model.depth))
    phi[..., : min(model.depth, model.coefficients.shape[-1])] = model.coefficients[..., : model.depth]
    _warn_of_lost_terms(case, ((phi != 0) & np.isnan(lag_std))[:, rows], findings)
    psi = phi * std[..., None] * per_lag_std
    annual = np.nan_to_num(model.annual[..., 0] / model.annual[..., 2])[..., None] / MONTHS
    psi[..., :MONTHS] += annual * std[..., None]
    for plant in np.flatnonzero(((annual != 0) & np.isnan(lag_mean[..., :MONTHS]))[:, rows].any(axis=(1, 2))):
        message = "As in Cobre, the annual term takes the mean of a lag without statistics as 0, which biases inflows; "
        findings.warn(message + "add pre-study stages for all twelve months", case.hydros[plant].label)
    phi[..., :MONTHS] += annual * np.nan_to_num(lag_std[..., :MONTHS])
    base = mean - (psi * np.nan_to_num(lag_mean)).sum(axis=-1)
    sigma = std * _par_ratios(case, calendar, model, phi, findings)
    return Autoregression(base[:, rows].T.copy(), sigma[:, rows].T.copy(), psi[:, rows].swapaxes(0, 1).copy(), [])


def _season_orders(calendar: Calendar, model: InflowModel) -> list[list[int]]:
    """The season ids of each cycle; without definitions, those that the stages name."""
    named = sorted({season for season in model.season if season is not None})
    return [list(cycle.position) for cycle in calendar.cycles] or [named]


def _lag_statistics(calendar: Calendar, model: InflowModel, findings: Findings) -> tuple[Floats, Floats]:
    """Mean and deviation of each lag, by plant, row and lag; NaN where there are none."""
    mean, std = np.full((2, *model.mean_m3s.shape, model.depth), np.nan)
    row_of = {stage_id: row for row, stage_id in enumerate(model.stage_ids.tolist())}
    earliest: dict[int | None, Ints] = {}  # for each plant, the season's first row that has statistics
    for row, season in reversed(list(enumerate(model.season))):
        earliest[season] = np.where(np.isfinite(model.mean_m3s[:, row]), row, earliest.get(season, row))
    order_of = {season: order for order in _season_orders(calendar, model) for season in order}
    first_id, plants = calendar.stages[0].id, np.arange(len(mean))
    for stage_id, row in row_of.items():
        season = model.season[row]
        for lag in range(1, model.depth + 1):
            lag_season = None
            if season is not None and season in order_of:
                lag_season = order_of[season][(order_of[season].index(season) - lag) % len(order_of[season])]
            by_id = row_of.get(stage_id - lag)
            by_season = earliest.get(lag_season) if lag_season is not None and stage_id - lag < first_id else None
            for source in (by_season, by_id):
                if source is not None:
                    known = np.isfinite(found := model.mean_m3s[plants, source])
                    mean[known, row, lag - 1] = found[known]
                    std[known, row, lag - 1] = model.std_m3s[plants, source][known]
            doubtful = stage_id >= first_id and (lag == 1 or stage_id - lag < 0 < first_id)
            if doubtful and by_id is not None and model.season[by_id] not in (None, lag_season):
                message = "As in Cobre, a lag takes its statistics by stage id, here from a stage of another season"
                findings.warn(message, f"stage {stage_id}")
    if calendar.loop_start is not None:
        _round_the_cycle(calendar, calendar.loop_start, model, (mean, std), findings)
    return mean, std


def _round_the_cycle(
    calendar: Calendar, start: int, model: InflowModel, statistics: tuple[Floats, Floats], findings: Findings
) -> None:
    """From the second lap on, a lag that reaches back past the cycle's start is an inflow of the cycle's end."""
    rows = positions(model.stage_ids, calendar.ids)[start:]
    for at, row in enumerate(rows[: model.depth]):
        sources = rows[(at - np.arange(at + 1, model.depth + 1)) % len(rows)]
        for first_lap, by_row in zip(statistics, (model.mean_m3s, model.std_m3s), strict=True):
            if (np.abs(first_lap[:, row, at:] - by_row[:, sources]) > 1e-9 * np.abs(by_row[:, sources])).any():
                message = "The stages before the cycle have other inflow statistics than its end; lags use the end's"
                findings.warn(message, f"stage {model.stage_ids[row]}")
            first_lap[:, row, at:] = by_row[:, sources]


def _warn_of_lost_terms(case: Case, lost: Floats, findings: Findings) -> None:
    for plant in np.flatnonzero(lost.any(axis=(1, 2))):
        stage, lag = np.argwhere(lost[plant])[0]
        first = f"lag {lag + 1} of stage {case.stages[stage].id}"
        detail = f"{case.hydros[plant].label}: {lost[plant].sum()} terms, from {first}"
        findings.warn("AR terms whose lag has no statistics are taken as 0", detail)


def _check_seasons(case: Case, calendar: Calendar, model: InflowModel, rows: Ints, findings: Findings) -> None:
    for row in rows:
        if model.season[row] is None and (model.order[:, row].any() or model.vector):
            findings.error(
                "stages.json", "an inflow model with lags needs it", f"stage {model.stage_ids[row]}", "season_id"
            )
    if np.isfinite(model.annual).any() and [cycle.size for cycle in calendar.cycles] != [MONTHS]:
        findings.error(case.annual_component.file, "an annual term needs twelve monthly seasons")


def _par_ratios(case: Case, calendar: Calendar, model: InflowModel, phi: Floats, findings: Findings) -> Floats:
    """The share of each row's deviation that is fresh noise."""
    ratios = np.ones(phi.shape[:2])
    given = "coefficients" not in model.estimated
    named = {stage.id for stage in case.horizon.pre_study_stages if stage.season_id is not None and not case.cyclic}
    for order in _season_orders(calendar, model):
        rows = [row for row, season in enumerate(model.season) if season in order]
        seasons = [order.index(model.season[row] or 0) for row in rows]
        by_season = np.zeros((len(phi), len(order), phi.shape[-1]))
        # The first stage of a season speaks for it. One before the study goes first only if it names its season.
        last_first = sorted(zip(rows, seasons, strict=True), reverse=True)
        for row, season in sorted(last_first, key=lambda pair: model.stage_ids[pair[0]] >= case.stages[0].id):
            by_season[:, season] = phi[:, row]
        for row, season in (pair for pair in last_first if model.stage_ids[pair[0]] in named):
            known = np.isfinite(model.mean_m3s[:, row])
            if given and not np.allclose(phi[known, row], by_season[known, season]):
                message = "As in Cobre, a pre-study stage's AR terms set the noise of its season, and so distort it"
                findings.warn(f"{message}; give it the season's coefficients", f"stage {model.stage_ids[row]}")
            by_season[known, season] = phi[known, row]
        for plant in np.flatnonzero(by_season.any(axis=(1, 2))):
            depth = np.flatnonzero(by_season[plant].any(axis=0))[-1] + 1
            variance = residual_variance(by_season[plant, :, :depth], strict=given)
            if variance is None:
                file = case.ar_coefficients.file if given else case.history.file
                findings.error(file, "the coefficients do not describe a stationary process", case.hydros[plant].label)
            else:
                ratios[plant, rows] = np.sqrt(variance)[seasons]
    return ratios


def residual_variance(phi: Floats, strict: bool = True) -> Floats | None:
    """By season, the noise variance that gives a PAR process unit variance; None if there is none."""
    seasons, order = phi.shape
    season, lag, term = np.indices((seasons, order, order))
    apart = np.abs(lag - term)
    system = np.eye(seasons * order)  # in the autocorrelations R(season, lag), with R(·, 0) = 1 on the right
    unknown = (season - np.minimum(lag, term) - 1) % seasons * order + apart - 1
    np.subtract.at(system, ((season * order + lag)[apart > 0], unknown[apart > 0]), phi[season, term][apart > 0])
    try:
        correlation = np.linalg.solve(system, phi.ravel()).reshape(phi.shape)
    except np.linalg.LinAlgError:
        return None
    variance = 1 - (phi * correlation).sum(axis=1)
    if not strict:
        return floats(variance) if (variance >= 0).all() else None
    year = np.eye(order)
    for coefficients in phi:
        year = np.vstack([coefficients @ year, year[:-1]])
    stable = np.isfinite(year).all() and np.abs(np.linalg.eigvals(year)).max() < 1
    return floats(variance) if stable and variance.min() > 1e-12 and np.abs(correlation).max() <= 1 else None


def _var_ratios(case: Case, calendar: Calendar, model: InflowModel, rows: Ints, findings: Findings) -> Floats:
    """The same for VAR(1): the covariance is carried round the seasons until it repeats."""
    layout = [("inflow", hydro.id) for hydro in case.hydros]
    first_row = {model.season[row]: row for row in rows[::-1]}
    year = [first_row[season] for order in _season_orders(calendar, model) for season in order if season in first_row]
    roots = {name: model.profiles.root(name, layout) for name in {model.profiles.name_at(i) for i in calendar.ids}}
    noise = {name: np.eye(len(layout)) if root is None else root @ root for name, root in roots.items()}
    covariance, ratios = np.eye(len(layout)), {}
    for _ in range(2000):
        before = covariance
        for row in year:
            carried = model.vector[row] @ covariance @ model.vector[row].T
            ratio = ratios[model.season[row]] = np.sqrt((1 - carried.diagonal()).clip(min=0))
            covariance = carried + ratio[:, None] * noise[model.profiles.name_at(model.stage_ids[row])] * ratio
        if not 1e-13 < np.abs(covariance - before).max() < 1e6:
            break
    result = np.column_stack([ratios.get(model.season[row], np.ones(len(layout))) for row in rows])
    for plant in np.flatnonzero(result.min(axis=1) <= 1e-6):
        file = case.var_coefficients.file if len(case.var_coefficients) else case.history.file
        findings.error(file, "the VAR(1) terms alone exceed the inflow's variance", case.hydros[plant].label)
    return result
