"""Writes the example cases under `cases/`. All their data are synthetic."""

import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path

import numpy as np
from casekit import WEEKS, Kit, weeks

WET_IN_SUMMER = np.array([1.6, 1.55, 1.35, 1.05, 0.8, 0.65, 0.55, 0.5, 0.55, 0.75, 1.1, 1.45])


def one_reservoir() -> Kit:
    """One reservoir and two thermal plants over eight months that run into the dry season."""
    kit = Kit(stages=8, openings=10).train(60, passes=1).simulate(100)
    kit.graph["annual_discount_rate"] = 0.1
    kit.bus(110, name="Town")
    kit.thermal(40, 30, name="Gas")
    kit.thermal(150, 25, name="Diesel")
    kit.hydro((20, 200, 420), 100, 0.9, name="Lake")
    kit.inflow(0, np.round(66 * WET_IN_SUMMER[:8]), np.round(16 * WET_IN_SUMMER[:8]))
    return kit


def walkthrough() -> Kit:
    """Four stages small enough to solve by hand; the optimum is 17000/27. See docs/tutorial.md."""
    hours = 1 / 0.0036  # so that 1 m³/s over a stage is 1 hm³
    kit = Kit(stages=4).train(30).simulate(None)
    for stage in kit.stages:
        stage["blocks"][0]["hours"] = hours
    kit.penalties["bus"]["deficit_segments"][0]["cost"] = 3.6
    kit.negative_inflows("none")
    kit.bus(40, name="Town")
    kit.thermal(0.18, 100, name="Thermal")
    kit.hydro((0, 30, 100), 100, name="Reservoir")
    kit.inflow(0, 30, 10)
    kit.tree([[-1.0, 0.0, 1.0]] * 4)
    return kit


def four_reservoirs() -> Kit:
    """Four reservoirs on four connected buses over a year, with correlated PAR(2) inflows."""
    kit = Kit(stages=12, openings=10, shares=(0.25, 0.75)).train(20, passes=4).simulate(100)
    kit.graph["annual_discount_rate"] = 0.1
    kit.penalties["bus"]["deficit_segments"] = [{"depth_mw": 50.0, "cost": 800.0}, {"depth_mw": None, "cost": 2000.0}]
    regions = (("North", 300, 380, 1), ("East", 520, 300, 0), ("South", 380, 260, 6), ("West", 220, 240, 11))
    for at, (name, load_mw, inflow_m3s, shift) in enumerate(regions):
        kit.bus(load_mw, factors=(1.24, 0.92), name=name)
        kit.thermal(45 + 10 * at, round(0.22 * load_mw), at, name=f"{name} gas")
        kit.thermal(220 + 30 * at, round(0.2 * load_mw), at, name=f"{name} oil")
        kit.hydro((200, 4 * inflow_m3s, 9 * inflow_m3s), 1.8 * inflow_m3s, 0.95, at, name=f"{name} lake")
        seasonal = inflow_m3s * np.roll(WET_IN_SUMMER, shift)
        kit.inflow(at, np.round(seasonal), np.round(0.25 * seasonal), ar=(0.55, 0.15))
        kit.line(at, (at + 1) % 4, 140, name=f"{name} to {regions[(at + 1) % 4][0]}")
    kit.correlate([[1, 0.6, -0.2, 0.5], [0.6, 1, 0.1, 0.4], [-0.2, 0.1, 1, 0], [0.5, 0.4, 0, 1]])
    return kit


def infinite() -> Kit:
    """One reservoir over twelve months that repeat for ever, so that no end of the horizon empties it."""
    kit = Kit(stages=12, openings=8).train(15, passes=1, cycle_tolerance=0.01).simulate(100, num_stages=60)
    kit.cycle(0.12)
    kit.bus(100, name="Town")
    kit.thermal(40, 25, name="Gas")
    kit.thermal(150, 25, name="Diesel")
    kit.hydro((20, 300, 700), 120, 0.9, name="Lake")
    kit.inflow(0, np.round(82 * WET_IN_SUMMER), np.round(24 * WET_IN_SUMMER))
    return kit


def producer() -> Kit:
    """A cascade of two plants and a battery that sell at prices which follow a Markov chain."""
    kit = Kit(dates=weeks(date(2031, 1, 6), 12), openings=4, shares=(0.3, 0.45, 0.25)).train(60, passes=4).simulate(100)
    del kit.horizon["season_definitions"]  # or the weeks of a month would share their openings
    for stage in kit.stages:
        stage["block_mode"] = "chronological"
    kit.bus(0, name="Market")
    kit.hydro((5, 70, 120), 45, 1.4, name="Upper lake", downstream_id=1)
    kit.hydro((1, 3, 6), 55, 0.5, name="Lower pond")
    kit.inflow(0, 18, 5)
    kit.inflow(1, 5, 1.5)
    kit.correlate([[1, 0.8], [0.8, 1]])
    kit.battery(400, 10, 0.94, name="Battery", cost_per_mwh=2.0)
    kit.contract("export", -50, 200, name="Sales")
    kit.lists["end_values"].append(
        {"hydro_id": 0, "segments": [{"depth_hm3": 50, "value_per_hm3": 34_000}, {"value_per_hm3": 22_000}]}
    )
    for nodes in kit.markov([[0.7, 0.25, 0.05], [0.2, 0.6, 0.2], [0.05, 0.35, 0.6]], first=1):
        for node in nodes:
            node["label"], level = (("low", 30), ("normal", 50), ("high", 90))[node["id"] % 10]
            for block, shape in enumerate((0.6, 1.0, 1.5)):
                kit.row(
                    "scenarios/node_contract_prices",
                    contract_id=0,
                    node_id=node["id"],
                    block_id=block,
                    price_per_mwh=-level * shape,
                )
    return kit


