"""Levels, areas and heads of one plant, and the evaporation that follows from them."""

from calendar import monthrange
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from cobre_py.arrays import Bools, Floats, floats
from cobre_py.case.case import Case
from cobre_py.case.hydro import Hydro, LossFactor, PolynomialTailrace
from cobre_py.case.table import Table
from cobre_py.errors import Findings
from cobre_py.system.calendar import Calendar


def forebay_m(geometry: Table, volume_hm3: Any) -> Floats:
    return floats(np.interp(volume_hm3, geometry["volume_hm3"], geometry["height_m"]))


def mean_forebay_m(geometry: Table, low_hm3: float, high_hm3: float) -> float:
    volumes = np.unique(np.append(geometry["volume_hm3"], [low_hm3, high_hm3]).clip(low_hm3, high_hm3))
    return float(np.trapezoid(forebay_m(geometry, volumes), volumes)) / (high_hm3 - low_hm3)


def tailrace_m(hydro: Hydro, outflow_m3s: Any) -> Floats:
    tailrace = hydro.tailrace
    if tailrace is None:
        return np.zeros(np.shape(outflow_m3s))
    if isinstance(tailrace, PolynomialTailrace):
        return floats(polyval(outflow_m3s, tailrace.coefficients))
    flows, heights = zip(*((point.outflow_m3s, point.height_m) for point in tailrace.points), strict=True)
    return floats(np.interp(outflow_m3s, flows, heights))


def backwater_tailrace_m(curves: Table, downstream_level_m: float | None, outflow_m3s: Floats) -> Floats:
    """The level from `tailrace_curves`, interpolated between the two families around the downstream level."""
    families = [curves.take(curves["family_id"] == family) for family in np.unique(curves["family_id"])]
    families.sort(key=lambda family: family["downstream_reference_level_m"][0])
    if len(families) == 1 or downstream_level_m is None:
        return _quartics(families[0], outflow_m3s)
    levels = [family["downstream_reference_level_m"][0] for family in families]
    place = float(np.interp(downstream_level_m, levels, range(len(levels))))
    below = min(int(place), len(levels) - 2)
    low, high = _quartics(families[below], outflow_m3s), _quartics(families[below + 1], outflow_m3s)
    return low + (place - below) * (high - low)


def _quartics(family: Table, outflow_m3s: Floats) -> Floats:
    flow = outflow_m3s.clip(family["outflow_min_m3s"][0], family["outflow_max_m3s"][-1])
    segment = np.searchsorted(family["outflow_max_m3s"], flow).clip(max=len(family) - 1)
    return floats(polyval(flow, [family[f"coefficient_{power}"][segment] for power in range(5)], tensor=False))


def net_head_m(hydro: Hydro, gross_head_m: Floats) -> Floats:
    losses = hydro.hydraulic_losses
    if losses is not None:
        gross_head_m = (
            gross_head_m * (1 - losses.value) if isinstance(losses, LossFactor) else gross_head_m - losses.value_m
        )
    return np.maximum(gross_head_m, 0.0)


@dataclass(frozen=True)
class Evaporation:
    """Evaporation in m³/s as intercept + slope × mean storage, by plant and stage."""

    modelled: Bools  # by plant
    intercept_m3s: Floats
    slope_m3s_per_hm3: Floats
    reference_hm3: Floats


def resolve_evaporation(case: Case, calendar: Calendar, findings: Findings) -> Evaporation:
    shape = (len(case.hydros), len(calendar))
    result = Evaporation(np.zeros(shape[0], bool), np.zeros(shape), np.zeros(shape), np.zeros(shape))
    starts = [stage.start_date for stage in calendar.stages]
    month = [start.month - 1 for start in starts]
    month_hours = floats([24 * monthrange(start.year, start.month)[1] for start in starts])
    for at, hydro in enumerate(case.hydros):
        if hydro.evaporation is None:
            continue
        geometry = case.geometry.of(hydro.id)
        volumes, areas = geometry["volume_hm3"], geometry["area_km2"]
        if not areas.any():
            findings.warn("Evaporation is switched off where the reservoir has no area", hydro.label)
            continue
        middle = (hydro.reservoir.min_storage_hm3 + hydro.reservoir.max_storage_hm3) / 2
        reference = floats(hydro.evaporation.reference_volumes_hm3 or [middle] * 12)[month]
        area_slope = np.zeros(len(calendar))
        if len(volumes) > 1:
            segment = (np.searchsorted(volumes, reference, side="right") - 1).clip(0, len(volumes) - 2)
            area_slope = (np.diff(areas) / np.diff(volumes))[segment]
        m3s_per_km2 = floats(hydro.evaporation.coefficients_mm)[month] / (3.6 * month_hours)
        result.modelled[at], result.reference_hm3[at] = True, reference
        result.slope_m3s_per_hm3[at] = m3s_per_km2 * area_slope
        result.intercept_m3s[at] = m3s_per_km2 * (np.interp(reference, volumes, areas) - area_slope * reference)
    return result
