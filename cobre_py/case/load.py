"""Loading a case folder, with all its errors in one go."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from cobre_py.case.case import DOCUMENTS, TABLES, Case
from cobre_py.case.checks import CHECKS
from cobre_py.case.checks.references import check_document, check_table, declared_ids
from cobre_py.case.folder import refuse_other_formats, warn_of_stray_files
from cobre_py.case.json_reader import read_json, validate
from cobre_py.case.table import Table, TableSpec
from cobre_py.case.table_reader import read_table
from cobre_py.case.text import Unparsable
from cobre_py.errors import FileError, Findings, refusal


class _Skipped(Exception):
    """A check needed a file that has errors of its own."""


class _Broken:
    """Stands in for a file with errors, so that the checks that do not need it still run."""

    def _skip(self, *_: object) -> NoReturn:
        raise _Skipped

    __getattr__ = __getitem__ = __len__ = _skip


def load_case(folder: Path, overrides: Mapping[str, Any], findings: Findings) -> Case:
    """Read and check a case. `overrides` replaces dotted keys of `config.json`."""
    if not folder.is_dir():
        raise FileError(f"{folder} is not a case folder")
    raw: dict[str, Any] = {}
    for name, document in DOCUMENTS.items():
        if (folder / document.file).exists():
            with _reading(document.file, findings):
                raw[name] = read_json(folder / document.file, document.file, findings)
    refuse_other_formats(folder, raw)
    warn_of_stray_files(folder, findings)
    if isinstance(raw.get("config"), dict):
        raw["config"] = with_overrides(raw["config"], overrides)

    ids = declared_ids(raw, folder)
    parts: dict[str, Any] = dict.fromkeys([*DOCUMENTS, *TABLES], _Broken())
    for name, (file, model, required) in DOCUMENTS.items():
        if name in raw:
            parsed, whole = validate(model, raw[name], file, findings)
            if parsed is not None:
                check_document(parsed, raw[name] if whole else None, file, ids, findings)
            parts[name] = parsed if whole else parts[name]
        elif not (folder / file).exists():
            if required:
                findings.error(file, "this file is required", kind="FileNotFound")
            else:
                parts[name] = model.model_construct()  # all defaults; this spares building its validator
    present = set(raw)
    for name, spec in TABLES.items():
        if (table := _load_table(folder, spec, findings)) is not None:
            parts[name] = check_table(table, ids, findings)
            present |= {name} if len(table) else set()

    case = Case(folder, frozenset(present), **parts)
    for check in CHECKS:
        try:
            check(case, findings)
        except (_Skipped, LookupError):
            if not findings.errors:  # a broken file or a dangling id has been reported already
                raise
    findings.raise_errors()
    return case


@contextmanager
def _reading(label: str, findings: Findings) -> Iterator[None]:
    try:
        yield
    except Unparsable as error:
        findings.error(label, str(error), kind="ParseError")
    except OSError as error:
        raise FileError(f"cannot read {label}: {error.strerror}") from None


def _load_table(folder: Path, spec: TableSpec, findings: Findings) -> Table | None:
    labels = [label for label in (f"{spec.stem}.parquet", f"{spec.stem}.csv") if (folder / label).exists()]
    if not labels:
        return Table.absent(spec)
    if len(labels) > 1:
        findings.error(labels[0], f"{labels[1]} holds the same table; keep one of the two")
        return None
    with _reading(labels[0], findings):
        return read_table(spec, folder / labels[0], labels[0], findings)
    return None


def with_overrides(config: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    config = copy.deepcopy(config)
    for key, value in overrides.items():
        *steps, last = key.split(".")
        holder: Any = config
        try:
            for step in steps:
                if isinstance(holder, dict) and holder.get(step) is None:
                    holder[step] = {}
                holder = holder[int(step) if isinstance(holder, list) else step]
            holder[int(last) if isinstance(holder, list) else last] = copy.deepcopy(value)
        except (TypeError, ValueError, IndexError):
            raise refusal("config.json", "there is no such key to set", "SchemaViolation", key) from None
    return config
