"""Writes the pages of the manual that follow from the declarations. Usage: reference_pages.py [FOLDER]"""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from cobre_py.case import limits
from cobre_py.case.case import DOCUMENTS, TABLES, DocumentSpec
from cobre_py.case.expression import VARIABLES
from cobre_py.case.table import Column, TableSpec
from cobre_py.results.columns import OTHER, SIMULATION, columns_of

Schema = dict[str, Any]
NOTICE = "<!-- Written by scripts/reference_pages.py; change the declarations and run `make generate`. -->"
SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
LIMITS = {
    "TEXT_BYTES": "Bytes of a JSON or CSV file",
    "PARQUET_BYTES": "Bytes of a Parquet file",
    "TABLE_ROWS": "Rows of a Parquet table",
    "JSON_DEPTH": "Nesting of JSON",
    "EXPRESSION_CHARACTERS": "Characters of an expression",
    "EXPRESSION_DEPTH": "Nesting of parentheses and named expressions",
    "EXPRESSION_TERMS": "Terms of an expression, once names are expanded",
    "STAGES": "Stages",
    "BLOCKS": "Blocks of a stage",
    "NODES": "Nodes",
    "OPENINGS": "Openings of a stage",
    "TREE_VALUES": "Values of the opening tree",
    "AR_ORDER": "Autoregressive order",
    "STATE_DIMENSION": "State dimensions",
    "GRID_POINTS": "Points on an axis of an FPHA fit",
    "FORWARD_PASSES": "Forward passes",
    "SCENARIOS": "Simulated scenarios",
    "ENUMERATED_PATHS": "Enumerated paths",
}
RUN_FILES = {
    "convergence": "training/convergence.parquet",
    "iteration_timing": "training/timing/iterations.parquet",
    "cut_selection": "training/cut_selection/iterations.parquet",
    "solver_iterations": "{training,simulation}/solver/iterations.parquet",
    "retry_histogram": "{training,simulation}/solver/retry_histogram.parquet",
}


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


class Keys:
    """The keys of one JSON file, as dotted paths. `[]` marks a list, and `{tag}` one form of an object."""

    def __init__(self, schema: Schema) -> None:
        self.definitions, self.listed_at = schema.get("$defs", {}), dict[str, str]()

    def forms(self, schema: Schema) -> list[Schema]:
        if "$ref" in schema:
            return [self.definitions[schema["$ref"].rpartition("/")[2]]]
        options = schema.get("anyOf") or schema.get("oneOf")
        return [form for option in options for form in self.forms(option)] if options else [schema]

    def kind(self, schema: Schema) -> str:
        return " or ".join(dict.fromkeys(self._kind(form) for form in self.forms(schema) if form.get("type") != "null"))

    def _kind(self, form: Schema) -> str:
        if choices := _choices(form):
            return ", ".join(f"`{choice}`" for choice in choices)
        if form["type"] == "array":
            return f"list of {self.kind(form['items'])}" if "items" in form else "list"
        bounds = [f"{sign} {form[key]:,.12g}" for key, sign in SIGNS.items() if abs(form.get(key, 2**31)) < 2**31 - 1]
        return " ".join([form.get("format", form["type"]), ", ".join(bounds)]).strip()

    def objects(self, schema: Schema, path: str) -> Iterator[tuple[str, Schema]]:
        forms = self.forms(schema)
        several = sum("properties" in form for form in forms) > 1
        for form in forms:
            if "properties" in form:
                yield path + (f"{{{_tag(form)}}}" if several else ""), form
            elif isinstance(inner := form.get("items") or form.get("additionalProperties"), dict):
                yield from self.objects(inner, path + ("[]" if "items" in form else ".NAME"))

    def rows(self, form: Schema, path: str = "") -> Iterator[list[str]]:
        for name, field in form["properties"].items():
            if name == "$schema":
                continue
            default = "" if field.get("default") is None else f"`{json.dumps(field['default'])}`"
            meaning, inner = field.get("description") or _summary(form), list(self.objects(field, path + name))
            default = "required" if name in form.get("required", ()) else default
            if len(inner) == 1:
                place, child = inner[0]
                if (first := self.listed_at.setdefault(child["title"], place)) != place:
                    meaning, inner = f"{meaning} Keys as in `{first}`.", []
                else:
                    meaning = f"{meaning} {_summary(child)}".strip()
            yield [f"`{path}{name}`", self.kind(field), default, meaning]
            for place, child in inner:
                yield from self.rows(child, f"{place}.")


