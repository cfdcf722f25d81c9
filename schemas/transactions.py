"""The columns of a transaction, what makes one valid, and the `[transactions]` section."""

from collections.abc import Iterator
from datetime import date

import polars as pl
from pydantic import Field

from .checks import Rule, Schema, schema_of
from .columns import DATE, NUMBER, TEXT, Column
from .policy_rules import MAX_AMOUNT
from .policy_settings import RecordSettings

KINDS = ("pension", "lump_sum", "recovery", "contribution", "expense")
TRANSACTION_COLUMNS = (
    Column("policy_id", TEXT, "The policy, or a member's row. Give this or the `life_id`."),
    Column("life_id", TEXT, "The person."),
    Column("date", DATE, "When it was paid."),
    Column("amount", NUMBER, "Positive, whichever way it went. Negative undoes one.", "money"),
    Column("kind", TEXT, f"One of {', '.join(f'`{kind}`' for kind in KINDS)}.", default="pension"),
)
# The others need be nobody's.
IS_PERSONAL = pl.col("kind").is_in(KINDS[:3])


class TransactionSettings(RecordSettings):
    NAMES = tuple(column.name for column in TRANSACTION_COLUMNS)

    files: list[str] = Field(min_length=1)
    """Paths or patterns of what was paid since the previous date."""
    recoveries_are_negative: bool | None = None
    """Whether money that came back is written as negative. If not, that undoes a recovery."""


def _rules(day: date) -> Iterator[Rule]:
    has_id = pl.coalesce("policy_id", "life_id").is_not_null()
    yield (
        "policy_id",
        has_id | ~IS_PERSONAL,
        "empty; give it or a life_id, and map any other heading in `columns` under [transactions]",
    )
    for name in ("date", "amount"):
        yield name, pl.col(name).is_not_null(), "empty; fill it in"
    yield "date", pl.col("date") <= day, "after the valuation date; give it with a later date"
    yield "amount", pl.col("amount").abs() <= MAX_AMOUNT, "over a million million; correct it"
    yield (
        "kind",
        pl.col("kind").is_in(KINDS),
        f"not one of {', '.join(KINDS)}; translate it in `values` under [transactions]",
    )


def transaction_schema(day: date) -> Schema:
    return schema_of({column.name: column.dtype for column in TRANSACTION_COLUMNS}, _rules(day))
