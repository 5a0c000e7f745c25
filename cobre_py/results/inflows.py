"""What simulated inflows can be held against: the history of each stage's season, and the model's statistics."""

from pathlib import Path

import numpy as np

from cobre_py.model.inputs import Inputs
from cobre_py.results import files
from cobre_py.results.columns import OTHER, schema_of
from cobre_py.stochastic.lags import stage_periods
from cobre_py.stochastic.record import history_by_period
from cobre_py.system.overrides import positions


def write_inflow_statistics(path: Path, inputs: Inputs) -> None:
    case, calendar, model = inputs.case, inputs.system.calendar, inputs.process.model
    if not case.hydros:
        return
    observed = np.full((3, len(case.hydros), len(calendar)), np.nan)
    histories = {
        cycle.size: history_by_period(case, cycle).values_m3s for cycle in calendar.cycles if len(case.history)
    }
    for stage, period in enumerate(stage_periods(calendar) if histories else ()):
        if period:
            years = np.sort(histories[period[0].size][:, period[1] % period[0].size :: period[0].size], axis=1)
            count, plants = np.isfinite(years).sum(axis=1), np.arange(len(years))
            observed[0, :, stage] = np.nansum(years, axis=1) / np.where(count > 0, count, np.nan)
            observed[1:, :, stage] = [years[plants, np.round(share * (count - 1)).astype(int)] for share in (0.1, 0.9)]
    rows = positions(model.stage_ids, calendar.ids)
    keys = np.meshgrid([hydro.id for hydro in case.hydros], calendar.ids, indexing="ij")
    grids = *keys, model.mean_m3s[:, rows], model.std_m3s[:, rows], *observed
    files.write_parquet(path, schema_of(OTHER["inflow_statistics"]), map(np.ravel, grids))
