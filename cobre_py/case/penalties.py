"""`penalties.json`, and the penalties of one hydro plant."""

from cobre_py.case.base import Document, Flaws, Model, NonNegative, Positive, doc
from cobre_py.case.equipment import CostSegment, cost_flaws

FLOW = "$/(m³/s·h)."


class BusPenalties(Model):
    deficit_segments: list[CostSegment] = doc("Tiers of unserved load.")
    excess_cost: Positive = doc("$/MWh.")

    def flaws(self) -> Flaws:
        return cost_flaws("deficit_segments", self.deficit_segments)


class LinePenalties(Model):
    exchange_cost: Positive = doc("$/MWh.")


class SourcePenalties(Model):
    curtailment_cost: Positive = doc("$/MWh.")


class HydroPenalties(Model):
    spillage_cost: Positive = doc(FLOW)
    turbined_cost: NonNegative = doc(FLOW)
    diversion_cost: Positive = doc(FLOW)
    storage_violation_below_cost: Positive = doc("$/hm³.")
    filling_target_violation_cost: Positive = doc("$/hm³.")
    turbined_violation_below_cost: Positive = doc(FLOW)
    outflow_violation_below_cost: Positive = doc(FLOW)
    outflow_violation_above_cost: Positive = doc(FLOW)
    generation_violation_below_cost: Positive = doc("$/MWh.")
    evaporation_violation_cost: Positive = doc(FLOW)
    water_withdrawal_violation_cost: Positive = doc(FLOW)
    inflow_nonnegativity_cost: Positive = doc(FLOW, 1000.0)
    evaporation_violation_pos_cost: Positive | None = doc("Above the target; default the symmetric cost.", None)
    evaporation_violation_neg_cost: Positive | None = doc("Below the target; default the symmetric cost.", None)
    water_withdrawal_violation_pos_cost: Positive | None = doc("Above the target; default the symmetric cost.", None)
    water_withdrawal_violation_neg_cost: Positive | None = doc("Below the target; default the symmetric cost.", None)


HYDRO_COSTS = tuple(HydroPenalties.model_fields)
# Each directional cost, and the symmetric one that it falls back on.
DIRECTIONAL_COSTS = {
    name: name.replace("_pos_", "_").replace("_neg_", "_") for name in HYDRO_COSTS if "_pos_" in name or "_neg_" in name
}
PLANT_COSTS = tuple(name for name in HYDRO_COSTS if name not in DIRECTIONAL_COSTS)


class Penalties(Document):
    """Default costs of deficits, violations and small incentives."""

    bus: BusPenalties = doc("For every bus.")
    line: LinePenalties = doc("For every line.")
    hydro: HydroPenalties = doc("For every hydro plant.")
    non_controllable_source: SourcePenalties = doc("For every source.")
