"""Fitting PAR(p), PAR(p)-A and VAR(1) to a history. Arrays run over plants, then seasons or periods, then lags."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cobre_py.arrays import Bools, Floats, Ints, floats
from cobre_py.case.config import Estimation

SIGNIFICANCE = 1.96
MONTHS = 12


@dataclass(frozen=True)
class Series:
    """A history standardised by season."""

    count: Ints
    mean: Floats
    std: Floats
    standard: Floats  # by period; NaN where unobserved, 0 in a season without variance

    @property
    def seasons(self) -> int:
        return int(self.count.shape[1])


@dataclass(frozen=True)
class ParFit:
    order: Ints
    coefficients: Floats
    annual_coefficient: Floats | None = None
    annual: Series | None = None
    reductions: list[dict[str, Any]] = field(default_factory=list)


def _by_year(values: Floats, seasons: int) -> Floats:
    return values.reshape(len(values), -1, seasons)


def lagged(values: Floats, lag: int) -> Floats:
    shifted = np.full(values.shape, np.nan)
    shifted[:, lag:] = values[:, : max(values.shape[1] - lag, 0)]
    return shifted


def standardise(values: Floats, seasons: int, find_caps: bool = True) -> Series:
    years = _by_year(values, seasons)
    seen = np.isfinite(years)
    count = seen.sum(axis=1)
    mean = np.nansum(years, axis=1) / count.clip(min=1)
    std = np.sqrt(np.nansum((years - mean[:, None]) ** 2, axis=1) / count.clip(min=1))

    # A flow that is constant, or held at one value in most years, is a rule of operation and not noise.
    ordered = np.sort(years, axis=1)
    highest = np.where(seen, years, -np.inf).max(axis=1)
    constant = highest - ordered[:, 0] <= 1e-9
    median = np.take_along_axis(ordered, (count // 2)[:, None], axis=1)
    usual = np.floor(median + 0.5)
    capped = (2 * (np.floor(years + 0.5) == usual).sum(axis=1) > count) & (10 * (years < 0).sum(axis=1) <= count)
    capped &= find_caps
    mean = np.where(constant, ordered[:, 0], np.where(capped, usual[:, 0], mean))
    std = np.where(constant | capped, 0.0, std)
    standard = (years - mean[:, None]) / np.where(std > 0, std, np.inf)[:, None]
    return Series(count, mean, std, standard.reshape(values.shape))


def _moments(one: Floats, other: Floats, seasons: int, lags: int, divisor: Ints | None = None) -> Floats:
    """The mean of one[t]·other[t − lag] by the season of t, for lags from 0."""
    result = np.zeros((len(one), seasons, lags + 1))
    for lag in range(lags + 1):
        products = _by_year(one * lagged(other, lag), seasons)
        pairs = np.isfinite(products).sum(axis=1) if divisor is None else divisor
        result[:, :, lag] = np.nansum(products, axis=1) / pairs.clip(min=1)
    return result.clip(-1, 1)


def _correlation_matrices(series: Series, order: int) -> Floats:
    """Between an inflow and its lags up to `order`."""
    rho = _moments(series.standard, series.standard, series.seasons, order)
    rho[:, :, 0] = 1
    lag = np.arange(order + 1)
    season = (np.arange(series.seasons)[:, None, None] - np.minimum(lag[:, None], lag)) % series.seasons
    return rho[:, season, np.abs(lag[:, None] - lag)]


def _regress(matrices: Floats, targets: list[int], regressors: list[int]) -> tuple[Floats, Floats, Bools]:
    """Coefficients, the covariance that is left between the targets, and where the system is regular."""
    inner = matrices[..., regressors, :][..., regressors]
    cross = matrices[..., regressors, :][..., targets]
    regular = np.abs(np.linalg.eigvalsh(inner)).min(axis=-1) > 1e-12
    solved = np.linalg.solve(np.where(regular[..., None, None], inner, np.eye(len(regressors))), cross)
    left = matrices[..., targets, :][..., targets] - cross.swapaxes(-1, -2) @ solved
    return floats(solved * regular[..., None, None]), left, regular


def fit_par(values: Floats, series: Series, settings: Estimation) -> ParFit:
    highest, shape = settings.max_order, series.count.shape
    matrices = _correlation_matrices(series, highest)
    annual = None
    if settings.order_selection == "pacf_annual":
        annual, matrices = _with_annual_term(values, series, matrices)
    extra = [highest + 1] if annual else []

    # Every order is solved once; the search below then only picks among them.
    candidates = np.zeros((highest + 1, *shape, highest + 1))  # the last coefficient is the annual one
    eligible = np.ones((highest + 1, *shape), bool)
    searching = series.std > 0
    if annual:
        candidates[0][..., -1] = matrices[..., 0, -1]
    for order in range(1, highest + 1):
        lags = list(range(1, order + 1))
        solved, _, regular = _regress(matrices, [0], lags + extra)
        candidates[order][..., [lag - 1 for lag in lags + extra]] = solved[..., 0]
        statistic = solved[..., order - 1, 0]
        if annual:
            _, left, regular = _regress(matrices, [0, order], lags[:-1] + extra)
            spread = np.sqrt(left[..., 0, 0].clip(min=0) * left[..., 1, 1].clip(min=0))
            statistic = left[..., 0, 1] / np.where(spread > 0, spread, np.inf)
        searching &= regular
        threshold = 0.0 if annual and order == 1 else SIGNIFICANCE / np.sqrt(series.count.clip(min=1))
        eligible[order] = searching & (np.abs(statistic) > threshold)

    order_, coefficients, reductions = _reduce(candidates, eligible, series.std, settings.max_coefficient_magnitude)
    return ParFit(order_, coefficients[..., :-1], coefficients[..., -1] if annual else None, annual, reductions)


def _with_annual_term(values: Floats, series: Series, matrices: Floats) -> tuple[Series, Floats]:
    """The mean of the twelve months before, and the matrices with it as one more variable."""
    year_mean = np.mean([lagged(values, lag) for lag in range(1, MONTHS + 1)], axis=0) + 0 * values
    annual = standardise(year_mean, series.seasons, find_caps=False)
    size = matrices.shape[-1]
    cross = np.zeros((*series.count.shape, size))
    for lag in range(size):
        divisor = np.maximum(annual.count, np.roll(series.count, lag, axis=1))
        cross[..., lag] = _moments(annual.standard, lagged(series.standard, lag), series.seasons, 0, divisor)[..., 0]
    wider = np.ones((*series.count.shape, size + 1, size + 1))
    wider[..., :size, :size], wider[..., size, :size], wider[..., :size, size] = matrices, cross, cross
    return annual, wider


def _reduce(
    candidates: Floats, eligible: Bools, std: Floats, largest: float | None
) -> tuple[Ints, Floats, list[dict[str, Any]]]:
    """Lower each season's order until no lag has a negative total effect on it."""
    highest = len(candidates) - 1
    orders = np.arange(highest + 1)[:, None, None]
    ceiling = np.full(std.shape, highest)
    plants, seasons = np.indices(std.shape)
    reductions: list[dict[str, Any]] = []

    def fitted() -> tuple[Ints, Floats]:
        order = (orders * (eligible & (orders <= ceiling))).max(axis=0)
        return order, candidates[order, plants, seasons]

    def lower(failing: Bools | np.bool_, to: Ints | int, reason: str, effects: Floats) -> None:
        before = fitted()[0]
        ceiling[:] = np.where(failing, to, ceiling)
        after = fitted()[0]
        for key in zip(*np.nonzero(after < before), strict=True):
            entry = {"original_order": int(before[key]), "reduced_order": int(after[key]), "reason": reason}
            contributions = effects[key][: before[key]].tolist()
            reductions.append({"plant": int(key[0]), "season": int(key[1]), **entry, "contributions": contributions})

    first, no_effects = fitted()[1], np.zeros((*std.shape, 0))
    too_large = (np.abs(first[..., :-1]) > (largest or np.inf)).any(axis=-1)
    lower(too_large, 0, "magnitude_bound", no_effects)
    # As in Cobre, a season whose first fit is dropped keeps that fit's annual term.
    candidates[0, ..., -1] = np.where(too_large | (first[..., 0] < 0), first[..., -1], candidates[0, ..., -1])
    while True:
        lower(fitted()[1][..., 0] < 0, 0, "phi1_negative", no_effects)
        order, coefficients = fitted()
        effects = _total_effects(coefficients[..., :-1], std)
        failing = ((effects < 0) & (np.arange(highest) < order[..., None])).any(axis=-1)
        if not failing.any():
            return order, coefficients, reductions
        lower(failing, ceiling - 1, "negative_contribution", effects)


