"""The columns of every result table, in file order. A line is `name[?] [type]: meaning`; `?` allows nulls."""

from functools import cache
from typing import Any, NamedTuple

import pyarrow as pa

AXIS = """
scenario_id: From 0.
stage_id: The declared id. On a cyclic graph it repeats with each lap.
node_id: The declared id, or the stage's position on a chain.
"""
BLOCK = AXIS + "block_id?: The block; null for the whole stage.\n"
STATE = "operative_state_code i8: 0 out of service, 1 no capacity, 2 operating, 3 at its maximum.\n"
GENERATION = "generation_mw: Power.\ngeneration_mwh: Energy over the block.\n"

SIMULATION = {
    "costs": BLOCK
    + """
total_cost: Immediate plus future cost.
immediate_cost: The stage's own cost, not discounted.
future_cost: The cuts' estimate of what follows, or the end value, discounted to this stage.
discount_factor: From this stage back to the first.
thermal_cost: Fuel, without anticipated deliveries.
anticipated_thermal_cost: Commitments made here, discounted from their delivery.
contract_cost: Signed; revenue is negative.
deficit_cost: Unserved load.
excess_cost: Surplus power.
storage_violation_cost: Storage below the dead volume, after filling.
filling_target_cost: Missed filling targets.
hydro_violation_cost: The sum of the next six.
outflow_violation_below_cost: Outflow below its minimum.
outflow_violation_above_cost: Outflow above its maximum.
turbined_violation_cost: Turbined flow below its minimum.
generation_violation_cost: Generation below its minimum.
evaporation_violation_cost: Evaporation off its model.
withdrawal_violation_cost: Withdrawal off its target.
inflow_penalty_cost: Water bought through the inflow slack.
generic_violation_cost: Violated generic constraints.
spillage_cost: Spillage plus diversion.
turbined_cost: Turbining.
curtailment_cost: Price × curtailed energy. `immediate_cost` holds −price × generated energy instead.
exchange_cost: Flow on lines.
pumping_cost: Always 0; pumps pay through the power they draw.
battery_cost: Wear of batteries. Only in cases that have some.
""",
    "hydros": BLOCK
    + """
hydro_id: The plant.
turbined_m3s: Through the turbines.
spillage_m3s: Over the spillway.
outflow_m3s: Turbined plus spilled.
evaporation_m3s?: Positive is a loss.
diverted_inflow_m3s?: Received through channels.
diverted_outflow_m3s?: Sent into the plant's channel.
incremental_inflow_m3s: After truncation, without the slack.
inflow_m3s: The same; water from upstream is not included.
storage_initial_hm3: Total volume at the start of the stage, or of the block if blocks are chronological.
storage_final_hm3: Likewise at the end.
"""
    + GENERATION
    + """
equivalent_productivity_mw_per_m3s: At the reference volume.
accumulated_productivity_mw_per_m3s: The plant's own plus those downstream.
incremental_inflow_energy_mw: Inflow × accumulated productivity.
stored_energy_initial_mwh: Useful volume × integrated accumulated productivity.
stored_energy_final_mwh: Likewise at the end.
spillage_cost: Over the block.
water_value_per_hm3: The change in cost per extra hm³: negative when water is useful.
storage_binding_code i8: Final storage is 0 inside its limits, 1 at or below the minimum, 2 at the maximum, 3 both.
"""
    + STATE
    + """
turbined_slack_m3s: Short of the minimum flow.
outflow_slack_below_m3s: Short of the minimum outflow.
outflow_slack_above_m3s: Over the maximum outflow.
generation_slack_mw: Short of the minimum generation.
storage_violation_below_hm3: Short of the dead volume, after filling.
filling_target_violation_hm3: Short of the filling target.
evaporation_violation_pos_m3s: Above the model.
evaporation_violation_neg_m3s: Below the model.
inflow_nonnegativity_slack_m3s: Water bought.
water_withdrawal_violation_pos_m3s: Above the target.
water_withdrawal_violation_neg_m3s: Below the target.
integrated_equivalent_productivity_mw_per_m3s: At the mean head over the useful volume.
integrated_accumulated_productivity_mw_per_m3s: The plant's own plus those downstream.
stored_energy_initial_mw: The stored energy over the stage's hours.
stored_energy_final_mw: Likewise at the end.
""",
    "hydro_bus_generation": BLOCK + "hydro_id: The plant.\nbus_id: The bus.\nturbined_m3s: Flow.\n" + GENERATION,
    "thermals": BLOCK
    + "thermal_id: The plant.\n"
    + GENERATION
    + """
generation_cost: Over the block; 0 for a committed delivery.
is_anticipated bool: Whether the plant commits in advance.
anticipated_committed_mw?: The delivery due now.
anticipated_decision_mw?: The commitment made now; null if there is none.
"""
    + STATE,
    "buses": BLOCK
    + """
bus_id: The bus.
load_mw: Load.
load_mwh: Over the block.
deficit_mw: Unserved load, over all tiers.
deficit_mwh: Over the block.
excess_mw: Surplus.
excess_mwh: Over the block.
spot_price: The cost of one more MWh of load.
""",
    "exchanges": BLOCK
    + """
line_id: The line.
direct_flow_mw: Sent from source to target.
reverse_flow_mw: Sent from target to source.
net_flow_mw: Direct minus reverse.
net_flow_mwh: Over the block.
losses_mw: In the balance only with `modeling.line_losses`.
losses_mwh: Over the block.
exchange_cost: Over the block.
"""
    + STATE,
    "non_controllables": BLOCK
    + "non_controllable_id: The source.\n"
    + GENERATION
    + """
available_mw: What it could give.
curtailment_mw: Available minus generated.
curtailment_mwh: Over the block.
curtailment_cost: Over the block.
"""
    + STATE,
    "pumping_stations": BLOCK
    + """
pumping_station_id: The station.
pumped_flow_m3s: Flow.
pumped_volume_hm3: Over the block.
power_consumption_mw: Power drawn.
energy_consumption_mwh: Over the block.
pumping_cost: Always 0.
"""
    + STATE,
    "contracts": BLOCK
    + """
contract_id: The contract.
power_mw: Never negative, in either direction.
energy_mwh: Over the block.
price_per_mwh: Signed; revenue is negative.
total_cost: Price × energy.
"""
    + STATE,
    "batteries": BLOCK
    + """
battery_id: The battery.
charge_mw: Drawn from the bus.
charge_mwh: Over the block.
discharge_mw: Given to the bus.
discharge_mwh: Over the block.
energy_initial_mwh: Stored at the start of the stage, or of the block if blocks are chronological.
energy_final_mwh: Likewise at the end.
energy_value_per_mwh: The change in cost per extra MWh stored: negative when it is useful.
battery_cost: Wear over the block.
"""
    + STATE,
    "inflow_lags": AXIS + "hydro_id: The plant.\nlag_index i32: 0 is lag 1.\ninflow_m3s: The incoming lag.",
    "in_transit": AXIS
    + """
hydro_id: The receiving plant.
lag i32: Stages until it arrives, from 1.
in_transit_volume_hm3: On its way at the end of the stage.
delayed_arrival_hm3: What arrived in this stage; on the row of lag 1.
""",
    "transit_seed": """
scenario_id: From 0.
hydro_id: The releasing plant.
start_date date: First day.
end_date date: The day after the last.
value_m3s: Mean outflow, in the form of `past_defluences` for a study that follows.
""",
    "anticipated_lanes": AXIS
    + """
thermal_id: The plant.
delivery_date i32: Start of the post-study delivery, as YYYYMMDD.
deposited_decision_mw: The commitment.
carried_committed_mw: The same.
""",
    "violations/generic": BLOCK
    + """
constraint_id: The constraint.
slack_value: The violation; negative above the cap of a two-sided constraint.
slack_cost: With the hours.
""",
}

