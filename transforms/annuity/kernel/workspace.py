"""What the kernel works out for one choice of a policy, as records with named fields.

A policy's **dates** are those on which something may be paid. A life that is alive on i of them
dies at i, so a policy with `count` dates has `count + 1` times of death for each life.
"""

import mmap
from typing import Any

import numpy as np

from .compiled import Record

# Enough for 300 years of monthly dates.
USUAL_DATES = 3720
MOST_SPANS = 16


def record(*fields: tuple[Any, ...], **kinds: Any) -> np.dtype[np.void]:
    return np.dtype([*kinds.items(), *fields], align=True)


# The dates from `begin` up to `end`, on which the streams add up to the same shares.
SPAN = record(
    begin=np.uint32,
    end=np.uint32,
    both=float,
    first_only=float,
    second_only=float,
    second_after_early_death=float,
    neither=float,
)
# A pair of deaths that leaves an `amount` to refund on the date `due`.
REFUND = record(chance=float, without_refund=float, amount=float, due=np.uint32)


def row_length(most_dates: int) -> int:
    """It is part of what is compiled, so there are few lengths."""
    length = USUAL_DATES
    while length < most_dates:
        length *= 10
    return length


def zeros(count: int, kind: np.dtype[np.void]) -> Record:
    """Only the pages that are used take memory. NumPy's own arrays have pages of megabytes."""
    return np.frombuffer(mmap.mmap(-1, count * kind.itemsize), kind)


def choices(count: int, most_dates: int) -> Record:
    """Room for so many choices."""
    by_date = (float, (row_length(most_dates),))
    # The dates are `gap` days apart, from number `first_date`; or the middles of cells, each of
    # some `length`. If the first life dies at fewer than `early`, it dies before the start.
    timeline = record(
        count=np.uint32,
        early=np.uint32,
        first_date=int,
        gap=int,
        is_continuous=bool,
        has_sums=bool,
        pays_on_death=bool,
        span_count=np.uint32,
        spans=(SPAN, (MOST_SPANS,)),
        time=by_date,
        length=by_date,
        discount=by_date,
        instalment=by_date,
        # The lump sums, if the first life dies at that date or is alive on it.
        on_death_second_alive=by_date,
        on_death_second_dead=by_date,
        on_survival=by_date,
    )
    # The chance of being `alive` on the usual table, and on that for the widowed. A `step` is the
    # chance that a survivor who was alive on the date before still is. The chances of being the
    # only one left, `alone` and `second_alone_early`, are kept only for `dependent` lives.
    life = record(alive=by_date, if_widowed=by_date, step=by_date, alone=by_date)
    lives = record(dependent=bool, first=life, second=life, second_alone_early=by_date)
    # If the first life dies at i and the second at j, a policy pays
    #     first_dies_last[i] + second_dies_first[j]    where j ≤ i,
    #     first_dies_first[i] + second_dies_last[j]    where j > i,
    # and any refund. After a death before the start, `second_dies_last_early` takes the last one's
    # place. `in_full[k]` is the first k instalments at a share of 1.
    outcomes = record(
        first_dies_last=by_date,
        second_dies_first=by_date,
        first_dies_first=by_date,
        second_dies_last=by_date,
        second_dies_last_early=by_date,
        in_full=by_date,
    )
    # The `share` of the instalment, the lump sums, and the present `value` of them all.
    expected = record(share=by_date, on_death=by_date, on_survival=by_date, value=by_date)
    choice = record(
        shape=int,
        timeline=timeline,
        lives=lives,
        value=outcomes,
        paid=outcomes,
        expected=expected,
        scratch=by_date,
    )
    return zeros(count, choice)
