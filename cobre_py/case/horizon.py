"""The files about time: `stages.json`, `post_study_stages.json` and `initial_conditions.json`."""

from typing import Annotated, Literal

from pydantic import Field

from cobre_py.case import limits
from cobre_py.case.base import (
    Count,
    Date,
    Document,
    Flaws,
    Fraction,
    Id,
    Index,
    Model,
    NonNegative,
    Positive,
    Share,
    Window,
    doc,
    section,
)

Month = Annotated[int, Field(ge=1, le=12)]
Day = Annotated[int, Field(ge=1, le=31)]


class GraphNode(Model):
    id: Id = doc("Unique among nodes.")
    stage_id: Id = doc("The stage whose data the node uses.")
    scenario_id: Index | None = doc("The one external scenario that the node realises.", None)
    scenario_ids: Annotated[list[Index], Field(min_length=1)] | None = doc(
        "External scenarios that serve as the node's own, equally likely openings.", None
    )
    label: str | None = doc("Shown in messages.", None)

    @property
    def scenarios(self) -> list[int]:
        return [self.scenario_id] if self.scenario_id is not None else self.scenario_ids or []

    def flaws(self) -> Flaws:
        if self.scenario_id is not None and self.scenario_ids is not None:
            yield "scenario_ids", "give scenario_id or scenario_ids, not both"


class Transition(Model):
    source_id: Id = doc("A node if there are nodes, else a stage.")
    target_id: Id = doc("Likewise.")
    probability: Fraction = doc("Those that leave one source add up to 1.")
    annual_discount_rate_override: NonNegative | None = doc("Rate of the source stage; without nodes only.", None)


class Graph(Model):
    type: Literal["finite_horizon", "cyclic"] = doc("`cyclic` needs a transition from the last stage back.")
    annual_discount_rate: NonNegative = doc("0.12 is 12 % a year.")
    nodes: list[GraphNode] = doc("Without nodes the stages form a chain.", [], max_length=limits.NODES)
    transitions: list[Transition] = doc("Edges of the graph.", [])


class Block(Model):
    id: Index = doc("0, 1, ... within the stage.")
    name: str = doc("Shown in messages.")
    hours: Positive = doc("Duration.")


class Cvar(Model):
    alpha: Share = doc("Probability mass of the tail; 1 is risk-neutral.")
    weight: Fraction = doc("Weight of the tail against the mean.", alias="lambda")


class RiskAverse(Model):
    cvar: Cvar = doc("(1 − λ)·mean + λ·CVaR.")


class StateVariables(Model):
    storage: bool = doc("False drops storage from the cuts that price this stage, and voids the bound.", True)
    inflow_lags: bool = doc("Likewise for inflow lags.", True)


class PreStudyStage(Window):
    id: int = doc("Negative; it labels statistics of the lags before the study.", gt=-(2**31), lt=0)
    season_id: Id | None = doc("With it and statistics, this stage's AR terms set the noise of its season.", None)


class Stage(Window):
    id: Index = doc("Stages run in the order of their ids.")
    blocks: list[Block] = doc("Load blocks.", min_length=1, max_length=limits.BLOCKS)
    num_openings: Annotated[Count, Field(le=limits.OPENINGS)] | None = doc(
        "Size of the opening tree here; not needed where every node names its scenarios.", None
    )
    season_id: Id | None = doc("Default: the season of the start date.", None)
    block_mode: Literal["parallel", "chronological"] = doc("One water balance, or one per block.", "parallel")
    risk_measure: Literal["expectation"] | RiskAverse = doc("Weighs the outcomes of the next stage.", "expectation")
    sampling_method: Literal["saa", "lhs", "qmc_sobol", "qmc_halton", "selective", "historical_residuals"] = doc(
        "How openings are drawn; `selective` needs a tree from a file.", "saa"
    )
    state_variables: StateVariables = section("What the cuts depend on.", StateVariables)
    annual_discount_rate_override: NonNegative | None = doc("Rate over this stage.", None)

    def flaws(self) -> Flaws:
        if sorted(block.id for block in self.blocks) != list(range(len(self.blocks))):
            yield "blocks", f"block ids must be 0 to {len(self.blocks) - 1}"


class Season(Model):
    id: Id = doc("Unique among seasons.")
    label: str = doc("Shown in messages.")
    month_start: Month = doc("First month.")
    day_start: Day | None = doc("First day, for a custom cycle; default 1.", None)
    month_end: Month | None = doc("Last month, for a custom cycle; default the first.", None)
    day_end: Day | None = doc("Last day, included, for a custom cycle; default the month's last.", None)


class SeasonDefinitions(Model):
    cycle_type: Literal["monthly", "weekly", "custom"] = doc("`weekly` has the 52 ISO weeks, in id order.")
    seasons: list[Season] = doc("The seasons of a year.", min_length=1, max_length=1000)


class Stages(Document):
    """The stages, their seasons and the graph that joins them."""

    policy_graph: Graph = doc("How stages follow one another.")
    stages: list[Stage] = doc("The stages that are solved.", min_length=1, max_length=limits.STAGES)
    pre_study_stages: list[PreStudyStage] = doc("Stages before the study; never solved.", [])
    season_definitions: SeasonDefinitions | None = doc("Needed for inflow lags.", None)


class PostStudyStage(Model):
    start_date: Date = doc("Where the stage before ends.")
    duration_hours: Positive = doc("Duration.", le=1e6)


class PostStudyThermal(Model):
    thermal_id: Id = doc("An anticipated plant.")
    post_study_stage_index: Index = doc("Position in `stages`.")
    cost_per_mwh: NonNegative = doc("Fuel cost of this delivery.")
    min_mw: NonNegative = doc("Least commitment.")
    max_mw: NonNegative = doc("Largest commitment.")


class PostStudy(Document):
    """Delivery periods after the horizon, for anticipated thermals."""

    stages: list[PostStudyStage] = doc("Contiguous, from the end of the study.", [], max_length=limits.STAGES)
    thermal_bounds: list[PostStudyThermal] = doc("One entry for each period that a plant's lead reaches.", [])


class InitialStorage(Model):
    hydro_id: Id = doc("The plant.")
    value_hm3: NonNegative = doc("Total volume.")


class InitialCharge(Model):
    battery_id: Id = doc("The battery.")
    value_mwh: NonNegative = doc("Stored energy.")


class Observation(Window):
    hydro_id: Id = doc("The plant.")
    value_m3s: float = doc("Mean incremental inflow.")


class Defluence(Window):
    hydro_id: Id = doc("The plant that released the water.")
    value_m3s: NonNegative = doc("Mean outflow.")


class PastCommitment(Window):
    thermal_id: Id = doc("An anticipated plant.")
    value_mw: NonNegative = doc("Mean delivery.")


class InitialConditions(Document):
    """The state at the start of the first stage."""

    storage: list[InitialStorage] = doc("A plant left out starts at its minimum.")
    filling_storage: list[InitialStorage] = doc("For plants with `filling`.", [])
    battery_storage: list[InitialCharge] = doc("A battery left out starts at its minimum.", [])
    recent_observations: list[Observation] = doc("Inflows before the study; they override the history.", [])
    past_defluences: list[Defluence] = doc("Releases that may still be travelling.", [])
    past_anticipated_commitments: list[PastCommitment] = doc("Deliveries decided, and paid, before the study.", [])
