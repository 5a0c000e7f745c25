"""Progress on standard error: a live display on a terminal, and one plain line per iteration anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cobre_py.case.config import TimeLimit
from cobre_py.errors import Caution, printable
from cobre_py.job import Observer
from cobre_py.parallel.team import Team
from cobre_py.plan import Plan
from cobre_py.results.reader import Results
from cobre_py.results.summary import money, summary_lines
from cobre_py.sddp.stopping import Iteration


def _say(line: str) -> None:
    with suppress(OSError):  # a full disk or a closed pipe under the log must not end the run
        print(printable(line), file=sys.stderr, flush=True)


def _bounds(item: Iteration) -> str:
    text = f"lower {money(item.lower_bound)}"
    if item.upper is None:
        return f"{text}  a path was infeasible"
    width = item.upper.half_width()
    label = "upper" if item.upper.std is None else "one path" if width is None else "mean cost"
    text += f"  {label} {money(item.upper.mean)}" + (f" ± {money(width)}" if width else "")
    text += f"  gap {item.gap_percent:z.2f} %" if item.gap_percent is not None and width is not None else ""
    if item.check:
        text += f"  check {money(item.check.mean)} ± {money(item.check.half_width() or 0)}"
    return text + (
        f"  certified {money(item.deterministic_upper_bound)}" if item.deterministic_upper_bound is not None else ""
    )


class Log(Observer):
    def __init__(self) -> None:
        self.tenths = 0

    def say(self, line: str) -> None:
        _say(line)

    def started(self, plan: Plan, team: Team) -> None:
        case = plan.inputs.case
        self.training = case.config.training
        size = f"stages {len(case.stages)}, hydros {len(case.hydros)}, thermals {len(case.thermals)}"
        workers = f"threads {team.threads}" + (f", ranks {team.size} ({team.library})" if team.size > 1 else "")
        self.say(f"Case {case.folder}: {size}, state dimensions {len(plan.inputs.layout.initial)}; {workers}")

    def warned(self, caution: Caution) -> None:
        self.say(f"warning: {caution}")

    def warmed_up(self, number: int, lower_bound: float, elapsed_seconds: float) -> None:
        self.say(f"warm-up {number}  lower {money(lower_bound)}  {elapsed_seconds:.1f} s")

    def iterated(self, iteration: Iteration) -> None:
        self.say(f"iteration {iteration.number}  {_bounds(iteration)}  {iteration.elapsed_seconds:.1f} s")

    def simulated(self, done: int, total: int) -> None:
        if 10 * done // total > self.tenths:
            self.tenths = 10 * done // total
            self.say(f"simulated {done} of {total} scenarios")


class Terminal(Log):
    def __init__(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress import BarColumn, Progress, TextColumn
        from rich.text import Text

        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self.progress = Progress(TextColumn("{task.description}"), BarColumn(30), TextColumn("{task.fields[count]}"))
        self.status = Text()  # on a line of its own, so that a narrow terminal wraps it and cuts nothing off
        self.live = Live(
            Group(self.progress, self.status), console=self.console, redirect_stdout=False, redirect_stderr=False
        )
        self.tasks: dict[str, Any] = {}
        self.first: dict[str, tuple[float, float]] = {}

    def say(self, line: str) -> None:
        self.console.print(printable(line), style="yellow" if line.startswith("warning") else None)

    def started(self, plan: Plan, team: Team) -> None:
        super().started(plan, team)
        if self.training.enabled:
            self._show("Training", 0, self.training.iteration_limit, "first solves")
        self.live.start()

    def _show(self, name: str, done: float, total: int, status: str, deadline: float = float("inf")) -> None:
        if name not in self.tasks:
            self.tasks[name] = self.progress.add_task(name, count="")
        began, at_start = self.first.setdefault(name, (time.monotonic(), done)) if done else (0.0, done)
        count, self.status.plain = f"{done}/{total}", status or self.status.plain
        if at_start < done < total:
            left = int(max(min((time.monotonic() - began) * (total - done) / (done - at_start), deadline), 0))
            count += f"  {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
        self.progress.update(self.tasks[name], completed=done, total=total, count=count)

    def warmed_up(self, number: int, lower_bound: float, elapsed_seconds: float) -> None:
        self._show("Training", 0, self.training.iteration_limit, f"warm-up {number}  lower {money(lower_bound)}")

    def iterated(self, iteration: Iteration) -> None:
        limits = [rule.seconds for rule in self.training.stopping_rules if isinstance(rule, TimeLimit)]
        deadline = (
            min(limits) - iteration.elapsed_seconds if limits and self.training.stopping_mode == "any" else float("inf")
        )
        self._show("Training", iteration.number, self.training.iteration_limit, _bounds(iteration), deadline)

    def simulated(self, done: int, total: int) -> None:
        self._show("Simulating", done, total, "")


@contextmanager
def display_for(silent: bool) -> Iterator[Observer]:
    display = Observer() if silent else Terminal() if sys.stderr.isatty() else Log()
    try:
        yield display
    finally:
        if isinstance(display, Terminal):
            display.live.stop()


def show_summary(results: Results) -> None:
    lines = summary_lines(results)
    if results.warnings:
        lines.append(("Warnings", f"{len(results.warnings)}, shown above and kept in metadata.json"))
    _say("")
    for label, text in [*lines, ("Results", f"{results.output} (for charts: cobre-py report {results.output})")]:
        _say(f"{label:17}{text}")
