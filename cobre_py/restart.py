"""Starting from a stored policy: to simulate it, to warm-start from it, or to resume it."""

from dataclasses import dataclass
from pathlib import Path

from cobre_py.arrays import Array
from cobre_py.errors import CaseError, Fault, refusal
from cobre_py.lp.program import Basis
from cobre_py.plan import Plan
from cobre_py.results import manifest
from cobre_py.results.manifest import Manifest, changes, read_manifest
from cobre_py.results.store import CHECKPOINT, read_progress, read_records, verify_files
from cobre_py.sddp.pools import LOADED
from cobre_py.sddp.training import Progress

# Cuts stay valid when only these change.
HARMLESS = (
    "initial_conditions.json",
    "modeling.cost_scale_factor",
    "training.selection",
    "training.cut_",
    "training.cycle",
    "training.warm_up",
)


@dataclass(frozen=True)
class Start:
    folder: Path
    about: Manifest
    records: list[Array]
    progress: Progress | None = None
    bases: list[Basis | None] | None = None


def find_start(plan: Plan, folder: Path) -> Start | None:
    """None for a fresh run. It may add to the plan's warnings and caveats."""
    config = plan.inputs.case.config
    mode = config.policy.mode if config.training.enabled else "simulate"
    if mode == "fresh":
        return None
    finished, checkpointed = ((place / manifest.NAME).exists() for place in (folder, folder / CHECKPOINT))
    if checkpointed and (mode == "resume" or not finished):
        folder = folder / CHECKPOINT
    elif mode == "resume" and not finished and config.policy.checkpointing.enabled:
        plan.findings.warn("There is no checkpoint to resume from yet, so training starts from the beginning")
        return None
    about = read_manifest(folder)
    changed = changes(about.fingerprint, plan.fingerprint)
    if mode == "resume" and changed:
        message = "cannot resume, since the case is not the one that was trained"
        raise CaseError(Fault("BusinessRuleViolation", str(folder), f"{message}: {change}") for change in changed)
    _check_fit(plan, folder, about, trains=mode != "simulate")
    verify_files(folder, about)
    records = read_records(folder, about)

    inherited = [caveat for caveat in about.caveats if caveat not in plan.caveats]
    substantial = [change for change in changed if not change.startswith(HARMLESS) and not _only_steers(plan, change)]
    for change in substantial:
        plan.findings.warn("The stored policy was trained on a different case", change)
        inherited.append("the warm start brought in cuts of a different case")
    for caveat in dict.fromkeys(inherited) if mode != "simulate" else ():
        plan.caveats.append(caveat)
        plan.findings.warn(f"The lower bound is not guaranteed: {caveat}")
    if mode == "resume":
        if about.progress_file is None:
            raise refusal(str(folder), "these cuts were saved after a failure; use them with policy.mode warm_start")
        return Start(folder, about, records, *read_progress(folder, about))
    for own in records if mode == "warm_start" else ():
        own["iteration"], own["last_binding"], own["times_binding"] = LOADED, 0, 0
    same_lps = mode == "simulate" and about.progress_file and not substantial
    return Start(folder, about, records, bases=read_progress(folder, about)[1] if same_lps else None)


def _only_steers(plan: Plan, change: str) -> bool:
    """Whether a changed setting moves the forward pass alone, and leaves the opening tree as it was."""
    openings = plan.inputs.case.config.training.source.openings
    if change.startswith("training.tree_seed"):
        return openings is not None and openings.source == "file"
    return change.startswith("training.scenario_source") and not any(
        word in change for word in ("external", "openings", "years")
    )


def _check_fit(plan: Plan, folder: Path, about: Manifest, trains: bool) -> None:
    def refuse(message: str) -> CaseError:
        return refusal(str(folder), f"the stored policy does not fit this case: {message}", "DimensionMismatch")

    ours, theirs = ({item.label for item in state} for state in (plan.inputs.layout.coordinates, about.state))
    if ours != theirs:
        lacking = sorted(ours - theirs)
        raise refuse(f"it lacks the state {lacking[0]}" if lacking else f"it also has the state {min(theirs - ours)}")
    stages, places = plan.inputs.case.stages, plan.inputs.system.places
    if [(p.id, stages[p.stage].id, bool(p.children)) for p in places] != [
        (n.id, n.stage_id, bool(n.future)) for n in about.nodes
    ]:
        raise refuse(f"its stages or nodes are others ({len(about.nodes)} nodes against {len(places)})")
    if trains and about.multi_cut != (plan.inputs.case.config.training.cut_formulation == "multi"):
        raise refuse("it has another training.cut_formulation")
    for place, node in zip(places, about.nodes, strict=True) if about.multi_cut else ():
        if node.future and len(node.future.probabilities) != sum(
            len(plan.inputs.tree.outcomes[c]) for c in place.children
        ):
            raise refuse(f"its multi-cuts at {place.label} are for another number of openings")
