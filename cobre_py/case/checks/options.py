"""Options that exclude one another, and inputs that have no effect."""

from cobre_py.case.case import Case
from cobre_py.case.config import Enumerated, Gap, Statistical
from cobre_py.case.horizon import RiskAverse
from cobre_py.case.hydro import ByStageRange
from cobre_py.errors import Findings

NO_EFFECT = "Settings that have no effect, as in Cobre"


def cycle_has_no_end(case: Case, findings: Findings) -> None:
    config = case.config
    if not case.cyclic:
        if config.simulation.num_stages is not None:
            findings.error("config.json", "applies to cyclic graphs only", field="simulation.num_stages")
        if config.policy.boundary and case.end_value_file.end_values:
            message = "cannot be combined with policy.boundary: the water left would be valued twice"
            findings.error("system/end_values.json", message)
        return
    needing_an_end = {
        ("config.json", "policy.boundary"): config.policy.boundary,
        ("config.json", "training.selection"): isinstance(config.training.selection, Enumerated),
        ("config.json", "simulation.selection"): isinstance(config.simulation.selection, Enumerated),
        ("system/end_values.json", "end_values"): case.end_value_file.end_values,
        ("post_study_stages.json", "stages"): case.post_study.stages,
    }
    for (file, field), used in needing_an_end.items():
        if used:
            findings.error(file, "needs a last stage, and a cyclic graph has none", field=field)


def sampled_rules_have_an_upper_bound(case: Case, findings: Findings) -> None:
    config, training = case.config, case.config.training
    exact = isinstance(training.selection, Enumerated) or config.upper_bound_evaluation.enabled
    weighing = case.stages if case.cyclic else case.stages[:-1] or case.stages
    measures = [stage.risk_measure for stage in weighing]
    averse = any(isinstance(risk, RiskAverse) and risk.cvar.weight > 0 and risk.cvar.alpha < 1 for risk in measures)
    for rule in training.stopping_rules:
        field = f"training.stopping_rules ({rule.type})"
        if isinstance(rule, Statistical) or (isinstance(rule, Gap) and not exact):
            if averse:
                advice = "use a gap rule with upper_bound_evaluation, or with enumerated selection"
                findings.error("config.json", f"under CVaR a mean cost is no upper bound; {advice}", field=field)
            if rule.max_scenarios < rule.scenarios:
                findings.error("config.json", "max_scenarios is below scenarios", field=field)
        if isinstance(rule, Statistical | Gap) and training.backward_openings:
            message = "needs a true lower bound, and training.backward_openings makes it an estimate"
            findings.error("config.json", message, field=field)


def options_agree(case: Case, findings: Findings) -> None:
    config, training = case.config, case.config.training
    if training.backward_openings and training.cut_formulation == "multi":
        message = "multi-cut bounds each opening's cost, so it cannot be combined with a sample of the openings"
        findings.error("config.json", message, field="training.backward_openings")
    if not training.enabled and not config.simulation.enabled:
        findings.warn("Training and simulation are both disabled, so a run only checks the case and the policy")
    if config.estimation.inflow_model == "var1" and (not len(case.history) or len(case.ar_coefficients)):
        message = "fitting VAR(1) needs scenarios/inflow_history, and no AR coefficients"
        findings.error("config.json", message, field="estimation.inflow_model")


def settings_have_an_effect(case: Case, findings: Findings) -> None:
    config = case.config
    if config.policy.checkpointing.store_basis is False:
        findings.warn(NO_EFFECT, "policy.checkpointing.store_basis")
    if not config.upper_bound_evaluation.enabled and config.upper_bound_evaluation.model_fields_set - {"enabled"}:
        findings.warn("upper_bound_evaluation has settings but is not enabled")
    for name in ("valid_v_min_hm3", "valid_v_max_hm3", "valid_q_max_m3s"):
        if case.hyperplanes.filled(name).any():
            findings.warn(NO_EFFECT, f"fpha_hyperplanes: {name}")
    for model in case.production.production_models:
        for entry in model.stage_ranges if isinstance(model, ByStageRange) else model.seasons:
            for name in ("spillage_discretization_points", "max_planes_per_hydro"):
                if getattr(entry.fpha_config, name, None) is not None:
                    findings.warn(NO_EFFECT, f"fpha_config.{name}")
    for line in case.lines:
        if line.losses_percent and not config.modeling.line_losses:
            message = "Line losses are reported but left out of the balance; set modeling.line_losses to include them"
            findings.warn(message, f"{line.label}: {line.losses_percent:g} %")


CHECKS = (cycle_has_no_end, sampled_rules_have_an_upper_bound, options_agree, settings_have_an_effect)
