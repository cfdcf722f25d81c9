"""A policy's own rate of interest or own locked-in curve, from a column of the user's."""

from datetime import date

import numpy as np
import polars as pl

from dewitt.schemas.basis import RateColumn
from dewitt.transforms.assumptions.arithmetic import Floats, ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of
from dewitt.transforms.assumptions.interest import CURVE_DAYS, end_to_end


def own_rate(column: RateColumn) -> pl.Expr:
    """Null where the text is not a number. A rate has no thousands, so a comma is its decimal
    mark."""
    text = pl.col(column.name).cast(pl.String).str.replace_all(r"\s", "").str.replace(",", ".")
    number = text.str.strip_suffix("%").cast(pl.Float64, strict=False).fill_nan(None)
    divisor = pl.when(text.str.ends_with("%")).then(100.0).otherwise(column.divisor)
    return ratio(number, divisor) + column.spread


def locked_date(column: RateColumn) -> pl.Expr:
    return pl.col(column.name).cast(pl.String).str.to_date("%Y-%m-%d", strict=False)


def curve_number(column: RateColumn) -> pl.Expr:
    """That of the latest curve by each policy's date, from 1. It is 0 where there is none."""
    days = pl.lit(pl.Series([day for day, _ in column.curves]))
    return days.search_sorted(locked_date(column).fill_null(date.min), "right").cast(pl.Int64)


def own_curves(column: RateColumn | None) -> Floats:
    return end_to_end(tuple(curve for _, curve in column.curves) if column else ())


def own_interest(column: RateColumn | None, day: date) -> dict[str, pl.Expr]:
    """The `own_force` and the `own_place` that `Payments` describes."""
    force = place = pl.lit(0.0)
    if column and column.curves:
        elapsed = (day_number_of(day) - day_number(locked_date(column))).clip(lower_bound=0)
        place = (curve_number(column).clip(lower_bound=1) * CURVE_DAYS + elapsed.fill_null(0)).cast(
            pl.Float64
        )
    elif column:
        force = own_rate(column).log1p()
    return {"own_force": force, "own_place": place}


def own_discount(terms: pl.DataFrame, column: RateColumn | None, days: pl.Expr) -> pl.Series:
    """Over so many days, at the `own_interest` that the terms have."""
    force, place, time = terms.select("own_force", "own_place", days.alias("#days")).to_numpy().T
    times, logs = own_curves(column)
    on_curve = np.interp(place + time, times, logs) - np.interp(place, times, logs)
    return pl.Series(np.exp(on_curve * (place > 0) - force * time / YEAR))
