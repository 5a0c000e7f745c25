"""Reading an output folder back."""

import json
import os
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cobre_py.errors import Caution, FileError, suggestion
from cobre_py.results.columns import SIMULATION
from cobre_py.results.folder import named
from cobre_py.results.policy import Policy

if TYPE_CHECKING:
    import pandas as pd

RUN_LEVEL = ("paths", "scenario_summary", "inflow_statistics")


class Results:
    """The results in an output folder. Tables are read when they are asked for."""

    def __init__(self, output: str | os.PathLike[str]) -> None:
        self.output = Path(output)
        self.training: dict[str, Any] | None = self._metadata("training")
        self.simulation: dict[str, Any] | None = self._metadata("simulation")
        if self.training is None and self.simulation is None:
            raise FileError(f"{self.output} holds no results of a run: it has no training/metadata.json")
        if self.training and self.simulation and self.training["policy"]["id"] != self.simulation["policy"]["id"]:
            if (self.output / "simulation" / "_SUCCESS").exists():
                self.training = None  # another policy has been simulated here since
            else:
                self.simulation = None  # it is of the policy before

    def _metadata(self, phase: str) -> dict[str, Any] | None:
        path = self.output / phase / "metadata.json"
        try:
            data: dict[str, Any] = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError) as error:
            raise FileError(f"cannot read {path}: {error}") from None
        if not isinstance(data, dict) or data.get("software") != "cobre-py":
            raise FileError(f"{path} was not written by cobre-py")
        return data

    @property
    def _latest(self) -> dict[str, Any]:
        return self.simulation or self.training or {}

    @property
    def lower_bound(self) -> float | None:
        """In $; None if this folder's run did not train."""
        return self.training["bounds"]["final_lower_bound"] if self.training else None

    @property
    def warnings(self) -> list[str]:
        listed = [item for phase in (self.training, self.simulation) if phase for item in phase["warnings"]]
        return list(dict.fromkeys(str(Caution(**item)) for item in listed))

    @cached_property
    def policy(self) -> Policy:
        return Policy(self.output / self._latest["policy"]["path"])

    @property
    def convergence(self) -> "pd.DataFrame":
        return _frame([self.output / "training" / "convergence.parquet"], None)

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        folder = self.output / "simulation"
        found = [name for name in SIMULATION if (folder / name).is_dir()]
        return found + [name for name in RUN_LEVEL if (folder / f"{name}.parquet").exists()] if self.simulation else []

    def table(
        self, name: str, columns: Sequence[str] | None = None, scenarios: Sequence[int] | None = None
    ) -> "pd.DataFrame":
        """A simulation table, such as `hydros`. On a large run, ask for only the columns or scenarios you need."""
        if name not in self.tables:
            known = ", ".join(self.tables) or "none"
            raise ValueError(f"there is no table '{name}'{suggestion(name, self.tables)} (there are: {known})")
        if name in SIMULATION:
            return _frame(self.scenario_files(name, scenarios), columns)
        frame = _frame([self.output / "simulation" / f"{name}.parquet"], None)
        if scenarios is not None and "scenario_id" in frame:
            frame = frame[frame["scenario_id"].isin(scenarios)]
        return frame if columns is None else frame[list(columns)]

    def scenario_files(self, name: str, scenarios: Sequence[int] | None = None) -> list[Path]:
        parts = named(self.output / "simulation" / name, re.compile(r"scenario_id=\d+"))
        by_number = {int(part.name.partition("=")[2]): part / "data.parquet" for part in parts}
        # A file of the user's can keep the folder of an earlier run's scenario.
        by_number = {number: path for number, path in by_number.items() if path.exists()}
        if missing := set(scenarios or ()) - by_number.keys():
            raise ValueError(f"there is no scenario {min(missing)}")
        return [by_number[number] for number in (sorted(by_number) if scenarios is None else scenarios)]

    def __repr__(self) -> str:
        return f"Results({str(self.output)!r})"


def _frame(paths: list[Path], columns: Sequence[str] | None) -> "pd.DataFrame":
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables = []
    for path in paths:
        try:
            with pq.ParquetFile(path) as file:
                if unknown := [name for name in columns or () if name not in file.schema_arrow.names]:
                    raise ValueError(
                        f"there is no column '{unknown[0]}'{suggestion(unknown[0], file.schema_arrow.names)}"
                    )
                tables.append(file.read(columns and list(columns)))
        except (OSError, pa.ArrowException) as error:
            raise FileError(f"cannot read {path}: {error}") from None
    frame: pd.DataFrame = pa.concat_tables(tables).to_pandas()
    return frame
