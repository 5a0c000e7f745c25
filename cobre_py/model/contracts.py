"""Imports and exports."""

import numpy as np

from cobre_py.case.table import NO_ID
from cobre_py.model.stage import Stage, column_of, operating_state
from cobre_py.system.overrides import places


def add_contracts(stage: Stage) -> None:
    lp, case, contracts, hours = stage.lp, stage.system.case, stage.system.contracts, stage.hours
    price = stage.by_block(contracts.price).copy()
    rows = case.node_prices.take(case.node_prices["node_id"] == stage.node_id)
    # Rows are sorted by key, so a contract's block rows come after its row for every block.
    for at, block, value in zip(
        places(case.contracts, rows["contract_id"]), rows["block_id"], rows["price_per_mwh"], strict=True
    ):
        price[at, slice(None) if block == NO_ID else block] = value

    upper = stage.by_block(contracts.upper)
    power = lp.columns(
        "power", stage.labels["contract"], stage.by_block(contracts.lower), upper, price * hours, "contract_cost"
    )
    imports = column_of(contract.type == "import" for contract in case.contracts)
    lp.add(stage.balance[contracts.bus], power * np.where(imports, 1, -1))
    stage.named |= {"contract_import": power * imports, "contract_export": power * (1 - imports)}
    lp.report(
        "contracts",
        lambda: {
            **stage.keys("contract_id", case.contracts),
            "power_mw": power,
            "energy_mwh": power * hours,
            "price_per_mwh": price,
            "total_cost": power * (price * hours),
            **operating_state(stage.now(contracts.in_service), upper, power),
        },
    )
