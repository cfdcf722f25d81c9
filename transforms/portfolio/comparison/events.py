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
from dewitt.transforms.benefits import commutation
from dewitt.transforms.benefits.description import contract_of
from dewitt.transforms.benefits.members import listed_exits
from dewitt.transforms.benefits.refund import scheduled_total

from .roll_forward import Period, RollForward

_BY_AGE = pl.col("retirement_birthday").is_not_null()


def is_waiting(period: Period) -> pl.Expr:
    """Whether a policy of the earlier date is of a member who had yet to retire."""
    deferred = (pl.col("start_date") > period.start).fill_null(False)
    return (_BY_AGE | deferred) & ~is_dead("", period.start)


def events(
    old: pl.DataFrame,
    new: pl.DataFrame,
    replaced: pl.Series,
    listed: pl.DataFrame,
    rejected: pl.Series,
    period: Period,
) -> pl.DataFrame:
    """Whether each policy has `gone` from the valuation, was `rejected`, has `left` in either of
    those ways or by an exit, has `retired`, `withdrew` or is `overdue`; its exit; and any
    `listed_death`.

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
    died, waiting = pl.col("exit_reason") == DEATH, ~HAS_LEFT & (waited & ~had_left)
    return (
        pl.DataFrame([theirs[name].zip_with(gone, new[name]) for name in EXIT_NAMES])
        .with_columns(
            pl.when(~died, ~had_left).then(pl.col(EXIT_NAMES)),
            listed_death=pl.when(died).then("exit_date"),
        )
        .with_columns(
            pl.col("exit_amount") * counts,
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
    paid = roll.instalments_before(happened["exit_date"])
    waiting = old.select(is_waiting(roll.period)).to_series() & ~roll.died[""]
    rows = (happened["retired"] & ~happened["gone"] & waiting).arg_true()
    cash = _cash_taken(old[rows], roll.policies["annual_amount"][rows], new[rows], roll.period)
    return (paid * ~waiting).scatter(rows, paid_since_start(new[rows], roll.period) + cash)


def _cash_taken(old: pl.DataFrame, full: pl.Series, new: pl.DataFrame, period: Period) -> pl.Series:
    """No extract says. A member whose pension is nearer to the reduced one than to the `full` one
    is taken to have had the cash that the basis gives for it."""
    basis, amount = period.basis, new["annual_amount"]
    if not basis.commutation or new.is_empty():
        return amount * 0.0
    entry = commutation.entry_of(old, basis, period.start)
    wanted, factor, _, limit = commutation.terms(new, entry, basis, period.end)
    share = pl.select(pl.min_horizontal(wanted, limit / (full * factor))).to_series()
    took = (amount < full * (1 - share / 2)) & (share < 1)
    cash = amount * share / (1 - share) * factor * new.select(COUNT).to_series()
    return cash.zip_with(took, amount * 0.0)


def paid_since_start(policies: pl.DataFrame, period: Period) -> pl.Series:
    if policies.is_empty():
        return pl.Series(dtype=pl.Float64)
    paid = scheduled_total(contract_of(policies, period.next_basis, period.end), pl.lit(True))
    return paid * policies.select(COUNT).to_series()
