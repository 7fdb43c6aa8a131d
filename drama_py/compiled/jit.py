"""The three decorators through which every hot loop is compiled. All release the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from drama_py.compiled.cache import cache_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use inside kernels. One width keeps a step to one signature; an unsigned index needs no test for its sign.
wide = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint32)


_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)


def seconds_compiling() -> float:
    """How long this process has so far spent compiling and loading kernels."""
    return _compiling.duration if _compiling.done else 0.0


def _cached(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)  # type: ignore[call-overload]
    if dispatcher is not function:  # NUMBA_DISABLE_JIT hands the function back.
        cache_on_disk(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A loop called from Python that may create and return arrays."""
    return _cached(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A loop called from Python that only fills the arrays it is given.

    It counts no references, so it compiles faster and passes tuples of arrays to steps for free.
    """
    return _cached(function, _nrt=False)


def step(function: Function) -> Function:
    """A piece of a kernel, inlined into it. It creates no arrays and cannot be called from Python."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))  # type: ignore[call-overload]
