"""Reducing the results of a run to the few series that the report draws. Scenarios are read one at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cobre_py.arrays import Array, Floats, floats, ints
from cobre_py.results.reader import Results
from cobre_py.results.store import read_columns
from cobre_py.results.summary import summary_lines
from cobre_py.sddp.stopping import Estimate

PERCENTILES = (5, 25, 50, 75, 95)
SOME = 1e-6  # MW or m³/s below this is rounding
WORST_SHOWN = 15
VIOLATIONS = {
    "outflow_slack_below_m3s": ("outflow below minimum", "m³/s"),
    "outflow_slack_above_m3s": ("outflow above maximum", "m³/s"),
    "turbined_slack_m3s": ("turbined flow below minimum", "m³/s"),
    "generation_slack_mw": ("generation below minimum", "MW"),
    "storage_violation_below_hm3": ("storage below minimum", "hm³"),
    "filling_target_violation_hm3": ("filling target missed", "hm³"),
    "evaporation_violation_pos_m3s": ("evaporation above model", "m³/s"),
    "evaporation_violation_neg_m3s": ("evaporation below model", "m³/s"),
    "inflow_nonnegativity_slack_m3s": ("water bought by the inflow slack", "m³/s"),
    "water_withdrawal_violation_pos_m3s": ("withdrawal above target", "m³/s"),
    "water_withdrawal_violation_neg_m3s": ("withdrawal below target", "m³/s"),
}


def digest(results: Results, title: str) -> dict[str, Any]:
    run: dict[str, Any] = {"title": title, "summary": summary_lines(results), "warnings": results.warnings}
    if results.training:
        run["convergence"] = _convergence(results)
    if results.simulation and results.simulation["scenarios"]["completed"]:
        run |= _Simulation(results, results.simulation).series()
    if (results.output / (results.simulation or results.training or {})["policy"]["path"] / "manifest.json").exists():
        run["water_values"] = _water_values(results)
    return run


def _short(values: Any) -> Any:
    """Five significant digits keep the page small."""
    values = floats(values)
    return np.reshape([float(f"{value:.5g}") for value in values.ravel().tolist()], values.shape)


def _convergence(results: Results) -> dict[str, Any]:
    table, bounds = results.convergence, (results.training or {})["bounds"]
    widths = [
        0.0 if np.isnan(std) else Estimate(0.0, std, paths).half_width()
        for std, paths in zip(table["upper_bound_std"].astype(float), table["forward_passes"], strict=True)
    ]
    exact, bounding = bounds["final_upper_bound_kind"] == "exact", bounds["forward_cost_bounds_optimum"]
    return {
        "iteration": table["iteration"].to_numpy(),
        "lower": table["lower_bound"].to_numpy(),
        "upper": table["upper_bound"].to_numpy(),
        "half_width": widths,
        "upper_label": "policy cost (exact)" if exact else "mean forward cost" + " (not a bound)" * (not bounding),
        "certified": bounds["deterministic_upper_bound"],
    }


def _water_values(results: Results) -> dict[str, Any]:
    """By plant: its name, the stages, and values by level and stage. The nodes of a stage are averaged."""
    plants = {}
    for plant, rows in results.policy.water_value_table().groupby("hydro_id"):
        unit = "value_per_mwh" if rows["value_per_mwh"].notna().any() else "value_per_hm3"
        grid = rows.pivot_table(unit, "storage_percent", "stage_id", dropna=False)
        axes = {"levels": grid.index.to_numpy(), "stages": grid.columns.to_numpy(), "values": _short(grid.to_numpy())}
        plants[str(plant)] = {"name": rows["hydro_name"].iloc[0], "unit": "$/MWh" if "mwh" in unit else "$/hm³", **axes}
    return plants


class _Simulation:
    def __init__(self, results: Results, facts: dict[str, Any]) -> None:
        self.results, self.facts, self.count = results, facts, facts["scenarios"]["completed"]
        self.blocks = ints([len(step["block_hours"]) for step in facts["steps"]])
        self.hours = [floats(step["block_hours"]) for step in facts["steps"]]
        chances = results.table("scenario_summary")["probability"].to_numpy(float)
        self.sampled = bool(np.isnan(chances).any())
        self.weights = np.full(self.count, 1 / self.count) if self.sampled else chances / chances.sum()
        self.mix: dict[str, Floats] = {}

    def series(self) -> dict[str, Any]:
        run = {
            "dates": [step["start_date"] for step in self.facts["steps"]],
            "scenarios": self.count,
            "cost": self.facts["cost"],
        }
        run |= self.hydros() | self.buses()
        for label, table, column in (
            ("thermal", "thermals", "generation_mw"),
            ("non-controllable", "non_controllables", "generation_mw"),
            ("battery discharge", "batteries", "discharge_mw"),
        ):
            for weight, grid, values in self.read(table, [column]):
                self.add(label, weight * grid.mean(values[0]).sum(axis=1))
        for weight, grid, (ids, power) in self.read("contracts", ["contract_id", "power_mw"]):
            self.add("imports", weight * grid.mean(power * ~np.isin(ids, self.facts["export_contracts"])).sum(axis=1))
        return run | {
            "mix": {label: _short(mw) for label, mw in self.mix.items() if mw.any()},
            "constraints": self.constraints(),
        }

    def add(self, label: str, mw: Floats) -> None:
        self.mix[label] = self.mix.get(label, 0.0) + mw

    def read(self, table: str, columns: list[str]) -> Iterator[tuple[float, "_Grid", Floats]]:
        grid = None
        paths = self.results.scenario_files(table, range(self.count)) if table in self.results.tables else []
        for weight, path in zip(self.weights, paths, strict=False):
            values = np.vstack(list(read_columns(path, columns))).T
            grid = grid or _Grid(self.blocks, self.hours, values.shape[1] // int(self.blocks.sum()))
            yield weight, grid, values

    def fan(self, values: Array) -> Any:
        """Percentiles by step, from values by scenario and step."""
        weighted: dict[str, Any] = {} if self.sampled else {"weights": self.weights, "method": "inverted_cdf"}
        return _short(np.percentile(values, PERCENTILES, axis=0, **weighted))

    def fans(self, kind: str, values: Array) -> dict[str, Any]:
        """From values by entity, scenario and step."""
        return {
            str(i): {"name": name, "fan": self.fan(own)}
            for (i, name), own in zip(self.facts["names"][kind], values, strict=True)
        }

    def hydros(self) -> dict[str, Any]:
        plants = self.facts["names"]["hydro"]
        if not plants:
            return {}
        storage, inflow = np.zeros((2, len(plants), self.count, len(self.blocks)), np.float32)
        energy = np.zeros((self.count, len(self.blocks)))
        mean, peak, share = np.zeros((3, len(VIOLATIONS), len(plants)))
        columns = [
            "storage_final_hm3",
            "stored_energy_final_mwh",
            "incremental_inflow_m3s",
            "generation_mw",
            *VIOLATIONS,
        ]
        for at, (weight, grid, values) in enumerate(self.read("hydros", columns)):
            storage[:, at], energy[at] = values[0][grid.last].T, values[1][grid.last].sum(axis=1)
            inflow[:, at] = values[2][grid.last].T
            self.add("hydro", weight * grid.mean(values[3]).sum(axis=1))
            for kind in np.flatnonzero(values[4:].max(axis=1) > SOME):
                by_step = grid.mean(values[4 + kind])
                mean[kind] += weight * by_step.mean(axis=0)
                share[kind] += weight * (by_step > SOME).any(axis=0)
                peak[kind] = np.maximum(peak[kind], by_step.max(axis=0))
        labels = list(VIOLATIONS.values())
        worst = sorted(zip(*np.nonzero(share), strict=True), key=lambda key: -mean[key])[:WORST_SHOWN]
        inflows, history = self.fans("hydro", inflow), self.results.table("inflow_statistics")
        stage_ids = [step["stage_id"] for step in self.facts["steps"]]
        for plant, rows in history.groupby("hydro_id"):
            inflows[str(plant)] |= {
                name: _short(values) for name, values in rows.set_index("stage_id").loc[stage_ids].iloc[:, 1:].items()
            }
        return {
            "storage": {"all": {"name": "All reservoirs", "fan": self.fan(storage.sum(axis=0, dtype=float))}}
            | {i: own for i, own in self.fans("hydro", storage).items() if np.ptp(own["fan"]) > 0},
            "energy": {"all": {"name": "All reservoirs", "fan": self.fan(energy / 1000)}},
            "inflow": inflows,
            "violations": [
                [plants[p][1], *labels[k], *_short([mean[k, p], peak[k, p], 100 * share[k, p]])] for k, p in worst
            ],
        }

    def buses(self) -> dict[str, Any]:
        price = np.zeros((len(self.facts["names"]["bus"]), self.count, len(self.blocks)), np.float32)
        load, risk, ever = np.zeros(len(self.blocks)), np.zeros(len(self.blocks)), 0.0
        for at, (weight, grid, values) in enumerate(self.read("buses", ["spot_price", "load_mw", "deficit_mw"])):
            price[:, at], deficit = grid.mean(values[0]).T, grid.mean(values[2]).sum(axis=1)
            load += weight * grid.mean(values[1]).sum(axis=1)
            risk += weight * (deficit > SOME)
            ever += weight * (deficit > SOME).any()
            self.add("deficit", weight * deficit)
        return {
            "price": self.fans("bus", price),
            "load": _short(load),
            "deficit_risk": _short(100 * risk),
            "deficit_ever": 100 * ever,
        }

    def constraints(self) -> list[list[Any]]:
        """The generic constraints whose violation costs most: name, mean cost per scenario, and largest violation."""
        names = dict(self.facts["names"]["constraint"])
        known = np.sort(ints(list(names)))
        cost, peak = np.zeros((2, len(known)))
        for weight, _, (ids, slack, paid) in self.read(
            "violations/generic", ["constraint_id", "slack_value", "slack_cost"]
        ):
            cost += weight * np.bincount(known.searchsorted(ids), paid, len(known))
            np.maximum.at(peak, known.searchsorted(ids), np.abs(slack))
        return [
            [names[known[at]], *_short([cost[at], peak[at]])]
            for at in np.argsort(-cost)[:WORST_SHOWN]
            if peak[at] > SOME
        ]


class _Grid:
    """Where the blocks of each step and entity lie in a table's rows."""

    def __init__(self, blocks: Array, hours: list[Floats], entities: int) -> None:
        self.last = (blocks.repeat(entities).cumsum() - 1).reshape(len(blocks), entities)
        self.first = (self.last + 1 - blocks[:, None]).ravel()
        self.share = np.concatenate([np.tile(own / own.sum(), entities) for own in hours])

    def mean(self, values: Floats) -> Floats:
        """By step and entity, weighted by hours."""
        return np.add.reduceat(values * self.share, self.first).reshape(self.last.shape)
