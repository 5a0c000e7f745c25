"""CSV files as spreadsheets save them, and the numbers and dates in text cells."""

import csv
import io
import re
from collections.abc import Collection, Iterable
from datetime import date
from itertools import islice

from cobre_py.case.text import Unparsable

DELIMITERS = (",", ";", "\t")
TITLE_LINES = 50  # how far down the header may stand
EMPTY = frozenset({"", "na", "nan", "null", "none"})
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ \u00a0\u202f]\d{3})+([.,]\d*)?")  # thousands, as in French or Norwegian
DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:[T ]0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?)?", re.ASCII)


def column_name(header: str) -> str:
    return re.sub(r"\s+", "_", header.strip().lower())


def read_cells(text: str, known: Collection[str]) -> tuple[list[tuple[str, list[str]]], list[int], str]:
    """The named columns of cells, the line of each row, and the delimiter."""
    try:
        delimiter, header_at = _find_header(text, known)
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        header = [column_name(cell) for cell in next(islice(reader, header_at, None))]
        while not header[-1]:
            header.pop()
        columns: list[list[str]] = [[] for _ in header]
        lines = []
        for row in reader:
            if not "".join(row).strip():
                continue
            if len(row) < len(header) or "".join(row[len(header) :]).strip():
                hint = "; decimal commas need quotes or another delimiter" if len(row) > len(header) else ""
                raise Unparsable(f"line {reader.line_num} has {len(row)} cells and the header {len(header)}{hint}")
            lines.append(reader.line_num)
            for column, cell in zip(columns, row, strict=False):
                column.append(cell.strip())
    except csv.Error as error:
        raise Unparsable(f"not a readable CSV file: {error}") from None
    return list(zip(header, columns, strict=True)), lines, delimiter


def _find_header(text: str, known: Collection[str]) -> tuple[str, int]:
    best, found = 0, None
    for delimiter in DELIMITERS:
        rows = csv.reader(io.StringIO(text[:100_000], newline=None), delimiter=delimiter, skipinitialspace=True)
        for at, row in enumerate(islice(rows, TITLE_LINES)):
            if (matches := sum(column_name(cell) in known for cell in row)) > best:
                best, found = matches, (delimiter, at)
    if found is None:
        raise Unparsable(f"no header with the columns {', '.join(known)}, separated by commas, semicolons or tabs")
    return found


class NumberStyle:
    """The decimal mark of a file, told from all its numbers. A number such as 1.234 is never guessed at."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        witness: dict[str, str] = {}  # a cell that proves each decimal mark
        doubtful: dict[str, str] = {}
        self.grouped = False
        for cell in cells:
            if SPACED.fullmatch(cell):
                witness |= {mark: cell for mark in ",." if mark in cell}
                continue
            for mark, other in (",.", ".,"):
                if mark not in cell:
                    continue
                if not GROUPED[mark].fullmatch(cell):
                    if NUMBER.fullmatch(cell.replace(mark, ".")) and other not in cell:
                        witness.setdefault(mark, cell)
                elif other in cell or cell.count(mark) > 1:
                    witness.setdefault(other, cell)
                    self.grouped = True
                else:
                    doubtful.setdefault(mark, cell)
        if len(witness) > 1:
            raise Unparsable(f"both decimal marks are used ('{witness['.']}' and '{witness[',']}'); keep one")
        self.mark = next(iter(witness), "." if delimiter == "," else None)
        for mark, cell in doubtful.items():
            if mark != self.mark and not self.grouped:
                raise Unparsable(
                    f"'{cell}' is ambiguous: '{mark}' may be a decimal mark or separate thousands; "
                    "save the numbers without separators, and with another count of decimals than three"
                )

    def parse(self, cell: str) -> float:
        """The number in a cell, NaN if it is empty; raises ValueError."""
        if cell.lower() in EMPTY:
            return float("nan")
        if SPACED.fullmatch(cell):
            cell = "".join(cell.split())
        separator = "." if self.mark == "," else ","
        if self.grouped and GROUPED[separator].fullmatch(cell):
            cell = cell.replace(separator, "")
        if self.mark == ",":
            cell = cell.replace(",", ".")
        if not NUMBER.fullmatch(cell := cell.replace("−", "-")):
            raise ValueError("is not a number")
        return float(cell)


class DateStyle:
    """Whether a file writes the day or the month first, told from all its dates."""

    def __init__(self, cells: Iterable[str]) -> None:
        matches = [match for match in map(DATE.fullmatch, sorted(set(cells))) if match and len(match[4]) == 4]
        self.day_first = any(int(match[1]) > 12 for match in matches)
        month_first = any(int(match[3]) > 12 for match in matches)
        doubtful = next((match[0] for match in matches if int(match[1]) != int(match[3])), None)
        if doubtful and self.day_first == month_first:
            raise Unparsable(f"dates such as '{doubtful}' are ambiguous (day or month first); write them as YYYY-MM-DD")

    def parse(self, cell: str) -> date | None:
        if cell.lower() in EMPTY:
            return None
        match = DATE.fullmatch(cell)
        if match is None or 4 not in (len(match[1]), len(match[4])):
            raise ValueError("is not a date; write it as YYYY-MM-DD")
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return date(first, second, third)
        return date(third, second, first) if self.day_first else date(third, first, second)
