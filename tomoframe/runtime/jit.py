"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import cpu_target

Function = TypeVar("Function", bound=Callable[..., Any])

# To start a count with. A function that is passed a literal 0 first is compiled twice.
ZERO = cast(int, np.int64(0))
_OF_A_HELPER = {"_nrt": False, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function with numba. It releases the GIL, and is cached where that is possible.

    numba's cache misses changes to callees in other files, so keep functions that call one
    another in one file.
    """
    return _compile(function)


def in_place(function: Function) -> Function:
    """Compile a function that makes no array, and so fills those that it is given.

    It need not count references to its arguments, which is slow, and it compiles sooner.
    """
    return _compile(function, _nrt=False)


def helper(function: Function) -> Function:
    """Compile a function as `in_place` does, for only compiled code to call."""
    return _compile(function, **_OF_A_HELPER)


def inlined(function: Function) -> Function:
    """Compile a small function into each of its compiled callers, which numba otherwise does not.

    It may make no array, and Python cannot call it.
    """
    return _compile(function, forceinline=True, **_OF_A_HELPER)


def pasted(function: Function) -> Function:
    """Compile a function only as a part of its one caller.

    Any other function is optimised by itself, and again within each caller above it. A loop that
    takes several values at a time may stop doing so when pasted, so measure it.
    """
    return _compile(function, inline="always", **_OF_A_HELPER)


def start_compiler() -> None:
    """Load numba's compiler now.

    numba loads its own modules on first use, which takes half a second.
    """
    cpu_target.target_context.refresh()


def _compile(function: Function, **options: Any) -> Function:
    options |= {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**options)(function))
