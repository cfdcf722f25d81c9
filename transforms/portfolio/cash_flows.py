"""Expected payments by month, and what they say about interest risk."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import polars as pl

from dewitt.schemas.analysis_tables import KEY_TERMS
from dewitt.schemas.basis import Basis, Curve
from dewitt.transforms.annuity.payments import expected_payments
from dewitt.transforms.annuity.valuation import books
from dewitt.transforms.assumptions.calendar import YEAR, month_of
from dewitt.transforms.assumptions.interest import discount

from .queries import sums_by

TIME = pl.col("time")


def payments_by_segment(
    terms: pl.DataFrame, keys: Sequence[str], basis: Basis, day: date
) -> Iterator[tuple[dict[str, pl.Expr], pl.DataFrame]]:
    """Each combination of segment values, as literals, with its expected payments."""
    whole = terms.with_columns(amount=pl.col("amount") * pl.col("scale"))
    for book in books(whole, basis, day):
        for policies in book.policies.partition_by(keys) if keys else [book.policies]:
            values = {key: pl.lit(policies[key][0]) for key in keys}
            yield values, expected_payments(book.holding(policies))


def present_value(payments: pl.DataFrame, curve: Curve) -> float:
    return float(payments.select(pl.col("payment") * discount(curve, TIME)).to_numpy().sum())


def _measured(payments: pl.DataFrame, curve: Curve) -> pl.DataFrame:
    """With each payment's present value, and its derivatives in the spot rate for its term."""
    years, worth = TIME / YEAR, pl.col("present_value")
    # One over (1 + spot rate); at time 0 it is multiplied by 0.
    yearly = (discount(curve, TIME).log() / years).exp().fill_nan(1.0)
    return payments.with_columns(
        present_value=pl.col("payment") * discount(curve, TIME)
    ).with_columns(
        timed=worth * years,
        slope=worth * years * yearly,
        curvature=worth * years * (years + 1) * yearly * yearly,
    )


def by_month(payments: pl.DataFrame, curve: Curve, day: date) -> pl.DataFrame:
    rows = _measured(payments, curve).with_columns(month=month_of(TIME, day))
    return sums_by(rows.drop("time").rename({"payment": "expected_payment"}), ["month"])


def by_key_term(payments: pl.DataFrame, curve: Curve) -> pl.DataFrame:
    """Each payment's slope is shared between the key terms on either side of it."""
    years, slope = _measured(payments, curve).select(TIME / YEAR, "slope").to_numpy().T
    shares = (np.interp(years, KEY_TERMS, tent) for tent in np.eye(len(KEY_TERMS)))
    return pl.DataFrame({"term": KEY_TERMS, "slope": [(share * slope).sum() for share in shares]})
