"""The command `water-values`."""

from pathlib import Path

import click

from cobre_py.errors import printable, suggestion
from cobre_py.results import files, manifest
from cobre_py.results.policy import Policy
from cobre_py.results.reader import Results


def show_water_values(
    output: Path, plants: tuple[str, ...], stages: tuple[int, ...], levels: int, file: Path | None
) -> None:
    policy = Policy(output) if (output / manifest.NAME).exists() else Results(output).policy
    try:
        table = policy.water_value_table(levels)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    ids, names = table["hydro_id"].astype(str), table["hydro_name"].str.lower()
    for plant in plants:
        if not ((ids == plant) | (names == plant.lower())).any():
            raise click.BadParameter(
                printable(f"no reservoir is called '{plant}'{suggestion(plant, set(names))}"), param_hint="--hydro"
            )
    if unknown := set(stages) - set(policy.stage_ids):
        raise click.BadParameter(f"stage {min(unknown)} has no cuts; the last stage never has", param_hint="--stage")
    if plants:
        table = table[ids.isin(plants) | names.isin([plant.lower() for plant in plants])]
    if stages:
        table = table[table["stage_id"].isin(stages)]

    if file is None:
        shown = table.assign(hydro_name=table["hydro_name"].map(printable))
        click.echo(
            shown.to_string(index=False, float_format="{:,.2f}".format, na_rep="")
            if len(shown)
            else "The case has no reservoir."
        )
        return
    if file.suffix.lower() == ".csv":
        files.write_csv(file, list(table.columns), table.astype(object).where(table.notna(), None).to_numpy().tolist())
    else:
        with files.replacing(file) as temporary:
            table.to_parquet(temporary, index=False)
    click.echo(printable(f"Wrote {len(table):,} rows to {file}"))
