"""Compiling with Numba, and the arrays that the kernel works on."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .cache import Cache

Floats = NDArray[np.float64]
# A row of a structured array, whose fields are attributes in compiled code.
Record = Any
Function = TypeVar("Function", bound=Callable[..., object])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
# Nothing here allocates, so Numba's reference counting (`_nrt`) would only cost time. There is no
# `fastmath`: with it, the last digit differs between code just compiled and code from the cache.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
# Loops of a fixed length are much the quickest, so a year is always written as twelve moments.
# What follows overwrites any excess, and arrays have this much room to spare. An index that is
# `np.uint64`, or counts from 0 in a slice, spares a test for counting from the end.
SPARE = 12


def inner(function: Function, **more: Any) -> Function:
    """For a function that only compiled code calls."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True} | more
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """The same, for one called at every moment, which would otherwise copy its tuples of arrays."""
    return inner(function, forceinline=True)


def compiled(function: Function) -> Function:
    # Numba's cache notices a change to a function's own file, but not to those that it calls.
    function.__qualname__ += hashlib.sha256(_SOURCES).hexdigest()[:8]
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = Cache(function)
    return cast(Function, dispatcher)


class Batch(NamedTuple):
    """Records by policy, and the tables that they point into.

    `cuts` has the smooth pieces of continuous payment. `discounts` is by day of month, then month.
    """

    policies: Record
    lives: Record
    streams: Record
    sums: Record
    cuts: Floats
    life_table: Record
    discounts: Floats
    indices: Floats


class Timeline(NamedTuple):
    """One policy at each moment when something may be paid. Stream s runs up to
    `stream_ends[s]`. Survival `if_widowed` is on that table from now, for dependent lives only."""

    time: Floats
    length: Floats
    discount: Floats
    first_alive: Floats
    second_alive: Floats
    first_if_widowed: Floats
    second_if_widowed: Floats
    instalment: Floats
    sum_if_second_alive: Floats
    sum_if_second_dead: Floats
    stream_ends: NDArray[np.int64]


class Outcomes(NamedTuple):
    """If the first life sees i of the timeline's moments and the second sees j, the policy pays

        dies_last[i] + together[j]      where j ≤ i,
        dies_first[i] + widowhood[j]    where j > i,

    with `early_widowhood` in place of `widowhood` if the first life dies before the start.
    `in_full[k]` is the first k instalments at a share of 1.
    """

    dies_last: Floats
    dies_first: Floats
    together: Floats
    widowhood: Floats
    early_widowhood: Floats
    in_full: Floats


class Steps(NamedTuple):
    """Each life's chance of seeing a moment, having seen the one before; and the same if
    widowed."""

    first: Floats
    second: Floats
    widower: Floats
    widow: Floats


class States(NamedTuple):
    """A figure for each state that the lives can be in just before each moment.

    `alone` is a first life whose second never existed. A `widower` is a first life that has
    outlived the second, a `widow` the reverse, and an `early_widow` one whose first life died
    before the start.
    """

    both: Floats
    alone: Floats
    widower: Floats
    widow: Floats
    early_widow: Floats


class Scratch(NamedTuple):
    """`value` is discounted and `paid` is not. The last rows are working space, by moment."""

    line: Timeline
    value: Outcomes
    paid: Outcomes
    steps: Steps
    states: States
    refunds: Floats
    shortfalls: Floats
    chances: Floats

    @classmethod
    def of_length(cls, length: int, streams: int) -> "Scratch":
        line = Timeline._make(
            [*np.zeros((len(Timeline._fields) - 1, length)), np.zeros(streams, np.int64)]
        )
        kinds = (Outcomes, Outcomes, Steps, States)
        return cls._make([line, *(_blank(kind, length) for kind in kinds), *np.zeros((3, length))])


class Shock(NamedTuple):
    """The steps on the usual mortality and on a lower one, and the states' values on each."""

    steps: Steps
    values: States
    lower_steps: Steps
    lower_values: States

    @classmethod
    def of_length(cls, length: int) -> "Shock":
        return cls._make(_blank(kind, length) for kind in (Steps, States, Steps, States))


def _blank(kind: Any, length: int) -> Any:
    return kind._make(np.zeros((len(kind._fields), length)))
