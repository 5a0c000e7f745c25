"""Checks of generic constraints."""

from collections import Counter

import numpy as np

from cobre_py.case.case import ENTITY_KINDS, Case
from cobre_py.case.expression import VARIABLES, ExpressionError, Relation
from cobre_py.case.generic import Constraint
from cobre_py.errors import Findings

FILE = "constraints/generic_constraints.json"


def names_are_unique(case: Case, findings: Findings) -> None:
    names = [item.name for item in case.parameters.scalar_parameters] + [item.name for item in case.generic.expressions]
    for name, count in Counter(names).items():
        if count > 1:
            message = "parameters and named expressions must all have different names"
            findings.error(FILE, message, field="name", value=name, kind="DuplicateId")


def expressions_parse(case: Case, findings: Findings) -> None:
    scope = case.scope()
    known = {kind: {entity.id for entity in case.entities(kind)} for kind in ENTITY_KINDS}
    for named in case.generic.expressions:
        try:
            scope.expand(named.name)
        except ExpressionError as error:
            findings.error(FILE, str(error), f"expression {named.name}", "expression", kind="ParseError")
    for constraint in case.generic.constraints:
        try:
            relation = scope.parse(constraint.expression)
        except ExpressionError as error:
            findings.error(FILE, str(error), constraint.label, "expression", kind="ParseError")
            continue
        _variables_exist(case, constraint, relation, known, findings)
        _bounds_are_given(case, constraint, relation, findings)


def _variables_exist(
    case: Case, constraint: Constraint, relation: Relation, known: dict[str, set[int]], findings: Findings
) -> None:
    for variable in dict.fromkeys(term.variable for term in relation.terms if term.variable):
        kind, text = VARIABLES[variable.name].entity, f"{variable.name}({variable.entity_id})"
        fault = None
        if variable.entity_id not in known[kind]:
            fault = f"there is no {kind} {variable.entity_id}"
        else:
            if variable.bus_id is not None:
                hydro = next(hydro for hydro in case.hydros if hydro.id == variable.entity_id)
                if all(group.bus_id != variable.bus_id for group in hydro.unit_groups):
                    fault = f"the plant has no unit group on bus {variable.bus_id}"
            if variable.name == "anticipated_decision":
                thermal = next(thermal for thermal in case.thermals if thermal.id == variable.entity_id)
                fault = None if thermal.anticipated_config else "the plant is not anticipated"
            if variable.name.startswith("contract_"):
                contract = next(contract for contract in case.contracts if contract.id == variable.entity_id)
                if variable.name != f"contract_{contract.type}":
                    findings.warn(
                        "Terms that name a contract of the other type are zero", f"{constraint.label}: {text}"
                    )
        if fault and kind == "contract":
            findings.warn("Terms that name a contract that does not exist are zero", f"{constraint.label}: {text}")
        elif fault:
            findings.error(FILE, fault, constraint.label, "expression", text, "InvalidReference")


def _bounds_are_given(case: Case, constraint: Constraint, relation: Relation, findings: Findings) -> None:
    rows = case.constraint_bounds.of(constraint.id)
    if not len(rows) and relation.sense:
        message = "has a relation, but no row in generic_constraint_bounds says at which stages it applies"
        findings.error(FILE, message, constraint.label)
    elif not len(rows):
        findings.warn("Generic constraints without a row of bounds have no effect", constraint.label, "UnusedEntity")
    elif not relation.sense:
        unbounded = np.isnan(rows["bound_lower"]) & np.isnan(rows["bound_upper"])
        rows.reject(findings, unbounded, "bound_lower", "give a bound, or a relation in the expression")
        rows.reject(findings, rows["bound_lower"] > rows["bound_upper"], "bound_lower", "must be at most bound_upper")


CHECKS = (names_are_unique, expressions_parse)
