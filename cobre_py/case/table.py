"""How a table is declared, and the form in which it is held."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cobre_py.arrays import Array, Bools, Ints
from cobre_py.errors import ErrorKind, Findings

NO_ID = -(2**31)  # an empty cell of an integer column; an empty real is NaN
ROWS_REPORTED = 10  # per rule, so that one systematic mistake does not bury the others
UNKNOWN_STAGES = "Entries for stages that the study does not have are not used"


@dataclass(frozen=True)
class Column:
    name: str
    description: str
    kind: Literal["real", "integer", "date"] = "real"
    optional: bool = False  # may be absent, or have empty cells
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None

    def empty(self, rows: int) -> Array:
        if self.kind == "date":
            return np.full(rows, "NaT", dtype="datetime64[D]")
        return np.full(rows, NO_ID if self.kind == "integer" else np.nan)


@dataclass(frozen=True)
class TableSpec:
    stem: str  # the path without `.parquet` or `.csv`
    description: str
    keys: tuple[Column, ...]
    values: tuple[Column, ...]
    unique: Literal["row", "cell", "no"] = "row"  # "cell": rows may share a key if they set different columns
    stages: Literal["study", "lenient", "any"] = "lenient"  # an unknown stage is an error, a warning, or in order

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.keys + self.values


@dataclass(frozen=True)
class Table:
    """Read-only columns, sorted by key so that the order of the file's rows has no effect."""

    spec: TableSpec
    file: str
    columns: dict[str, Array]
    row_numbers: Ints  # as in the file, for messages

    @staticmethod
    def absent(spec: TableSpec) -> "Table":
        return Table(spec, f"{spec.stem}.parquet", {c.name: c.empty(0) for c in spec.columns}, np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def filled(self, name: str) -> Bools:
        values = self.columns[name]
        mask: Bools = values != NO_ID if values.dtype.kind == "i" else ~np.isnan(values)
        return mask

    def take(self, rows: Array | slice) -> "Table":
        return Table(self.spec, self.file, {name: v[rows] for name, v in self.columns.items()}, self.row_numbers[rows])

    def of(self, entity_id: int) -> "Table":
        """The rows whose first key is this id."""
        start, stop = np.searchsorted(self[self.spec.keys[0].name], [entity_id, entity_id + 1])
        return self.take(slice(start, stop))

    def describe(self, row: int) -> str:
        one = self.take(slice(row, row + 1))
        keys = ", ".join(f"{key.name} {one[key.name][0]}" for key in self.spec.keys if one.filled(key.name)[0])
        return f"row {self.row_numbers[row]} ({keys})"

    def reject(
        self, findings: Findings, wrong: Bools, name: str, message: str, kind: ErrorKind = "InvalidValue"
    ) -> None:
        """Report an error in the column `name` of the rows marked `wrong`."""
        rows = np.flatnonzero(wrong)
        for row in rows[:ROWS_REPORTED]:
            value = self[name][row] if self.take(slice(row, row + 1)).filled(name)[0] else None
            findings.error(self.file, message, self.describe(row), name, value, kind)
        if len(rows) > ROWS_REPORTED:
            findings.error(self.file, message, f"{len(rows) - ROWS_REPORTED} more rows", name, kind=kind)
