"""Reading a Parquet or CSV file into its declared table."""

import json
import re
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cobre_py.arrays import Array, Bools, ints
from cobre_py.case import limits
from cobre_py.case.csv_reader import DateStyle, NumberStyle, column_name, read_cells
from cobre_py.case.table import NO_ID, ROWS_REPORTED, Column, Table, TableSpec
from cobre_py.case.text import Unparsable, check_size, read_text
from cobre_py.errors import Findings, suggestion

INDEX_COLUMN = re.compile(r"|index|level_0|__index_level_\d+__|unnamed:_\d+")  # as pandas and R write them
Cells = Array | list[str]


def read_table(spec: TableSpec, path: Path, label: str, findings: Findings) -> Table | None:
    """The table, or None if it has errors."""
    errors = len(findings.errors)
    declared = {column.name: column for column in spec.columns}
    if path.suffix == ".csv":
        named, lines, delimiter = read_cells(read_text(path, label, findings), declared)
        cells: dict[str, Cells] = _select(named, declared, label, findings)
        row_numbers = ints(lines)
    else:
        named, rows = _read_parquet(path)
        cells = {n: _decode(v, declared[n]) for n, v in _select(named, declared, label, findings).items()}
        row_numbers, delimiter = np.arange(1, rows + 1), ","
    if len(findings.errors) > errors:
        return None
    if not len(row_numbers):
        findings.warn("Tables without rows are taken as absent", label, "UnusedEntity")

    table = Table(spec, label, {name: column.empty(len(row_numbers)) for name, column in declared.items()}, row_numbers)
    parsed = _parse_text(cells, declared, delimiter, table, findings)
    if len(findings.errors) > errors:
        return None
    for name, column in declared.items():
        if name in parsed:
            _store(table, column, parsed[name], findings)
    table = table.take(np.lexsort([table[key.name] for key in reversed(spec.keys)]))
    if len(findings.errors) == errors:
        _check_unique(table, findings)
    for values in table.columns.values():
        values.flags.writeable = False
    return table if len(findings.errors) == errors else None


