"""What makes a policy's benefits valid, and consistent with each other."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache

import polars as pl

from .benefit_settings import MAX_SHARE
from .checks import Rule, Schema, schema_of
from .policies import BENEFIT_COLUMNS, PENSIONS, has_life, is_dead
from .policy_rules import (
    IN_PERCENT,
    IS_PAID_CONTINUOUSLY,
    MAX_AMOUNT,
    NO_SECOND_LIFE,
    NOT_CONTINUOUS,
    SPOUSE_IS_ASSUMED,
)

# Where each column changes what is paid.
IN_USE = {
    "increases": pl.col("increases").is_not_null(),
    "revaluation": pl.col("revaluation").is_not_null(),
    "joint_share": pl.col("joint_share") != 1,
    "overlap": pl.col("overlap"),
    "death_in_deferment": pl.col("death_in_deferment") == "immediately",
    "death_benefit": pl.col("death_benefit") != 0,
    "refund": pl.col("refund").is_not_null(),
    "guarantee_paid": pl.col("guarantee_paid") == "lump_sum",
    "proportionate": pl.col("proportionate"),
    "early_death": pl.col("early_death") == "premium",
}
_GUARANTEED = pl.col("guarantee_years") > 0
# Whether a death before the start forfeits any refund and death_benefit.
IS_FORFEITED_EARLY = pl.col("early_death").is_in(["nothing", "premium"]).fill_null(False)
# Whether it counts instead as a death at the start.
IS_GUARANTEED_FROM_NOW = pl.col("early_death").eq_missing("guarantee") & _GUARANTEED


def _who_is_paid(day: date) -> Iterator[Rule]:
    joint, chance, amount = map(pl.col, ("joint_share", "spouse_probability", "survivor_amount"))
    couple = has_life("_2")
    may_be_couple = couple | SPOUSE_IS_ASSUMED | is_dead("_2", day)
    yield "joint_share", joint.is_between(0, 1), f"not from 0 to 1; {IN_PERCENT}"
    yield "joint_share", (joint == 1) | couple, NO_SECOND_LIFE
    yield "joint_share", (joint == 1) | ~_GUARANTEED, "given with a guarantee; keep one"
    yield "spouse_probability", chance.is_between(0, 1), f"not from 0 to 1; {IN_PERCENT}"
    yield "spouse_probability", (chance == 0) | may_be_couple, NO_SECOND_LIFE
    yield (
        "spouse_probability",
        (chance == 1) | (joint == 1),
        "given with a joint_share other than 1; keep one",
    )
    yield "survivor_amount", (amount == 0) | may_be_couple, NO_SECOND_LIFE
    yield (
        "survivor_amount",
        amount.is_null() | pl.col("survivor_share").is_null(),
        "given with survivor_share; keep one",
    )
    yield (
        "survivor_amount",
        amount
        <= pl.max_horizontal(PENSIONS) * pl.when(IS_PAID_CONTINUOUSLY).then(1).otherwise(MAX_SHARE),
        f"over {MAX_SHARE} times annual_amount, or over it with continuous payment; correct one",
    )


def _refund() -> Iterator[Rule]:
    refund, on_first_life = pl.col("refund"), pl.col("refund_on").eq_missing("first_life")
    none = refund.is_null()
    yield "refund", none | ~_GUARANTEED, "given with a guarantee; keep one"
    yield "refund", none | pl.col("term_years").is_null(), "given with term_years; keep one"
    yield (
        "refund_amount",
        none | pl.col("refund_amount").is_not_null(),
        "empty though there is a refund; fill in the premium, or the protected part of it",
    )
    yield (
        "refund_on",
        ~on_first_life | (refund == "cash"),
        "first_life is for a cash refund; leave it empty",
    )


def _early_death(day: date) -> Iterator[Rule]:
    yield (
        "refund_amount",
        ~IN_USE["early_death"]
        | pl.col("refund_amount").is_not_null()
        | (pl.col("start_date") <= day).fill_null(False),
        "empty though early_death is premium; fill it in",
    )
    for name, code in (("death_in_deferment", "nothing"), ("guarantee_paid", "lump_sum")):
        yield (
            "early_death",
            ~IS_GUARANTEED_FROM_NOW | (pl.col(name) != code),
            f"guarantee, given with a {name} of {code}; keep one",
        )


def rules(day: date) -> Iterator[Rule]:
    for name in (column.name for column in BENEFIT_COLUMNS if column.unit == "money"):
        yield name, pl.col(name) >= 0, "negative; correct it"
        yield name, pl.col(name) <= MAX_AMOUNT, "over a million million; correct it"
    for name, used in IN_USE.items():
        yield name, ~used | ~IS_PAID_CONTINUOUSLY, f"a benefit {NOT_CONTINUOUS}"
    for name in ("escalation_rate", "escalation_amount"):
        yield (
            "increases",
            ~IN_USE["increases"] | (pl.col(name) == 0),
            f"given with {name}; keep one",
        )
    yield from _who_is_paid(day)
    yield from _refund()
    yield from _early_death(day)


@lru_cache(maxsize=4)
def benefit_schema(day: date) -> Schema:
    return schema_of({column.name: column.dtype for column in BENEFIT_COLUMNS}, rules(day))
