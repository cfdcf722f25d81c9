"""What has fallen to be paid and has not been: it stands beside the reserve, and not in it."""

from datetime import date, timedelta

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import DEATH_DATES
from dewitt.transforms.assumptions.calendar import (
    MONTH,
    day_number,
    day_number_of,
    months_until,
)
from dewitt.transforms.assumptions.interest import discount
from dewitt.transforms.benefits.own_rate import own_discount, own_interest

from .dues import Dues, as_last_paid

MAY_PAY_ON_DEATH = pl.any_horizontal(
    pl.col(
        "death_benefit", "refund", "guarantee_paid", "proportionate", "early_death"
    ).is_not_null()
)
# A sum on death is due on the next monthly date.
_LONGEST_WAIT = timedelta(31)


def owed(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """Each policy's suspended `instalments`, the `lump_sums` that a death has set off and that are
    not yet due, and the present `value` of both. Arrears earn no interest."""
    found = {
        n: pl.zeros(policies.height, eager=True) for n in ("instalments", "lump_sums", "value")
    }
    start, suspended = pl.col("start_date").fill_null(day), pl.col("suspended_from")
    is_recent = pl.any_horizontal(pl.col(DEATH_DATES).is_between(day - _LONGEST_WAIT, day))
    # An exit_amount says that the sum has been paid.
    awaits_sum = is_recent & MAY_PAY_ON_DEATH & pl.col("exit_amount").is_null()
    rows = policies.select(awaits_sum | (suspended <= day)).to_series().arg_true()
    if rows.is_empty():
        return pl.DataFrame(found)
    some = as_last_paid(policies[rows], day)
    since = some.select(suspended.fill_null(day)).to_series()
    dues = Dues(some, basis, min(day - _LONGEST_WAIT, *since), day)
    next_month = months_until(start, day, on_the_day=basis.due_on_valuation_date == "unpaid")
    settled = some.with_columns(
        pl.when(months_until(start, pl.col(name), on_the_day=True) < next_month).then(name)
        for name in DEATH_DATES
    )
    due, paid = dues.between(some, since), dues.between(settled, since)
    wait = day_number(start) + MONTH * next_month - day_number_of(day)
    terms = some.with_columns(**own_interest(basis.rate_column, day))
    factor = discount(basis.curve, wait) * own_discount(terms, basis.rate_column, wait)
    instalments = pl.when(suspended <= day).then(due["instalments"]).otherwise(0.0)
    sums = pl.when(awaits_sum).then(due["lump_sums"] - paid["lump_sums"]).otherwise(0.0)
    own = some.select(instalments=instalments, lump_sums=sums, value=instalments + sums * factor)
    return pl.DataFrame({name: zeros.scatter(rows, own[name]) for name, zeros in found.items()})


def with_owed(steps: pl.DataFrame, then: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """So that `payments` is cash. `then` and `now` are what was `owed` at the two dates."""
    change = now - then
    held_back = change["instalments"] + change["lump_sums"]
    return steps.with_columns(
        pl.col("payments") + held_back,
        pl.col("interest") - (held_back - change["value"]),
        owed=-change["value"],
        suspended=change["instalments"],
    )
