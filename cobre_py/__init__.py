"""Hydrothermal dispatch by stochastic dual dynamic programming. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "CaseError",
    "CobreError",
    "FileError",
    "Iteration",
    "Policy",
    "Results",
    "SolveError",
    "Study",
    "Validation",
    "load",
    "run",
    "validate",
]

if TYPE_CHECKING:
    from cobre_py.errors import CaseError, CobreError, FileError, SolveError
    from cobre_py.results.policy import Policy
    from cobre_py.results.reader import Results
    from cobre_py.sddp.stopping import Iteration
    from cobre_py.study import Study, Validation, load, run, validate
else:

    def __getattr__(name: str) -> Any:
        """Imported on first use, so that `cobre-py --help` does not wait for NumPy."""
        if name not in __all__:
            raise AttributeError(f"module 'cobre_py' has no attribute '{name}'")
        home = "errors" if name.endswith("Error") else "results.policy" if name == "Policy" else "study"
        return getattr(import_module(f"cobre_py.{home}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
