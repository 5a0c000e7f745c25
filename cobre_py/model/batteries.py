"""Batteries."""

from cobre_py.model.stage import Stage, column_of, operating_state
from cobre_py.system.overrides import places


def add_batteries(stage: Stage) -> None:
    lp, case, hours, labels = stage.lp, stage.system.case, stage.hours, stage.labels["battery"]
    units, layout = case.batteries, stage.layout
    in_service = stage.now(stage.system.calendar.in_service(units))
    charge_mw = column_of(unit.max_charge_mw for unit in units) * in_service
    discharge_mw = column_of(unit.max_discharge_mw for unit in units) * in_service
    wear = column_of(unit.cost_per_mwh for unit in units) * hours
    charge = lp.columns("charge", labels, 0 * hours, charge_mw)
    discharge = lp.columns("discharge", labels, 0, discharge_mw, wear, "battery_cost")
    lp.add(stage.balance[places(case.buses, [unit.bus_id for unit in units])], discharge - charge)

    least, most = layout.lower[layout.batteries, None], layout.upper[layout.batteries, None]
    after = lp.columns("stored energy", labels, least + 0 * stage.step_hours, most)
    before = stage.levels(lp.state[layout.batteries], after)
    gain_mw = charge * column_of(unit.charge_efficiency for unit in units)
    gain_mw -= discharge * column_of(1 / unit.discharge_efficiency for unit in units)
    balance = lp.constrain("energy balance", labels, after - before - stage.per_step(gain_mw * hours), 0, 0)
    lp.pass_on(layout.batteries, after[:, -1:])
    stage.named |= {"battery_charge": charge, "battery_discharge": discharge, "battery_energy": after[:, -1:]}
    lp.report(
        "batteries",
        lambda: {
            **stage.keys("battery_id", units),
            "charge_mw": charge,
            "charge_mwh": charge * hours,
            "discharge_mw": discharge,
            "discharge_mwh": discharge * hours,
            "energy_initial_mwh": before,
            "energy_final_mwh": after,
            "energy_value_per_mwh": lp.dual(balance),
            "battery_cost": discharge * wear,
            **operating_state(in_service, discharge_mw, discharge),
        },
    )
