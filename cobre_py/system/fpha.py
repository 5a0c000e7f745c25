"""Fitting the FPHA: planes whose minimum approximates a plant's power over storage, flow and spillage."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.case.hydro import AngleReduction, DistanceReduction, FittingWindow, FphaConfig, Hydro
from cobre_py.case.table import Table
from cobre_py.system.geometry import forebay_m, net_head_m

MW_PER_M3S_AND_M = 0.00981
SPILLAGE_SAMPLES = 9


@dataclass(frozen=True)
class Fit:
    planes: Floats  # one row of γ0, γv, γq, γs each
    volume_hm3: Floats  # the grid, flattened
    flow_m3s: Floats
    exact_mw: Floats

    @property
    def fitted_mw(self) -> Floats:
        return floats(_heights(self.planes, self.volume_hm3, self.flow_m3s).min(axis=0))

    @property
    def relative_deviation(self) -> float:
        """The mean absolute error over the peak power."""
        return float(np.abs(self.fitted_mw - self.exact_mw).mean() / max(self.exact_mw.max(), 1e-12))


def fitting_range_hm3(hydro: Hydro, geometry: Table, config: FphaConfig) -> tuple[float, float]:
    window, reservoir = config.fitting_window or FittingWindow(), hydro.reservoir
    first, last = float(geometry["volume_hm3"][0]), float(geometry["volume_hm3"][-1])

    def end(volume: float | None, percentile: float | None, default: float) -> float:
        if percentile is not None:
            volume = reservoir.min_storage_hm3 + percentile * (reservoir.max_storage_hm3 - reservoir.min_storage_hm3)
        return default if volume is None else min(max(volume, first), last)

    return (
        end(window.volume_min_hm3, window.volume_min_percentile, first),
        end(window.volume_max_hm3, window.volume_max_percentile, last),
    )


def fit_planes(
    hydro: Hydro,
    geometry: Table,
    config: FphaConfig,
    tailrace_m: Callable[[Floats], Floats],
    max_spillage_m3s: float,
    reduction: AngleReduction | DistanceReduction | None,
) -> Fit:
    efficiency = hydro.efficiency.value if hydro.efficiency else 1.0

    def power_mw(volume: Floats, flow: Floats, spillage: Floats | float) -> Floats:
        head = net_head_m(hydro, forebay_m(geometry, volume) - tailrace_m(flow + spillage))
        return MW_PER_M3S_AND_M * efficiency * flow * head

    volumes, single = _volumes(hydro, geometry, config)
    flows = np.linspace(0, hydro.generation.max_turbined_m3s, config.turbine_discretization_points or 5)
    volume, flow = (axis.ravel() for axis in np.meshgrid(volumes, flows, indexing="ij"))
    exact = np.minimum(power_mw(volume, flow, 0.0), hydro.generation.max_generation_mw)

    planes = _upper_hull(volume, flow, exact)
    if single:
        planes[np.abs(planes[:, 1]) <= 1e-6, 1] = 0
    envelope = _heights(planes, volume, flow).min(axis=0)
    if envelope @ envelope > 0:
        planes *= (envelope @ exact) / (envelope @ envelope)  # least squares, since the hull lies above the points

    # Each plane takes the effect of spillage at the most productive grid point where it is the lowest.
    heights = _heights(planes, volume, flow)
    lowest = heights <= heights.min(axis=0) + 1e-8
    point = np.where(lowest, power_mw(volume, flow, 0.0), -np.inf).argmax(axis=1)
    spillage = np.linspace(0, max_spillage_m3s, SPILLAGE_SAMPLES)
    centred = spillage - spillage.mean()
    slope = power_mw(volume[point, None], flow[point, None], spillage) @ centred / max(centred @ centred, 1e-300)
    planes[:, 3] = np.where(lowest.any(axis=1) & (slope < -1e-10), slope, 0.0)
    if reduction:
        planes = _merge_neighbours(planes, reduction, volumes, flows, float(exact.max()))
    return Fit(planes, volume, flow, exact)


def _heights(planes: Floats, volume: Floats, flow: Floats) -> Floats:
    return planes[:, [0]] + planes[:, [1]] * volume + planes[:, [2]] * flow


def _volumes(hydro: Hydro, geometry: Table, config: FphaConfig) -> tuple[Floats, bool]:
    """The volumes of the grid, and whether they stand for a single volume."""
    low, high = fitting_range_hm3(hydro, geometry, config)
    points = config.volume_discretization_points or 5
    if high - low > 1e-9 and points > 1:
        return np.linspace(low, high, points), False
    margin = max(0.005 * (hydro.reservoir.max_storage_hm3 - hydro.reservoir.min_storage_hm3), 1.0)
    volumes = (low + high) / 2 + floats([-margin, margin])
    table = geometry["volume_hm3"]
    return (volumes.clip(table[0], table[-1]) if len(table) > 1 else volumes), True


def _upper_hull(volume: Floats, flow: Floats, power: Floats) -> Floats:
    """The distinct upper facets, by falling γv per unit of their normal."""
    from scipy.spatial import ConvexHull

    points = np.column_stack([volume, flow, power])
    origin, size = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-12)
    # The point below gives the hull a volume even if the power is linear.
    facets = ConvexHull(np.vstack([(points - origin) / size, [0.5, 0.5, -1.0]])).equations
    facets = facets[facets[:, 2] > 1e-9]
    unit = -facets[:, [3, 0, 1]] / facets[:, [2]]
    unit[np.abs(unit) < 1e-12] = 0
    unit = unit[~np.tril(np.abs(unit[:, None] - unit).max(axis=2) < 1e-10, -1).any(axis=1)]
    slopes = unit[:, 1:] * size[2] / size[:2]
    intercepts = origin[2] + unit[:, 0] * size[2] - slopes @ origin[:2]
    planes = np.column_stack([intercepts, slopes, np.zeros(len(unit))])
    return planes[np.lexsort([-planes[:, 2], -planes[:, 1] / np.sqrt(1 + (slopes**2).sum(axis=1))])]


def _merge_neighbours(
    planes: Floats, reduction: AngleReduction | DistanceReduction, volumes: Floats, flows: Floats, peak_mw: float
) -> Floats:
    def alike(one: Floats, other: Floats) -> bool:
        if any(np.abs(plane[:2]).max() <= 1e-9 for plane in (one, other)):
            return False  # this plane keeps the power at zero when nothing is turbined
        if isinstance(reduction, AngleReduction):
            a, b = np.append(one[1:], -1), np.append(other[1:], -1)
            cosine = min(1.0, a @ b / np.linalg.norm(a) / np.linalg.norm(b))
            return bool(np.degrees(np.arccos(cosine)) < reduction.tolerance_deg)
        draws = np.random.default_rng(0).random((2, reduction.n_samples))
        gap = _heights((one - other)[None], volumes[0] + draws[0] * np.ptp(volumes), draws[1] * flows[-1])
        return bool(np.mean(gap**2) < reduction.tolerance_pct / 100 * peak_mw**2)

    kept = [planes[0]]
    for plane in planes[1:]:
        if alike(kept[-1], plane):
            kept[-1] = (kept[-1] + plane) / 2
        else:
            kept.append(plane)
    return floats(kept)
