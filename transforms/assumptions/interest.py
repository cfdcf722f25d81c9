"""Discount factors. Their logarithm is linear between a curve's terms, and beyond the last."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import polars as pl

from dewitt.schemas.basis import Curve

from .arithmetic import Floats, look_up, ratio
from .calendar import YEAR

# The room that each curve has in `end_to_end`.
CURVE_DAYS = 2000 * YEAR


@lru_cache(maxsize=4)
def end_to_end(curves: tuple[Curve, ...]) -> Floats:
    """Times, and the logarithms of their discount factors, between which those are linear. Curve
    number n, counted from 1, begins at n × `CURVE_DAYS`."""
    points = [np.zeros((2, 1))]
    for number, curve in enumerate(curves, start=1):
        terms = np.array([0.0, *curve.terms])
        times, logs = terms * YEAR, -terms * np.log1p([0.0, *curve.rates])
        last_slope = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
        logs = np.append(logs, logs[-1] + last_slope * (CURVE_DAYS - 1 - times[-1]))
        points.append(np.array([np.append(times, CURVE_DAYS - 1) + number * CURVE_DAYS, logs]))
    return np.hstack(points)


def discount(curve: Curve, time: pl.Expr) -> pl.Expr:
    knots = pl.Series([0.0, *(term * YEAR for term in curve.terms)])
    logs = pl.Series(
        [0.0, *(-term * math.log1p(r) for term, r in zip(curve.terms, curve.rates, strict=True))]
    )
    slopes = (logs.diff() / knots.diff())[1:]
    if len(slopes) == 1:
        return (time * float(slopes[0])).exp()
    piece = pl.lit(knots[1:-1]).search_sorted(time.cast(pl.Float64))
    return (look_up(logs, piece) + look_up(slopes, piece) * (time - look_up(knots, piece))).exp()


def discount_at(curve: Curve, days: float) -> float:
    return float(pl.DataFrame({"time": [days]}).select(discount(curve, pl.col("time"))).item())


def daily_discounts(curve: Curve, days: int) -> pl.Series:
    return pl.select(discount(curve, pl.int_range(days))).to_series()


def deferment_factors(curve: Curve, days: int) -> Floats:
    """For a start on each day: what the interest before it makes of the usual discount factor.
    A payment that comes earlier has the factor of its own day."""
    early = daily_discounts(curve.before_start or curve, days).to_numpy()
    return np.asarray(early / daily_discounts(curve, days).to_numpy())


def deferment_factor(curve: Curve, start: pl.Expr) -> pl.Expr:
    if not curve.before_start:
        return pl.lit(1.0)
    time = start.clip(lower_bound=0)
    return ratio(discount(curve.before_start, time), discount(curve, time))


def rolled_forward(curve: Curve, days: int) -> Curve:
    """The curve that this one implies for a later date: its forward rates come true."""
    early = curve.before_start and rolled_forward(curve.before_start, days)
    if len(curve.terms) == 1:
        return replace(curve, before_start=early)
    terms = [term - days / YEAR for term in curve.terms if term * YEAR > days] or [1.0]
    then = discount_at(curve, days)
    rates = [(then / discount_at(curve, days + term * YEAR)) ** (1 / term) - 1 for term in terms]
    return Curve(tuple(terms), tuple(rates), before_start=early)


def is_same(one: Curve, other: Curve) -> bool:
    """But for rounding."""
    if len(one.terms) != len(other.terms) or bool(one.before_start) != bool(other.before_start):
        return False
    close = np.allclose([one.terms, one.rates], [other.terms, other.rates], rtol=0, atol=1e-12)
    return close and (
        not one.before_start or is_same(one.before_start, other.before_start or other)
    )
