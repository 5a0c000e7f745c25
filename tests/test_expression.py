"""The parser of generic constraints, with Python's own arithmetic as the second opinion."""

import re

import pytest
from helpers import close
from hypothesis import given, settings
from hypothesis import strategies as st

from cobre_py.case.expression import VARIABLES, ExpressionError, Scope, Variable

MANY = settings(max_examples=20 * settings().max_examples)


def parse(text):
    names = {"both": "bus_deficit(1) - 2 * bus_excess(2)", "loop": "@loop"}
    return Scope({"rho"}, names, {(4, 5): [7]}).parse(text)


def value_of(name, entity):
    return len(name) + 0.37 * entity


numbers = st.sampled_from(["2", "0.5", ".25", "3.", "1e-2", "1.5E+1"])
variables = st.builds("{}({})".format, st.sampled_from(sorted(VARIABLES)), st.integers(0, 9))
sums = st.recursive(
    variables | variables.map("@rho * {}".format) | st.just("@both"),
    lambda inner: (
        st.builds("{} {} ({})".format, inner, st.sampled_from("+-"), inner)
        | st.builds("{}*({})".format, numbers, inner)
        | st.builds("-({})".format, inner)
    ),
    max_leaves=8,
)


@MANY
@given(sums, st.sampled_from(["<=", ">=", "=="]), sums | numbers)
def test_terms_add_up_to_what_python_computes(left, sense, right):
    relation = parse(f"{left} {sense} {right}")
    found = sum(
        term.coefficient * (1.7 if term.parameter else 1) * (value_of(*term.variable[:2]) if term.variable else 1)
        for term in relation.terms
    )
    source = f"{left} - ({right})".replace("@rho", "1.7").replace("@both", "(bus_deficit(1) - 2 * bus_excess(2))")
    assert found == close(eval(re.sub(r"([a-z_]{5,})\((\d)\)", r"value_of('\1', \2)", source)))
    assert relation.sense == sense


TOKENS = [
    *"+-*(),=<@ ",
    "<=",
    ">=",
    "==",
    "1",
    "1e999",
    "2.5",
    "bus",
    "source_bus",
    "target_bus",
    "@rho",
    "@both",
    "@loop",
]


@MANY
@given(
    st.lists(st.sampled_from([*TOKENS, "line_exchange(", "hydro_turbined(0"]) | variables | st.text(max_size=2)).map(
        "".join
    )
)
def test_any_text_parses_or_gets_a_place(text):
    try:
        assert any(term.variable for term in parse(text).terms)
    except ExpressionError as error:
        assert 0 <= error.position <= len(text)


def test_arguments():
    assert parse("hydro_generation(3, 1, bus=2)").terms[0].variable == Variable("hydro_generation", 3, 1, 2)
    (term,) = parse("line_exchange(source_bus=5, target_bus=4)").terms
    assert (term.coefficient, term.variable) == (-1, Variable("line_exchange", 7))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("bus_deficit(0) + hydro_spilage(1)", "did you mean 'hydro_spillage'? at character 18"),
        ("bus_deficit(0) < 3", "a relation is written <=, >= or == at character 16"),
        ("1 <= bus_deficit(0) <= 3", "one relation"),
        ("hydro_storage(0, 1)", "does not take this argument"),
        ("@loop", "refers to itself"),
        ("(bus_deficit(0)", "expected ')' at character 16"),
    ],
)
def test_a_syntax_error_points_at_its_place(text, words):
    with pytest.raises(ExpressionError, match=re.escape(words)):
        parse(text)
