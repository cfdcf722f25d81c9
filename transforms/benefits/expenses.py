"""A twelfth of a yearly expense on each monthly date while a life with a share is alive, or a
guarantee runs."""

from dataclasses import replace

import polars as pl

from dewitt.transforms.assumptions.arithmetic import ratio

from .contract import FIRST_MONTH, FIRST_PAY_DATE, MONTH_AFTER_TERM, Contract, month_after
from .payments import ONE, Amounts, Stream

ENTRY = pl.col("expense_entry")


def streams(contract: Contract) -> tuple[Stream, ...]:
    """At today's prices. Their pay dates are the monthly dates."""
    if not contract.basis.expenses:
        return ()
    yearly = {at: entry.per_policy for at, entry in enumerate(contract.basis.expenses)}
    shared = ENTRY.replace_strict(yearly, default=0.0, return_dtype=pl.Float64)
    monthly = ratio(shared, 12 * pl.col("policies_held"))
    level = Amounts(monthly, monthly, FIRST_MONTH + 12, every=pl.lit(12, pl.Int64))
    *_, guaranteed, for_life = contract.streams
    first = FIRST_MONTH.cast(pl.Float64)
    end = MONTH_AFTER_TERM.clip(lower_bound=first)
    member, survivor = (
        (share > 0).cast(pl.Float64) for share in (for_life.first_only, for_life.second_only)
    )
    while_alive = Stream(
        first,
        end,
        level,
        both=ONE,
        first_only=member,
        second_only=survivor,
        second_after_early_death=survivor,
    )
    start = first.clip(lower_bound=0).clip(upper_bound=end)
    last_guaranteed = month_after(guaranteed.end - FIRST_PAY_DATE).clip(start, end)
    certain_until = (
        pl.when(guaranteed.end > guaranteed.first).then(last_guaranteed).otherwise(start)
    )
    certain = replace(while_alive, first_only=ONE, second_only=ONE, neither=ONE)
    return (
        replace(while_alive, end=start),
        replace(certain, first=start, end=certain_until),
        replace(while_alive, first=certain_until),
    )
