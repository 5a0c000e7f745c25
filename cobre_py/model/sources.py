"""Non-controllable sources."""

import numpy as np

from cobre_py.model.stage import Stage, column_of, operating_state


def add_sources(stage: Stage) -> None:
    lp, case, sources, hours = stage.lp, stage.system.case, stage.system.sources, stage.hours
    entries, labels = stage.process.entries("ncs"), stage.labels["source"]
    capacity_mw, varying = stage.by_block(sources.capacity_mw), stage.process.varying_sources[:, None]
    must_run = column_of(not source.allow_curtailment for source in case.sources) > 0

    # A known availability is a bound; only one that varies needs a row.
    known_mw = capacity_mw * stage.process.mean[stage.index, entries, None].clip(0, 1) * ~varying
    available = lp.outcome[entries] * (capacity_mw * varying) + known_mw
    price = stage.now(sources.curtailment_cost) * hours
    # As in Cobre, the objective rewards generation; the cost of curtailment differs from that by a constant.
    upper = np.where(varying, capacity_mw, known_mw)
    generation = lp.columns("generation", labels, known_mw * must_run, upper, -price, "curtailment_reward")
    curtailed = available - generation
    lp.constrain("availability", labels, curtailed * varying, 0, np.where(must_run, 0, np.inf))
    lp.add(stage.balance[sources.bus], generation)
    lp.costs_reported["curtailment_cost"] = curtailed * price
    stage.named |= {"non_controllable_generation": generation, "non_controllable_curtailment": curtailed}
    lp.report(
        "non_controllables",
        lambda: {
            **stage.keys("non_controllable_id", case.sources),
            "generation_mw": generation,
            "generation_mwh": generation * hours,
            "available_mw": available,
            "curtailment_mw": curtailed,
            "curtailment_mwh": curtailed * hours,
            "curtailment_cost": curtailed * price,
            **operating_state(stage.now(sources.in_service), capacity_mw, generation),
        },
    )
