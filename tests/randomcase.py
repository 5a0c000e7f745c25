"""Small random cases. Each feature is a function that adds to a base system, which is feasible from any state."""

from datetime import timedelta

import numpy as np
from casekit import Kit, month, window


def base(random, openings=2, stages=3, std=0.25, year=2031):
    shares = [(1.0,), (0.4, 0.6), (0.2, 0.5, 0.3)][random.integers(3)]
    kit = Kit(stages, openings, shares, [month(at, year) for at in range(stages + 1)]).train(60, passes=3)
    kit.graph["annual_discount_rate"] = float(random.choice([0, 0.3]))
    for _ in range(2):
        kit.bus(random.uniform(60, 160, stages), factors=random.uniform(0.6, 1.4, len(shares)).tolist())
    kit.line(0, 1, random.uniform(10, 60))
    for at in range(3):
        kit.thermal(random.uniform(20, 300), random.uniform(20, 60), at % 2, min_mw=random.uniform(0, 5))
    for at, below in enumerate([random.choice([1, 2]).item(), 2, None]):
        low, useful = random.uniform(5, 30), random.uniform(40, 250)
        storage = (low, low + useful * random.random(), low + useful)
        hydro = kit.hydro(storage, random.uniform(40, 90), random.uniform(0.4, 1.1), at % 2, downstream_id=below)
        hydro["penalties"] = {"spillage_cost": random.uniform(0.5, 1), "turbined_cost": random.uniform(0.1, 0.4)}
    kit.means, kit.std, kit.ar = random.uniform(15, 45, (3, stages)), std, [()] * 3
    return kit


def finish(kit, random):
    for at, (means, ar) in enumerate(zip(kit.means, kit.ar, strict=True)):
        kit.inflow(at, means, kit.std * means, ar, lags=max(map(len, kit.ar)))
    random_loads = {row["bus_id"] for row in kit.tables["scenarios/load_seasonal_stats"] if row["std_mw"] > 0}
    width = 3 + len(random_loads) + ("scenarios/non_controllable_stats" in kit.tables)
    kit.tree([random.uniform(-1.5, 1.5, (stage["num_openings"], width)) for stage in kit.stages])
    return kit


def pick(kit, random):
    return kit.lists["hydros"][random.integers(3)]


def lags(kit, random):
    kit.ar = [random.uniform(0.1, 0.4, order).tolist() for order in random.permutation([0, 1, 2])]


def cvar(kit, random):
    for stage in kit.stages:
        stage["risk_measure"] = {"cvar": {"alpha": random.uniform(0.2, 0.9), "lambda": random.uniform(0.1, 1)}}


def chronological(kit, random):
    for stage in kit.stages:
        stage["block_mode"] = random.choice(["chronological", "parallel"], p=[0.7, 0.3]).item()


def travel(kit, random):
    hydro = kit.lists["hydros"][random.integers(2)]
    hydro["travel_time_hours"] = random.choice([random.uniform(20, 600), random.uniform(800, 1500)]).item()
    days = window(kit.dates[0] - timedelta(70), kit.dates[0])
    kit.initial["past_defluences"] = [{"hydro_id": hydro["id"], **days, "value_m3s": random.uniform(5, 30)}]


def soft_limits(kit, random):
    pick(kit, random)["outflow"]["min_outflow_m3s"] = random.uniform(20, 45)
    pick(kit, random)["outflow"]["max_outflow_m3s"] = random.uniform(45, 60)
    pick(kit, random)["unit_groups"][0]["min_turbined_m3s"] = random.uniform(10, 35)
    pick(kit, random)["unit_groups"][0]["min_generation_mw"] = random.uniform(5, 15)


