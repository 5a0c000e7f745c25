"""Water on its way downstream. A release is spread evenly over its interval, and arrives one delay later."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from cobre_py.arrays import Floats, Ints, floats, ints
from cobre_py.case.case import Case
from cobre_py.errors import Findings
from cobre_py.system.calendar import HM3_PER_M3S_HOUR, Calendar
from cobre_py.system.overrides import places


@dataclass(frozen=True)
class Travel:
    """Buckets hold the water due at a plant: the first in the coming stage, the second in the one after, and so on."""

    delay_hours: Floats  # by releasing plant
    bucket_plant: Ints  # the receiver; its buckets stand together
    bucket_lag: Ints  # from 1
    initial_hm3: Floats
    arrival_share: dict[tuple[int, int], Floats]  # by receiver and chronological stage: the share of each block


def shares(releases: Floats, arrivals: Floats, delay_hours: float) -> Floats:
    """The share of each release interval that arrives in each arrival interval. Both are given by their edges."""
    start, end = releases[:-1, None] + delay_hours, releases[1:, None] + delay_hours
    shared = np.minimum(end, arrivals[1:]) - np.maximum(start, arrivals[:-1])
    return floats(np.where(shared > 1e-9, shared, 0.0) / (end - start))


def stage_edges(calendar: Calendar, stage: int, delay_hours: float) -> Floats:
    """Hours from the start of a stage to its end, and to the end of each later stage that its releases reach."""
    reach = calendar.block_hours(stage).sum() + delay_hours - 1e-9
    ends = accumulate(interval.hours for interval in calendar.ahead(stage))
    edges = [0.0]
    while edges[-1] < reach:
        edges.append(next(ends))
    return floats(edges)


def resolve_travel(case: Case, calendar: Calendar, findings: Findings) -> Travel:
    hydros, start = case.hydros, case.stages[0].start_date
    delay = floats([hydro.delay_hours for hydro in hydros])
    chronological = [stage for stage in range(len(calendar)) if calendar.chronological(stage)]
    edges = np.append(0, calendar.stage_hours.cumsum())
    plants, lags, initial, arrival_share = [], list[int](), [], {}
    for receiver in sorted(set(places(hydros, [h.downstream_id for h in hydros if h.delay_hours]).tolist())):
        senders = {h.id: h.delay_hours for h in hydros if h.delay_hours and h.downstream_id == hydros[receiver].id}
        longest = max(senders.values())
        if chronological and len(set(senders.values())) > 1:
            message = "with chronological stages, all delayed arcs into one plant need the same travel time"
            findings.error("system/hydros.json", message, hydros[receiver].label, kind="NotImplemented")
        first_edges = stage_edges(calendar, 0, longest)
        depth = max(len(stage_edges(calendar, stage, longest)) - 2 for stage in range(len(calendar)))
        depth = max(depth, int((first_edges < longest - 1e-9).sum()))

        due_hm3 = np.zeros(max(depth, len(first_edges) - 1))
        for window in case.initial.past_defluences:
            if window.hydro_id in senders:
                hours = floats([24 * (day - start).days for day in (window.start_date, window.end_date)])
                volume_hm3 = HM3_PER_M3S_HOUR * window.value_m3s * np.ptp(hours)
                due_hm3[: len(first_edges) - 1] += volume_hm3 * shares(hours, first_edges, senders[window.hydro_id])[0]
        plants += [receiver] * depth
        lags += range(1, depth + 1)
        initial += due_hm3[:depth].tolist()

        for stage in chronological:
            hours = calendar.block_hours(stage)
            reached = shares(edges[: stage + 1], edges[stage] + np.append(0, hours.cumsum()), longest).sum(axis=0)
            if stage == 0 and calendar.loop_start == 0:
                reached = shares(edges - edges[-1], np.append(0, hours.cumsum()), longest).sum(axis=0)
            arrival_share[receiver, stage] = reached / reached.sum() if reached.any() else hours / hours.sum()
    return Travel(delay, ints(plants), ints(lags), floats(initial), arrival_share)
