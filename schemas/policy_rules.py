"""What makes a policy valid, as a pandera schema."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache

import polars as pl

from .basis import LIVES, MAX_YEARS
from .benefit_settings import MAX_SHARE
from .checks import Rule, Schema, schema_of
from .policies import CONTINUOUS, ENTITLEMENTS, POLICY_COLUMNS, has_life, is_dead
from .settings import RATE_LIMIT

EARLIEST = date(1850, 1, 1)
MAX_AMOUNT = 1e12
# A multiplier above this is taken for a percentage typed as a number.
MAX_MULTIPLIER = 50
IN_PERCENT = "write 50% or 0.5, or set `units` under [policies]"
NO_SECOND_LIFE = (
    "given with no second life; add birth_date_2 or age_2, assume one under [[spouses]], "
    "leave it empty, or set `ignore_fillers = true` under [policies]"
)
NOT_CONTINUOUS = "which is not valued with continuous payment; use a frequency of 12"
IN_THE_FUTURE = "a death after the day of the run; correct it, or leave it empty"
IS_PAID_CONTINUOUSLY = pl.col("frequency") == CONTINUOUS
# Validation adds this column: whether a `[[spouses]]` entry matches the row.
SPOUSE_IS_ASSUMED = pl.col("#spouse_is_assumed")


def has_happened(when: pl.Expr, valuation_date: date) -> pl.Expr:
    """An extract may be made after its valuation date, but not after today."""
    return when <= max(valuation_date, date.today())


def _life_rules(life: str, valuation_date: date) -> Iterator[Rule]:
    names = ("birth_date", "age", "death_date", "mortality_multiplier", "age_rating")
    birth, age, death, multiplier, rating = (name + life for name in names)
    age_by_date = (pl.lit(valuation_date) - pl.col(birth)).dt.total_days() / 365.25
    yield birth, pl.col(birth) <= valuation_date, "after the valuation date; correct it"
    yield birth, pl.col(birth) >= EARLIEST, f"before {EARLIEST.year}; correct it"
    yield age, pl.col(age).is_between(0, MAX_YEARS), f"not from 0 to {MAX_YEARS}; correct it"
    yield (
        age,
        (pl.col(age) - age_by_date).abs() <= 1.01,
        f"disagrees with {birth}; correct it, or list the column in `ignore` under [policies]",
    )
    yield death, pl.col(death) >= pl.col(birth).fill_null(EARLIEST), "before the birth; correct it"
    yield death, has_happened(pl.col(death), valuation_date), IN_THE_FUTURE
    yield (
        multiplier,
        pl.col(multiplier).is_between(0, MAX_MULTIPLIER, closed="right"),
        f"must be above 0 and at most {MAX_MULTIPLIER}; {IN_PERCENT}",
    )
    yield rating, pl.col(rating).abs() <= 100, "more than 100 years; correct it"


def rules(valuation_date: date) -> Iterator[Rule]:
    couple = has_life("_2")
    amount, term, guarantee = map(pl.col, ("annual_amount", "term_years", "guarantee_years"))
    rate, increase = pl.col("escalation_rate"), pl.col("escalation_amount")
    start_year = pl.col("start_date").dt.year()
    yield "policy_id", pl.col("policy_id").is_not_null(), "empty; fill it in"
    yield "annual_amount", pl.coalesce(ENTITLEMENTS).is_not_null(), "empty; fill it in"
    yield "birth_date", has_life(""), "empty; give the birth date or the age"
    yield "annual_amount", amount >= 0, "negative; correct it"
    for name in ("annual_amount", "escalation_amount"):
        yield name, pl.col(name).abs() <= MAX_AMOUNT, "over a million million; correct it"
    yield "start_date", pl.col("start_date") >= pl.col("birth_date"), "before the birth; correct it"
    yield (
        "start_date",
        (start_year - valuation_date.year).abs() <= MAX_YEARS,
        f"over {MAX_YEARS} years from the valuation date; correct it",
    )
    yield "term_years", term > 0, "not above 0; leave it empty for a whole-life annuity"
    yield (
        "guarantee_years",
        guarantee.is_between(0, MAX_YEARS),
        f"not from 0 to {MAX_YEARS}; correct it",
    )
    yield (
        "guarantee_years",
        (guarantee <= term) | (term <= 0),
        "longer than term_years; correct one of them",
    )
    yield (
        "escalation_rate",
        rate.abs() <= RATE_LIMIT,
        f"over {RATE_LIMIT:.0%} a year; write 3% or 0.03, or set `units` under [policies]",
    )
    yield "escalation_amount", (rate == 0) | (increase == 0), "given with escalation_rate; keep one"
    for name in ("survivor_share", "member_share"):
        share = pl.col(name)
        yield name, share.is_between(0, MAX_SHARE), f"not from 0 to {MAX_SHARE}; {IN_PERCENT}"
        yield (
            name,
            ~share.is_between(1, MAX_SHARE, "right") | ~IS_PAID_CONTINUOUSLY,
            f"above 1, {NOT_CONTINUOUS}",
        )
    yield (
        "survivor_share",
        ~couple | pl.coalesce("survivor_share", "survivor_amount").is_not_null(),
        "empty though there is a second life; fill it in, or set `defaults` under [policies]",
    )
    for name, unused in (
        ("survivor_share", (pl.col("survivor_share") == 0) | SPOUSE_IS_ASSUMED),
        ("member_share", (pl.col("member_share") == 1) | SPOUSE_IS_ASSUMED),
        ("sex_2", pl.col("sex_2").is_null()),
    ):
        widowed = is_dead("_2", valuation_date)
        yield (
            name,
            couple | unused | (widowed & (name != "member_share")),
            NO_SECOND_LIFE,
        )
    for life in LIVES:
        yield from _life_rules(life, valuation_date)


@lru_cache(maxsize=4)
def policy_schema(valuation_date: date) -> Schema:
    return schema_of(
        {column.name: column.dtype for column in POLICY_COLUMNS}, rules(valuation_date)
    )
