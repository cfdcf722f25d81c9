"""What was really paid, beside what was due."""

import polars as pl

from dewitt.schemas.columns import EMPTY_SEGMENT
from dewitt.transforms.portfolio.sql.queries import sums_by

_IDS = ("policy_id", "row_id", "life_id")


def with_paid(payments: pl.DataFrame, transactions: pl.DataFrame | None) -> pl.DataFrame:
    """A payment to a member is shared among the tranches by what each was due. One to somebody who
    is not in the book has a row of its own."""
    due = pl.col("due") - pl.col("owed")
    if transactions is None:
        return payments.with_columns(paid=due)
    sign = pl.col("kind").replace_strict({"pension": 1.0, "recovery": -1.0}, default=None)
    left = transactions.select("policy_id", "life_id", paid=sign * pl.col("amount")).drop_nulls(
        "paid"
    )
    payments = payments.with_columns(paid=0.0)
    for key in _IDS:
        given = pl.col("life_id") if key == "life_id" else pl.col("policy_id")
        is_theirs = given.is_in(payments[key].drop_nulls().implode()).fill_null(False)
        totals = sums_by(left.filter(is_theirs).select(given.alias(key), "paid"), [key])
        weights = sums_by(payments.select(key, weight=due.abs(), rows=1.0), [key])
        found = payments.select(key).join(weights, key, "left", maintain_order="left")
        found = found.join(totals, key, "left", maintain_order="left")
        share = (
            pl.when(found["weight"] > 0)
            .then(due.abs() / found["weight"])
            .otherwise(1 / found["rows"])
        )
        payments = payments.with_columns(pl.col("paid") + (share * found["paid"]).fill_null(0.0))
        left = left.filter(~is_theirs)
    others = sums_by(left, ["policy_id", "life_id"]).with_columns(due=0.0, owed=0.0)
    rows = pl.concat([payments, others], how="diagonal")
    rows = rows.with_columns(pl.col(r"^segment_\d+$").fill_null(EMPTY_SEGMENT))
    return rows.filter(pl.any_horizontal(pl.col("due", "owed", "paid") != 0))


def differences(payments: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """The partial sums that make the step `payments` what was really paid."""
    excess = pl.col("paid") - pl.col("due") + pl.col("owed")
    sums = sums_by(payments.select(*keys, amount=excess), keys).with_columns(
        policies=0.0, annual_amount=0.0
    )
    return pl.concat(
        [
            sums.with_columns(-pl.col("amount"), step=pl.lit("payments")),
            sums.with_columns(step=pl.lit("payment_differences")),
        ]
    )
