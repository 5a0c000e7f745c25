"""Where the time of a run went: by worker, and by phase and stage."""

from dataclasses import dataclass, field

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.lp.tally import MOST_RESIDENT, SECONDS, WIDTH, Tally
from cobre_py.sddp.engine import Engine, Phase


@dataclass
class Accounts:
    by_stage: list[Floats] = field(default_factory=list)  # rows of iteration, phase, stage and a tally
    by_worker: list[Floats] = field(default_factory=list)  # rows of iteration, rank, thread, wall and busy times
    totals: Floats = field(default_factory=lambda: np.zeros((len(Phase), WIDTH)))
    most_resident: float = 0  # cuts in any one LP

    def total(self, *phases: Phase) -> Tally:
        return Tally.of(self.totals[list(phases or Phase)].sum(axis=0))

    def close(self, engine: Engine, iteration: int, wall_seconds: float) -> Tally:
        """Collect and reset the tallies of all workers, and return their sum."""
        team = engine.team
        rows = [
            [team.rank, thread, phase, stage, *tally.to_row()]
            for thread, tallies in enumerate(engine.tallies)
            for (phase, stage), tally in tallies.items()
        ]
        for tallies in engine.tallies:
            tallies.clear()
        table = np.concatenate([part for (part,) in team.share([(floats(rows).ravel(),)])]).reshape(-1, 4 + WIDTH)
        (rank, thread, phase, stage), counts = table[:, :4].astype(np.int64).T, table[:, 4:]
        np.add.at(self.totals, phase, counts)
        self.most_resident = counts[:, MOST_RESIDENT].max(initial=self.most_resident)
        if team.rank == 0:
            keys, place = np.unique(stage * len(Phase) + phase, return_inverse=True)
            sums = np.zeros((len(keys), WIDTH))
            np.add.at(sums, place, counts)
            self.by_stage.append(
                np.column_stack([np.full(len(keys), iteration), keys % len(Phase), keys // len(Phase), sums])
            )
            if not self.by_worker or self.by_worker[-1][0, 0] != iteration:
                workers = np.indices((team.size, team.threads)).reshape(2, -1).T
                self.by_worker.append(np.zeros((len(workers), 4 + len(Phase))))
                self.by_worker[-1][:, 1:3] = workers
            times = self.by_worker[-1]
            times[:, 0], times[:, 3] = iteration, times[:, 3] + wall_seconds
            np.add.at(times, (rank * team.threads + thread, 4 + phase), counts[:, SECONDS])
        return Tally.of(counts.sum(axis=0))
