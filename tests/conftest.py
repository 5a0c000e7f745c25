import itertools
import os

import pytest
from hypothesis import HealthCheck, settings

import cobre_py

settings.register_profile(
    "quick", max_examples=15, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=300, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def fresh(tmp_path):
    """A new folder name at each call, since a property test runs many cases."""
    numbers = itertools.count()
    return lambda: tmp_path / f"folder{next(numbers)}"


@pytest.fixture
def write(fresh):
    return lambda kit: kit.write(fresh())


@pytest.fixture
def solve(write, fresh):
    """Run a kit or a folder. Keywords are config keys with `__` for the dots."""

    def run(case, output=None, threads=1, **settings):
        folder = write(case) if hasattr(case, "write") else case
        overrides = {key.replace("__", "."): value for key, value in settings.items()}
        return cobre_py.run(folder, output or fresh(), threads=threads, overrides=overrides)

    return run


@pytest.fixture
def optimum(write):
    return lambda kit: cobre_py.load(write(kit)).extensive()


@pytest.fixture
def faults(write):
    """The errors of a kit or a folder, as one text."""
    return lambda case: "\n".join(map(str, cobre_py.validate(write(case) if hasattr(case, "write") else case).errors))
