"""The Python API, which the command line uses too."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from cobre_py.errors import CaseError, Caution, Fault, Findings
from cobre_py.job import Observer, run_job
from cobre_py.parallel.signals import stop_requests
from cobre_py.parallel.team import Team
from cobre_py.plan import Plan, make_plan
from cobre_py.restart import find_start
from cobre_py.results.reader import Results
from cobre_py.sddp.extensive import solve_extensive
from cobre_py.sddp.stopping import Iteration
from cobre_py.sizing import Sizing, size_up

PathLike: TypeAlias = str | os.PathLike[str]
Overrides: TypeAlias = Mapping[str, Any] | None  # dotted keys of config.json, as for `--set`


class Study:
    """A case that has been read, checked and fitted. Get one from `load`."""

    def __init__(self, plan: Plan, overrides: Mapping[str, Any]) -> None:
        self._plan, self._overrides = plan, overrides
        case = plan.inputs.case
        self.folder: Path = case.folder
        self.config: dict[str, Any] = case.config.model_dump(mode="json", by_alias=True)
        kinds = ("stages", "buses", "hydros", "thermals", "lines", "sources", "pumps", "contracts", "batteries")
        self.counts: dict[str, int] = {kind: len(getattr(case, kind)) for kind in kinds}
        self.state_labels: list[str] = [item.label for item in plan.inputs.layout.coordinates]

    @property
    def warnings(self) -> list[str]:
        return [str(caution) for caution in self._plan.findings.warnings]

    def extensive(self) -> float:
        """The optimum in $, from the whole scenario tree as one LP."""
        return solve_extensive(self._plan.graph)

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"


@dataclass(frozen=True)
class Validation:
    """What `validate` found. `study` and `sizing` are there if the case is valid."""

    errors: list[Fault]
    warnings: list[Caution]
    study: Study | None = None
    sizing: Sizing | None = None

    @property
    def valid(self) -> bool:
        return not self.errors


def load(case: PathLike, overrides: Overrides = None) -> Study:
    """Read a case folder. Raises `CaseError`, with all its faults, if it is invalid."""
    return Study(make_plan(Path(case), overrides or {}, Findings()), dict(overrides or {}))


def validate(case: PathLike, overrides: Overrides = None, output: PathLike | None = None) -> Validation:
    """Every check that a run makes before its first solve, that of a stored policy in `output` included."""
    findings = Findings()
    try:
        plan = make_plan(Path(case), overrides or {}, findings)
        find_start(plan, output_folder(case, output) / plan.inputs.case.config.policy.path)
        sizing = size_up(plan)
    except CaseError as error:
        return Validation(error.faults, findings.warnings)
    return Validation([], findings.warnings, Study(plan, dict(overrides or {})), sizing)


def run(
    case: PathLike | Study,
    output: PathLike | None = None,
    *,
    threads: int = 1,
    overrides: Overrides = None,
    on_iteration: Callable[[Iteration], bool | None] | None = None,
) -> Results:
    """Train and simulate as the case says, into `output` (default: `output` in the case).

    `on_iteration` hears of each iteration; if it returns True, training ends as it does on a signal.
    """
    if threads < 1:
        raise ValueError("threads must be at least 1")
    if isinstance(case, Study):
        overrides, case = {**case._overrides, **(overrides or {})}, case.folder
    observer = Observer()
    if on_iteration:
        observer.iterated = on_iteration  # type: ignore[method-assign, assignment]
    execute(case, output, overrides, Team(threads), observer)
    return Results(output_folder(case, output))


def execute(case: PathLike, output: PathLike | None, overrides: Overrides, team: Team, observer: Observer) -> bool:
    """A run on any team. False if it was interrupted."""
    with stop_requests(alone=team.size == 1) as requested:
        return run_job(
            lambda: make_plan(Path(case), overrides or {}, Findings()),
            output_folder(case, output),
            team,
            observer,
            requested,
        )


def output_folder(case: PathLike, output: PathLike | None) -> Path:
    return Path(case) / "output" if output is None else Path(output)
