"""`system/hydros.json`, `hydro_production_models.json` and `end_values.json`."""

from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model

from cobre_py.case import limits
from cobre_py.case.base import Count, Document, Equipment, Flaws, Fraction, Id, Model, NonNegative, Positive, Share, doc
from cobre_py.case.equipment import step_flaws
from cobre_py.case.penalties import PLANT_COSTS, HydroPenalties

ModelName = Literal["constant_productivity", "linearized_head", "fpha"]
Monthly = Annotated[list[float], Field(min_length=12, max_length=12)]

if TYPE_CHECKING:
    PlantPenalties = Model
else:
    _fields: dict[str, Any] = {
        name: (NonNegative | None, doc(HydroPenalties.model_fields[name].description, None)) for name in PLANT_COSTS
    }
    PlantPenalties = create_model("PlantPenalties", __base__=Model, __module__=__name__, **_fields)


class Reservoir(Model):
    min_storage_hm3: NonNegative = doc("Dead volume; a hard limit.")
    max_storage_hm3: NonNegative = doc("Total volume when full.")


class Outflow(Model):
    min_outflow_m3s: NonNegative = doc("Soft minimum of turbined plus spilled water.")
    max_outflow_m3s: NonNegative | None = doc("Soft maximum.", None)


class TurbineLimits(Model):
    min_turbined_m3s: NonNegative = doc("Soft minimum flow.")
    max_turbined_m3s: NonNegative = doc("Maximum flow.")
    min_generation_mw: NonNegative = doc("Soft minimum power.")
    max_generation_mw: NonNegative = doc("Maximum power.")


class Generation(TurbineLimits):
    """The whole plant. Its minima count only with `modeling.plant_minimums`."""

    model: ModelName = doc("Used where `hydro_production_models.json` is silent.")


class UnitGroup(TurbineLimits):
    id: Id = doc("Unique in the plant.")
    name: str = doc("Shown in results.")
    bus_id: Id = doc("Where it generates.")


class PolynomialTailrace(Model):
    type: Literal["polynomial"]
    coefficients: list[float] = doc("Level in m, by ascending powers of the outflow.", min_length=1)


class TailracePoint(Model):
    outflow_m3s: float = doc("Outflow.")
    height_m: float = doc("Level.")


class PiecewiseTailrace(Model):
    type: Literal["piecewise"]
    points: list[TailracePoint] = doc("By rising outflow.", min_length=1)

    def flaws(self) -> Flaws:
        if any(b.outflow_m3s <= a.outflow_m3s for a, b in pairwise(self.points)):
            yield "points", "outflows must rise"


class LossFactor(Model):
    type: Literal["factor"]
    value: Fraction = doc("Share of the gross head.")


class ConstantLoss(Model):
    type: Literal["constant"]
    value_m: NonNegative = doc("Head lost.")


class Efficiency(Model):
    type: Literal["constant"]
    value: Share = doc("Of turbine and generator together.")


class Evaporation(Model):
    coefficients_mm: Monthly = doc("mm a month, January first; negative is net rain.")
    reference_volumes_hm3: Monthly | None = doc("Where the area is linearised; default mid-reservoir.", None)


class Diversion(Model):
    downstream_id: Id = doc("The plant that receives the water.")
    max_flow_m3s: NonNegative = doc("Capacity of the channel.")


class Filling(Model):
    start_stage_id: Id = doc("First stage in which the dead volume is filled.")
    filling_min_rate_m3s: NonNegative = doc("Rate that sets the storage targets.", 0.0)


class Hydro(Equipment):
    downstream_id: Id | None = doc("The plant that receives turbined and spilled water.", None)
    travel_time_hours: NonNegative | None = doc("Delay on the way downstream.", None, le=1e6)
    reservoir: Reservoir = doc("Storage limits.")
    outflow: Outflow = doc("Outflow limits.")
    generation: Generation = doc("Model and limits of the plant.")
    unit_groups: list[UnitGroup] = doc("Groups of turbines.", min_length=1)
    specific_productivity_mw_per_m3s_per_m: NonNegative | None = doc("For energy accounting only.", None)
    tailrace: Annotated[PolynomialTailrace | PiecewiseTailrace, Field(discriminator="type")] | None = doc(
        "Level below the plant.", None
    )
    hydraulic_losses: Annotated[LossFactor | ConstantLoss, Field(discriminator="type")] | None = doc("Of head.", None)
    efficiency: Efficiency | None = doc("For fitting the FPHA.", None)
    evaporation: Evaporation | None = doc("Needs rows in `hydro_geometry`.", None)
    diversion: Diversion | None = doc("A channel to another plant.", None)
    filling: Filling | None = doc("Filling of the dead volume before `entry_stage_id`.", None)
    penalties: PlantPenalties | None = doc("Replace values of `penalties.json`.", None)

    @property
    def groups(self) -> list[UnitGroup]:
        return sorted(self.unit_groups, key=lambda group: group.id)

    @property
    def delay_hours(self) -> float:
        return (self.travel_time_hours or 0.0) if self.downstream_id is not None else 0.0

    def flaws(self) -> Flaws:
        for name in TurbineLimits.model_fields:
            plant, groups = getattr(self.generation, name), sum(getattr(group, name) for group in self.unit_groups)
            excess = groups - plant if name.startswith("max") else plant - groups
            if excess > 1e-9 * max(1.0, plant):
                yield f"generation.{name}", f"the unit groups add up to {groups:g}, against the plant's {plant:g}"
        if self.filling and (self.entry_stage_id is None or self.entry_stage_id <= self.filling.start_stage_id):
            yield "entry_stage_id", "a filling plant needs an entry stage after filling.start_stage_id"
        if self.filling and self.exit_stage_id is not None:
            yield "exit_stage_id", "a filling plant cannot have an exit stage"
        if self.diversion and self.diversion.downstream_id == self.id:
            yield "diversion", "a plant cannot divert into itself"