def withdrawal(kit, random):
    for hydro in kit.lists["hydros"]:
        amounts = random.uniform(-5, 20, len(kit.stages))
        kit.by_stage("constraints/hydro_bounds", {"hydro_id": hydro["id"]}, water_withdrawal_m3s=amounts)
    cheap = {
        "water_withdrawal_violation_neg_cost": random.uniform(100, 2000),
        "water_withdrawal_violation_pos_cost": 50.0,
    }
    kit.penalties["hydro"] |= cheap


def geometry(kit, hydro):
    if all(row["hydro_id"] != hydro["id"] for row in kit.tables["system/hydro_geometry"]):
        for share in (0, 0.3, 1):
            volume = share * hydro["reservoir"]["max_storage_hm3"]
            kit.row(
                "system/hydro_geometry",
                hydro_id=hydro["id"],
                volume_hm3=volume,
                height_m=300 + 40 * share**0.6,
                area_km2=2 + 40 * share**0.7,
            )


def evaporation(kit, random):
    hydro = pick(kit, random)
    hydro["evaporation"] = {"coefficients_mm": random.uniform(-40, 200, 12).tolist()}
    kit.penalties["hydro"]["evaporation_violation_cost"] = random.choice([90.0, 6000.0]).item()
    geometry(kit, hydro)


def fpha(kit, random):
    hydro = pick(kit, random)
    geometry(kit, hydro)
    hydro["generation"]["model"] = "fpha"
    hydro |= {
        "specific_productivity_mw_per_m3s_per_m": 0.009,
        "tailrace": {"type": "polynomial", "coefficients": [random.uniform(220, 250), 0.03]},
        "hydraulic_losses": {"type": "factor", "value": 0.02},
        "efficiency": {"type": "constant", "value": 0.9},
    }
    entry = {"start_stage_id": 0, "model": "fpha", "fpha_config": {"source": "computed"}}
    kit.lists["production_models"][hydro["id"]]["stage_ranges"] = [entry]


def two_buses(kit, random):
    hydro, share = pick(kit, random), random.uniform(0.2, 0.8)
    whole = hydro["unit_groups"][0]
    hydro["unit_groups"] = [
        whole | {key: whole[key] * part for key in whole if key[:4] in ("min_", "max_")} | {"id": bus, "bus_id": bus}
        for bus, part in enumerate((share, 1 - share))
    ]


def diversion(kit, random):
    kit.lists["hydros"][0]["diversion"] = {
        "downstream_id": int(random.integers(1, 3)),
        "max_flow_m3s": random.uniform(5, 20),
    }


def pumping(kit, random):
    if not any({"entry_stage_id", "exit_stage_id"} & kit.lists["hydros"][at].keys() for at in (0, 2)):
        flow = {"min_m3s": 0.0, "max_m3s": random.uniform(5, 30)}
        kit.entity(
            "pumping_stations",
            None,
            bus_id=0,
            source_hydro_id=2,
            destination_hydro_id=0,
            consumption_mw_per_m3s=0.6,
            flow=flow,
        )


def windows(kit, random):
    kit.lists["hydros"][random.integers(2)][random.choice(["entry_stage_id", "exit_stage_id"]).item()] = int(
        random.integers(1, 3)
    )
    kit.lists["thermals"][1]["exit_stage_id"] = 2
    kit.lists["lines"][0]["entry_stage_id"] = 1


def filling(kit, random):
    hydro = kit.lists["hydros"][1]
    hydro.pop("exit_stage_id", None)
    hydro |= {"entry_stage_id": 2, "filling": {"start_stage_id": int(random.integers(2)), "filling_min_rate_m3s": 13.0}}
    kit.initial["storage"].pop(1)
    kit.initial["filling_storage"].append({"hydro_id": 1, "value_hm3": 0.0})


def anticipated(kit, random):
    lead = int(random.integers(1, 3))
    kit.lists["thermals"][0]["anticipated_config"] = random.choice(
        [{"lead_stages": lead}, {"lead_time_hours": 760.0 * lead}]
    )
    past = [
        {"thermal_id": 0, **window(*kit.dates[at : at + 2]), "value_mw": random.uniform(5, 20)} for at in range(lead)
    ]
    kit.initial["past_anticipated_commitments"] = past


