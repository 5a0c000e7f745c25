"""The declaration of every table of a case. Each may be a Parquet or a CSV file."""

from cobre_py.case import limits
from cobre_py.case.penalties import HYDRO_COSTS, HydroPenalties
from cobre_py.case.table import Column, TableSpec


def _id(name: str, description: str, optional: bool = False, at_least: int | None = None) -> Column:
    return Column(name, description, "integer", optional, at_least)


def _limit(name: str, description: str) -> Column:
    return Column(name, description, optional=True, at_least=0)


def _range(quantity: str) -> tuple[Column, Column]:
    return _limit(f"min_{quantity}", "Replaces the minimum."), _limit(f"max_{quantity}", "Replaces the maximum.")


def _cost(name: str, unit: str = "$/MWh.") -> Column:
    return Column(name, unit, optional=True, at_least=0)


def _overrides(name: str, description: str, keys: tuple[Column, ...], *values: Column) -> TableSpec:
    strict = name.endswith("_bounds")
    return TableSpec(f"constraints/{name}", description, keys, values, "cell", "study" if strict else "lenient")


def _external(name: str, entity: Column, value: Column) -> TableSpec:
    keys = (entity, STAGE, _id("scenario_id", "0, 1, ... at each stage.", at_least=0))
    return TableSpec(f"scenarios/external_{name}_scenarios", "Scenarios made elsewhere.", keys, (value,))


HYDRO, BUS, LINE = _id("hydro_id", "The plant."), _id("bus_id", "The bus."), _id("line_id", "The line.")
THERMAL, SOURCE = _id("thermal_id", "The plant."), _id("ncs_id", "The source.")
CONTRACT, NODE = _id("contract_id", "The contract."), _id("node_id", "The node.")
STAGE = _id("stage_id", "The stage.")
ANY_STAGE = _id("stage_id", "Empty for every stage without a row of its own.", optional=True)
BLOCK = _id("block_id", "Empty for every block.", optional=True, at_least=0)
UNUSED = "Has no effect in Cobre; draws a warning."

