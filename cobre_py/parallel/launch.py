"""Finding out whether an MPI launcher started this process. MPI is imported only if one did."""

import os

from cobre_py.errors import CobreError
from cobre_py.parallel.team import Team

# Slurm's step variable is set by srun alone; a shell in an allocation has only the job's.
TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def join_team(threads: int, backend: str = "auto") -> Team:
    variable = next((name for name in TASK_COUNTS if os.environ.get(name, "").isdigit()), None)
    tasks = int(os.environ[variable]) if variable else None
    launched = tasks > 1 if tasks else "PMIX_RANK" in os.environ
    if backend == "local" or (backend == "auto" and not launched):
        return Team(threads)
    try:
        from cobre_py.parallel.mpi import Ranks
    except (ImportError, RuntimeError) as error:
        raise CobreError(
            f"a launcher started this run, but MPI does not load ({error}); install cobre-py[mpi]"
        ) from None
    team = Ranks(threads)
    if tasks and tasks != team.size:
        raise CobreError(
            f"the launcher started {tasks} tasks ({variable}), but MPI sees {team.size}: the launcher does not match "
            f"the library in use ({team.library}). Use its mpiexec, or point mpi4py at the launcher's library"
        )
    return team
