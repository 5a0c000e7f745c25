"""The whole system, resolved."""

from dataclasses import dataclass
from time import perf_counter

from cobre_py.case.case import Case
from cobre_py.errors import Findings
from cobre_py.system import equipment
from cobre_py.system.anticipation import Commitments, resolve_commitments
from cobre_py.system.calendar import Calendar, resolve_calendar
from cobre_py.system.generic import GenericRow, resolve_generic
from cobre_py.system.geometry import Evaporation, resolve_evaporation
from cobre_py.system.hydros import Hydros, resolve_hydros
from cobre_py.system.production import Production, resolve_production
from cobre_py.system.topology import Place, resolve_topology
from cobre_py.system.travel import Travel, resolve_travel


@dataclass(frozen=True)
class System:
    case: Case
    calendar: Calendar
    places: list[Place]
    buses: equipment.Buses
    lines: equipment.Lines
    thermals: equipment.Dispatchable
    thermal_steps: equipment.Steps
    commitments: list[Commitments]
    contracts: equipment.Dispatchable
    pumps: equipment.Dispatchable
    sources: equipment.Sources
    hydros: Hydros
    production: Production
    evaporation: Evaporation
    travel: Travel
    generic: list[list[GenericRow]]
    fit_seconds: dict[str, float]


def resolve_system(case: Case, findings: Findings) -> System:
    calendar = resolve_calendar(case, findings)
    started = perf_counter()
    production = resolve_production(case, calendar, findings)
    fitted = perf_counter()
    evaporation = resolve_evaporation(case, calendar, findings)
    seconds = {"production_fit_seconds": fitted - started, "evaporation_fit_seconds": perf_counter() - fitted}
    thermals = equipment.resolve_thermals(case, calendar, findings)
    return System(
        case=case,
        calendar=calendar,
        places=resolve_topology(case, calendar),
        buses=equipment.resolve_buses(case, calendar),
        lines=equipment.resolve_lines(case, calendar),
        thermals=thermals,
        thermal_steps=equipment.Steps.of([plant.segments for plant in case.thermals]),
        commitments=resolve_commitments(case, calendar, thermals, findings),
        contracts=equipment.resolve_contracts(case, calendar, findings),
        pumps=equipment.resolve_pumps(case, calendar, findings),
        sources=equipment.resolve_sources(case, calendar, findings),
        hydros=resolve_hydros(case, calendar, production, findings),
        production=production,
        evaporation=evaporation,
        travel=resolve_travel(case, calendar, findings),
        generic=resolve_generic(case, calendar, production, findings),
        fit_seconds=seconds,
    )
