"""What a planner needs to know of a run, in words. The command line and the report both show it."""

from typing import Any

from cobre_py.results.reader import Results

REASONS = {
    "iteration_limit": "it reached the iteration limit",
    "time_limit": "it reached the time limit",
    "bound_stalling": "the lower bound stalled",
    "gap": "the gap closed",
    "statistical": "the lower bound lies in the interval of the simulated cost",
    "interrupted": 'it was interrupted; policy.mode "resume" goes on from here',
}


def money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"


def summary_lines(results: Results) -> list[tuple[str, str]]:
    lines = _training_lines(results.training) if results.training else []
    if simulation := results.simulation:
        cost, count = simulation["cost"], simulation["scenarios"]
        if cost["exact"]:
            spread = f" (exact, over {count['completed']:,} paths)"
        elif cost["half_width_95"] is None:
            spread = " (one scenario, so no interval)"
        else:
            spread = f" ± {money(cost['half_width_95'])} (95 % interval, {count['completed']:,} scenarios)"
        if count["completed"] < count["total"]:
            spread += f"; interrupted before all {count['total']:,}"
        if simulation["risk_averse"]:
            spread += "; a plain mean, which may lie below a risk-adjusted bound"
        lines.append(("Simulated cost", f"{money(cost['mean_cost'])} ${spread}"))
        share, largest = cost["penalty_share"], max(cost["penalties"], key=cost["penalties"].get)
        mostly = f", mostly {largest.removesuffix('_cost').replace('_', ' ')}" if share >= 0.001 else ""
        lines.append(("Penalties", f"{100 * share:.1f} % of the simulated cost{mostly}"))
    return lines


def _training_lines(training: dict[str, Any]) -> list[tuple[str, str]]:
    bounds, count = training["bounds"], training["iterations"]["completed"]
    lower = bounds["final_lower_bound"]
    trust = (
        "guaranteed"
        if bounds["lower_bound_guaranteed"]
        else f"NOT guaranteed: {'; '.join(bounds['lower_bound_caveats'])}"
    )
    lines = [("Lower bound", f"{money(lower)} $ ({trust})")]

    def gap(upper: float) -> str:
        return f"gap {100 * (upper - lower) / max(1.0, abs(lower)):z.3f} %"

    if (upper := bounds["deterministic_upper_bound"]) is not None:
        condition = bounds["deterministic_upper_bound_condition"]
        validity = f"valid if {condition}" if condition else "guaranteed"
        lines.append(("Upper bound", f"{money(upper)} $ ({validity}; {gap(upper)})"))
    if bounds["final_upper_bound_kind"] == "exact" and (upper := bounds["final_upper_bound"]) is not None:
        lines.append(("Policy cost", f"{money(upper)} $ (exact; {gap(upper)})"))
    if check := bounds.get("check"):
        basis = f"{check['scenarios']:,} fresh scenarios after iteration {check['iteration']}"
        error = f"standard error {check['gap_standard_error_percent']:.2f} %"
        lines.append(("Gap", f"{check['gap_percent']:z.2f} % with {error} ({basis})"))
    stopped = f"after {count:,} iteration{'s' * (count != 1)} and {training['training_seconds']:,.1f} s"
    stopped += f": {REASONS[training['convergence']['termination_reason']]}"
    if not training["configuration"]["bit_reproducible"]:
        stopped += " (not bit-reproducible, since workers did not wait for all cuts)"
    return [*lines, ("Training stopped", stopped)]
