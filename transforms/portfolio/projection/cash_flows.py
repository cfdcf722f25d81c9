"""Expected payments by month, and what they say about interest risk."""

from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.schemas.analysis_tables import KEY_TERMS
from dewitt.schemas.basis import Curve
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.interest import daily_discounts

Columns = dict[str, NDArray[Any]]
_RISKS = ("present_value", "timed", "slope", "curvature")


def key_term_tents(years: Floats | Integers) -> Floats:
    """For each time, its share at each key term."""
    return np.column_stack([np.interp(years, KEY_TERMS, tent) for tent in np.eye(len(KEY_TERMS))])


@lru_cache(maxsize=4)
def _weights(curve: Curve, days: int) -> Floats:
    """What 1 on each day adds to the `_RISKS`: the present value, and its derivatives in the spot
    rate. Then the slope again, shared between the key terms on either side of the day."""
    years, value = np.arange(days) / YEAR, daily_discounts(curve, days).to_numpy()
    # One over (1 + spot rate); at time 0 it is multiplied by 0.
    yearly = value ** (1 / np.maximum(years, 1 / YEAR))
    slope = value * years * yearly
    tents = slope * key_term_tents(years).T
    return np.array([value, value * years, slope, slope * (years + 1) * yearly, *tents])


def deferment_weights(curve: Curve, days: int) -> Floats:
    """By the day of the start: the `deferment_factors`, and the same times what the interest
    before the start adds to the slope, to the curvature, and to the slope at each key term."""
    early, usual = (_weights(each, days) for each in (curve.before_start or curve, curve))
    slopes = [weights[2:] / weights[0] for weights in (early, usual)]
    gaps = slopes[0] - slopes[1]
    gaps[1] -= 2 * gaps[0] * slopes[1][0]
    return np.asarray(early[0] / usual[0] * np.vstack([np.ones(days), gaps]))


def summarised(
    by_day: Floats, weighted: Floats, values: Floats, curve: Curve, today: int
) -> dict[str, Columns]:
    """Instalments, sums on death, cash and expenses by day, as sums by month, by key term and in
    all. With other interest before the start, `weighted` has their total by the
    `deferment_weights`. With a rate for each policy, `values` has their present value."""
    paid = by_day.sum(axis=0)
    paid = paid[: np.flatnonzero(paid).max(initial=0) + 1]
    weights, days = _weights(curve, by_day.shape[1])[:, : len(paid)], len(paid)
    # The first month is the rest of this one.
    starts = np.arange(-(today % MONTH), days, MONTH).clip(0)
    years = np.arange(days) / YEAR
    valued = values[:days] if len(values) else weighted[0, :days] if curve.before_start else paid
    daily = {
        "expected_payment": paid,
        "present_value": valued * weights[0],
        "on_death": by_day[1, :days],
        "cash": by_day[2, :days],
        "expenses": by_day[3, :days],
        "paid_timed": (timed := paid * years),
        "paid_timed_twice": timed * years,
    }
    months = {name: np.add.reduceat(amounts, starts) for name, amounts in daily.items()}
    paying = np.flatnonzero(months["expected_payment"])
    months = {name: amounts[paying] for name, amounts in months.items()}
    yearly = ("expected_payment", "present_value")
    by_year = {name: np.add.reduceat(daily[name], np.arange(0, days, YEAR)) for name in yearly}
    sums = np.einsum("kd,d->k", weights, valued)
    if curve.before_start:
        sums[2:] += np.einsum("kd,d->k", weighted[1:, :days], weights[0])
        sums[3] += 2 * (weighted[1, :days] * weights[2]).sum()
    return {
        "months": months | {"month": today // MONTH + paying},
        "years": by_year | {"year": np.arange(len(by_year[yearly[0]]))},
        "risks": {name: sums[at : at + 1] for at, name in enumerate(_RISKS)},
        "key_terms": {"term": np.array(KEY_TERMS), "slope": sums[len(_RISKS) :]},
    }


def equivalent_rates(months: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """For each total, the flat rate at which its months' payments have their present value, by
    Newton's method. A month's payments are discounted by the mean and the variance of their times.
    """
    months, names = (
        months.filter(pl.col("expected_payment") > 0),
        ["expected_payment", "paid_timed", "paid_timed_twice", "present_value"],
    )
    paid, timed, twice, value = (months[name].to_numpy() for name in names)
    starts = (
        months.select(pl.struct(keys).rle_id().diff().fill_null(1).cast(bool).arg_true())
        .to_series()
        .to_numpy()
    )
    sizes, force = np.diff(starts, append=len(paid)), np.zeros(len(starts))
    mean, target = timed / paid, np.add.reduceat(value, starts)
    spread = (twice / paid - mean * mean).clip(0, 1 / 144)
    with np.errstate(all="ignore"):
        for _ in range(30):
            each = force.repeat(sizes)
            worth = paid * np.exp(each * (each * spread / 2 - mean))
            total = np.add.reduceat(worth, starts)
            force += (
                step := np.log(total / target) * total / np.add.reduceat(worth * mean, starts)
            )
            if not (np.abs(step) > 1e-13).any():
                break
    return months[starts].select(*keys, equivalent_rate=pl.Series(np.expm1(force)).fill_nan(None))
