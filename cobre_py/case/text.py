"""Bytes to text, for JSON and CSV alike."""

import codecs
from pathlib import Path

from cobre_py.case import limits
from cobre_py.errors import Findings


class Unparsable(Exception):
    """A file that cannot be read at all; the message says why."""


def check_size(path: Path, limit: int) -> None:
    if (size := path.stat().st_size) > limit:
        raise Unparsable(f"the file has {size / 2**20:,.0f} MiB; the limit is {limit // 2**20:,} MiB")


def read_text(path: Path, label: str, findings: Findings) -> str:
    check_size(path, limits.TEXT_BYTES)
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise Unparsable("this is a workbook or a Parquet file under the name of a text file")
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if marked:
            raise Unparsable(f"byte {error.start} is not valid {marked}; save the file as UTF-8") from None
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError as error:
        raise Unparsable(f"byte {error.start} is neither UTF-8 nor Windows-1252; save the file as UTF-8") from None
    findings.warn("Files that are not UTF-8 were read as Windows-1252; check their accents", label, "SemanticAmbiguity")
    return text


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if b"\0" in data[:2]:  # UTF-16 without a mark: the first character is ASCII
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None
