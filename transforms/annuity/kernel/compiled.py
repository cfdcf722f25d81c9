"""Compiling with Numba."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .cache import Cache

# A row of a structured array, whose fields are attributes in compiled code.
Record = Any
# An index that cannot be negative needs no test for counting from the end. That lets the processor
# work on several dates at once.
unsigned: Callable[[Any], int] = cast(Any, np.uint32)
Function = TypeVar("Function", bound=Callable[..., object])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
# Code that checks its indexes is cached apart.
_SOURCES += os.environ.get("NUMBA_BOUNDSCHECK", "").encode()
# Nothing here allocates, so Numba's reference counting (`_nrt`) would only cost time. There is no
# `fastmath`: with it, the last digit differs between code just compiled and code from the cache.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def _plain(kind: Any) -> Any:
    types: Any = numba.types
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def inner(function: Function, **more: Any) -> Function:
    """For a function that only compiled code calls."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True} | more
    dispatcher: Any = numba.njit(**options)(function)
    for_types = dispatcher.get_call_template
    # Numba would compile it again for each constant argument, and each kind of whole number.
    dispatcher.get_call_template = lambda types, named: for_types(list(map(_plain, types)), named)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """The same, for one that is called at every date."""
    return inner(function, forceinline=True)


def picking(function: Function) -> Function:
    """The same, for one that returns a row of a record. Only inlined code may do that."""
    return inner(function, inline="always")


def compiled(function: Function) -> Function:
    # Numba's cache notices a change to a function's own file, but not to those that it calls.
    function.__qualname__ += hashlib.sha256(_SOURCES).hexdigest()[:8]
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = Cache(function)
    return cast(Function, dispatcher)
