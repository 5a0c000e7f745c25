"""The parser of generic constraints: text to a flat list of terms."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from cobre_py.case import limits
from cobre_py.errors import suggestion


class Signature(NamedTuple):
    entity: str
    takes_block: bool = True
    per_stage: bool = False  # one value for the whole stage when no block is named
    takes_bus: bool = False


VARIABLES = {
    "hydro_storage": Signature("hydro", takes_block=False, per_stage=True),
    "hydro_storage_initial": Signature("hydro", per_stage=True),
    "hydro_storage_final": Signature("hydro", per_stage=True),
    "hydro_useful_volume_initial": Signature("hydro", per_stage=True),
    "hydro_useful_volume_final": Signature("hydro", per_stage=True),
    "hydro_turbined": Signature("hydro", takes_bus=True),
    "hydro_generation": Signature("hydro", takes_bus=True),
    "hydro_spillage": Signature("hydro"),
    "hydro_diversion": Signature("hydro"),
    "hydro_outflow": Signature("hydro"),
    "hydro_inflow": Signature("hydro"),
    "hydro_evaporation": Signature("hydro", per_stage=True),
    "hydro_withdrawal": Signature("hydro", takes_block=False),
    "thermal_generation": Signature("thermal"),
    "anticipated_decision": Signature("thermal", takes_block=False, per_stage=True),
    "line_direct": Signature("line"),
    "line_reverse": Signature("line"),
    "line_exchange": Signature("line"),
    "bus_deficit": Signature("bus"),
    "bus_excess": Signature("bus"),
    "pumping_flow": Signature("pumping station"),
    "pumping_power": Signature("pumping station"),
    "contract_import": Signature("contract"),
    "contract_export": Signature("contract"),
    "non_controllable_generation": Signature("source"),
    "non_controllable_curtailment": Signature("source"),
    "battery_charge": Signature("battery"),
    "battery_discharge": Signature("battery"),
    "battery_energy": Signature("battery", takes_block=False, per_stage=True),
}

TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?P<name>@?[A-Za-z_]\w*)|(?P<mark><=|>=|==|[-+*(),=])|\S",
    re.ASCII,
)
RELATIONS = ("<=", ">=", "==")


class Variable(NamedTuple):
    name: str
    entity_id: int
    block: int | None = None
    bus_id: int | None = None


@dataclass(frozen=True)
class Term:
    """coefficient × parameter × variable; a term without a variable is a constant."""

    coefficient: float
    variable: Variable | None = None
    parameter: str | None = None

    def times(self, factor: float) -> "Term":
        return replace(self, coefficient=self.coefficient * factor)


@dataclass(frozen=True)
class Relation:
    """`terms` (the left side minus the right) compared with zero, or with no sense just an expression."""

    terms: list[Term]
    sense: str | None


class ExpressionError(Exception):
    def __init__(self, message: str, text: str, position: int) -> None:
        before, after = text[max(0, position - 30) : position], text[position : position + 20]
        super().__init__(f"{message} at character {position + 1}: {before}>>>{after}")
        self.position = position


class Token(NamedTuple):
    kind: str | None
    text: str
    position: int


class Scope:
    """The names that an expression may use."""

    def __init__(
        self, parameters: Collection[str], expressions: Mapping[str, str], lines: Mapping[tuple[int, int], list[int]]
    ) -> None:
        self.parameters, self.expressions = parameters, expressions
        self.lines = lines  # ids by (source bus, target bus)
        self.expanded: dict[str, list[Term]] = {}
        self.open: list[str] = []

    def parse(self, text: str) -> Relation:
        return _Parser(text, self).constraint()

    def expand(self, name: str, depth: int = 0) -> list[Term]:
        if name not in self.expanded:
            self.open.append(name)
            try:
                parser = _Parser(self.expressions[name], self)
                terms = parser.sum(depth, constants=False)
                parser.expect("")
                self.expanded[name] = terms
            finally:
                self.open.pop()
        return self.expanded[name]


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self.text, self.scope, self.at = text, scope, 0
        self.tokens = [Token(match.lastgroup, match.group(), match.start()) for match in TOKEN.finditer(text)]
        self.tokens.append(Token("end", "", len(text)))

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def fail(self, message: str, token: Token | None = None) -> ExpressionError:
        return ExpressionError(message, self.text, (token or self.next).position)

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        self.at += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.fail(f"expected '{text}'" if text else "expected '+', '-' or the end")

    def constraint(self) -> Relation:
        related = any(token.text in RELATIONS for token in self.tokens)
        terms, sense = self.sum(0, constants=related), None
        if self.next.text in RELATIONS:
            sense = self.take().text
            terms += [term.times(-1) for term in self.sum(0, constants=True)]
        if self.next.text in RELATIONS:
            raise self.fail("a constraint has one relation; give the other limit in the bounds table")
        if self.next.text in ("<", ">", "="):
            raise self.fail("a relation is written <=, >= or ==")
        self.expect("")
        if not any(term.variable for term in terms):
            raise self.fail("the constraint has no variable", self.tokens[0])
        return Relation(terms, sense)

    def sum(self, depth: int, constants: bool) -> list[Term]:
        if depth > limits.EXPRESSION_DEPTH:
            raise self.fail(f"nested more than {limits.EXPRESSION_DEPTH} deep")
        terms: list[Term] = []
        while not terms or self.next.text in ("+", "-"):
            sign = -1.0 if self.next.text in ("+", "-") and self.take().text == "-" else 1.0
            first = self.next
            item = self.item(sign, depth, constants)
            if not all(math.isfinite(term.coefficient) for term in item):
                raise self.fail("the number is too large", first)
            terms += item
            if len(terms) > limits.EXPRESSION_TERMS:
                raise self.fail(f"more than {limits.EXPRESSION_TERMS:,} terms", first)
        return terms

    def item(self, factor: float, depth: int, constants: bool) -> list[Term]:
        if self.next.kind == "number":
            number = self.take()
            factor *= float(number.text)
            if not self.accept("*"):
                if not constants:
                    raise self.fail("a constant needs a relation, and cannot stand in parentheses", number)
                return [Term(factor)]
        if self.accept("("):
            terms = self.sum(depth + 1, constants=False)
            self.expect(")")
        elif self.next.kind == "name" and self.next.text.startswith("@"):
            terms = self.named(depth, constants)
        else:
            terms = [self.variable()]
        return terms if factor == 1 else [term.times(factor) for term in terms]

    def named(self, depth: int, constants: bool) -> list[Term]:
        token, scope = self.take(), self.scope
        name = token.text[1:]
        if name in scope.parameters:
            if self.accept("*"):
                return [replace(self.variable(), parameter=name)]
            if not constants:
                raise self.fail("a parameter alone needs a relation, and cannot stand in parentheses", token)
            return [Term(1.0, parameter=name)]
        if name not in scope.expressions:
            hint = suggestion(name, [*scope.parameters, *scope.expressions])
            raise self.fail(f"no parameter or expression is called '{name}'{hint}", token)
        if name in scope.open:
            raise self.fail(f"the expression '{name}' refers to itself", token)
        return scope.expand(name, depth + 1)

    def integer(self) -> int:
        if not (self.next.kind == "number" and self.next.text.isdigit() and len(self.next.text) <= 10):
            raise self.fail("expected a whole number")
        return int(self.take().text)

    def keyword(self, name: str) -> int:
        self.expect(name)
        self.expect("=")
        return self.integer()

    def variable(self) -> Term:
        token = self.next
        if token.text not in VARIABLES:
            unknown = token.kind == "name" and not token.text.startswith("@")
            hint = suggestion(token.text, VARIABLES)
            raise self.fail(f"unknown variable '{token.text}'{hint}" if unknown else "expected a variable")
        signature = VARIABLES[self.take().text]
        self.expect("(")
        if token.text == "line_exchange" and self.next.kind == "name":
            return self.bus_pair(token)
        entity_id, block, bus_id = self.integer(), None, None
        while self.accept(","):
            if self.next.text == "bus" and signature.takes_bus and bus_id is None:
                bus_id = self.keyword("bus")
            elif self.next.kind == "number" and signature.takes_block and block is None and bus_id is None:
                block = self.integer()
            else:
                raise self.fail(f"{token.text} does not take this argument")
        self.expect(")")
        return Term(1.0, Variable(token.text, entity_id, block, bus_id))

    def bus_pair(self, token: Token) -> Term:
        order = ("target_bus", "source_bus") if self.next.text == "target_bus" else ("source_bus", "target_bus")
        ends = {order[0]: self.keyword(order[0])}
        self.expect(",")
        ends[order[1]] = self.keyword(order[1])
        self.expect(")")
        source, target = ends["source_bus"], ends["target_bus"]
        found = [(1.0, line) for line in self.scope.lines.get((source, target), [])]
        found += [(-1.0, line) for line in self.scope.lines.get((target, source), [])]
        if len(found) != 1:
            raise self.fail(f"{len(found)} lines join buses {source} and {target}; exactly one must", token)
        return Term(found[0][0], Variable("line_exchange", found[0][1]))