OTHER = {
    "paths": AXIS,
    "scenario_summary": """
scenario_id: From 0.
probability?: Of an enumerated path.
discounted_immediate_cost: The present value of the scenario, with the last stage's future cost.
""",
    "inflow_statistics": """
hydro_id: The plant.
stage_id: The stage.
model_mean_m3s?: The seasonal mean of the inflow model.
model_std_m3s?: Its standard deviation.
history_mean_m3s?: The mean of the history in the stage's season.
history_p10_m3s?: Its 10th percentile.
history_p90_m3s?: Its 90th percentile.
""",
    "convergence": """
iteration i32: From 1.
lower_bound: Present value at the first stage.
upper_bound: The cost of this iteration's forward pass; NaN if a path was infeasible.
upper_bound_std?: Of the paths' costs, not of their mean; null if exact.
upper_bound_kind string: `statistical` or `exact`.
gap_percent?: Null where the forward cost is no upper bound, or the lower bound is not positive.
cuts_added i32: In this iteration.
cuts_removed i32: Deactivated, less those reactivated.
cuts_active i64: Over all nodes.
time_forward_ms i64: Wall time.
time_backward_ms i64: Wall time.
time_total_ms i64: Wall time.
forward_passes i32: Paths.
lp_solves i64: In this iteration.
mean_rows_in_lp: Cuts resident in an LP, on average.
""",
    "iteration_timing": """
iteration i32: From 1; 0 is the warm-up.
rank i32: The MPI rank.
worker_id: The thread.
wall_ms: Of the iteration.
busy_ms: In the solver.
waiting_ms: The rest: waiting for other workers, exchanging and bookkeeping.
forward_ms: Busy in the forward pass.
backward_ms: Busy in the backward pass.
lower_bound_ms: Busy with the lower bound.
upper_bound_ms: Busy with checks and the deterministic bound.
""",
    "cut_selection": """
iteration i32: From 1.
stage_id: The stage that holds the cuts.
cuts_populated i32: All cuts of the node.
cuts_active_before i32: Before selection.
cuts_deactivated i32: By the method.
cuts_reactivated i32: By the method.
cuts_active_after i32: Before the budget.
selection_time_ms: Wall time.
budget_evicted? i32: By `max_active_per_stage`.
active_after_budget? i32: After it.
""",
    "solver_iterations": """
iteration? i32: In training.
scenario_id?: In simulation: the first of the scenarios that were solved together.
phase string: `forward`, `backward`, `lower_bound`, `upper_bound` or `simulation`.
stage_id?: In training.
opening_index? i32: Null; openings are summed.
rank? i32: In simulation; training sums over workers.
worker_id?: Likewise.
lp_solves u32: LPs.
lp_successes u32: Those with an optimum.
lp_retries u32: Those that needed the retry ladder.
lp_failures u32: Those that were infeasible.
retry_attempts u32: Steps taken on the ladder.
basis_offered u32: Warm starts.
basis_consistency_failures u32: Bases that HiGHS could not take.
simplex_iterations u64: Pivots.
solve_time_ms: In the solver, the next three included.
load_model_time_ms: Loading LPs into HiGHS.
set_bounds_time_ms: Computing right-hand sides.
basis_set_time_ms: Giving bases to HiGHS.
""",
    "retry_histogram": """
iteration u32: 0 in simulation.
phase string: As in `iterations.parquet`.
stage_id?: In training.
retry_level u32: The step of the ladder that succeeded, from 0.
count u64: LPs.
""",
}
TYPES = {
    "f64": pa.float64(),
    "i8": pa.int8(),
    "i32": pa.int32(),
    "i64": pa.int64(),
    "u32": pa.uint32(),
    "u64": pa.uint64(),
    "bool": pa.bool_(),
    "string": pa.string(),
    "date": pa.date32(),
}
UNITS = {
    "_mw_per_m3s": "MW/(m3/s)",
    "_per_hm3": "$/hm3",
    "_per_mwh": "$/MWh",
    "spot_price": "$/MWh",
    "_m3s": "m3/s",
    "_hm3": "hm3",
    "_mwh": "MWh",
    "_mw": "MW",
    "_cost": "$",
    "_bound": "$",
    "_bound_std": "$",
    "_percent": "%",
    "_ms": "ms",
}


class Column(NamedTuple):
    name: str
    type: str
    nullable: bool
    meaning: str

    @property
    def unit(self) -> str:
        return next((unit for ending, unit in UNITS.items() if self.name.endswith(ending)), "")


def columns_of(declaration: str) -> list[Column]:
    columns = []
    for line in filter(None, declaration.splitlines()):
        head, _, meaning = line.partition(": ")
        marked, _, kind = head.strip().partition(" ")
        name = marked.rstrip("?")
        columns.append(Column(name, kind or ("i32" if name.endswith("_id") else "f64"), name != marked, meaning))
    return columns


@cache
def schema_of(declaration: str) -> Any:
    """Also takes bare columns separated by commas."""
    columns = columns_of(declaration if ":" in declaration else declaration.replace(",", "\n"))
    return pa.schema([pa.field(column.name, TYPES[column.type], column.nullable) for column in columns])
