"""A seeded synthetic system of a country's size. Usage: synthetic.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from casekit import Kit

BUSES = 4


def national_system(seed: int = 1, plants: int = 160, stages: int = 12) -> Kit:
    """Rivers of eight plants, 100 thermals, three load blocks, 20 openings and correlated PAR(2) inflows."""
    random = np.random.default_rng(seed)
    kit = Kit(stages, openings=20, shares=(0.1, 0.55, 0.35)).train(8)
    kit.graph["annual_discount_rate"] = 0.12
    local_m3s, mean_mw, flow_m3s = random.lognormal(4.5, 0.7, plants), np.zeros(BUSES), 0.0
    for at in range(plants):
        bus, last = at // 8 % BUSES, at % 8 == 7 or at == plants - 1
        flow_m3s = local_m3s[at] + flow_m3s * (at % 8 > 0)
        useful_hm3 = flow_m3s * random.uniform(2, 14) * (random.random() < 0.45)
        productivity, storage_hm3 = random.uniform(0.2, 1.2), (50, 50 + 0.6 * useful_hm3, 50 + useful_hm3)
        hydro = kit.hydro(storage_hm3, 1.7 * flow_m3s, productivity, bus, downstream_id=None if last else at + 1)
        hydro["outflow"]["min_outflow_m3s"] = 0.15 * flow_m3s
        seasonal = local_m3s[at] * (1 + 0.5 * np.cos(np.pi * (np.arange(stages) - 1 - 2 * bus) / 6))
        kit.inflow(at, seasonal, 0.25 * seasonal, ar=(0.55, 0.15))
        mean_mw[bus] += flow_m3s * productivity
    for bus in range(BUSES):
        kit.bus(1.4 * mean_mw[bus], factors=(1.25, 1.05, 0.85))
        kit.line(bus, (bus + 1) % BUSES, 0.2 * mean_mw.mean())
        for _ in range(25):
            kit.thermal(random.uniform(20, 600), mean_mw[bus] * random.uniform(0.005, 0.025), bus)
    river = np.arange(plants) // 8
    kit.correlate(0.3 + 0.5 * (river[:, None] == river) + 0.2 * np.eye(plants))
    return kit


if __name__ == "__main__":
    national_system().write(Path(sys.argv[1]))
