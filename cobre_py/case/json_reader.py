"""Reading a JSON file into its declared model, with errors that say where they are."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from cobre_py.case import limits
from cobre_py.case.base import Document
from cobre_py.case.text import Unparsable, read_text
from cobre_py.errors import Findings, suggestion

D = TypeVar("D", bound=Document)
Location = Sequence[str | int]
STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?', re.DOTALL)
SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
ERRORS_PER_FILE = 200


class _Repeats(dict[str, Any]):
    """An object in which some keys were written twice."""

    keys_repeated: list[str]


def read_json(path: Path, label: str, findings: Findings) -> Any:
    text = read_text(path, label, findings)
    data, repeated = parse_json(text)
    if repeated:
        _report_repeats(data, data, (), label, findings)
    return data


def parse_json(text: str) -> tuple[Any, bool]:
    """The value, and whether any object repeats a key."""
    _check_depth(text)
    repeated = False

    def build(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        nonlocal repeated
        built = dict(pairs)
        if len(built) < len(pairs):
            repeated, built = True, _Repeats(built)
            built.keys_repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        return built

    try:
        data = json.loads(text, object_pairs_hook=build, parse_float=_real)
        if SURROGATE.search(text):
            json.dumps(data, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise Unparsable(_explain_syntax(text, error)) from None
    except UnicodeEncodeError:
        raise Unparsable("a \\u escape holds half of a surrogate pair") from None
    except ValueError:
        raise Unparsable("a number has too many digits") from None
    return data, repeated


def _real(text: str) -> float | int:
    """Whole numbers become integers, so that 3.0 serves as an id."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _check_depth(text: str) -> None:
    marks = np.frombuffer(STRING.sub("", text).encode(errors="replace").translate(None, NOT_BRACKETS), np.uint8)
    if np.where((marks == ord("[")) | (marks == ord("{")), 1, -1).cumsum().max(initial=0) > limits.JSON_DEPTH:
        raise Unparsable(f"nested more than {limits.JSON_DEPTH} deep, which is the limit")


def _explain_syntax(text: str, error: json.JSONDecodeError) -> str:
    at = error.pos + error.msg.startswith("Illegal trailing comma")  # Python 3.13 points at it, earlier ones past it
    before, after = text[:at].rstrip(), text[at:].lstrip()
    if not text.strip():
        return "the file is empty"
    if before.endswith(",") and after.startswith(("]", "}")):
        return f"line {before.count(chr(10)) + 1}: a trailing comma before '{after[0]}'; remove it"
    hints = {
        (",",): "if this is a trailing comma, remove it",
        ("//", "/*", "#"): "JSON has no comments; remove it",
        ("'", "“", "”"): 'JSON needs straight double quotes (")',
        ("True", "False", "None", "nan", "TRUE", "FALSE", "NULL"): "write true, false or null",
    }
    hint = next((f"; {advice}" for starts, advice in hints.items() if after.startswith(starts)), "")
    if re.search(r"\d,$", before[-2:]) and after[:1].isdigit():
        hint = "; JSON needs a decimal point, not a comma"
    return f"line {error.lineno}, column {error.colno}: {error.msg.lower()}{hint}"


def _report_repeats(root: Any, value: Any, location: Location, label: str, findings: Findings) -> None:
    for key in getattr(value, "keys_repeated", ()):
        entity, field, _ = locate(root, (*location, key))
        findings.error(label, "duplicate key; keep one of the two", entity, field, kind="ParseError")
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        _report_repeats(root, child, (*location, key), label, findings)


def locate(data: Any, location: Location) -> tuple[str | None, str | None, Any]:
    """The entity and the field at a location, and the object that holds the field."""
    entity, path, holder = None, "", data
    for at, step in enumerate(location):
        if isinstance(data, list) and isinstance(step, int) and step < len(data):
            path, data = f"{path}[{step}]", data[step]
            if entity is None and isinstance(data, dict) and (identity := _identity(data)):
                entity, path = f"{path.lstrip('.')} ({identity})", ""
        elif isinstance(data, dict) and (step in data or at == len(location) - 1):
            path, holder, data = f"{path}.{step}", data, data.get(step)
        # Any other step is the name that pydantic gives to one branch of a union.
    return entity, path.lstrip(".") or None, holder


def _identity(item: dict[str, Any]) -> str:
    keys = [key for key in ("id", "name") if key in item] or [key for key in item if key.endswith("_id")][:2]
    return ", ".join(f"{key} {str(item[key])[:60]}" for key in keys)


def validate(model: type[D], data: Any, label: str, findings: Findings) -> tuple[D | None, bool]:
    """The document and whether it is whole. Faulty list items are left out, so that the rest can be checked."""
    try:
        return model.model_validate(data), True
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    keys = _known_keys(model)
    for error in errors[:ERRORS_PER_FILE]:
        _report(error, data, keys, label, findings)
    if len(errors) > ERRORS_PER_FILE:
        findings.error(label, f"and {len(errors) - ERRORS_PER_FILE} more errors", kind="SchemaViolation")
    if not isinstance(data, dict):
        return None, False
    faulty = {error["loc"][:2] for error in errors}
    sound = {
        key: [item for at, item in enumerate(value) if (key, at) not in faulty] if isinstance(value, list) else value
        for key, value in data.items()
    }
    try:
        return model.model_validate(sound), False
    except ValidationError:
        return None, False


def _known_keys(model: type[Document]) -> list[set[str]]:
    schema = model.model_json_schema()
    return [set(part.get("properties", ())) for part in (schema, *schema.get("$defs", {}).values())]


def _report(error: Any, data: Any, keys: list[set[str]], label: str, findings: Findings) -> None:
    location, value, kind = error["loc"], error["input"], error["type"]
    if isinstance(value, dict) and kind == "literal_error":
        return  # an object was meant as the other branch of the union, which has its own error
    if kind not in ("missing", "extra_forbidden") and location and re.search(r"\[|^[A-Z]|-", str(location[-1])):
        location = location[:-1]
    entity, field, holder = locate(data, location)
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if kind == "extra_forbidden":
        siblings = max(keys, key=lambda known: len(known & holder.keys()) + bool(suggestion(location[-1], known)))
        hint = suggestion(location[-1], siblings - holder.keys(), 0.6) or suggestion(location[-1], set().union(*keys))
        message = "unknown key" + ("" if f"'{location[-1]}'" in hint else hint)
    elif kind == "missing":
        message, value = "is required", None
    elif kind == "finite_number":
        message = "NaN and Infinity are not allowed; write a number, or null where the field is optional"
    elif kind in ("model_type", "model_attributes_type"):
        message = "should be an object"
    elif kind == "union_tag_not_found":
        message = f"the key {error['ctx']['discriminator']} is required"
    elif kind in ("literal_error", "union_tag_invalid"):
        allowed = error["ctx"].get("expected") or error["ctx"]["expected_tags"]
        value = error["ctx"].get("tag", value)
        message = f"should be one of {allowed}" + suggestion(str(value), re.findall(r"'([^']*)'", allowed))
    shown = None if isinstance(value, dict | list) else "null" if value is None and kind != "missing" else value
    findings.error(label, message, entity, field, shown, "SchemaViolation")
