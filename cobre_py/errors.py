"""What can go wrong, the exit code of each fault, and the list in which a case's faults are gathered."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

ErrorKind = Literal[
    "FileNotFound",
    "ParseError",
    "SchemaViolation",
    "InvalidReference",
    "DuplicateId",
    "InvalidValue",
    "CycleDetected",
    "DimensionMismatch",
    "BusinessRuleViolation",
    "NotImplemented",
]
WarningKind = Literal["ModelQuality", "UnusedEntity", "SemanticAmbiguity"]
SHOWN_DETAILS = 3


def printable(text: str) -> str:
    """Spell out control characters, so that text from a case cannot drive the terminal or forge a log line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.75) -> str:
    """A "did you mean" clause to append to a message, or nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)
    return f"; did you mean '{close[0]}'?" if close else ""


@dataclass(frozen=True)
class Fault:
    """One error in a case."""

    kind: ErrorKind
    file: str
    message: str
    entity: str | None = None
    field: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        setting = " = ".join(part for part in (self.field, self.value) if part)
        place = ": ".join(part for part in (self.file, self.entity, setting) if part)
        return printable(f"[{self.kind}] {place}: {self.message}")


@dataclass
class Caution:
    """One cause of warning, with every place where it applies."""

    kind: WarningKind
    message: str
    details: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        shown = self.details[:SHOWN_DETAILS]
        if len(self.details) > SHOWN_DETAILS:
            shown.append(f"and {len(self.details) - SHOWN_DETAILS} more")
        return printable(self.message + (f" ({'; '.join(shown)})" if shown else ""))


class CobreError(Exception):
    """A fault with a message meant for the user."""

    exit_code = 4


class CaseError(CobreError):
    """The case, its configuration or a stored policy is invalid."""

    exit_code = 1

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class FileError(CobreError):
    """A file or folder cannot be read or written."""

    exit_code = 2


class SolveError(CobreError):
    """A stage problem is infeasible, or the solver fails on it."""

    exit_code = 3


def refusal(file: str, message: str, kind: ErrorKind = "BusinessRuleViolation", field: str | None = None) -> CaseError:
    """A `CaseError` with one fault."""
    return CaseError([Fault(kind, file, message, field=field)])


@dataclass
class Findings:
    """The errors and warnings of a case, so that all can be reported in one go."""

    errors: list[Fault] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)

    def error(
        self,
        file: str,
        message: str,
        entity: str | None = None,
        field: str | None = None,
        value: Any = None,
        kind: ErrorKind = "BusinessRuleViolation",
    ) -> None:
        shown = None if value is None else repr(value) if isinstance(value, str) else str(value)
        if shown and len(shown) > 80:
            shown = shown[:77] + "..."
        self.errors.append(Fault(kind, file, message, entity, field, shown))

    def warn(self, message: str, detail: str | None = None, kind: WarningKind = "ModelQuality") -> None:
        caution = next((known for known in self.warnings if known.message == message), None)
        if caution is None:
            caution = Caution(kind, message)
            self.warnings.append(caution)
        if detail and detail not in caution.details[-1000:]:
            caution.details.append(detail)

    def raise_errors(self) -> None:
        if self.errors:
            raise CaseError(dict.fromkeys(self.errors))