def _read_parquet(path: Path) -> tuple[list[tuple[str, Any]], int]:
    check_size(path, limits.PARQUET_BYTES)
    try:
        with pq.ParquetFile(path) as file:
            if (rows := file.metadata.num_rows) > limits.TABLE_ROWS:
                raise Unparsable(f"the table has {rows:,} rows; the limit is {limits.TABLE_ROWS:,}")
            table = file.read(use_threads=False)
        named = [(column_name(name), values) for name, values in zip(table.column_names, table.columns, strict=True)]
        # pandas stores an index of evenly spaced ids in the metadata alone.
        for index in json.loads((table.schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", ()):
            if isinstance(index, dict) and isinstance(index.get("name"), str):
                ids = range(index["start"], index["stop"], index["step"])
                named += [(column_name(index["name"]), pa.chunked_array([ids], pa.int64()))] * (len(ids) == rows)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise Unparsable(f"not a readable Parquet file: {error}") from None
    return named, rows


def _select(
    named: list[tuple[str, Any]], declared: dict[str, Column], label: str, findings: Findings
) -> dict[str, Any]:
    chosen = {}
    for name, values in named:
        if name in chosen:
            findings.error(label, "the column appears twice", field=name, kind="SchemaViolation")
        elif name in declared:
            chosen[name] = values
        elif hint := suggestion(name, declared, 0.8):
            findings.error(label, f"unknown column{hint}", field=name, kind="SchemaViolation")
        elif not INDEX_COLUMN.fullmatch(name):
            findings.warn("Unknown columns are not read", f"{label}: {name}", "UnusedEntity")
    for name, column in declared.items():
        if not column.optional and name not in chosen:
            findings.error(label, "the column is missing", field=name, kind="SchemaViolation")
    return chosen


def _decode(chunks: Any, column: Column) -> Cells:
    """An Arrow column as reals, dates or text."""
    values, kinds = chunks.combine_chunks(), pa.types
    if kinds.is_dictionary(values.type):
        values = values.dictionary_decode()
    if values.null_count == len(values):
        return [""] * len(values)
    if values.type in (pa.string(), pa.large_string(), pa.string_view()):
        return [(cell or "").strip() for cell in values.to_pylist()]
    if column.kind == "date" and kinds.is_date32(values.type):
        return from_arrow(values, "int32", "datetime64[D]")
    if column.kind == "date" and (kinds.is_timestamp(values.type) or kinds.is_date64(values.type)):
        if getattr(values.type, "tz", None):
            import pyarrow.compute as pc

            values = pc.local_timestamp(values)
        return from_arrow(values, "int64", f"datetime64[{getattr(values.type, 'unit', 'ms')}]")
    if column.kind != "date" and kinds.is_decimal(values.type):
        return np.array(values.to_pylist(), dtype=float)
    if column.kind != "date" and (kinds.is_integer(values.type) or kinds.is_floating(values.type)):
        return from_arrow(values)
    raise Unparsable(f"the column {column.name} holds {values.type}, but must hold {column.kind}s")


def from_arrow(values: Any, stored: str = "", wanted: str = "float64") -> Array:
    """Arrow's own conversion imports pandas, which takes longer than loading a small case."""
    valid, data = values.buffers()
    span = slice(values.offset, values.offset + len(values))
    if pa.types.is_boolean(values.type):
        return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")[span].astype(wanted)
    code = "f" if pa.types.is_floating(values.type) else "i" if pa.types.is_signed_integer(values.type) else "u"
    result = np.frombuffer(data, stored or f"{code}{values.type.bit_width // 8}", span.stop)[span].astype(wanted)
    if values.null_count:
        result[np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span] == 0] = None
    return result


def _parse_text(
    cells: dict[str, Cells], declared: dict[str, Column], delimiter: str, table: Table, findings: Findings
) -> dict[str, Array]:
    parsed = {name: values for name, values in cells.items() if not isinstance(values, list)}
    texts = {name: values for name, values in cells.items() if isinstance(values, list)}
    dated = {name for name in texts if declared[name].kind == "date"}
    numbers = NumberStyle(chain.from_iterable(texts[name] for name in texts if name not in dated), delimiter)
    dates = DateStyle(chain.from_iterable(texts[name] for name in dated))
    for name, column in texts.items():
        meaning: dict[str, Any] = {}
        faults = 0
        for line, cell in zip(table.row_numbers, column, strict=True):
            if cell not in meaning:
                try:
                    meaning[cell] = np.datetime64(dates.parse(cell), "D") if name in dated else numbers.parse(cell)
                except ValueError as error:
                    meaning[cell], faults = None, faults + 1
                    if faults <= ROWS_REPORTED:
                        findings.error(table.file, str(error), f"row {line}", name, cell, "ParseError")
        parsed[name] = np.array([meaning[cell] for cell in column], "datetime64[D]" if name in dated else "float64")
    return parsed


def _store(table: Table, column: Column, values: Array, findings: Findings) -> None:
    """Check a column's values, and put them in the table in their final type."""
    name, empty = column.name, np.isnan(values)
    table.columns[name] = values

    def reject(wrong: Bools, message: str) -> None:
        table.reject(findings, wrong & ~empty, name, message)

    if not column.optional:
        table.reject(findings, empty, name, "is empty or NaN, but a value is required")
    if column.kind == "date":
        table.columns[name] = values.astype("datetime64[D]")
        reject(table[name] != values, "has a time of day; only whole dates are allowed")
        reject((table[name] < np.datetime64("0002")) | (table[name] > np.datetime64("9998")), "is out of range")
        return
    reject(np.isinf(values), "must be finite")
    if column.at_least is not None:
        reject(values < column.at_least, f"must be at least {column.at_least}")
    if column.above is not None:
        reject(values <= column.above, f"must be above {column.above}")
    if column.at_most is not None:
        reject(values > column.at_most, f"must be at most {column.at_most}")
    if column.kind == "integer":
        whole = (values == np.round(values)) & (np.abs(values) < 2**31)
        reject(~whole, "must be a whole number below 2^31")
        table.columns[name] = np.where(whole, values, NO_ID).astype(np.int64)


def _check_unique(table: Table, findings: Findings) -> None:
    spec = table.spec
    for column in {"row": spec.keys[-1:], "cell": spec.values, "no": ()}[spec.unique]:
        rows = np.flatnonzero(table.filled(column.name)) if spec.unique == "cell" else np.arange(len(table))
        repeated = np.zeros(len(table), bool)
        repeated[rows[1:]] = np.all([table[key.name][rows[1:]] == table[key.name][rows[:-1]] for key in spec.keys], 0)
        table.reject(findings, repeated, column.name, "is set twice for this key", "DuplicateId")
