"""How the kernel's functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numba.extending import intrinsic

from cobre_py.lp.kernel.layout import DTYPES, Work

F = TypeVar("F", bound=Callable[..., Any])
# No runtime, no exceptions and no wrappers: the machine code must stand alone, so that it loads without numba.
OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}
WORK = numba.types.NamedTuple([numba.types.CPointer(getattr(numba.types, dtype)) for dtype in DTYPES.values()], Work)


def compiled(function: F) -> F:
    return cast(F, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function))


def _work_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.bitcast(arguments[0], context.get_value_type(WORK).as_pointer()))

    return WORK(address), generate


work_at = intrinsic(_work_at)
lowest_bit, highest_zeros = trailing_zeros, leading_zeros
