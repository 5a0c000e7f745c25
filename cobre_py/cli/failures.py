"""Turning any failure into a message and an exit code."""

import json
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import NoReturn

import click

from cobre_py.errors import CaseError, CobreError, FileError, printable

INTERRUPTED = 5


@dataclass
class Ending:
    abort: Callable[[int], None] = lambda _: None  # ends the other ranks, once there are some

    def exit(self, code: int) -> NoReturn:
        self.abort(code)
        sys.exit(code)


@contextmanager
def reporting_failures(as_json: bool = False) -> Iterator[Ending]:
    ending = Ending()
    try:
        yield ending
    except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        click.echo("Stopped at once. The last complete policy or checkpoint is intact.", err=True)
        ending.exit(130)
    except Exception as raised:
        error = _as_ours(raised)
        faults = error.faults if isinstance(error, CaseError) else []
        for line in [f"error: {fault}" for fault in faults] or f"error: {error}".split("\n"):
            click.echo(printable(line), err=True)
        if as_json:
            phase = {1: "validation", 2: "io", 3: "solver"}.get(error.exit_code, "internal")
            click.echo(
                json.dumps({"error": {"phase": phase, "message": str(error)}, "errors": list(map(asdict, faults))})
            )
        ending.exit(error.exit_code)


def _as_ours(error: Exception) -> CobreError:
    if isinstance(error, CobreError):
        return error
    if isinstance(error, OSError):
        return FileError(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    if isinstance(error, MemoryError):
        return CobreError("out of memory; `cobre-py validate` estimates what the run needs")
    traceback.print_exc()
    return CobreError(f"an internal fault ({type(error).__name__}: {error}); please report it with the lines above")