class Hydros(Document):
    """Hydro plants and their cascades."""

    hydros: list[Hydro] = doc("May be empty.")


class ReferenceVolume(Model):
    volume_hm3: NonNegative | None = doc("Total volume.", None)
    percentile: Fraction | None = doc("Share of the useful volume.", None)

    def flaws(self) -> Flaws:
        return self.exactly_one("volume_hm3", "percentile")


class FittingWindow(Model):
    volume_min_hm3: NonNegative | None = doc("Lower end; default that of the geometry.", None)
    volume_max_hm3: NonNegative | None = doc("Upper end; likewise.", None)
    volume_min_percentile: Fraction | None = doc("Lower end, as a share of the useful volume.", None)
    volume_max_percentile: Fraction | None = doc("Upper end, likewise.", None)

    def flaws(self) -> Flaws:
        for side in ("volume_min", "volume_max"):
            if getattr(self, f"{side}_hm3") is not None and getattr(self, f"{side}_percentile") is not None:
                yield f"{side}_hm3", f"give {side}_hm3 or {side}_percentile, not both"


GridPoints = Annotated[int, Field(ge=1, le=limits.GRID_POINTS)]


class FphaConfig(Model):
    source: Literal["computed", "precomputed"] = doc("Fit the planes, or read `fpha_hyperplanes`.")
    volume_discretization_points: GridPoints | None = doc("Volumes of the grid; default 5.", None)
    turbine_discretization_points: Annotated[GridPoints, Field(ge=2)] | None = doc("Flows; default 5.", None)
    spillage_discretization_points: Count | None = doc("Has no effect in Cobre; draws a warning.", None)
    max_planes_per_hydro: Count | None = doc("Has no effect in Cobre; draws a warning.", None)
    fitting_window: FittingWindow | None = doc("Range of volumes.", None)


class Production(Model):
    model: ModelName = doc("`linearized_head` is treated as constant productivity.")
    productivity_mw_per_m3s: NonNegative | None = doc("0 is an outage. Not with `fpha`.", None)
    reference_volume: ReferenceVolume | None = doc("For energy accounting; default 65 % of the useful volume.", None)
    fpha_config: FphaConfig | None = doc("Default: precomputed planes.", None)

    def flaws(self) -> Flaws:
        if self.model == "fpha" and self.productivity_mw_per_m3s is not None:
            yield "productivity_mw_per_m3s", "cannot be given with the model fpha"


class StageRange(Production):
    start_stage_id: Id = doc("First stage.")
    end_stage_id: Id | None = doc("Last stage, included; null for no end.", None)

    def flaws(self) -> Flaws:
        yield from super().flaws()
        if self.end_stage_id is not None and self.end_stage_id < self.start_stage_id:
            yield "end_stage_id", "is before start_stage_id"


class SeasonalProduction(Production):
    season_id: Id = doc("The season.")


class ByStageRange(Model):
    hydro_id: Id = doc("The plant.")
    selection_mode: Literal["stage_ranges"]
    stage_ranges: list[StageRange] = doc("The first match wins.")


class BySeason(Model):
    hydro_id: Id = doc("The plant.")
    selection_mode: Literal["seasonal"]
    default_model: ModelName = doc("For seasons not listed.")
    seasons: list[SeasonalProduction] = doc("One entry per season.")


class AngleReduction(Model):
    method: Literal["angle"]
    tolerance_deg: NonNegative = doc("Neighbouring planes nearer than this are merged.", le=90)


class DistanceReduction(Model):
    method: Literal["distance"]
    tolerance_pct: NonNegative = doc("Mean squared distance, in percent of the squared peak power.")
    n_samples: Count = doc("Points at which planes are compared.", le=10**6)


class ProductionModels(Document):
    """How each plant turns flow into power."""

    production_models: list[Annotated[ByStageRange | BySeason, Field(discriminator="selection_mode")]] = doc(
        "One entry per plant.", []
    )
    fpha_plane_reduction: Annotated[AngleReduction | DistanceReduction, Field(discriminator="method")] | None = doc(
        "Merging of fitted planes.", None
    )


class ValueSegment(Model):
    depth_hm3: Positive | None = doc("Width of the step; null for the last, which has no end.", None)
    value_per_hm3: float = doc("$ per hm³, at the end of the last stage.")


class EndValue(Model):
    hydro_id: Id = doc("The reservoir.")
    segments: list[ValueSegment] = doc("From the minimum storage upwards; one segment is a linear value.")

    def flaws(self) -> Flaws:
        depths, losses = [s.depth_hm3 for s in self.segments], [-s.value_per_hm3 for s in self.segments]
        return step_flaws("segments", depths, losses, "values must not rise, or the end value is not concave")


class EndValues(Document):
    """The value of the water left at the end of the study."""

    end_values: list[EndValue] = doc("One entry per reservoir that has a value.", [])
