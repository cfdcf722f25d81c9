"""Doubts that only the policies of two dates together can raise."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from dewitt.schemas.notices import Notice, doubt
from dewitt.schemas.policies import (
    HAS_LEFT,
    IS_INCREASING,
    IS_SPOUSE_KEPT,
    LEDGER_NAMES,
    POLICY_COLUMNS,
    has_life,
)
from dewitt.schemas.results import POLICIES
from dewitt.transforms.benefits import commutation, spouses
from dewitt.transforms.benefits.amount_date import ROUNDING, increased
from dewitt.transforms.benefits.increases import increases_made
from dewitt.transforms.benefits.spouses import has_no_second_life
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.validation.book import about

from .controls import HANDFUL
from .links import HOLDER

# A payroll is not run further ahead than this. A rise at another time is a late one, or a change.
BOOKED_AHEAD = timedelta(92)
# These describe one extract alone, or have a twin that can take their place.
MAY_GO = ("previous_policy_id", "amount_date", "age", "age_2", "amount_at_leaving", *LEDGER_NAMES)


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


def retired_without_cash(earlier: Valuation, later: Valuation) -> Iterator[Notice]:
    """The size of a pension cannot say whether cash was taken."""
    bases = [basis for basis in earlier.bases().values() if basis.commutation]
    if not bases:
        return
    waiting = earlier.scan(POLICIES).filter(commutation.is_waiting(earlier.day)).collect()
    chooses = (commutation.entry_of(waiting, basis, earlier.day).is_not_null() for basis in bases)
    holders = waiting.filter(pl.any_horizontal(chooses)).select(HOLDER).to_series()
    yield from about(
        later.scan(POLICIES)
        .filter(HOLDER.is_in(holders.implode()), ~commutation.is_waiting(later.day), ~HAS_LEFT)
        .filter(pl.col("cash_taken").is_null().all().over(HOLDER))
        .filter(pl.col("start_date") > earlier.day - timedelta(366))
        .filter(~(pl.col("death_date") <= pl.col("start_date")).fill_null(False)),
        doubt(
            "no_cash",
            "A member who could take cash has retired, and none is taken to have been paid.",
            "defaults.cash_taken = 0    # if an empty cell means none",
            advice="Otherwise give the cash in a column cash_taken.",
        ),
    )


def unnamed_survivors(earlier: Valuation, later: Valuation) -> Iterator[Notice]:
    """Where spouses are assumed, a survivor's new row would be taken for new business. An extract
    that names any survivor is taken to name them all."""
    basis, policies = later.basis(), later.scan(POLICIES)
    if not basis.spouses or policies.select(pl.col("survivor_of").count()).collect().item():
        return
    is_recent = pl.col("death_date").is_between(earlier.day - timedelta(62), later.day)
    dead = policies.filter(is_recent, has_no_second_life(later.day), ~IS_SPOUSE_KEPT).collect()
    dead = dead.filter(spouses.entry_of(dead, basis, later.day).is_not_null())
    if dead.is_empty():
        return
    new = policies.filter(
        pl.col("start_date") >= dead["death_date"].min(),
        pl.coalesce("issue_date", "previous_policy_id").is_null() & pl.col("premium").is_null(),
        ~has_life("_2"),
    ).join(
        earlier.scan(POLICIES).select(HOLDER.alias("#holder")),
        left_on=HOLDER,
        right_on="#holder",
        how="anti",
    )
    # The largest pension of each sex that ended on each day.
    ended = dead.group_by(died="death_date", own_sex="sex").agg(most=pl.max("annual_amount"))
    follows = pl.col("start_date").is_between("died", pl.col("died").dt.offset_by("1mo"))
    rows = new.select("file", "row", "start_date", "sex", "annual_amount", "count").join(
        ended.lazy(), how="cross"
    )
    rows = rows.filter(
        follows,
        pl.col("annual_amount") <= pl.col("most"),
        (pl.col("sex") != pl.col("own_sex")).fill_null(True),
    )
    yield from about(
        rows.unique(["file", "row"]).sort("file", "row"),
        doubt(
            "new_survivor",
            "A pension begins within a month of a member's death, and is taken for new business.",
            advice="Give a survivor the member's id as survivor_of, and anyone else an issue_date.",
        ),
    )
