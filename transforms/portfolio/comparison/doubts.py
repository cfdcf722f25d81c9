"""Doubts that only the policies of two dates together can raise."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from dewitt.schemas.notices import Notice, doubt
from dewitt.schemas.policies import IS_INCREASING, POLICY_COLUMNS
from dewitt.schemas.results import POLICIES
from dewitt.transforms.benefits.amount_date import ROUNDING, increased
from dewitt.transforms.benefits.increases import increases_made
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.validation.book import about

from .controls import HANDFUL

# A payroll is not run further ahead than this. A rise at another time is a late one, or a change.
BOOKED_AHEAD = timedelta(92)
# These describe one extract alone, or have a twin that can take their place.
MAY_GO = ("previous_policy_id", "amount_date", "age", "age_2", "amount_at_leaving")


def lost_columns(earlier: Valuation, later: Valuation) -> Iterator[Notice]:
    """Columns that policies had, and that none has now. The reserve may move too little to tell."""
    is_given = {
        column.name: pl.col(column.name).ne_missing(column.default)
        for column in POLICY_COLUMNS
        if column.name not in MAY_GO
    }
    before, now = earlier.scan(POLICIES), later.scan(POLICIES)
    found = now.select(given.any() for given in is_given.values()).collect()
    absent = [is_given[column.name] for column in found if not column.item()]
    had = before.select(given.sum() for given in absent).collect()
    for name in (column.name for column in had if column.item() > HANDFUL):
        holders = before.filter(is_given[name]).select("policy_id")
        bereft = now.join(holders, "policy_id", "semi", maintain_order="left").collect()
        if bereft.height > HANDFUL:
            yield from about(
                bereft.lazy(),
                doubt(
                    "lost_column",
                    f"Policies had a {name} on {earlier.day}, and none has one now.",
                    advice="Check that the extract still has the column, under the same heading.",
                ),
            )


def early_increases(earlier: Valuation, later: Valuation) -> Iterator[Notice]:
    """An extract that shows an increase before its date would have it valued twice."""
    basis, day = later.basis(), later.day
    made_then, made, made_soon = (
        increases_made(basis, pl.lit(when), day) for when in (earlier.day, day, day + BOOKED_AHEAD)
    )
    before = earlier.scan(POLICIES).select("policy_id", pl.col("annual_amount").alias("#before"))
    due_soon = (
        later.scan(POLICIES)
        .filter(IS_INCREASING, pl.col("amount_date").is_null(), made_soon > made)
        .join(before, "policy_id", maintain_order="left")
        .filter(pl.col("annual_amount") != pl.col("#before"))
        .collect()
    )
    if due_soon.is_empty():
        return
    as_before = due_soon.with_columns(annual_amount="#before")
    now, soon = (increased(as_before, basis, day, made_then, count) for count in (made, made + 1))
    amount = due_soon["annual_amount"]
    is_early = ((amount - soon).abs() <= ROUNDING) & ((amount - now).abs() > 2 * ROUNDING)
    yield from about(
        due_soon.filter(is_early).lazy(),
        doubt(
            "early_increase",
            "An annual_amount has risen by exactly its next increase, before the date of that. "
            "The increase is then valued twice.",
            'columns.amount_date = "HEADING"    # the date at which each amount is right',
            advice="Add such a column to the extract, or make the extract before the payroll.",
        ),
    )
