"""Bounds as they stand after an iteration, and the rules that end training."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cobre_py.arrays import Floats
from cobre_py.case.config import BoundStalling, Gap, IterationLimit, Statistical, TimeLimit, Training


@dataclass(frozen=True)
class Estimate:
    """The cost of a policy: a mean over sampled paths, or exact."""

    mean: float
    std: float | None  # of the paths' costs; None if exact
    paths: int

    @staticmethod
    def of(costs: Floats) -> "Estimate":
        return Estimate(float(costs.mean()), float(costs.std(ddof=1)) if len(costs) > 1 else 0.0, len(costs))

    @property
    def standard_error(self) -> float:
        return (self.std or 0.0) / math.sqrt(self.paths)

    def half_width(self, confidence: float = 0.95) -> float | None:
        """Of the interval around the mean; None where one path cannot give one."""
        if self.std is None or self.paths == 1:
            return 0.0 if self.std is None else None
        return student_quantile(confidence, self.paths - 1) * self.standard_error


def student_quantile(confidence: float, freedom: int) -> float:
    """Two-sided. Exact for 1 and 2 degrees of freedom, else Fisher's series: within 0.2 % at 95 %, and closing fast.

    SciPy has it, but its import would cost a short run a fifth of its time.
    """
    if freedom <= 2:
        return math.tan(math.pi * confidence / 2) if freedom == 1 else confidence * math.sqrt(2 / (1 - confidence**2))
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / freedom ** (power + 1) for power, term in enumerate(terms))


@dataclass(frozen=True)
class Iteration:
    """What is known after one iteration. Bounds are present values at the first stage, in $."""

    number: int
    lower_bound: float
    upper: Estimate | None  # of this iteration's forward pass; None if a path was infeasible
    gap_percent: float | None  # None where the forward cost is no upper bound
    cuts_added: int
    cuts_removed: int
    cuts_active: int
    feasibility_cuts: int  # in all
    lp_solves: int
    mean_resident_cuts: float
    forward_seconds: float
    backward_seconds: float
    seconds: float
    elapsed_seconds: float
    deterministic_upper_bound: float | None = None
    check: Estimate | None = None  # on fresh scenarios, if a stopping rule asked for one


def gap_percent(upper: float, lower: float) -> float:
    return 100 * (upper - lower) / max(1.0, abs(lower))


class Rules:
    def __init__(self, training: Training, certified: bool) -> None:
        """`certified` says that a deterministic upper bound is computed, which the gap rule then uses."""
        self.training, self.certified = training, certified
        self.check: Estimate | None = None

    def met(self, history: list[Iteration], fresh_costs: Callable[[int], Floats]) -> str | None:
        """The type of the rule that ends training. `fresh_costs(n)` simulates n scenarios new to this iteration."""
        self.check = None
        # Sampled rules come last, so that no scenarios are simulated for nothing.
        rules = [rule for rule in self.training.stopping_rules if not isinstance(rule, IterationLimit)]
        rules.sort(key=lambda rule: isinstance(rule, Gap | Statistical))
        holding = (self._holds(rule, history, fresh_costs) for rule in rules)
        if self.training.stopping_mode == "any":
            reason = next((rule.type for rule, holds in zip(rules, holding, strict=True) if holds), None)
        else:
            reason = (
                next((r.type for r in rules if not isinstance(r, TimeLimit)), "time_limit")
                if rules and all(holding)
                else None
            )
        return reason or ("iteration_limit" if history[-1].number >= self.training.iteration_limit else None)

    def _holds(
        self,
        rule: TimeLimit | BoundStalling | Gap | Statistical,
        history: list[Iteration],
        fresh: Callable[[int], Floats],
    ) -> bool:
        last = history[-1]
        if isinstance(rule, TimeLimit):
            return last.elapsed_seconds >= rule.seconds
        if isinstance(rule, BoundStalling):
            window = history[-rule.iterations :]
            settled = all(item.upper for item in window) and window[0].feasibility_cuts == last.feasibility_cuts
            change = abs(last.lower_bound - window[0].lower_bound) / max(1.0, abs(last.lower_bound))
            return len(window) == rule.iterations and settled and change < rule.tolerance
        if isinstance(rule, Gap) and (self.certified or self.training.selection.method == "enumerated"):
            bounds = [item.deterministic_upper_bound for item in history]
            bounds += [last.upper.mean] if last.upper and last.upper.std is None else []
            return min((b for b in bounds if b is not None), default=np.inf) - last.lower_bound <= _allowed(
                rule, last.lower_bound
            )
        due = last.number % rule.check_frequency == 0 or last.number == self.training.iteration_limit
        return due and self._sampled(rule, last.lower_bound, fresh)

    def _sampled(self, rule: Gap | Statistical, bound: float, fresh: Callable[[int], Floats]) -> bool:
        """Draw more scenarios for as long as a narrower interval could still decide in favour."""
        count = rule.scenarios
        while True:
            costs = fresh(count)
            if np.isnan(costs).any():
                return False
            self.check = estimate = Estimate.of(costs)
            width, gap = estimate.half_width(rule.confidence) or 0.0, estimate.mean - bound
            if isinstance(rule, Gap):
                room = _allowed(rule, bound) - gap
            else:
                rounding = 1e-9 * max(1.0, abs(bound))
                room = rule.max_half_width_percent / 100 * abs(estimate.mean) if abs(gap) <= width + rounding else -1.0
            if width <= room:
                return True
            needed = math.ceil(1.1 * count * (width / room) ** 2) if room > 0 else np.inf
            if count >= rule.max_scenarios or needed > 2 * rule.max_scenarios:
                return False
            count = int(min(needed, 4 * count, rule.max_scenarios))


def _allowed(rule: Gap, bound: float) -> float:
    return max(rule.tolerance or 0.0, (rule.relative_tolerance or 0.0) / 100 * max(1.0, abs(bound)))