def contracts(kit, random):
    kit.contract("import", random.uniform(50, 200), 15)
    kit.contract("export", -random.uniform(30, 90), 15, bus=1)


def wind(kit, random):
    kit.entity(
        "non_controllable_sources", None, bus_id=1, max_generation_mw=60.0, allow_curtailment=bool(random.integers(2))
    )
    kit.by_stage("scenarios/non_controllable_stats", {"ncs_id": 0}, mean=random.uniform(0.2, 0.9), std=kit.std)
    for row in kit.tables["scenarios/load_seasonal_stats"][: len(kit.stages)]:
        row["std_mw"] = 40 * kit.std


def generic(kit, random):
    kit.constraint(
        "hydro_generation(0) + 0.5 * hydro_generation(2) - line_exchange(0)", random.uniform(20, 300), bound_upper=40.0
    )
    kit.constraint(
        "hydro_useful_volume_final(0) + hydro_storage(2)", random.uniform(0.1, 1), bound_lower=150.0, bound_upper=200.0
    )
    kit.constraint("hydro_inflow(2) - hydro_outflow(2) >= 5", random.uniform(10, 100))


def batteries(kit, random):
    kit.battery(random.uniform(2000, 9000), random.uniform(5, 30), random.uniform(0.8, 1), cost_per_mwh=1.0)
    kit.initial["battery_storage"] = [{"battery_id": 0, "value_mwh": 1000.0}]


def steps(kit, random):
    thermal = kit.lists["thermals"][0]
    costs = thermal.pop("cost_per_mwh") + np.cumsum(random.uniform(0, 80, 3))
    thermal["cost_segments"] = [
        {"depth_mw": depth, "cost": cost} for depth, cost in zip((4.0, 9.0, None), costs, strict=True)
    ]


def end_value(kit, random):
    value = random.uniform(1e4, 1e5)
    segments = [{"depth_hm3": 20.0, "value_per_hm3": value}, {"value_per_hm3": value * random.random()}]
    kit.lists["end_values"].append({"hydro_id": pick(kit, random)["id"], "segments": segments})


def markov(kit, random):
    for nodes in kit.markov(random.dirichlet([2, 2], 2).tolist()):
        for node in nodes:
            kit.row(
                "scenarios/node_thermal_costs", thermal_id=2, node_id=node["id"], cost_per_mwh=random.uniform(10, 400)
            )


def vector_inflows(kit, random):
    kit.ar = [()] * 3
    for (plant, source), value in np.ndenumerate(random.uniform(-0.1, 0.35, (3, 3))):
        kit.row("scenarios/inflow_var_coefficients", hydro_id=plant, source_hydro_id=source, coefficient=value)
    days = window(kit.dates[0] - timedelta(31), kit.dates[0])
    kit.initial["recent_observations"] = [{"hydro_id": at, **days, "value_m3s": 30.0} for at in range(3)]
    for at in range(3):
        kit.row("scenarios/inflow_seasonal_stats", hydro_id=at, stage_id=-1, mean_m3s=25.0, std_m3s=6.0)


OF_COBRE = (lags, cvar, chronological, travel, soft_limits, withdrawal, evaporation, fpha, two_buses, diversion)
OF_COBRE += (windows, filling, pumping, anticipated, contracts, wind, generic)
OURS = (batteries, steps, end_value, markov, vector_inflows)


def random_case(seed, always=(), sometimes=OF_COBRE + OURS, chance=0.3, **shape):
    random = np.random.default_rng(seed)
    kit = base(random, **shape)
    kit.features = [
        feature
        for feature in OF_COBRE + OURS
        if feature in always or (feature in sometimes and random.random() < chance)
    ]
    for feature in kit.features:
        feature(kit, random)
    return finish(kit, random)
