"""How water reaches a plant: from the sky, from upstream with or without delay, through channels and pumps."""

import numpy as np

from cobre_py.arrays import Ints, ints
from cobre_py.model.builder import Columns
from cobre_py.model.linear import Linear
from cobre_py.model.stage import Stage, column_of, operating_state
from cobre_py.system.calendar import HM3_PER_M3S_HOUR
from cobre_py.system.overrides import places
from cobre_py.system.travel import shares, stage_edges


def homes(stage: Stage) -> Ints:
    """Where water that reaches a plant ends up: the first from there downstream that holds water, or −1."""
    hydros = stage.system.hydros
    holds = np.append(hydros.holds_water[:, stage.index], True)  # the last entry is the sea
    home = np.arange(len(hydros.downstream))
    while not holds[home].all():
        home = np.where(holds[home], home, hydros.downstream[home])
    return home


def add_inflow_memory(stage: Stage, inflow: Linear) -> None:
    lp, memory, slots = stage.lp, stage.process.memory, stage.layout.memory
    step = memory.step[stage.index]
    for target, source in zip(*np.nonzero(step), strict=True):
        lp.pass_on(
            slots[:, target], (inflow if source == len(step) else lp.state[slots[:, source]]) * step[target, source]
        )

    def table() -> Columns:
        ids = column_of(hydro.id for hydro in stage.system.case.hydros)
        lags = Linear.of(lp.state.variable[0, slots[:, : memory.depth], 0])
        return {"hydro_id": ids, "lag_index": np.arange(memory.depth), "inflow_m3s": lags}

    lp.report("inflow_lags", table)


def from_upstream(stage: Stage, outflow: Linear) -> Linear:
    """The flow that arrives at each plant in each block, in m³/s. The rest goes into the outgoing buckets."""
    lp, system, hours = stage.lp, stage.system, stage.hours
    travel, below, count = system.travel, system.hydros.downstream, outflow.shape[0]
    if not len(travel.bucket_plant):
        return outflow.sent_to(below, count)
    buckets, blocks = stage.layout.buckets, np.arange(len(hours))
    delayed = (travel.delay_hours > 0) & system.hydros.holds_water[below, stage.index]
    edges = np.append(0, stage.step_hours.cumsum())
    step = blocks if stage.chronological else 0 * blocks

    weights = {0: np.ones(outflow.shape) * ~delayed[:, None]}  # by how many blocks later the water arrives
    waiting = np.flatnonzero(travel.bucket_lag > 1)
    deposits = lp.state[buckets[waiting]].sent_to(waiting - 1, len(buckets))
    for plant in np.flatnonzero(delayed):
        delay = travel.delay_hours[plant]
        within = shares(edges, edges, delay)
        for release, arrival in zip(*np.nonzero(within), strict=True):
            weight = within[release, arrival] * stage.step_hours[release] / stage.step_hours[arrival]
            weights.setdefault(arrival - release, np.zeros(outflow.shape))[plant, step == arrival] = weight
        later = shares(edges, stage_edges(system.calendar, stage.index, delay)[1:], delay)[step].T
        volumes = (outflow[[plant]] * (later * hours * HM3_PER_M3S_HOUR)).over_blocks()
        deposits += volumes.sent_to(np.flatnonzero(travel.bucket_plant == below[plant])[: len(later)], len(buckets))
    lp.pass_on(buckets, deposits)

    maturing = lp.state[buckets] * (travel.bucket_lag == 1)[:, None]
    spread = [travel.arrival_share.get((plant, stage.index), hours / hours.sum()) for plant in travel.bucket_plant]
    arriving: Linear = (maturing * (np.array(spread) / hours / HM3_PER_M3S_HOUR)).sent_to(travel.bucket_plant, count)
    for offset, weight in weights.items():
        arriving += (outflow[:, (blocks - offset).clip(min=0)] * weight).sent_to(below, count)
    # Water due after the last stage is lost, unless a boundary prices it.
    ends = not system.case.cyclic and system.case.config.policy.boundary is None
    lost = ends & (stage.index + travel.bucket_lag >= len(system.calendar))
    lp.report(
        "in_transit",
        lambda: {
            "hydro_id": column_of(system.case.hydros[plant].id for plant in travel.bucket_plant),
            "lag": travel.bucket_lag[:, None],
            "in_transit_volume_hm3": deposits * ~lost[:, None],
            "delayed_arrival_hm3": maturing,
        },
    )
    return arriving


def add_pumps(stage: Stage) -> Linear:
    """The net flow pumped into each plant."""
    lp, case, pumps, hours = stage.lp, stage.system.case, stage.system.pumps, stage.hours
    upper = stage.by_block(pumps.upper)
    flow = lp.columns("pumped flow", stage.labels["pumping station"], stage.by_block(pumps.lower), upper)
    power = flow * column_of(pump.consumption_mw_per_m3s for pump in case.pumps)
    lp.add(stage.balance[pumps.bus], -power)
    stage.named |= {"pumping_flow": flow, "pumping_power": power}
    lp.report(
        "pumping_stations",
        lambda: {
            **stage.keys("pumping_station_id", case.pumps),
            "pumped_flow_m3s": flow,
            "pumped_volume_hm3": flow * (hours * HM3_PER_M3S_HOUR),
            "power_consumption_mw": power,
            "energy_consumption_mwh": power * hours,
            "pumping_cost": 0.0,
            **operating_state(stage.now(pumps.in_service), upper, flow),
        },
    )
    ends = ints([(pump.destination_hydro_id, pump.source_hydro_id) for pump in case.pumps]).T
    return flow.sent_to(places(case.hydros, ends[0]), len(case.hydros)) - flow.sent_to(
        places(case.hydros, ends[1]), len(case.hydros)
    )
