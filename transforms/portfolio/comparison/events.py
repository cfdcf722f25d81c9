"""Who retired or left between two dates, and what they were paid.

`old` and `new` have the same policies, row for row. A row of `new` is null if the policy has gone.
"""

import polars as pl

from dewitt.schemas.policies import (
    COUNT,
    DEATH,
    EXIT_NAMES,
    HAS_LEFT,
    IS_IN_SERVICE,
    IS_OVERDUE,
    is_dead,
    row_id,
)
from dewitt.transforms.benefits.description import contract_of
from dewitt.transforms.benefits.members import listed_exits
from dewitt.transforms.benefits.refund import scheduled_total

from .roll_forward import Period, RollForward

_BY_AGE = pl.col("retirement_birthday").is_not_null()


def is_waiting(period: Period) -> pl.Expr:
    """Whether a policy of the earlier date is of a member who had yet to retire."""
    deferred = (pl.col("start_date") > period.start).fill_null(False)
    return (_BY_AGE | deferred) & ~is_dead("", period.start)


def has_no_set_start(period: Period) -> pl.Expr:
    """Whether nothing can be taken as paid to a leaver, since no extract has shown the start."""
    return is_waiting(period) & (_BY_AGE | bool(period.basis.commutation))


def events(
    old: pl.DataFrame,
    new: pl.DataFrame,
    replaced: pl.Series,
    listed: pl.DataFrame,
    rejected: pl.Series,
    period: Period,
) -> pl.DataFrame:
    """Whether each policy has `gone` from the valuation, was `rejected`, has `left` in either of
    those ways or by an exit, is `reinstated`, has `retired`, `withdrew` or is `overdue`; its exit;
    any `listed_death`; and the `grant` newly paid on a death.

    `replaced` marks the tranches that gave way to others at retirement, `listed` is `listed_exits`,
    and `rejected` has the ids of the rejected rows.
    """
    gone, theirs = new["policy_id"].is_null(), listed_exits(old, listed)
    had_left, waited, counts, in_rejects = old.select(
        HAS_LEFT, is_waiting(period), COUNT, row_id(old.columns).is_in(rejected.implode())
    )
    started, overdue, deferred = new.select(
        ~_BY_AGE & (pl.col("start_date").fill_null(period.end) <= period.end),
        overdue=IS_OVERDUE & ~IS_IN_SERVICE & ~is_dead("", period.end),
        deferred=(pl.col("start_date") > period.end) & ~IS_IN_SERVICE & ~is_dead("", period.end),
    )
    reinstated = had_left & ~gone & new["exit_date"].is_null()
    granted = old["exit_amount"].fill_null(0.0) * ~had_left
    died, waiting = pl.col("exit_reason") == DEATH, ~HAS_LEFT & (waited & ~had_left)
    return (
        pl.DataFrame([theirs[name].zip_with(gone, new[name]) for name in EXIT_NAMES])
        .with_columns(
            pl.when(~died, ~had_left).then(pl.col(EXIT_NAMES)),
            listed_death=pl.when(died).then("exit_date"),
            grant=pl.when(died | ~HAS_LEFT).then("exit_amount"),
        )
        .with_columns(
            pl.col("exit_amount") * counts,
            grant=(pl.col("grant").fill_null(granted * gone) - granted) * counts,
            reinstated=reinstated,
            returned_reason=pl.when(reinstated).then(old["exit_reason"]),
            returned_amount=pl.when(reinstated).then(old["exit_amount"] * counts),
            gone=gone,
            rejected=gone & in_rejects,
            left=HAS_LEFT | (gone & ~replaced),
            retired=waiting & (replaced | (started & ~gone)),
            withdrew=waiting & (old.select(IS_IN_SERVICE).to_series() & deferred.fill_null(False)),
            overdue=waiting & overdue,
        )
    )


def instalments_paid(
    roll: RollForward, old: pl.DataFrame, new: pl.DataFrame, happened: pl.DataFrame
) -> pl.Series:
    """A member is paid from the real start on the real terms, and nobody after an exit."""
    paid = roll.paid_before(happened["exit_date"])["instalments"]
    period = roll.period
    waits = pl.when(happened["left"]).then(has_no_set_start(period)).otherwise(is_waiting(period))
    waiting = old.select(waits).to_series() & ~roll.died[""]
    rows = (happened["retired"] & ~happened["gone"] & waiting).arg_true()
    return (paid * ~waiting).scatter(rows, paid_since_start(new[rows], roll.period))


def paid_since_start(policies: pl.DataFrame, period: Period) -> pl.Series:
    if policies.is_empty():
        return pl.Series(dtype=pl.Float64)
    paid = scheduled_total(contract_of(policies, period.next_basis, period.end), pl.lit(True))
    return paid * policies.select(COUNT).to_series()