def _choices(form: Schema) -> list[str]:
    return form.get("enum") or ([form["const"]] if "const" in form else [])


def _tag(form: Schema) -> str:
    return next(",".join(choices) for field in form["properties"].values() if (choices := _choices(field)))


def _summary(form: Schema) -> str:
    return " ".join(form.get("description", "").split())


def document_section(spec: DocumentSpec) -> list[str]:
    schema = spec.model.model_json_schema()
    note = f"{_summary(schema)} {'Required' if spec.required else 'Optional'}."
    return [f"### {spec.file}", note, table(["Key", "Type", "Default", "Meaning"], Keys(schema).rows(schema))]


def table_section(spec: TableSpec) -> list[str]:
    def row(column: Column) -> list[str]:
        limits = {"≥": column.at_least, ">": column.above, "≤": column.at_most}
        bounds = ", ".join(f"{sign} {value:g}" for sign, value in limits.items() if value is not None)
        role = ", ".join(["key"] * (column in spec.keys) + ["optional"] * column.optional)
        return [f"`{column.name}`", f"{column.kind} {bounds}".strip(), role, column.description]

    return [f"### {spec.stem}", spec.description, table(["Column", "Type", "", "Meaning"], map(row, spec.columns))]


def case_page() -> list[str]:
    variables = [
        [
            f"`{name}(id{', block' * form.takes_block}{', bus=ID' * form.takes_bus})`",
            form.entity,
            "yes" * form.per_stage,
        ]
        for name, form in VARIABLES.items()
    ]
    return [
        "# Case reference",
        "Every key and column of a case. [Writing a case](cases.md) says how they work together. In a key, `[]` stands"
        " for the items of a list, and `{tag}` for the form of an object that has this tag. A key without a default"
        " may be left out unless it is marked as required. Any table may be a `.parquet` or a `.csv` file.",
        "## JSON files",
        *(part for spec in DOCUMENTS.values() for part in document_section(spec)),
        "## Tables",
        *(part for spec in TABLES.values() for part in table_section(spec)),
        "## Variables of generic constraints",
        "All arguments but the id are optional.",
        table(["Variable", "Id of a", "One value per stage"], variables),
        "## Limits",
        "A case past one of these is refused.",
        table(["What", "At most"], ([LIMITS[n], f"{value:,}"] for n, value in vars(limits).items() if n.isupper())),
    ]


def output_page() -> list[str]:
    files = {f"simulation/{name}/": declaration for name, declaration in SIMULATION.items()}
    files |= {RUN_FILES.get(name, f"simulation/{name}.parquet"): declaration for name, declaration in OTHER.items()}
    page = [
        "# Result tables",
        "The columns of each table, in file order; `?` allows nulls. See also [Outputs](outputs.md).",
    ]
    for file, declaration in files.items():
        rows = [[f"`{c.name}`", c.type + "?" * c.nullable, c.unit, c.meaning] for c in columns_of(declaration)]
        page += [f"## {file}", table(["Column", "Type", "Unit", "Meaning"], rows)]
    return page


def write_pages(folder: Path) -> None:
    for name, page in {"case-reference.md": case_page(), "result-tables.md": output_page()}.items():
        (folder / name).write_text("\n\n".join([NOTICE, *page]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_pages(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs")