def nordic() -> Kit:
    """A snow-fed river of 12 plants and 536 MW over 156 weeks, with VAR(1) inflows fitted to 50 years."""
    kit = Kit(dates=weeks(date(2029, 1, 1), 156), openings=12, shares=np.array([30, 20, 25, 25, 20, 24, 24]) / 168)
    kit.train(200, passes=8).simulate(100)
    kit.training["stopping_rules"].append({"type": "statistical", "confidence": 0.95, "check_frequency": 5})
    kit.config["estimation"] = {"inflow_model": "var1"}
    kit.horizon["season_definitions"], kit.graph["annual_discount_rate"] = WEEKS, 0.05
    for stage in kit.stages:
        stage["block_mode"] = "chronological"
        del stage["state_variables"]
        stage["blocks"] = [
            block | {"name": str(block["id"]), "hours": round(block["hours"])} for block in stage["blocks"]
        ]
    week = np.arange(156) % 52
    kit.bus(
        np.round(520 + 130 * np.cos(2 * np.pi * (week - 2) / 52)),
        factors=(0.8, 1.15, 1.1, 1.05, 1.2, 0.95, 0.85),
        name="Valley",
    )
    steps = [
        {"depth_mw": 10.0 if step < 69 else None, "cost": round(12 + 0.7 * step + 0.0004 * step**3, 2)}
        for step in range(70)
    ]
    kit.thermal(None, 700, name="Thermal market", cost_segments=steps)

    # Capacity in MW, productivity, storage in hm³, mean local inflow in m³/s, and the plant downstream.
    plants = [
        (28, 1.6, 310, 8, 2),
        (18, 1.2, 180, 7, 2),
        (42, 0.9, 60, 6, 5),
        (36, 2.0, 260, 8, 4),
        (24, 0.8, 20, 5, 5),
        (80, 0.9, 340, 9, 8),
    ]
    plants += [
        (30, 1.5, 200, 9, 7),
        (22, 0.7, 12, 5, 8),
        (96, 0.75, 90, 6, 9),
        (58, 0.42, 10, 4, 10),
        (54, 0.38, 8, 4, 11),
        (48, 0.32, 6, 3, None),
    ]
    random, years = np.random.default_rng(50), range(1979, 2029)
    edges = [date.fromisocalendar(year, number, 1) for year in years for number in range(1, 53)] + [date(2029, 1, 1)]
    melt = (
        0.35
        + 3.4 * np.exp(-0.5 * ((np.arange(52) - 22) / 3.2) ** 2)
        + 0.7 * np.exp(-0.5 * ((np.arange(52) - 39) / 5) ** 2)
    )
    wetness = np.zeros((len(edges), len(plants)))
    for at in range(1, len(edges)):  # a plant follows its own last week, and that of the whole catchment
        shock = 0.4 * random.standard_normal() + 0.35 * random.standard_normal(len(plants))
        wetness[at] = 0.55 * wetness[at - 1] + 0.28 * wetness[at - 1].mean() + shock
    for at, (mw, productivity, storage_hm3, mean_m3s, below) in enumerate(plants):
        hydro = kit.hydro(
            (0, 0.55 * storage_hm3, storage_hm3),
            round(mw / productivity, 1),
            productivity,
            name=f"Plant {at + 1}",
            downstream_id=below,
        )
        hydro["generation"]["max_generation_mw"] = hydro["unit_groups"][0]["max_generation_mw"] = mw
        kit.history(
            at, edges, np.round(mean_m3s * np.tile(melt, len(years)) * np.exp(0.33 * wetness[1:, at] - 0.04), 1)
        )
        to_the_sea, plant = 0.0, at
        while plant is not None:
            to_the_sea, plant = to_the_sea + plants[plant][1], plants[plant][4]
        values = [round(price * to_the_sea / 0.0036) for price in (55, 35)]
        segments = [{"depth_hm3": 0.5 * storage_hm3, "value_per_hm3": values[0]}, {"value_per_hm3": values[1]}]
        kit.lists["end_values"].append({"hydro_id": at, "segments": segments})
    return kit


EXAMPLES: dict[str, Callable[[], Kit]] = {
    "1dtoy": one_reservoir,
    "walkthrough": walkthrough,
    "4reservoirs": four_reservoirs,
    "infinite": infinite,
    "producer": producer,
    "nordic": nordic,
}


def write_examples(root: Path) -> None:
    for name, make in EXAMPLES.items():
        note = f"# {name}\n\n{make.__doc__}\n\nAll data are synthetic. Run it with `cobre-py run .` from this folder.\n"
        (make().write(root / name) / "README.md").write_text(note, encoding="utf-8")


if __name__ == "__main__":
    write_examples(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "cases")
