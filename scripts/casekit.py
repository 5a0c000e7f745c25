"""Writing case folders from Python, for the examples, the benchmarks and the tests. Cobre 0.18 reads them too."""

import json
from calendar import month_name
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

SINCE = "2000-01-01"
MONTHS = {
    "cycle_type": "monthly",
    "seasons": [{"id": m - 1, "label": month_name[m], "month_start": m} for m in range(1, 13)],
}
WEEKS = {
    "cycle_type": "weekly",
    "seasons": [{"id": w, "label": f"Week {w + 1}", "month_start": w * 12 // 52 + 1} for w in range(52)],
}
LISTS = {
    "buses": "system/buses.json",
    "lines": "system/lines.json",
    "hydros": "system/hydros.json",
    "thermals": "system/thermals.json",
    "non_controllable_sources": "system/non_controllable_sources.json",
    "pumping_stations": "system/pumping_stations.json",
    "contracts": "system/energy_contracts.json",
    "batteries": "system/batteries.json",
    "end_values": "system/end_values.json",
    "production_models": "system/hydro_production_models.json",
    "load_factors": "scenarios/load_factors.json",
    "non_controllable_factors": "scenarios/non_controllable_factors.json",
    "constraints": "constraints/generic_constraints.json",
    "expressions": "constraints/generic_constraints.json",
    "scalar_parameters": "constraints/generic_parameters.json",
}
Item = dict[str, Any]


def month(at: int, year: int = 2031) -> date:
    """The first day of the month that lies `at` months after January of the year."""
    return date(year + at // 12, at % 12 + 1, 1)


def window(start: date, end: date) -> Item:
    return {"start_date": start, "end_date": end}


class Kit:
    def __init__(
        self, stages: int = 3, openings: int = 1, shares: Sequence[float] = (1.0,), dates: Sequence[date] = ()
    ) -> None:
        """Stages are the months from January 2031, or lie between `dates`. `shares` splits each into blocks."""
        self.dates = list(dates) or [month(at) for at in range(stages + 1)]
        self.stages = [
            {
                "id": at,
                **window(start, end),
                "blocks": [
                    {"id": k, "name": f"block {k}", "hours": 24 * (end - start).days * share}
                    for k, share in enumerate(shares)
                ],
                "num_openings": openings,
                "state_variables": {"storage": True, "inflow_lags": True},
            }
            for at, (start, end) in enumerate(pairwise(self.dates))
        ]
        self.graph: Item = {"type": "finite_horizon", "annual_discount_rate": 0.0}
        self.horizon: Item = {"policy_graph": self.graph, "season_definitions": MONTHS, "stages": self.stages}
        self.training: Item = {
            "selection": {"method": "sampled", "forward_passes": 2},
            "stopping_rules": [{"type": "iteration_limit", "limit": 30}],
        }
        self.config: Item = {"training": self.training}
        self.initial: Item = {"storage": [], "filling_storage": []}
        soft = (
            "turbined_violation_below",
            "outflow_violation_below",
            "outflow_violation_above",
            "generation_violation_below",
        )
        self.penalties: Item = {
            "bus": {"deficit_segments": [{"depth_mw": None, "cost": 1000.0}], "excess_cost": 10.0},
            "line": {"exchange_cost": 0.01},
            "hydro": {
                **{"spillage_cost": 0.001, "turbined_cost": 0.0, "diversion_cost": 0.002},
                **{f"{name}_cost": 1500.0 + 100 * at for at, name in enumerate(soft)},
                **{"storage_violation_below_cost": 900_000.0, "filling_target_violation_cost": 800_000.0},
                **{"evaporation_violation_cost": 6000.0, "water_withdrawal_violation_cost": 4000.0},
                "inflow_nonnegativity_cost": 5000.0,
            },
            "non_controllable_source": {"curtailment_cost": 0.005},
        }
        self.lists: dict[str, list[Item]] = defaultdict(
            list, {name: [] for name in ("buses", "lines", "hydros", "thermals")}
        )
        self.tables: dict[str, list[Item]] = defaultdict(list)
        self.documents: dict[str, Item] = {}

    def train(self, iterations: int, passes: int = 2, **more: Any) -> "Kit":
        self.training["stopping_rules"][0]["limit"], self.training["selection"]["forward_passes"] = iterations, passes
        self.training.update(more)
        return self

    def simulate(self, scenarios: int | None, **more: Any) -> "Kit":
        """None simulates every path."""
        selection = {"method": "sampled", "num_scenarios": scenarios} if scenarios else {"method": "enumerated"}
        self.config["simulation"] = {"enabled": True, "selection": selection, **more}
        return self

    def negative_inflows(self, method: str) -> None:
        self.config.setdefault("modeling", {})["inflow_non_negativity"] = {"method": method}

    def entity(self, kind: str, name: str | None, **fields: Any) -> Item:
        number = fields.pop("id", len(self.lists[kind]))
        self.lists[kind].append(
            {"id": number, "name": name or f"{kind} {number}", "operational_start_date": SINCE, **fields}
        )
        return self.lists[kind][-1]

    def row(self, table: str, **cells: Any) -> None:
        self.tables[table].append(cells)

    def by_stage(self, table: str, key: Item, **columns: Any) -> None:
        """Each column is one value, or one for each stage."""
        for at, stage in enumerate(self.stages):
            values = {name: float(np.broadcast_to(value, len(self.stages))[at]) for name, value in columns.items()}
            self.row(table, **key, stage_id=stage["id"], **values)

    def bus(
        self, load_mw: Any, std_mw: Any = 0.0, factors: Sequence[float] = (), name: str | None = None, **more: Any
    ) -> Item:
        bus = self.entity("buses", name, **more)
        self.by_stage("scenarios/load_seasonal_stats", {"bus_id": bus["id"]}, mean_mw=load_mw, std_mw=std_mw)
        blocks = [{"block_id": block, "factor": factor} for block, factor in enumerate(factors)]
        for stage in self.stages if blocks else ():
            self.lists["load_factors"].append({"bus_id": bus["id"], "stage_id": stage["id"], "block_factors": blocks})
        return bus

    def line(self, source: int, target: int, mw: float, name: str | None = None, **more: Any) -> Item:
        return self.entity(
            "lines",
            name,
            source_bus_id=source,
            target_bus_id=target,
            capacity={"direct_mw": mw, "reverse_mw": mw},
            **more,
        )

    def thermal(
        self, cost: float | None, max_mw: float, bus: int = 0, min_mw: float = 0.0, name: str | None = None, **more: Any
    ) -> Item:
        priced = {} if cost is None else {"cost_per_mwh": cost}
        return self.entity(
            "thermals", name, bus_id=bus, generation={"min_mw": min_mw, "max_mw": max_mw}, **priced, **more
        )

    def contract(
        self, kind: str, price: float, max_mw: float, bus: int = 0, name: str | None = None, **more: Any
    ) -> Item:
        return self.entity(
            "contracts",
            name,
            bus_id=bus,
            type=kind,
            price_per_mwh=price,
            limits={"min_mw": 0.0, "max_mw": max_mw},
            **more,
        )

    def battery(
        self, mwh: float, mw: float, efficiency: float = 1.0, bus: int = 0, name: str | None = None, **more: Any
    ) -> Item:
        limits = {"energy": {"min_mwh": 0.0, "max_mwh": mwh}, "max_charge_mw": mw, "max_discharge_mw": mw}
        return self.entity(
            "batteries",
            name,
            bus_id=bus,
            **limits,
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            **more,
        )

    def hydro(
        self,
        storage_hm3: tuple[float, float, float],
        max_m3s: float,
        productivity: float = 1.0,
        bus: int = 0,
        name: str | None = None,
        **more: Any,
    ) -> Item:
        """`storage_hm3` is the minimum, the initial and the maximum storage."""
        limits = {
            "min_turbined_m3s": 0.0,
            "max_turbined_m3s": max_m3s,
            "min_generation_mw": 0.0,
            "max_generation_mw": round(max_m3s * productivity, 9),
        }
        fields = {
            "reservoir": {"min_storage_hm3": storage_hm3[0], "max_storage_hm3": storage_hm3[2]},
            "outflow": {"min_outflow_m3s": 0.0},
            "generation": {"model": "constant_productivity", **limits},
            "unit_groups": [{"id": 0, "name": "units", "bus_id": bus, **limits}],
        }
        hydro = self.entity("hydros", name, **fields | more)
        self.initial["filling_storage" if "filling" in more else "storage"].append(
            {"hydro_id": hydro["id"], "value_hm3": storage_hm3[1]}
        )
        entry = {"start_stage_id": 0, "model": "constant_productivity", "productivity_mw_per_m3s": productivity}
        self.lists["production_models"].append(
            {"hydro_id": hydro["id"], "selection_mode": "stage_ranges", "stage_ranges": [entry]}
        )
        return hydro

    def inflow(self, hydro: int, mean_m3s: Any, std_m3s: Any = 0.0, ar: Sequence[float] = (), lags: int = 0) -> None:
        """With lags, the months before the study get the first stage's model, and its mean as their record."""
        self.by_stage("scenarios/inflow_seasonal_stats", {"hydro_id": hydro}, mean_m3s=mean_m3s, std_m3s=std_m3s)
        first = self.tables["scenarios/inflow_seasonal_stats"][-len(self.stages)]
        for lag in range(1, max(len(ar), lags) + 1):
            days = window(
                month(self.dates[0].month - 1 - lag, self.dates[0].year),
                month(self.dates[0].month - lag, self.dates[0].year),
            )
            if all(stage["id"] != -lag for stage in self.horizon.setdefault("pre_study_stages", [])):
                self.horizon["pre_study_stages"].insert(
                    0, {"id": -lag, **days, "season_id": days["start_date"].month - 1}
                )
            self.row("scenarios/inflow_seasonal_stats", **first | {"stage_id": -lag})
            shares_season = len(self.stages) + lag > 12  # with a stage of the study, whose noise it then sets
            for term, coefficient in enumerate(ar if shares_season else (), 1):
                key = {"hydro_id": hydro, "lag": term, "stage_id": -lag}
                self.row("scenarios/inflow_ar_coefficients", **key, coefficient=coefficient)
            self.initial.setdefault("recent_observations", []).append(
                {"hydro_id": hydro, **days, "value_m3s": first["mean_m3s"]}
            )
        for lag, coefficient in enumerate(ar, 1):
            self.by_stage("scenarios/inflow_ar_coefficients", {"hydro_id": hydro, "lag": lag}, coefficient=coefficient)

    def history(self, hydro: int, edges: Sequence[date], values_m3s: Sequence[float]) -> None:
        for start, end, value in zip(edges, edges[1:], values_m3s, strict=False):
            self.row("scenarios/inflow_history", hydro_id=hydro, **window(start, end), value_m3s=float(value))

    def correlate(self, matrix: Any) -> None:
        entities = [{"type": "inflow", "id": hydro["id"]} for hydro in self.lists["hydros"]]
        group = {"name": "inflows", "entities": entities, "matrix": np.asarray(matrix).tolist()}
        self.documents["scenarios/correlation.json"] = {
            "method": "spectral",
            "profiles": {"default": {"correlation_groups": [group]}},
        }

    def tree(self, noise: Sequence[Any]) -> None:
        """A fixed tree: for each stage, noise by opening and entity."""
        self.training.setdefault("scenario_source", {})["openings"] = {"source": "file"}
        for stage, values in zip(self.stages, noise, strict=True):
            stage["num_openings"] = len(values)
            for (opening, entity), value in np.ndenumerate(np.reshape(values, (len(values), -1))):
                self.row(
                    "scenarios/noise_openings",
                    stage_id=stage["id"],
                    opening_index=opening,
                    entity_index=entity,
                    value=value,
                )

    def constraint(
        self, expression: str, penalty: float | None = None, stages: Sequence[int] | None = None, **bounds: Any
    ) -> None:
        number = len(self.lists["constraints"])
        slack = {"enabled": True, "penalty": penalty} if penalty else {"enabled": False}
        self.lists["constraints"].append(
            {"id": number, "name": f"rule {number}", "expression": expression, "slack": slack}
        )
        for stage in [stage["id"] for stage in self.stages] if stages is None else stages:
            empty = {"block_id": None, "bound_lower": None, "bound_upper": None}
            self.row("constraints/generic_constraint_bounds", constraint_id=number, stage_id=stage, **empty | bounds)

    def cycle(self, annual_rate: float, back_to: int = 0) -> None:
        back = {"source_id": self.stages[-1]["id"], "target_id": back_to, "probability": 1.0}
        self.graph.update(type="cyclic", annual_discount_rate=annual_rate, transitions=[back])

    def markov(self, transitions: Sequence[Sequence[float]], first: int = 0) -> list[list[Item]]:
        """One node for each state of the chain at every stage but the first. A node's id is 10 × stage + state."""
        states = [[first], *[range(len(transitions))] * (len(self.stages) - 1)]
        nodes = [[{"id": 10 * at + state, "stage_id": at} for state in own] for at, own in enumerate(states)]
        self.graph["nodes"] = [node for own in nodes for node in own]
        self.graph["transitions"] = [
            {
                "source_id": node["id"],
                "target_id": child["id"],
                "probability": transitions[node["id"] % 10][child["id"] % 10],
            }
            for own, children in pairwise(nodes)
            for node in own
            for child in children
        ]
        return nodes

    def write(self, folder: Path) -> Path:
        documents = {"config.json": self.config, "stages.json": self.horizon, "penalties.json": self.penalties}
        documents |= {"initial_conditions.json": self.initial, **self.documents}
        for key, items in self.lists.items():
            documents[LISTS[key]] = documents.get(LISTS[key], {}) | {key: items}
        for name, document in documents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(_json(document) + "\n", encoding="utf-8")
        for name, rows in self.tables.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            columns = {
                key: pa.array([row.get(key) for row in rows], _type(key))
                for key in dict.fromkeys(k for row in rows for k in row)
            }
            pq.write_table(pa.table(columns), folder / f"{name}.parquet", compression="zstd")
        return folder


def weeks(first: date, count: int) -> list[date]:
    return [first + timedelta(weeks=week) for week in range(count + 1)]


def _type(column: str) -> Any:
    if column.endswith("_id") or column == "lag":
        return pa.int32()
    return pa.date32() if column.endswith("_date") else pa.uint32() if column.endswith("_index") else pa.float64()


def _json(value: Any, indent: str = "") -> str:
    """Whatever fits on a line stays on one."""
    text = json.dumps(
        value, default=lambda item: item.isoformat() if isinstance(item, date) else item.item(), ensure_ascii=False
    )
    if len(indent) + len(text) <= 110 or not isinstance(value, dict | list):
        return text
    inner = indent + "  "
    if isinstance(value, dict):
        return (
            "{\n"
            + ",\n".join(f"{inner}{json.dumps(key)}: {_json(item, inner)}" for key, item in value.items())
            + f"\n{indent}}}"
        )
    return "[\n" + ",\n".join(inner + _json(item, inner) for item in value) + f"\n{indent}]"