def _total_effects(coefficients: Floats, std: Floats) -> Floats:
    """The effect of each lag on the inflow in its own units, directly and through the lags in between."""
    effects, direct = np.zeros(coefficients.shape), np.zeros(coefficients.shape)
    for lag in range(1, coefficients.shape[-1] + 1):
        earlier = np.roll(std, lag, axis=1)
        direct[..., lag - 1] = coefficients[..., lag - 1] * std / np.where(earlier > 0, earlier, np.inf)
        through = sum(direct[..., j - 1] * np.roll(effects[..., lag - j - 1], j, axis=1) for j in range(1, lag))
        effects[..., lag - 1] = direct[..., lag - 1] + through
    return effects


def par_residuals(series: Series, order: Ints, coefficients: Floats) -> Floats:
    residuals, season = series.standard.copy(), np.arange(series.standard.shape[1]) % series.seasons
    for lag in range(1, coefficients.shape[-1] + 1):
        term = coefficients[:, season, lag - 1] * lagged(series.standard, lag)
        residuals -= np.where(order[:, season] >= lag, term, 0.0)
    return residuals


def fit_var(series: Series) -> tuple[Floats, Floats]:
    """One VAR(1) matrix for all seasons, by least squares, and its residuals."""
    now, before = series.standard, lagged(series.standard, 1)
    complete = np.isfinite(now + before).all(axis=0)
    matrix = floats(np.linalg.lstsq(before[:, complete].T, now[:, complete].T, rcond=1e-10)[0].T)
    return matrix, now - matrix @ before


def pairwise_correlation(residuals: Floats) -> tuple[Floats, int]:
    """Pearson correlation over the periods that each pair shares, and the fewest periods of any pair."""
    seen, values = np.isfinite(residuals).astype(float), np.nan_to_num(residuals)
    count = (seen @ seen.T).clip(min=1)
    sums = values @ seen.T
    variance = values**2 @ seen.T - sums**2 / count
    variance = np.where(variance > 1e-12, variance, np.inf)
    matrix = ((values @ values.T - sums * sums.T / count) / np.sqrt(variance * variance.T)).clip(-1, 1)
    np.fill_diagonal(matrix, 1.0)
    return (matrix + matrix.T) / 2, int(count.min())
