"""What makes a member's columns valid, and a row of a list of exits."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache

import polars as pl

from .basis import MAX_YEARS
from .checks import Rule, Schema, schema_of
from .choice_settings import MAX_ACCRUAL
from .policies import DEATH, MEMBER_COLUMNS, POLICY_COLUMNS
from .policy_rules import EARLIEST, IN_PERCENT, IN_THE_FUTURE, MAX_AMOUNT, has_happened
from .settings import RATE_LIMIT

MIN_COUNT = 1e-6
MAX_COUNT = 1e9
# Nobody has served longer, or begun younger.
WORKING_LIFE, YOUNGEST_ENTRY = 60, 13
_TYPES = {column.name: column.dtype for column in POLICY_COLUMNS}
_OR_IGNORE = "or list the column in `ignore` under [policies]"


def _given(name: str) -> pl.Expr:
    return pl.col(name).is_not_null()


def _amounts() -> Iterator[Rule]:
    for name in (column.name for column in MEMBER_COLUMNS if column.unit == "money"):
        yield name, pl.col(name) >= 0, "negative; correct it"
        yield name, pl.col(name) <= MAX_AMOUNT, "over a million million; correct it"


def _leaving(day: date) -> Iterator[Rule]:
    left, deferred = pl.col("leaving_date"), pl.col("amount_at_leaving") > 0
    yield (
        "amount_at_leaving",
        ~deferred | (pl.col("annual_amount") == 0),
        "given with annual_amount; keep one",
    )
    yield (
        "amount_at_leaving",
        ~deferred | (pl.col("start_date") >= day),
        "given for a pension that has started; give the annual_amount in payment",
    )
    yield (
        "amount_at_leaving",
        ~deferred | _given("start_date") | _given("retirement_age"),
        "given with no start_date or retirement_age; give one",
    )
    yield "leaving_date", ~deferred | _given("leaving_date"), "empty; amount_at_leaving needs it"
    yield "leaving_date", ~deferred | (left <= day), "after the valuation date; correct it"
    yield (
        "leaving_date",
        left >= pl.col("birth_date").fill_null(EARLIEST),
        "before the birth; correct it",
    )


def _service(day: date) -> Iterator[Rule]:
    age = ((pl.lit(day) - pl.col("birth_date")).dt.total_days() / 365.25).fill_null(pl.col("age"))
    yield "service", pl.col("service") >= 0, "negative; correct it"
    yield (
        "service",
        pl.col("service") <= (age - YOUNGEST_ENTRY).clip(0, WORKING_LIFE),
        "longer than a working life at this age; correct it, or if it is in months, set `units` "
        "under [policies]",
    )
    yield (
        "accrual",
        pl.col("accrual").is_between(0, MAX_ACCRUAL, "left"),
        "not the part of pay earned in a year; write 1/80, 0.0125 or 1.25%",
    )


def _exits(day: date) -> Iterator[Rule]:
    when, reason = pl.col("exit_date"), pl.col("exit_reason")
    yield (
        "exit_date",
        when >= pl.col("birth_date").fill_null(EARLIEST),
        "before the birth; correct it",
    )
    yield "exit_date", (reason != DEATH) | has_happened(when, day), IN_THE_FUTURE
    yield (
        "exit_reason",
        _given("exit_reason") | when.is_null(),
        "empty though there is an exit_date; fill it in. Leaving service with a deferred pension "
        "is no exit, so if that is the date, map it as leaving_date or list it in `ignore`",
    )
    yield (
        "exit_reason",
        (reason == DEATH) | ~reason.str.contains(r"\b(death|died|dead|deceased)\b"),
        f'speaks of a death; translate it to "{DEATH}" in `values` under [policies]',
    )
    yield (
        "exit_date",
        (reason != DEATH) | (when == pl.col("death_date")),
        "a death on another day than death_date; keep one. The second life's is death_date_2",
    )


def _rules(day: date) -> Iterator[Rule]:
    for name in ("retirement_age", "end_age"):
        yield (
            name,
            pl.col(name).is_between(0, MAX_YEARS, "right"),
            f"must be above 0 and at most {MAX_YEARS}; correct it, or leave it empty",
        )
    yield "refund", pl.col("refund").is_null() | ~_given("end_age"), "given with end_age; keep one"
    yield (
        "late_increase",
        pl.col("late_increase").is_between(0, RATE_LIMIT),
        f"not from 0 to {RATE_LIMIT:.0%}; write 6% or 0.06, or set `units` under [policies]",
    )
    yield (
        "insured_share",
        pl.col("insured_share").is_between(0, 1),
        f"not from 0 to 1; {IN_PERCENT}",
    )
    yield (
        "count",
        pl.col("count").is_between(MIN_COUNT, MAX_COUNT),
        f"must be from {MIN_COUNT:f} to {MAX_COUNT:,.0f}; correct it, {_OR_IGNORE}",
    )
    yield (
        "exit_date",
        _given("exit_date") | ~(_given("exit_reason") | (pl.col("exit_amount").fill_null(0) != 0)),
        f"empty though there is an exit_reason or an exit_amount; fill it in, {_OR_IGNORE}",
    )
    yield from (*_amounts(), *_leaving(day), *_service(day), *_exits(day))


@lru_cache(maxsize=4)
def member_schema(day: date) -> Schema:
    return schema_of(_TYPES, _rules(day))


def exit_schema(day: date) -> Schema:
    needed = ((name, _given(name), "empty; fill it in") for name in ("policy_id", "exit_date"))
    return schema_of(_TYPES, (*needed, *_amounts(), *_exits(day)))
