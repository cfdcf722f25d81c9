"""The rows that the ledger keeps, from each policy's steps."""

from datetime import date, timedelta

import polars as pl

from dewitt.schemas.basis import LIFE_NAMES
from dewitt.schemas.ledger_tables import ABSENT
from dewitt.schemas.policies import DEATH_DATES, EXIT_NAMES, INSURED_SHARE, row_id
from dewitt.transforms.portfolio.comparison.roll_forward import Period
from dewitt.transforms.portfolio.comparison.summing import IS_EXIT
from dewitt.transforms.portfolio.sql.queries import sums_by

# A policy that comes back after longer is new.
REMEMBERED = timedelta(366)
_UNDER = pl.col("under")
# For a policy that is `under` a step, these belong to that one.
_MOVED = pl.sum_horizontal("exits", "new_business", "data_changes")


def events(steps: pl.DataFrame, segments: pl.DataFrame, day: date) -> pl.DataFrame:
    """With each one's segment values."""
    happened, none = steps.with_columns(*segments), pl.lit(None, pl.String)
    nothing, today = pl.lit(0.0), pl.lit(day)
    found = []

    def add(
        kind: str, when: pl.Expr, dated: pl.Expr, reason: pl.Expr, cash: pl.Expr, change: pl.Expr
    ) -> None:
        figures = {
            "event_date": dated.fill_null(day),
            "reason": reason,
            "cash": cash + 0.0,
            "change": change + 0.0,
        }
        rows = happened.lazy().filter(when).with_columns(**figures, kind=pl.lit(kind))
        found.append(rows.select("policy_id", "life_id", "kind", *figures, *segments.columns))

    is_entry = pl.col("kind") == "entry"
    add(
        "entry",
        is_entry,
        pl.col("entry_date"),
        pl.when(_UNDER == "mortality").then(pl.lit("survivor")),
        pl.col("premium").fill_null(0.0),
        pl.col("new_business"),
    )
    # Where two lives have an event, the first has its figures.
    is_first = pl.lit(True)
    of_death = pl.col("mortality") + pl.when(
        _UNDER == "mortality", ~is_entry.fill_null(False)
    ).then(_MOVED).otherwise(0.0)
    sums = pl.col("lump_sums")
    for kind, column in (("death", "death_date"), ("reversal", "reversed_date")):
        for life, name in LIFE_NAMES.items():
            dated, part = pl.col(column + life), is_first.cast(pl.Float64)
            add(
                kind,
                dated.is_not_null(),
                dated,
                pl.lit(f"{name} life"),
                -sums * part,
                (of_death - sums) * part,
            )
            is_first &= dated.is_null()
    retires = _UNDER.eq_missing("retirements")
    of_choice = (
        pl.col("retirements") + pl.when(retires).then(_MOVED).otherwise(0.0) - pl.col("cash_taken")
    )
    add(
        "retirement",
        pl.col("event").eq("retired") | pl.col("retired"),
        pl.coalesce("start_date", "entry_date"),
        none,
        -pl.col("cash_taken"),
        of_choice,
    )
    add("leaving", pl.col("withdrew"), pl.col("leaving_date"), none, nothing, of_choice)
    add(
        "exit",
        IS_EXIT,
        pl.col("exit_date"),
        pl.col("exit_reason"),
        -pl.col("exit_amount").fill_null(0.0),
        pl.col("exits"),
    )
    add("rejection", pl.col("rejected"), today, none, nothing, pl.col("exits"))
    add(
        "reinstatement",
        pl.col("reinstated"),
        today,
        pl.col("returned_reason"),
        pl.col("returned_amount").fill_null(0.0),
        _MOVED,
    )
    add(
        "increase", pl.col("increased"), pl.col("increase_date"), none, nothing, pl.col("inflation")
    )
    is_corrected = (pl.col("changed") & _UNDER.is_null()) | (_UNDER == "data_changes")
    add(
        "correction",
        is_corrected,
        today,
        pl.col("changed_fields"),
        nothing,
        pl.when(_UNDER.is_null()).then("data_changes").otherwise(_MOVED),
    )
    return pl.concat(pl.collect_all(found))


def payments(
    steps: pl.DataFrame, ids: pl.DataFrame, segments: pl.DataFrame, named: pl.Series
) -> pl.DataFrame:
    """Of the policies that were due any, or that the transactions have `named`."""
    rows = steps.select(
        "policy_id",
        "life_id",
        *segments,
        row_id=ids.select(row_id(ids.columns)).to_series(),
        due="instalments",
        owed="suspended",
    )
    is_named = pl.any_horizontal(pl.col("policy_id", "life_id", "row_id").is_in(named.implode()))
    return rows.filter((pl.col("due") != 0) | (pl.col("owed") != 0) | is_named.fill_null(False))


def sums(steps: pl.DataFrame, policies: pl.DataFrame, growth: pl.Series | float) -> pl.DataFrame:
    """A row of partial sums for `accruals` and `new_business`."""
    insured = pl.lit(policies.select(INSURED_SHARE).to_series())
    is_new = (pl.col("kind") == "entry") & _UNDER.is_null()

    def of_entrants(figure: pl.Expr) -> pl.Expr:
        return pl.when(is_new).then(figure).otherwise(0.0).fill_null(0.0)

    parts = steps.select(
        "opening",
        "declared",
        interest_on_opening=pl.col("opening") * (pl.lit(growth) - 1),
        entrants_in_service=of_entrants(pl.when("in_service").then("new_business")),
        insured_payments=-pl.col("payments") * insured,
        insured_interest=pl.col("interest") * insured,
        policies=of_entrants(pl.lit(1.0)),
        unpriced=of_entrants(pl.col("premium").is_null().cast(pl.Float64)),
        premium=of_entrants(pl.col("premium")),
        value=of_entrants(pl.col("new_business") + pl.col("entry_expenses")),
    )
    return sums_by(parts, [])


def departures(
    steps: pl.DataFrame, old: pl.DataFrame, expected: pl.DataFrame, period: Period
) -> pl.DataFrame:
    """The new rows of `absent`. `expected` has the deaths that are known."""
    rows = (steps["gone"] & steps["left"] & steps["under"].ne_missing("data_changes")).arg_true()
    own, before = steps[rows], old[rows]
    count = before["count"].fill_null(1.0)
    paid = pl.coalesce(
        own["exit_amount"] / count,
        pl.when(own["grant"] != 0).then(own["grant"] / count),
        "exit_amount",
    )
    return before.select(
        "policy_id",
        "life_id",
        *expected[rows].select(
            pl.when(pl.col(name) <= period.end).then(name) for name in DEATH_DATES
        ),
        *(pl.col(name).fill_null(own[name]) for name in EXIT_NAMES[:2]),
        exit_amount=paid,
        paid_until=pl.lit(period.next_unpaid),
        is_rejected=own["rejected"],
    )


def still_absent(
    absent: pl.DataFrame, gone: pl.DataFrame, present: pl.LazyFrame, day: date
) -> pl.DataFrame:
    """Those of the previous date that have not come back, and those that have just `gone`."""
    names = [column.name for column in ABSENT.own_columns]
    recent = absent.filter(pl.col("paid_until") > day - REMEMBERED).select(names)
    if recent.height:
        back = present.select("policy_id").filter(
            pl.col("policy_id").is_in(recent["policy_id"].implode())
        )
        recent = recent.join(back.collect(), "policy_id", "anti")
    return pl.concat([recent, gone], how="diagonal").sort("policy_id")
