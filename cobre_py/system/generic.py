"""Generic constraints as rows of each stage, with parameters resolved and constants moved into the bounds."""

from dataclasses import dataclass

import numpy as np

from cobre_py.case.case import Case
from cobre_py.case.expression import VARIABLES, Relation, Variable
from cobre_py.case.generic import BlockParameter, ComputedParameter, ConstantParameter, Constraint
from cobre_py.case.table import NO_ID
from cobre_py.errors import Findings
from cobre_py.system.calendar import Calendar
from cobre_py.system.overrides import positions
from cobre_py.system.production import Production

FILE = "constraints/generic_constraints.json"


@dataclass(frozen=True)
class GenericRow:
    constraint: Constraint
    block: int | None  # None for one row over the whole stage
    terms: list[tuple[Variable, float]]
    lower: float
    upper: float


def resolve_generic(
    case: Case, calendar: Calendar, production: Production, findings: Findings
) -> list[list[GenericRow]]:
    """The rows of each stage."""
    rows: list[list[GenericRow]] = [[] for _ in range(len(calendar))]
    scope, resolver = case.scope(), _Resolver(case, calendar, production)
    for constraint in sorted(case.generic.constraints, key=lambda constraint: constraint.id):
        relation, bounds = scope.parse(constraint.expression), case.constraint_bounds.of(constraint.id)
        bounds = bounds.take(np.lexsort([bounds[name] for name in ("bound_upper", "bound_lower", "block_id")]))
        whole_stage = resolver.is_per_stage(relation)
        columns = (positions(calendar.ids, bounds["stage_id"]), *(bounds[c.name] for c in bounds.spec.columns[2:]))
        try:
            for stage, given, lower, upper in zip(*(column.tolist() for column in columns), strict=True):
                every: list[int | None] = [None] if whole_stage else list(range(len(calendar.block_hours(stage))))
                for block in every if given == NO_ID else [given]:
                    rows[stage].append(resolver.row(constraint, relation, stage, block, lower, upper))
        except _Unresolved as fault:
            findings.error(FILE, f"{fault} at stage {case.stages[stage].id}", constraint.label, "expression")
    return rows


class _Unresolved(Exception):
    pass


class _Resolver:
    def __init__(self, case: Case, calendar: Calendar, production: Production) -> None:
        self.calendar, self.energy = calendar, production.energy
        self.parameters = {parameter.name: parameter for parameter in case.parameters.scalar_parameters}
        self.hydro = {hydro.id: at for at, hydro in enumerate(case.hydros)}
        self.listed: dict[tuple[object, ...], float] = {
            (name, *entry[:-1]): entry[-1]
            for name, parameter in self.parameters.items()
            for entry in getattr(parameter, "values", getattr(parameter, "block_values", ()))
        }

    def is_per_stage(self, relation: Relation) -> bool:
        return all(
            (term.variable is None or VARIABLES[term.variable.name].per_stage)
            and not isinstance(self.parameters.get(term.parameter or ""), BlockParameter)
            for term in relation.terms
        )

    def row(
        self, constraint: Constraint, relation: Relation, stage: int, block: int | None, lower: float, upper: float
    ) -> GenericRow:
        terms, remainder, dead_volume = [], 0.0, 0.0
        for term in relation.terms:
            value = term.coefficient * (self.value(term.parameter, stage, block) if term.parameter else 1.0)
            if term.variable is None:
                remainder -= value
                continue
            self.check_block(term.variable, stage)
            terms.append((term.variable, value))
            if term.variable.name.startswith("hydro_useful_volume"):
                dead_volume += value * self.energy["min_storage"][self.hydro[term.variable.entity_id], stage]
        if relation.sense in (">=", "=="):
            lower = remainder + (0.0 if np.isnan(lower) else lower)
        if relation.sense in ("<=", "=="):
            upper = remainder + (0.0 if np.isnan(upper) else upper)
        if lower > upper:
            raise _Unresolved(f"the lower bound ({lower:g}) is above the upper ({upper:g})")
        lower, upper = (-np.inf if np.isnan(lower) else lower), (np.inf if np.isnan(upper) else upper)
        return GenericRow(constraint, block, terms, lower + dead_volume, upper + dead_volume)

    def check_block(self, variable: Variable, stage: int) -> None:
        name, block = variable.name, variable.block
        if block is None and name != "hydro_evaporation":
            return
        count, chronological = len(self.calendar.block_hours(stage)), self.calendar.chronological(stage)
        if block is None:
            if chronological and count > 1:
                raise _Unresolved(f"{name} needs a block, since blocks are chronological")
        elif block >= count:
            raise _Unresolved(f"{name} names block {block}, which does not exist")
        elif VARIABLES[name].per_stage and not chronological and block != (count - 1) * name.endswith("_final"):
            raise _Unresolved(f"{name} has no value of its own in block {block}, since blocks are parallel")

    def value(self, name: str, stage: int, block: int | None) -> float:
        parameter = self.parameters[name]
        if isinstance(parameter, ConstantParameter):
            return parameter.value
        if isinstance(parameter, ComputedParameter):
            value = float(self.energy[parameter.computed_spec.tag][self.hydro[parameter.computed_spec.hydro_id], stage])
        else:
            season = self.calendar.season[self.calendar.stages[stage].id]
            key = {"per_stage": (stage,), "seasonal": (season,), "per_stage_block": (stage, block)}[parameter.kind]
            value = self.listed.get((name, *key), np.nan)
        if np.isnan(value):
            raise _Unresolved(f"the parameter '{name}' has no value")
        return value
