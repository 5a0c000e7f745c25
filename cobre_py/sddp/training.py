"""The training loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.case.config import TimeLimit, Training
from cobre_py.sddp.accounts import Accounts
from cobre_py.sddp.backward import Sample, backward_pass, cuts_to_come, lower_bound
from cobre_py.sddp.engine import Engine, Phase
from cobre_py.sddp.forward import Bundle, Visit, discount_factors, forward_pass, nested_cost
from cobre_py.sddp.inner import InnerBound
from cobre_py.sddp.relaxed import relaxed_backward_pass
from cobre_py.sddp.selection import LEAST_STATES, Selected, select_cuts, states_needed
from cobre_py.sddp.stopping import Estimate, Iteration, Rules, gap_percent
from cobre_py.sddp.warm_up import warm_up
from cobre_py.stochastic.draws import Stream
from cobre_py.stochastic.sampling import Sampler

CHECK_CHUNK = 256  # fresh scenarios held at once


@dataclass
class Progress:
    """With the cuts and the bases, all that a resumed run needs."""

    states: list[Floats]  # each node's latest trial states
    history: list[Iteration] = field(default_factory=list)
    reason: str | None = None  # why training ended


class Trainer:
    def __init__(
        self,
        engine: Engine,
        settings: Training,
        sampler: Sampler,
        checker: Sampler,
        inner: InnerBound | None,
        warm_up_iterations: int,
    ) -> None:
        """`checker` draws from the opening tree, so that its mean is an upper bound whatever the forward scheme."""
        self.engine, self.settings, self.sampler, self.checker, self.inner = engine, settings, sampler, checker, inner
        self.progress = Progress([np.zeros((0, len(engine.graph.initial_state))) for _ in engine.graph.nodes])
        self.accounts, self.rules = Accounts(), Rules(settings, certified=inner is not None)
        self.warm_up_iterations = warm_up_iterations
        self.selections: list[Selected] = []
        self.visits: list[Visit] = []  # of the last iteration
        self.discounts = discount_factors(engine, sampler.stages)
        self.window = max(
            states_needed(settings.cut_selection, sampler.count), inner.states_needed if inner else 0, LEAST_STATES
        )
        self.sample = Sample(settings.backward_openings, settings.seed) if settings.backward_openings else None
        wait = settings.parallelism.wait_for_cuts
        self.wait_for_cuts = wait if isinstance(wait, int) and wait < sampler.count else None

    def train(
        self, stop_requested: Callable[[], bool], warmed_up: Callable[[int, float, float], None]
    ) -> Iterator[Iteration]:
        """Yield after each iteration. All ranks run this together."""
        engine, history = self.engine, self.progress.history
        began = perf_counter() - (history[-1].elapsed_seconds if history else 0.0)
        if not history:
            engine.prime(Phase.FORWARD)
            self._warm_up(began, stop_requested, warmed_up)
            self.accounts.close(engine, 0, perf_counter() - began)
        while self.progress.reason is None:
            engine.iteration = len(history) + 1
            started, (held, active, _) = perf_counter(), engine.count_cuts()
            bundles, costs = self._forward()
            turned = perf_counter()
            self._backward(bundles)
            backward_seconds = perf_counter() - turned
            self.selections += select_cuts(engine, self.settings.cut_selection, self.progress.states)
            bound, upper = lower_bound(engine), self._upper_estimate(costs)

            now_held, now_active, feasibility_cuts = engine.count_cuts()
            tally = self.accounts.close(engine, engine.iteration, perf_counter() - started)
            elapsed, interrupted = self._agree(began, stop_requested)
            history.append(
                Iteration(
                    number=engine.iteration,
                    lower_bound=bound,
                    upper=upper,
                    gap_percent=gap_percent(upper.mean, bound) if upper and self.forward_cost_bounds else None,
                    cuts_added=now_held - held,
                    cuts_removed=max(active + now_held - held - now_active, 0),
                    cuts_active=now_active,
                    feasibility_cuts=feasibility_cuts,
                    lp_solves=int(tally.solves),
                    mean_resident_cuts=tally.resident_cuts / max(tally.solves, 1),
                    forward_seconds=turned - started,
                    backward_seconds=backward_seconds,
                    seconds=perf_counter() - started,
                    elapsed_seconds=elapsed,
                )
            )
            self._decide(interrupted)
            yield history[-1]

    def _warm_up(
        self, began: float, stop_requested: Callable[[], bool], warmed_up: Callable[[int, float, float], None]
    ) -> None:
        limits = [rule.seconds for rule in self.settings.stopping_rules if isinstance(rule, TimeLimit)]
        bounds = warm_up(self.engine, self.sampler, self.warm_up_iterations) if self.warm_up_iterations else ()
        for number, bound in enumerate(bounds, 1):
            elapsed, _ = self._agree(began, stop_requested)  # a signal waits, or a resumed run would differ
            warmed_up(number, bound, elapsed)
            if elapsed >= min(limits, default=np.inf):
                break

    def _agree(self, began: float, stop_requested: Callable[[], bool]) -> tuple[float, bool]:
        """The first rank's clock, and anyone's signal, decide for all."""
        votes = self.engine.team.share([(floats([perf_counter() - began, stop_requested()]),)])
        return float(votes[0][0][0]), any(vote[1] for (vote,) in votes)

    @property
    def forward_cost_bounds(self) -> bool:
        """Whether the forward pass estimates an upper bound of the problem that the lower bound belongs to."""
        return self.sampler.exact or (self.engine.graph.risk_neutral and self.sampler.in_sample)

    def _forward(self) -> tuple[list[Bundle], Floats]:
        sampler = self.sampler
        return forward_pass(
            self.engine, Phase.FORWARD, sampler, Stream.TRAINING, self.engine.iteration, range(sampler.count)
        )

    def _backward(self, bundles: list[Bundle]) -> None:
        engine, steps = self.engine, len(self.sampler.stages)
        engine.reserve(cuts_to_come(engine, bundles), self.settings.iteration_limit - engine.iteration + 1)
        if self.wait_for_cuts:
            self.visits = relaxed_backward_pass(engine, bundles, steps, self.sample, self.wait_for_cuts)
        else:
            self.visits = backward_pass(engine, bundles, steps, self.sample)
        by_node: dict[int, list[Floats]] = {}
        for visit in self.visits:
            by_node.setdefault(visit.node, [self.progress.states[visit.node]]).append(visit.states)
        for node, states in by_node.items():
            self.progress.states[node] = np.concatenate(states)[-self.window :]

    def _upper_estimate(self, costs: Floats) -> Estimate | None:
        if np.isnan(costs).any():
            return None
        if not self.sampler.exact:
            return Estimate.of((costs * self.discounts).sum(axis=1))
        paths = self.sampler.draw(Stream.TRAINING, 0, range(self.sampler.count))
        return Estimate(nested_cost(self.engine, paths, costs), None, len(paths))

    def _decide(self, interrupted: bool) -> None:
        history, inner = self.progress.history, self.inner
        drawn, started = [np.zeros(0)], perf_counter()

        def fresh_costs(count: int) -> Floats:
            for start in range(sum(map(len, drawn)), count, CHECK_CHUNK):
                members = range(start, min(start + CHECK_CHUNK, count))
                _, costs = forward_pass(
                    self.engine, Phase.UPPER_BOUND, self.checker, Stream.CHECK, len(history), members
                )
                drawn.append((costs * self.discounts).sum(axis=1))
            return np.concatenate(drawn)

        certified = inner is not None and inner.due(len(history))
        if certified:
            self.certify()
        reason = self.rules.met(history, fresh_costs)
        history[-1] = replace(history[-1], check=self.rules.check)
        if reason and not certified:
            self.certify()
        self.progress.reason = reason or ("interrupted" if interrupted else None)
        if len(drawn) > 1 or certified or (reason and inner):
            seconds = perf_counter() - started
            self.accounts.close(self.engine, len(history), seconds)
            history[-1] = replace(history[-1], elapsed_seconds=history[-1].elapsed_seconds + seconds)

    def certify(self) -> None:
        if self.inner:
            bound = self.inner.evaluate(self.engine, self.progress.states)
            self.progress.history[-1] = replace(self.progress.history[-1], deterministic_upper_bound=bound)
