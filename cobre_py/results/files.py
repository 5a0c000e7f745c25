"""Writing files so that a reader never sees half of one, and a failure says which."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import to_json

from cobre_py.errors import FileError

TEMPORARY = ".cobre-py-{pid}-{name}.tmp"
ROW_GROUP = 100_000


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise FileError(f"cannot write {path}: {os.strerror(error.errno) if error.errno else error}") from None


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """A temporary name to write to, which then takes the place of `path`. A durable file survives a power cut."""
    temporary = path.with_name(TEMPORARY.format(pid=os.getpid(), name=path.name))
    with writing(path):
        try:
            yield temporary
            if durable:
                _sync(temporary)
            temporary.replace(path)
            if durable:
                _sync(path.parent)
        finally:
            with suppress(OSError):
                temporary.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_text(path: Path, text: str, durable: bool = False) -> None:
    with replacing(path, durable) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def json_text(data: Any, indent: int | None = None) -> str:
    """Arrays become lists, and what is not a finite number becomes null."""
    return to_json(data, indent=indent, inf_nan_mode="null", fallback=lambda array: array.tolist()).decode()


def write_json(path: Path, data: Any, durable: bool = False, indent: int | None = 2) -> None:
    write_text(path, json_text(data, indent) + "\n", durable)


def as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
        else cell
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    # The default line ending makes the writer quote both kinds of line break within a cell.
    csv.writer(text).writerows([header, *([as_text(cell) for cell in row] for row in rows)])
    write_text(path, text.getvalue())


def arrow_array(values: Any, kind: Any, nullable: bool, length: int) -> Any:
    """NaN or None is null, and one value fills the column. Arrow's own conversion would import pandas."""
    if pa.types.is_string(kind):
        cells = [values] * length if isinstance(values, str) else list(values)
        encoded = [(cell or "").encode() for cell in cells]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        present, data = (
            np.array([cell is not None for cell in cells], bool),
            [pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))],
        )
    else:
        values = np.asarray(values, np.float64)
        values = values if values.shape == (length,) else np.broadcast_to(values, length)
        present = values == values if nullable else np.ones(1, bool)
        if pa.types.is_boolean(kind):
            values = np.packbits(values == 1, bitorder="little")
        elif not pa.types.is_floating(kind):
            values = np.where(present, values, 0).astype(f"i{kind.bit_width // 8}")
        data = [pa.py_buffer(np.ascontiguousarray(values))]
    valid = None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))
    return pa.Array.from_buffers(kind, length, [valid, *data])


def arrow_table(schema: Any, columns: Mapping[str, Any]) -> Any:
    lengths = [len(v) for v in columns.values() if not isinstance(v, str) and hasattr(v, "__len__")]
    arrays = [arrow_array(columns[field.name], field.type, field.nullable, lengths[0]) for field in schema]
    return pa.Table.from_arrays(arrays, schema=schema)


def parquet_writer(sink: Any, schema: Any, **options: Any) -> Any:
    options = {
        "compression": "zstd",
        "use_dictionary": False,
        "write_statistics": False,
        "store_schema": False,
    } | options
    return pq.ParquetWriter(sink, schema, **options)


def write_parquet(path: Path, schema: Any, columns: Iterable[Any]) -> None:
    """The columns come in the schema's order."""
    table = arrow_table(schema, dict(zip(schema.names, columns, strict=True)))
    with replacing(path) as temporary, parquet_writer(temporary, schema) as writer:
        writer.write_table(table, ROW_GROUP)


def write_rows(path: Path, schema: Any, rows: Sequence[Sequence[Any]]) -> None:
    write_parquet(path, schema, ([row[at] for row in rows] for at in range(len(schema))))
