"""The `Case`: one field for each file, which also declares the file."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from cobre_py.case import tables
from cobre_py.case.base import Document, Entity
from cobre_py.case.config import Config
from cobre_py.case.equipment import (
    Batteries,
    Battery,
    Bus,
    Buses,
    Contract,
    Contracts,
    Line,
    Lines,
    Pump,
    Pumps,
    Source,
    Sources,
    Thermal,
    Thermals,
)
from cobre_py.case.expression import Scope
from cobre_py.case.generic import Constraints, Parameters
from cobre_py.case.horizon import InitialConditions, PostStudy, Stage, Stages
from cobre_py.case.hydro import EndValues, Hydro, Hydros, ProductionModels
from cobre_py.case.penalties import Penalties
from cobre_py.case.scenarios import Correlation, LoadFactors, SourceFactors
from cobre_py.case.table import Table, TableSpec

E = TypeVar("E", bound=Entity)


class DocumentSpec(NamedTuple):
    file: str
    model: type[Document]
    required: bool


def _json(file: str, model: type[Document], required: bool = False) -> Any:
    return field(metadata={"spec": DocumentSpec(file, model, required)})


def _table(spec: TableSpec) -> Any:
    return field(metadata={"spec": spec})


def _canonical(entities: list[E]) -> tuple[E, ...]:
    return tuple(sorted(entities, key=lambda entity: (entity.operational_start_date, entity.id)))


@dataclass(frozen=True, repr=False, eq=False)
class Case:
    """A validated case. An optional file that is absent appears as an empty one."""

    folder: Path
    present: frozenset[str]  # the names of the fields whose files exist

    config: Config = _json("config.json", Config, required=True)
    horizon: Stages = _json("stages.json", Stages, required=True)
    penalties: Penalties = _json("penalties.json", Penalties, required=True)
    initial: InitialConditions = _json("initial_conditions.json", InitialConditions, required=True)
    post_study: PostStudy = _json("post_study_stages.json", PostStudy)

    bus_file: Buses = _json("system/buses.json", Buses, required=True)
    line_file: Lines = _json("system/lines.json", Lines, required=True)
    hydro_file: Hydros = _json("system/hydros.json", Hydros, required=True)
    thermal_file: Thermals = _json("system/thermals.json", Thermals, required=True)
    source_file: Sources = _json("system/non_controllable_sources.json", Sources)
    pump_file: Pumps = _json("system/pumping_stations.json", Pumps)
    contract_file: Contracts = _json("system/energy_contracts.json", Contracts)
    battery_file: Batteries = _json("system/batteries.json", Batteries)
    end_value_file: EndValues = _json("system/end_values.json", EndValues)
    production: ProductionModels = _json("system/hydro_production_models.json", ProductionModels)
    productivity: Table = _table(tables.PRODUCTIVITY)
    geometry: Table = _table(tables.GEOMETRY)
    hyperplanes: Table = _table(tables.HYPERPLANES)
    tailrace: Table = _table(tables.TAILRACE)

    history: Table = _table(tables.HISTORY)
    inflow_stats: Table = _table(tables.INFLOW_STATS)
    ar_coefficients: Table = _table(tables.AR_COEFFICIENTS)
    annual_component: Table = _table(tables.ANNUAL_COMPONENT)
    var_coefficients: Table = _table(tables.VAR_COEFFICIENTS)
    load_stats: Table = _table(tables.LOAD_STATS)
    source_stats: Table = _table(tables.SOURCE_STATS)
    load_factors: LoadFactors = _json("scenarios/load_factors.json", LoadFactors)
    source_factors: SourceFactors = _json("scenarios/non_controllable_factors.json", SourceFactors)
    correlation: Correlation = _json("scenarios/correlation.json", Correlation)
    openings: Table = _table(tables.OPENINGS)
    external_inflow: Table = _table(tables.EXTERNAL_INFLOW)
    external_load: Table = _table(tables.EXTERNAL_LOAD)
    external_ncs: Table = _table(tables.EXTERNAL_SOURCE)
    node_prices: Table = _table(tables.NODE_PRICES)
    node_costs: Table = _table(tables.NODE_COSTS)

    thermal_bounds: Table = _table(tables.THERMAL_BOUNDS)
    hydro_bounds: Table = _table(tables.HYDRO_BOUNDS)
    group_bounds: Table = _table(tables.GROUP_BOUNDS)
    line_bounds: Table = _table(tables.LINE_BOUNDS)
    pump_bounds: Table = _table(tables.PUMP_BOUNDS)
    contract_bounds: Table = _table(tables.CONTRACT_BOUNDS)
    source_bounds: Table = _table(tables.SOURCE_BOUNDS)
    bus_penalties: Table = _table(tables.BUS_PENALTIES)
    line_penalties: Table = _table(tables.LINE_PENALTIES)
    source_penalties: Table = _table(tables.SOURCE_PENALTIES)
    hydro_penalties: Table = _table(tables.HYDRO_PENALTIES)
    generic: Constraints = _json("constraints/generic_constraints.json", Constraints)
    parameters: Parameters = _json("constraints/generic_parameters.json", Parameters)
    constraint_bounds: Table = _table(tables.CONSTRAINT_BOUNDS)

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        return tuple(sorted(self.horizon.stages, key=lambda stage: stage.id))

    @cached_property
    def buses(self) -> tuple[Bus, ...]:
        return _canonical(self.bus_file.buses)

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        return _canonical(self.line_file.lines)

    @cached_property
    def hydros(self) -> tuple[Hydro, ...]:
        return _canonical(self.hydro_file.hydros)

    @cached_property
    def thermals(self) -> tuple[Thermal, ...]:
        return _canonical(self.thermal_file.thermals)

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        return _canonical(self.source_file.non_controllable_sources)

    @cached_property
    def pumps(self) -> tuple[Pump, ...]:
        return _canonical(self.pump_file.pumping_stations)

    @cached_property
    def contracts(self) -> tuple[Contract, ...]:
        return _canonical(self.contract_file.contracts)

    @cached_property
    def batteries(self) -> tuple[Battery, ...]:
        return _canonical(self.battery_file.batteries)

    @property
    def cyclic(self) -> bool:
        return self.horizon.policy_graph.type == "cyclic"

    def entities(self, kind: str) -> tuple[Entity, ...]:
        found: tuple[Entity, ...] = getattr(self, ENTITY_KINDS[kind])
        return found

    def external(self, noise_class: str) -> Table:
        table: Table = getattr(self, f"external_{noise_class}")
        return table

    def scope(self) -> Scope:
        """The names open to generic constraints."""
        lines: dict[tuple[int, int], list[int]] = {}
        for line in self.lines:
            lines.setdefault((line.source_bus_id, line.target_bus_id), []).append(line.id)
        expressions = {named.name: named.expression for named in self.generic.expressions}
        return Scope({parameter.name for parameter in self.parameters.scalar_parameters}, expressions, lines)

    def __repr__(self) -> str:
        return f"Case({str(self.folder)!r})"


ENTITY_KINDS = {
    "bus": "buses",
    "line": "lines",
    "hydro": "hydros",
    "thermal": "thermals",
    "source": "sources",
    "pumping station": "pumps",
    "contract": "contracts",
    "battery": "batteries",
}
NOISE_KINDS = {"inflow": "hydro", "load": "bus", "ncs": "source"}
_SPECS = {item.name: item.metadata.get("spec") for item in fields(Case)}
DOCUMENTS = {name: spec for name, spec in _SPECS.items() if isinstance(spec, DocumentSpec)}
TABLES = {name: spec for name, spec in _SPECS.items() if isinstance(spec, TableSpec)}
