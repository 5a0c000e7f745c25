"""The commands."""

import gc
import json
import os
import shutil
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from cobre_py import __version__
from cobre_py.cli.failures import INTERRUPTED, reporting_failures
from cobre_py.errors import FileError, printable, suggestion

PACKAGE = Path(__file__).parents[1]
TEMPLATES = PACKAGE / "templates" if (PACKAGE / "templates").is_dir() else PACKAGE.parent / "cases"  # wheel or checkout
PATH = click.Path(path_type=Path)


def _parse_settings(_: click.Context, __: click.Parameter, settings: tuple[str, ...]) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key:
            raise click.BadParameter(f"'{printable(setting)}' is not of the form KEY=VALUE")
        overrides.pop(key, None)  # so that the last one given is applied last
        try:
            overrides[key] = json.loads(
                text,
                parse_float=lambda s: int(float(s)) if abs(float(s)) < 2**53 and float(s).is_integer() else float(s),
            )
        except (ValueError, RecursionError):
            if text.lstrip().startswith(("{", "[")):
                raise click.BadParameter(f"the value of {printable(key)} is not valid JSON") from None
            overrides[key] = text
    return overrides


case_argument = click.argument("case", type=PATH)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_settings,
    help="Override a dotted key of config.json.",
)
output_option = click.option("--output", type=PATH, help="The output folder; default CASE/output.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cobre-py")
def main() -> None:
    """Hydrothermal dispatch by stochastic dual dynamic programming."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # before NumPy starts a thread for every core, on every rank
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # the search for them reads every package's metadata
    gc.set_threshold(50_000)  # loading makes many objects and little garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


@main.command()
@case_argument
@output_option
@click.option("--threads", type=click.IntRange(1, 1024), default=1, show_default=True, help="Workers in each process.")
@set_option
@click.option("--quiet", is_flag=True, help="Print errors only.")
@json_option
@click.option(
    "--comm-backend", type=click.Choice(["auto", "local", "mpi"]), default="auto", help="Default: MPI under a launcher."
)
def run(
    case: Path,
    output: Path | None,
    threads: int,
    overrides: dict[str, Any],
    quiet: bool,
    as_json: bool,
    comm_backend: str,
) -> None:
    """Train a policy for CASE, and simulate it."""
    with reporting_failures(as_json) as ending:
        gc.disable()  # imports make many objects and no garbage; collecting them took a tenth of a short run
        from cobre_py.cli.display import display_for, show_summary
        from cobre_py.parallel.launch import join_team
        from cobre_py.results.reader import Results
        from cobre_py.study import execute, output_folder

        gc.freeze()
        gc.enable()
        team = join_team(threads, comm_backend)
        ending.abort = team.abort
        with display_for(quiet or team.rank > 0) as display:
            finished = execute(case, output, overrides, team, display)
        folder = output_folder(case, output)
        if team.rank == 0 and any((folder / phase / "metadata.json").exists() for phase in ("training", "simulation")):
            results = Results(folder)
            if not quiet:
                show_summary(results)
            if as_json:
                outcome = {"output_dir": str(folder), "interrupted": not finished, "lower_bound": results.lower_bound}
                click.echo(
                    json.dumps(outcome | {"training": results.training, "simulation": results.simulation}, indent=2)
                )
    gc.freeze()  # spares the last collection
    sys.exit(0 if finished else INTERRUPTED)


@main.command()
@case_argument
@output_option
@set_option
@json_option
def validate(case: Path, output: Path | None, overrides: dict[str, Any], as_json: bool) -> None:
    """Check CASE, and estimate what a run needs."""
    with reporting_failures(as_json):
        from cobre_py import study

        found = study.validate(case, overrides, output)
    report: dict[str, Any] = {
        "valid": found.valid,
        "errors": list(map(asdict, found.errors)),
        "warnings": list(map(asdict, found.warnings)),
    }
    lines = [f"warning: {caution}" for caution in found.warnings] + [f"error: {fault}" for fault in found.errors]
    if found.study and (size := found.sizing):
        counts = found.study.counts | {"state dimensions": len(found.study.state_labels)}
        estimate = asdict(size) | {
            "memory_bytes": size.host_bytes(),
            "lp_solves": size.training_lps + size.simulation_lps,
        }
        report |= {"counts": found.study.counts, "state_dimension": len(found.study.state_labels), "estimate": estimate}
        lines += [
            f"Valid: {', '.join(f'{name} {count:,}' for name, count in counts.items() if count)}",
            f"LPs: up to {size.training_lps:,} in training and {size.simulation_lps:,} in simulation",
            f"Memory per host, projected: {size.host_bytes() / 2**20:,.0f} MiB, "
            f"of which {size.shared_bytes / 2**20:,.0f} for {size.cuts:,} cuts; "
            f"up to {size.bytes_per_rank / 2**20:,.0f} more for each further rank",
        ]
    else:
        report["error"] = {"phase": "validation", "message": "\n".join(map(str, found.errors))}
        lines.append(f"Invalid: {len(found.errors)} error{'s' * (len(found.errors) > 1)}")
    click.echo(json.dumps(report, indent=2) if as_json else "\n".join(lines))
    sys.exit(0 if found.valid else 1)


@main.command()
@case_argument
@set_option
@json_option
def extensive(case: Path, overrides: dict[str, Any], as_json: bool) -> None:
    """Solve the whole scenario tree of CASE as one LP."""
    with reporting_failures(as_json):
        from cobre_py.study import load

        study = load(case, overrides)
        for warning in study.warnings:
            click.echo(f"warning: {warning}", err=True)
        objective = study.extensive()
    click.echo(json.dumps({"objective": objective}) if as_json else f"objective {objective!r}")


@main.command()
@click.argument("folder", metavar="DIR", type=PATH, required=False)
@click.option("--template", default="1dtoy", show_default=True, help="The example to copy.")
@click.option("--list", "listing", is_flag=True, help="List the examples.")
@click.option("--force", is_flag=True, help="Write into a folder that is not empty, replacing files of the same name.")
def init(folder: Path | None, template: str, listing: bool, force: bool) -> None:
    """Write an example case into DIR."""
    names = sorted(path.parent.name for path in TEMPLATES.glob("*/config.json"))
    if listing:
        for name in names:
            click.echo(f"{name:12} {(TEMPLATES / name / 'README.md').read_text(encoding='utf-8').splitlines()[2]}")
        return
    if folder is None:
        raise click.UsageError("give the folder to write the case into, or --list")
    if template not in names:
        raise click.BadParameter(
            f"there is none of this name{suggestion(template, names)} (see --list)", param_hint="--template"
        )
    with reporting_failures():
        if folder.exists() and not force and (not folder.is_dir() or any(folder.iterdir())):
            raise FileError(f"{folder} is not empty; choose another folder, or pass --force")
        for source in (TEMPLATES / template).rglob("*"):
            relative = source.relative_to(TEMPLATES / template)
            if source.is_file() and relative.parts[0] != "output":
                (folder / relative).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, folder / relative)  # without the permissions of a read-only install
    click.echo(printable(f"Wrote the example {template}. Next: cobre-py run {folder}"))


@main.command()
@click.argument("outputs", metavar="OUTPUT_DIR...", type=PATH, nargs=-1, required=True)
def report(outputs: tuple[Path, ...]) -> None:
    """Write report.html into the first OUTPUT_DIR; several are compared."""
    with reporting_failures():
        from cobre_py.results.report.page import write_report

        click.echo(printable(str(write_report(outputs))))


@main.command("water-values")
@click.argument("output", metavar="OUTPUT_DIR", type=PATH)
@click.option("--hydro", "plants", multiple=True, metavar="ID|NAME", help="Only this reservoir; may be repeated.")
@click.option("--stage", "stages", multiple=True, type=int, metavar="ID", help="Only this stage; may be repeated.")
@click.option(
    "--levels", type=click.IntRange(2, 1001), default=11, show_default=True, help="Storage levels, from empty to full."
)
@click.option("--output", "file", type=PATH, metavar="FILE", help="Write a .csv or .parquet file instead of printing.")
def water_values(
    output: Path, plants: tuple[str, ...], stages: tuple[int, ...], levels: int, file: Path | None
) -> None:
    """Marginal water values by reservoir, stage and storage level."""
    if file and file.suffix.lower() not in (".csv", ".parquet"):
        raise click.BadParameter("must end in .csv or .parquet", param_hint="--output")
    with reporting_failures():
        from cobre_py.cli.water_values import show_water_values

        show_water_values(output, plants, stages, levels, file)


@main.group()
def schema() -> None:
    """JSON Schemas of the case files."""


@schema.command()
@click.option("--output-dir", type=PATH, default=".", help="Default: the current folder.")
def export(output_dir: Path) -> None:
    """Write one schema for each JSON file of a case."""
    with reporting_failures():
        from cobre_py.case.schemas import export_schemas

        click.echo(printable(f"Wrote {len(export_schemas(output_dir))} schemas to {output_dir}"))


@main.command()
def version() -> None:
    """Print the versions of cobre-py and of what it solves with."""
    from importlib import metadata

    click.echo(f"cobre-py {__version__}")
    for label, package in (
        ("solver: HiGHS", "highspy"),
        ("compiler: numba", "numba"),
        ("communication: mpi4py", "mpi4py"),
    ):
        try:
            click.echo(f"{label} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            click.echo(f"{label} is not installed")
