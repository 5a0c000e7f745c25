"""Random numbers. Each is seeded by its coordinates, so that none depends on who draws it or when."""

from enum import IntEnum

import numpy as np

from cobre_py.arrays import Floats, Ints, floats


class Stream(IntEnum):
    TREE = 1
    TRAINING = 2
    SIMULATION = 3
    CHECK = 4  # the fresh scenarios of a stopping rule
    BACKWARD = 5  # the sample of openings
    WARM_UP = 6


def generator(*coordinates: int) -> np.random.Generator:
    # The length comes first, because a seed sequence ignores trailing zeros.
    return np.random.default_rng([len(coordinates), *coordinates])


def normal_points(method: str, key: tuple[int, ...], members: Ints, count: int, width: int) -> Floats:
    """Some of the `count` points of a design of independent standard normals."""
    if method not in ("lhs", "qmc_sobol", "qmc_halton") or not width or not len(members):
        rows = [generator(*key, member).standard_normal(width) for member in members.tolist()]
        return floats(rows).reshape(len(members), width)
    from scipy.special import ndtri

    uniform = _latin(key, members, count, width) if method == "lhs" else _sequence(method, key, members, width)
    return floats(ndtri(uniform.clip(1e-12, 1 - 1e-12)))


def _latin(key: tuple[int, ...], members: Ints, count: int, width: int) -> Floats:
    """Each coordinate gets its own order of the strata, by shifts between shuffles; no point needs the others."""
    random = generator(*key)
    stratum = members[:, None]
    for _ in range(3):
        stratum = random.permutation(count)[(stratum + random.integers(count, size=width)) % count]
    return floats((stratum + [generator(*key, member).random(width) for member in members.tolist()]) / count)


def _sequence(method: str, key: tuple[int, ...], members: Ints, width: int) -> Floats:
    from scipy.stats import qmc

    engine = (qmc.Sobol if method == "qmc_sobol" else qmc.Halton)(width, rng=generator(*key))
    first = int(members.min())
    if first:
        engine.fast_forward(first)
    # One point first: Sobol warns when its first draw is not a power of two, which the case checks already report.
    points = np.vstack([engine.random(1), engine.random(int(members.max()) - first)])
    return floats(points[members - first])