GEOMETRY = TableSpec(
    "system/hydro_geometry",
    "Level and area of each reservoir against its volume.",
    (HYDRO, Column("volume_hm3", "Total volume.", at_least=0)),
    (Column("height_m", "Forebay level.", at_least=0), Column("area_km2", "Surface.", at_least=0)),
)
PRODUCTIVITY = TableSpec(
    "system/hydro_energy_productivity",
    "Productivities by stage.",
    (HYDRO, ANY_STAGE),
    (
        _limit("equivalent_productivity_mw_per_m3s", "The productivity of a plant without FPHA; else for reports."),
        _limit("reference_outflow_m3s", "The parameter `reference_turbine`."),
        _limit("specific_productivity_mw_per_m3s_per_m", "Replaces the value in `hydros.json`."),
    ),
)
HYPERPLANES = TableSpec(
    "system/fpha_hyperplanes",
    "Planes that cap generation: g ≤ κ·γ0 + γv·v + γq·q + γs·s.",
    (HYDRO, ANY_STAGE, _id("plane_id", "Unique in the plant and stage.")),
    (
        Column("gamma_0", "MW."),
        Column("gamma_v", "MW per hm³ of mean total storage."),
        Column("gamma_q", "MW per m³/s turbined."),
        Column("gamma_s", "MW per m³/s spilled.", at_most=0),
        Column("kappa", "Default 1.", optional=True, above=0, at_most=1),
        *(Column(name, UNUSED, optional=True) for name in ("valid_v_min_hm3", "valid_v_max_hm3", "valid_q_max_m3s")),
    ),
)
TAILRACE = TableSpec(
    "system/tailrace_curves",
    "Tailrace level as piecewise quartics of the outflow; replaces `tailrace` in the FPHA fit.",
    (HYDRO, _id("family_id", "One curve."), _id("segment_id", "One piece of it.")),
    (
        Column("downstream_reference_level_m", "Forebay level downstream; may be empty for one curve.", optional=True),
        Column("outflow_min_m3s", "Start of the piece."),
        Column("outflow_max_m3s", "End of the piece."),
        *(Column(f"coefficient_{power}", f"Of the outflow to the power {power}.") for power in range(5)),
    ),
)
HISTORY = TableSpec(
    "scenarios/inflow_history",
    "Observed incremental inflows.",
    (HYDRO, Column("start_date", "First day.", "date")),
    (Column("end_date", "The day after the last.", "date"), Column("value_m3s", "Mean over those days.")),
)
INFLOW_STATS = TableSpec(
    "scenarios/inflow_seasonal_stats",
    "Mean and deviation of incremental inflow. Negative stage ids describe the lags before the study.",
    (HYDRO, STAGE),
    (Column("mean_m3s", "Mean."), Column("std_m3s", "Standard deviation of the inflow itself.", at_least=0)),
    stages="any",
)
AR_COEFFICIENTS = TableSpec(
    "scenarios/inflow_ar_coefficients",
    "The PAR(p) model.",
    (HYDRO, STAGE, Column("lag", "1 to the order, without holes.", "integer", at_least=1, at_most=limits.AR_ORDER)),
    (Column("coefficient", "On standardised inflows."),),
    stages="any",
)
ANNUAL_COMPONENT = TableSpec(
    "scenarios/inflow_annual_component",
    "The annual term of PAR(p)-A.",
    (HYDRO, STAGE),
    (
        Column("annual_coefficient", "On the standardised mean of the last twelve months."),
        Column("annual_mean_m3s", "Mean of that quantity; the model derives it from the monthly means."),
        Column("annual_std_m3s", "Its standard deviation.", above=0),
    ),
    stages="any",
)
VAR_COEFFICIENTS = TableSpec(
    "scenarios/inflow_var_coefficients",
    "The VAR(1) model, in place of `inflow_ar_coefficients`.",
    (HYDRO, ANY_STAGE, _id("source_hydro_id", "The plant whose last inflow acts on this one.")),
    (Column("coefficient", "On standardised inflows."),),
)
LOAD_STATS = TableSpec(
    "scenarios/load_seasonal_stats",
    "Load of each bus; without this file it is zero.",
    (BUS, STAGE),
    (Column("mean_mw", "Mean."), Column("std_mw", "Standard deviation.", at_least=0)),
)
SOURCE_STATS = TableSpec(
    "scenarios/non_controllable_stats",
    "Availability, as a share of capacity.",
    (SOURCE, STAGE),
    (Column("mean", "Mean.", at_least=0, at_most=1), Column("std", "Standard deviation.", at_least=0)),
)
OPENINGS = TableSpec(
    "scenarios/noise_openings",
    "The opening tree, read when `openings.source` is `file`.",
    (
        STAGE,
        _id("opening_index", "From 0.", at_least=0),
        _id("entity_index", "Plants in their order, then random loads by id, then sources by id.", at_least=0),
    ),
    (Column("value", "Standardised noise, already correlated."),),
)
EXTERNAL_INFLOW = _external("inflow", HYDRO, Column("value_m3s", "Incremental inflow."))
EXTERNAL_LOAD = _external("load", BUS, Column("value_mw", "Load."))
EXTERNAL_SOURCE = _external("ncs", SOURCE, Column("availability_factor", "Share of capacity."))
NODE_PRICES = TableSpec(
    "scenarios/node_contract_prices",
    "Contract prices that differ between the nodes of a stage.",
    (CONTRACT, NODE, BLOCK),
    (Column("price_per_mwh", "A cost; revenue is negative."),),
)
NODE_COSTS = TableSpec(
    "scenarios/node_thermal_costs",
    "Fuel costs that differ between nodes. An anticipated plant pays it on what it commits at the node.",
    (THERMAL, NODE),
    (Column("cost_per_mwh", "Fuel cost.", at_least=0),),
)
THERMAL_BOUNDS = _overrides(
    "thermal_bounds",
    "Thermal limits and costs by stage or block.",
    (THERMAL, STAGE, BLOCK),
    *_range("generation_mw"),
    _limit("cost_per_mwh", "Stage rows only."),
)
HYDRO_BOUNDS = _overrides(
    "hydro_bounds",
    "Hydro limits by stage or block. Storage, filling and withdrawal take stage rows only.",
    (HYDRO, STAGE, BLOCK),
    *_range("turbined_m3s"),
    *_range("outflow_m3s"),
    *_range("generation_mw"),
    *_range("diversion_m3s"),
    *_range("spillage_m3s"),
    *_range("storage_hm3"),
    _limit("filling_min_rate_m3s", "Replaces the plant's rate."),
    Column("water_withdrawal_m3s", "Water taken out of the river; negative adds water.", optional=True),
)
GROUP_BOUNDS = _overrides(
    "hydro_unit_group_bounds",
    "Limits of unit groups by stage or block.",
    (HYDRO, _id("hydro_unit_group_id", "The group."), STAGE, BLOCK),
    *_range("turbined_m3s"),
    *_range("generation_mw"),
)
LINE_BOUNDS = _overrides(
    "line_bounds",
    "Line capacities by stage or block.",
    (LINE, STAGE, BLOCK),
    _limit("direct_mw", "From source to target."),
    _limit("reverse_mw", "From target to source."),
)
PUMP_BOUNDS = _overrides(
    "pumping_bounds",
    "Pumped flow by stage or block.",
    (_id("pumping_station_id", "The station."), STAGE, BLOCK),
    *_range("m3s"),
)
CONTRACT_BOUNDS = _overrides(
    "contract_bounds",
    "Contract limits and prices by stage or block.",
    (CONTRACT, STAGE, BLOCK),
    *_range("mw"),
    Column("price_per_mwh", "A cost; revenue is negative.", optional=True),
)
SOURCE_BOUNDS = _overrides(
    "ncs_bounds",
    "Available power of a source without statistics.",
    (SOURCE, STAGE),
    Column("available_generation_mw", "Replaces the capacity.", at_least=0),
)
BUS_PENALTIES = _overrides("penalty_overrides_bus", "Costs by stage.", (BUS, STAGE), _cost("excess_cost"))
LINE_PENALTIES = _overrides("penalty_overrides_line", "Costs by stage.", (LINE, STAGE), _cost("exchange_cost"))
SOURCE_PENALTIES = _overrides("penalty_overrides_ncs", "Costs by stage.", (SOURCE, STAGE), _cost("curtailment_cost"))
HYDRO_PENALTIES = _overrides(
    "penalty_overrides_hydro",
    "Costs by stage.",
    (HYDRO, STAGE),
    *(_cost(name, HydroPenalties.model_fields[name].description or "") for name in HYDRO_COSTS),
)
CONSTRAINT_BOUNDS = TableSpec(
    "constraints/generic_constraint_bounds",
    "Where each generic constraint applies. The constant side of a relation is added to the bound.",
    (_id("constraint_id", "The constraint."), STAGE, BLOCK),
    (Column("bound_lower", "Lower limit.", optional=True), Column("bound_upper", "Upper limit.", optional=True)),
    unique="no",
    stages="study",
)
