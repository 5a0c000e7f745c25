"""HiGHS, the solver of record: warm starts, cuts added as they are violated, and a ladder of retries."""

from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from cobre_py.arrays import Floats, Ints, ints
from cobre_py.case.config import SolverProfile
from cobre_py.errors import SolveError
from cobre_py.lp.program import AT_LOWER, AT_UPPER, BASIC, Basis, Batch, Lp
from cobre_py.lp.tally import Tally
from cobre_py.model.sparse import Sparse

Status = highspy.HighsModelStatus
SIDES = np.array(
    [highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kUpper], object
)
TINY = 1e-11  # a scaled slope below this is dropped from a cut's row
DEFAULTS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "simplex_strategy": 1,  # dual
    "presolve": "off",
    "simplex_scale_strategy": 0,  # the program is scaled already
    "simplex_dual_edge_weight_strategy": 1,  # devex
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-12,
    "ipm_iteration_limit": 1000,
}
_CAREFUL = {"presolve": "on", "simplex_scale_strategy": 2, "dual_simplex_cost_perturbation_multiplier": 1.0}
# Each step starts cold. The last also takes a state that misses feasibility by rounding alone.
LADDER: list[dict[str, Any]] = [
    {},
    _CAREFUL,
    {**_CAREFUL, "simplex_strategy": 4},
    {**_CAREFUL, "solver": "ipm"},
    {"simplex_scale_strategy": 2, "primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-6},
]
PROFILE_OPTIONS: dict[str, tuple[str, dict[str, int]]] = {
    "scale": ("simplex_scale_strategy", {"off": 0, "solver_scaling": 2}),
    "price": ("simplex_price_strategy", {"row": 1, "row_hyper_sparse": 3}),
    "dual_edge_weight": ("simplex_dual_edge_weight_strategy", {"dantzig": 0, "devex": 1, "steepest_edge": 2}),
    "cost_perturbation": ("dual_simplex_cost_perturbation_multiplier", {}),
    "refactor_error_tolerance": ("rebuild_refactor_solution_error_tolerance", {}),
    "steepest_edge_devex_fallback_threshold": ("dual_steepest_edge_weight_log_error_threshold", {}),
}


@dataclass(frozen=True)
class Settings:
    profile: SolverProfile = field(default_factory=SolverProfile)
    compiled: bool = False
    retries: int = len(LADDER)
    retry_seconds: float = 30.0
    cuts_per_round: int = 10
    violation: float = 1e-8  # in scaled units

    @property
    def options(self) -> dict[str, Any]:
        options = dict(DEFAULTS)
        for key, value in self.profile.model_dump(exclude_none=True, exclude={"use_warm_start"}).items():
            name, codes = PROFILE_OPTIONS.get(key, (key, {}))
            options[name] = codes.get(value, value)
        return options


class Unsolved(Exception):
    """No step of the ladder found an optimum or proved that there is none."""

    def __init__(self, index: int, status: str) -> None:
        super().__init__(status)
        self.index = index


def highs_version() -> str:
    return f"{highspy.HIGHS_VERSION_MAJOR}.{highspy.HIGHS_VERSION_MINOR}.{highspy.HIGHS_VERSION_PATCH}"


def _check(status: Any, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolveError(f"HiGHS refused to {action}; the case may hold numbers that are too large")


class Highs:
    """One solver object, kept for the whole run. Loading an LP resets it, so no answer depends on earlier work."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.options = settings, settings.options
        self.highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self.resident = ints([])  # the positions of the cuts that are rows
        self.dropped = np.zeros(0)  # the least that their dropped slopes could add
        self._set(self.options)

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            _check(self.highs.setOptionValue(name, value), f"set {name} to {value}")

    def pass_model(self, cost: Floats, bounds: Any, matrix: Sparse, row_bounds: Any) -> None:
        rows, columns = matrix.shape
        status = self.highs.passModel(
            *(columns, rows, len(matrix.value), int(highspy.MatrixFormat.kRowwise), 1, 0.0, cost, *bounds, *row_bounds),
            *(matrix.start.astype(np.int32), matrix.column.astype(np.int32), matrix.value, np.zeros(columns, np.int32)),
        )
        _check(status, "load an LP")
        self._set({"simplex_iteration_limit": 10_000 + 20 * (rows + columns)})

    def load(self, lp: Lp, start: Basis | None, tally: Tally) -> None:
        began, program = perf_counter(), lp.program
        self.pass_model(lp.cost, (lp.lower, program.upper), program.matrix, (program.row_lower, program.row_upper))
        binding = lp.positions(start.cuts) if start else None
        self.resident, self.dropped = ints([]), np.zeros(0)
        self._add_cuts(lp, lp.seeds if binding is None else np.append(binding, np.setdiff1d(lp.seeds, binding)), None)
        loaded = perf_counter()
        if start and binding is not None:
            basis = highspy.HighsBasis()
            cuts = np.where(np.arange(len(self.resident)) < len(binding), AT_LOWER, BASIC)
            basis.col_status = SIDES[start.side[: program.columns]].tolist()
            basis.row_status = SIDES[np.append(start.side[program.columns :], cuts)].tolist()
            basis.alien = False
            tally.bases_refused += self.highs.setBasis(basis) == highspy.HighsStatus.kError
        elif start:
            tally.bases_refused += 1
        tally.load_seconds += loaded - began
        tally.basis_seconds += perf_counter() - loaded

    def _add_cuts(self, lp: Lp, cuts: Ints, sides: Floats | None) -> None:
        if not len(cuts):
            return
        program, gradient = lp.program, lp.gradient[:, cuts].T
        least = np.where(gradient > 0, lp.lower[program.support], program.upper[program.support])
        tiny = (np.abs(gradient) < TINY) & np.isfinite(least)
        dropped = (gradient * np.where(tiny, least, 0.0)).sum(axis=1)
        values = np.column_stack([np.where(tiny, 0.0, -gradient), lp.cuts.targets[cuts] >= 0])
        columns = np.column_stack(
            [np.tile(program.support, (len(cuts), 1)), program.first_theta + lp.cuts.targets[cuts]]
        )
        used = values != 0
        starts = (used.sum(axis=1).cumsum() - used.sum(axis=1)).astype(np.int32)
        lower, upper = dropped + (0 if sides is None else sides[cuts]), np.full(len(cuts), np.inf)
        status = self.highs.addRows(
            len(cuts), lower, upper, used.sum(), starts, columns[used].astype(np.int32), values[used]
        )
        _check(status, "add a cut")
        self.resident, self.dropped = np.append(self.resident, cuts), np.append(self.dropped, dropped)

    def _set_bounds(self, batch: Batch, index: int) -> Floats:
        """Returns the right-hand sides of all cuts."""
        program, sides, shift = batch.lp.program, batch.sides[index % len(batch.sides)], batch.shifts[index]
        lower = np.append(program.row_lower - shift, sides[self.resident] + self.dropped)
        upper = np.append(program.row_upper - shift, np.full(len(self.resident), np.inf))
        _check(
            self.highs.changeRowsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper), "set bounds"
        )
        return np.asarray(sides)

    def solve(self, batch: Batch, index: int, tally: Tally) -> bool:
        """Solve one LP of a batch from where the last one ended. False if it is infeasible."""
        lp, program = batch.lp, batch.lp.program
        sides = self._set_bounds(batch, index)
        if self.settings.profile.use_warm_start is False:
            self.highs.clearSolver()
        while True:
            if not self.run(index, tally):
                tally.infeasible += 1
                return False
            solution = self.highs.getSolution()
            values = np.array(solution.col_value)
            thetas = np.append(values[program.first_theta : program.first_theta + program.thetas], 0.0)
            violation = sides + values[program.support] @ lp.gradient - thetas[lp.cuts.targets]
            violation[self.resident] = 0
            violated = np.flatnonzero(violation > self.settings.violation)
            if not len(violated):
                break
            worst = np.argsort(-violation[violated], kind="stable")[: self.settings.cuts_per_round]
            self._add_cuts(lp, violated[worst], sides)
        duals = np.array(solution.row_dual)
        binding = np.argsort(-duals[program.rows :], kind="stable")[: program.most_binding]
        batch.scaled_objective[index], batch.values[index] = lp.cost @ values, values
        batch.scaled_duals[index] = duals[: program.rows]
        batch.binding[index, : len(binding)] = self.resident[binding]
        batch.cut_duals[index, : len(binding)] = duals[program.rows + binding]
        tally.resident_cuts += len(self.resident)
        tally.most_resident = max(tally.most_resident, len(self.resident))
        return True

    def _attempt(self, tally: Tally) -> Any:
        self.highs.run()
        tally.pivots += max(self.highs.getInfoValue("simplex_iteration_count")[1], 0)
        return self.highs.getModelStatus()

    def run(self, index: int, tally: Tally) -> bool:
        began, verdicts = perf_counter(), [self._attempt(tally)]
        if verdicts[0] == Status.kOptimal:
            return True
        for level, options in enumerate(LADDER[: self.settings.retries]):
            if perf_counter() - began > self.settings.retry_seconds:
                break
            if verdicts.count(Status.kInfeasible) >= 2 and level < len(LADDER) - 1:
                continue
            tally.attempts += 1
            self.highs.clearSolver()
            self._set(options)
            verdicts.append(self._attempt(tally))
            self._set({name: self.options[name] for name in options})
            if verdicts[-1] == Status.kOptimal:
                tally.retried += 1
                tally.solved_at_level[level] += 1
                return True
        if Status.kInfeasible in verdicts:
            return False
        raise Unsolved(index, self.highs.modelStatusToString(verdicts[-1]))

    def basis(self, batch: Batch, index: int) -> Basis | None:
        """The basis of the LP just solved."""
        lp, program = batch.lp, batch.lp.program
        status, basic = self.highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        values = batch.values[index]
        value = np.append(values, program.matrix.times(values[None])[0] + batch.shifts[index])
        lower, upper = np.append(lp.lower, program.row_lower), np.append(program.upper, program.row_upper)
        side = np.append(
            np.where(upper - value < value - lower, AT_UPPER, AT_LOWER), np.full(len(self.resident), AT_LOWER)
        )
        side[np.where(basic >= 0, basic, program.columns - 1 - basic)] = BASIC
        return Basis(side[: len(value)].astype(np.int8), lp.cuts.ids[self.resident[side[len(value) :] != BASIC]])

    def save(self, batch: Batch, path: Path) -> None:
        """Write the first LP of a batch with all its cuts, in scaled units."""
        lp, program, problem = batch.lp, batch.lp.program, batch.lp.program.problem
        self.load(lp, None, Tally())
        self._add_cuts(lp, np.setdiff1d(np.arange(len(lp.cuts.ids)), self.resident), None)
        self._set_bounds(batch, 0)
        for count, name_of, give in (
            (program.first_theta, problem.name_column, self.highs.passColName),
            (len(problem.row_lower), problem.name_row, self.highs.passRowName),
        ):
            for at in range(count):
                give(at, "".join(c if c.isascii() and c.isalnum() else "_" for c in name_of(at))[:200] + f"_{at}")
        if self.highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise OSError(f"cannot write {path}")


def solve_once(cost: Floats, bounds: Floats, matrix: Sparse, row_bounds: Floats) -> float | None:
    """The optimum of an LP that stands alone, or None if it is infeasible."""
    solver = Highs(
        Settings(SolverProfile(presolve="on", scale="solver_scaling", cost_perturbation=1.0), retry_seconds=np.inf)
    )
    solver.pass_model(cost, bounds, matrix, row_bounds)
    try:
        return float(solver.highs.getObjectiveValue()) if solver.run(0, Tally()) else None
    except Unsolved as failure:
        raise SolveError(f"no retry solved the LP: {failure}") from None
