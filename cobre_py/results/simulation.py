"""The files under `simulation/`. Each scenario is written as soon as it is simulated."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cobre_py.arrays import Floats, floats, ints
from cobre_py.lp.tally import Tally
from cobre_py.model.inputs import Inputs
from cobre_py.model.readout import HYDRO_VIOLATIONS, with_codes
from cobre_py.model.state import as_date
from cobre_py.results import files
from cobre_py.results.columns import OTHER, SIMULATION, schema_of
from cobre_py.results.diagnostics import Whence, solve_stats, write_solver_tables
from cobre_py.sddp.simulation import Scenario, Simulated
from cobre_py.sddp.stopping import Estimate
from cobre_py.stochastic.record import EPOCH

REAL_COSTS = ("thermal_cost", "anticipated_thermal_cost", "contract_cost", "deficit_cost", "battery_cost")
PENALTIES = (
    *HYDRO_VIOLATIONS,
    *(
        f"{name}_cost"
        for name in ("storage_violation", "filling_target", "inflow_penalty", "generic_violation", "excess")
    ),
    *(f"{name}_cost" for name in ("spillage", "turbined", "curtailment", "exchange")),
)
KINDS = (*REAL_COSTS, *PENALTIES)
COMPRESSED_FROM_ROWS = 256  # below, compressing takes longer than all else, and saves only a few kB


class ScenarioWriter:
    def __init__(self, folder: Path, inputs: Inputs, discounts: Floats) -> None:
        self.folder, self.inputs, self.discounts = folder, inputs, discounts
        self.node_ids = ints([place.id for place in inputs.system.places])
        self.stage_ids = inputs.system.calendar.ids[[place.stage for place in inputs.system.places]]
        self.schemas = {name: schema_of(declaration) for name, declaration in SIMULATION.items()}
        if not inputs.case.batteries:
            self.schemas["costs"] = pa.schema(
                [field for field in self.schemas["costs"] if field.name != "battery_cost"]
            )

    def write(self, scenarios: list[Scenario]) -> Floats:
        """Returns the present value of each kind of cost, by scenario. Converting them together is quicker."""
        tables = {name: self._columns(scenarios, name) for name in scenarios[0].tables}
        discounts = np.tile(self.discounts, len(scenarios))
        costs = tables["costs"] = dict.fromkeys((*KINDS, "pumping_cost"), 0 * discounts) | tables["costs"]
        costs["discount_factor"] = discounts
        if self.inputs.system.travel.delay_hours.any():
            rows = floats([row for scenario in scenarios for row in self._transit_seed(scenario)])
            tables["transit_seed"] = dict(zip(self.schemas["transit_seed"].names, rows.T, strict=True))
        for name, columns in tables.items():
            table = files.arrow_table(self.schemas[name], columns)
            count = len(table) // len(scenarios)  # all pass through the same stages
            codec = "zstd" if count >= COMPRESSED_FROM_ROWS else "none"
            for at, scenario in enumerate(scenarios):
                path = self.folder / name / f"scenario_id={scenario.number:04}" / "data.parquet"
                content = pa.BufferOutputStream()  # Arrow would make a system call for each column
                with files.parquet_writer(content, table.schema, compression=codec) as writer:
                    writer.write_table(table.slice(at * count, count), files.ROW_GROUP)
                with files.writing(path):
                    path.write_bytes(content.getvalue())
        return floats([(costs[kind] * discounts).reshape(len(scenarios), -1).sum(axis=1) for kind in KINDS]).T

    def _columns(self, scenarios: list[Scenario], name: str) -> dict[str, Any]:
        parts = [part for scenario in scenarios for part in scenario.tables[name]]
        if all(part.columns == parts[0].columns for part in parts):
            columns = dict(zip(parts[0].columns, np.concatenate([part.values for part in parts], axis=1), strict=True))
        else:  # a kind of cost that some stages do not have
            named = [dict(zip(part.columns, part.values, strict=True)) for part in parts]
            columns = {key: np.concatenate([own.get(key, np.zeros(1)) for own in named]) for key in set().union(*named)}
        nodes = ints([part.node for part in parts]).repeat([part.values.shape[1] for part in parts])
        return with_codes(columns) | {
            "scenario_id": ints([scenario.number for scenario in scenarios]).repeat(len(nodes) // len(scenarios)),
            "stage_id": self.stage_ids[nodes],
            "node_id": self.node_ids[nodes],
        }

    def _transit_seed(self, scenario: Scenario) -> list[tuple[float, ...]]:
        """The releases of the last stages, as far back as water may still be on its way."""
        system, rows = self.inputs.system, list[tuple[float, ...]]()
        start = system.case.stages[0].start_date.toordinal() - EPOCH
        for plant in np.flatnonzero(system.travel.delay_hours):
            hydro, own, reach = system.case.hydros[plant], [], system.travel.delay_hours[plant]
            for part in reversed(scenario.tables["hydros"]):
                at = system.places[part.node].stage
                hours, stage = system.calendar.block_hours(at), system.case.stages[at]
                if reach > 1e-9:
                    outflow = part.values[part.columns.index("outflow_m3s")].reshape(-1, len(hours))[plant]
                    own.append(
                        (
                            stage.start_date.toordinal() - EPOCH,
                            stage.end_date.toordinal() - EPOCH,
                            outflow @ hours / hours.sum(),
                        )
                    )
                reach -= hours.sum()
            for past in system.case.initial.past_defluences if reach > 1e-9 else ():
                if past.hydro_id == hydro.id and 24 * (start - past.end_date.toordinal() + EPOCH) < reach:
                    own.append((past.start_date.toordinal() - EPOCH, past.end_date.toordinal() - EPOCH, past.value_m3s))
            rows += [(scenario.number, hydro.id, *window) for window in sorted(own)]
        return rows


class Summary:
    """The run-level files, which the first rank builds up as scenarios come in."""

    def __init__(self, writer: ScenarioWriter, paths: Any) -> None:
        self.writer, self.paths = writer, paths
        self.costs: list[float] = []
        self.probabilities: list[float] = []
        self.by_kind = np.zeros(len(KINDS))
        self.solver_rows: list[Floats] = []
        self.waiting: list[Simulated] = []

    def add(self, bundles: list[Simulated]) -> None:
        for bundle in bundles:
            self.costs += bundle.costs.tolist()
            self.probabilities += bundle.probabilities.tolist()
            self.by_kind += np.nan_to_num(bundle.probabilities, nan=1.0) @ bundle.digests
            self.solver_rows.append(np.append([bundle.numbers[0], bundle.rank, bundle.worker], bundle.tally))
            self.waiting.append(bundle)
            if len(self.waiting) * bundle.nodes.size >= files.ROW_GROUP:
                self.flush()

    def flush(self) -> None:
        if self.waiting:
            nodes, numbers = (
                np.concatenate(part) for part in zip(*((b.nodes, b.numbers) for b in self.waiting), strict=True)
            )
            ids = {"stage_id": self.writer.stage_ids[nodes.ravel()], "node_id": self.writer.node_ids[nodes.ravel()]}
            self.paths.write_table(
                files.arrow_table(self.paths.schema, ids | {"scenario_id": numbers.repeat(nodes.shape[1])})
            )
            self.waiting = []

    def finish(self, total: int, workers: int) -> dict[str, Any]:
        """Write the summary tables, and return this phase's part of the metadata."""
        folder, costs, chances = self.writer.folder, floats(self.costs), floats(self.probabilities)
        columns = np.arange(len(costs)), chances, costs
        files.write_parquet(folder / "scenario_summary.parquet", schema_of(OTHER["scenario_summary"]), columns)
        rows = np.vstack(self.solver_rows)
        (first, rank, worker), tallies, none = rows[:, :3].T, rows[:, 3:], np.full(len(rows), np.nan)
        write_solver_tables(folder, Whence(none, first, ["simulation"] * len(rows), none, rank, worker), tallies)
        if exact := not np.isnan(chances).any():
            mean = float(np.average(costs, weights=chances))
            std, half_width = float(np.sqrt(np.average((costs - mean) ** 2, weights=chances))), 0.0
        else:
            estimate = Estimate.of(costs)
            mean, std, half_width = estimate.mean, estimate.std or 0.0, estimate.half_width()  # type: ignore[assignment]
        by_kind = dict(zip(KINDS, self.by_kind / (chances.sum() if exact else len(costs)), strict=True))
        penalties, everything = sum(by_kind[kind] for kind in PENALTIES), sum(map(abs, by_kind.values()))
        return {
            "scenarios": {"total": total, "completed": len(costs), "failed": 0},
            "cost": {
                "mean_cost": mean,
                "std_cost": std,
                "half_width_95": half_width,
                "exact": exact,
                "real_costs": {kind: by_kind[kind] for kind in REAL_COSTS},
                "penalties": {kind: by_kind[kind] for kind in PENALTIES},
                "penalty_share": penalties / everything if everything else 0.0,
            },
            "solve_stats": solve_stats(Tally.of(tallies.sum(axis=0)), workers),
        }


@contextmanager
def summarising(writer: ScenarioWriter) -> Iterator[Summary]:
    with (
        files.replacing(writer.folder / "paths.parquet") as path,
        files.parquet_writer(path, schema_of(OTHER["paths"])) as paths,
    ):
        summary = Summary(writer, paths)
        yield summary
        summary.flush()


def describe_axes(inputs: Inputs, stages: list[int]) -> dict[str, Any]:
    """What a reader of the tables needs without the case: the steps of a scenario, and the names behind ids."""
    case, calendar = inputs.case, inputs.system.calendar
    steps = [
        {
            "stage_id": case.stages[stage].id,
            "start_date": as_date(min(interval.days[0], 3_652_000)).isoformat(),
            "block_hours": calendar.block_hours(stage),
        }
        for stage, interval in zip(stages, calendar.ahead(0), strict=False)
    ]
    named = {"hydro": case.hydros, "bus": case.buses, "constraint": case.generic.constraints}
    return {
        "steps": steps,
        "names": {kind: [[item.id, item.name] for item in items] for kind, items in named.items()},  # type: ignore[attr-defined]
        "export_contracts": [contract.id for contract in case.contracts if contract.type == "export"],
    }
