"""Expected payments by month, and what they say about interest risk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.schemas.analysis_tables import KEY_TERMS
from dewitt.schemas.basis import Basis, Curve
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.interest import daily_discounts
from dewitt.transforms.benefits.payments import Payments
from dewitt.transforms.portfolio.sql.queries import numbered
from dewitt.transforms.portfolio.valuing import expenses

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Projection:
    """Turns payments by day from the valuation date into sums by month and by key term."""

    curve: Curve
    today: int
    days: int

    @cached_property
    def _weights(self) -> dict[str, NDArray[Any]]:
        """What 1 on each day adds to the present value, and to its derivatives in the spot rate."""
        years, value = (
            np.arange(self.days) / YEAR,
            daily_discounts(self.curve, self.days).to_numpy(),
        )
        # One over (1 + spot rate); at time 0 it is multiplied by 0.
        yearly = value ** (1 / np.maximum(years, 1 / YEAR))
        return {
            "expected_payment": np.ones(self.days),
            "present_value": value,
            "timed": value * years,
            "paid_timed": years,
            "paid_timed_twice": years * years,
            "slope": value * years * yearly,
            "curvature": value * years * (years + 1) * yearly * yearly,
        }

    @cached_property
    def _tents(self) -> Floats:
        """Each day's slope is shared between the key terms on either side of it."""
        years = np.arange(self.days) / YEAR
        shares = [np.interp(years, KEY_TERMS, tent) for tent in np.eye(len(KEY_TERMS))]
        return np.asarray(np.array(shares) * self._weights["slope"])

    def by_month(self, by_day: Floats, **of_which: Floats) -> dict[str, NDArray[Any]]:
        """The months in which anything is paid, by their number."""
        starts = np.arange(-(self.today % MONTH), self.days, MONTH).clip(0)
        paid = np.add.reduceat(by_day != 0, starts) > 0
        sums = {
            name: np.add.reduceat(by_day * weight, starts) for name, weight in self._weights.items()
        }
        sums |= {name: np.add.reduceat(part, starts) for name, part in of_which.items()}
        months = self.today // MONTH + np.arange(len(starts))
        return {name: column[paid] for name, column in (sums | {"month": months}).items()}

    def by_year(self, by_day: Floats) -> dict[str, NDArray[Any]]:
        starts = np.arange(0, self.days, YEAR)
        values = np.add.reduceat(by_day * self._weights["present_value"], starts)
        return {"year": starts // YEAR, "present_value": values}

    def by_key_term(self, by_day: Floats) -> dict[str, NDArray[Any]]:
        return {"term": np.array(KEY_TERMS), "slope": (self._tents * by_day).sum(axis=1)}


def _by_day(
    payments: Payments, basis: Basis, epv: pl.Series, groups: pl.Series
) -> Iterator[tuple[int, Floats, Floats, Floats]]:
    """Parts of each group's instalments, sums on death and expenses."""
    alike, numbers = numbered(
        pl.DataFrame({"group": groups, "share": expenses.shares(payments, basis)}), len(payments)
    )
    for number, (instalments, on_death) in annuity.expected_payments(payments, basis, numbers):
        group, share = alike.row(number)
        yield group, instalments, on_death, share * (instalments + on_death)
    for group, costs in expenses.per_policy_by_day(payments, basis, epv, groups):
        yield group, 0 * costs, 0 * costs, costs


def project(
    payments: Payments,
    basis: Basis,
    epv: pl.Series,
    segments: pl.DataFrame,
    curves: Mapping[str, Curve],
) -> dict[str, pl.DataFrame]:
    """Partial sums by segment values: of `months`, `years` and `key_terms`, and the reserve on
    other
    `curves`.

    The payments do not depend on interest, so a scenario of interest need only discount them again.
    """
    groups, numbers = numbered(segments, len(payments))
    projection = cache(partial(Projection, basis.curve, payments.today))
    discounts = cache(
        lambda days: np.array([daily_discounts(curve, days) for curve in curves.values()]).reshape(
            -1, days
        )
    )
    parts: dict[str, list[dict[str, NDArray[Any]]]] = {
        "months": [],
        "years": [],
        "key_terms": [],
        "scenarios": [],
    }
    for group, instalments, on_death, costs in _by_day(payments, basis, epv, numbers):
        by_day = instalments + on_death + costs
        own = projection(len(by_day))
        stressed = {
            "scenario": np.array(list(curves), str),
            "reserve": (discounts(len(by_day)) * by_day).sum(axis=1),
        }
        for name, sums in zip(
            parts,
            (
                own.by_month(by_day, on_death=on_death, expenses=costs),
                own.by_year(by_day),
                own.by_key_term(by_day),
                stressed,
            ),
            strict=True,
        ):
            parts[name].append(sums | {"group": np.full(len(next(iter(sums.values()))), group)})
    frames = {
        name: pl.DataFrame(
            {column: np.concatenate([part[column] for part in own]) for column in own[0]}
        )
        for name, own in parts.items()
    }
    month = pl.col("month")
    frames["months"] = frames["months"].with_columns(month=pl.date(month // 12, month % 12 + 1, 1))
    return {
        name: rows.with_columns(*groups[rows["group"]] if groups.width else ()).drop("group")
        for name, rows in frames.items()
    }


def equivalent_rate(months: pl.DataFrame) -> float | None:
    """The flat rate at which some months' payments have their present value, by Newton's method.

    A month's payments are discounted by the mean and the variance of their times.
    """
    names = ("expected_payment", "paid_timed", "paid_timed_twice", "present_value")
    paid, timed, twice, value = months.filter(pl.col(names[0]) > 0).select(names).to_numpy().T
    if not timed.sum():
        return None
    mean, force = timed / paid, 0.0
    spread = (twice / paid - mean * mean).clip(0, 1 / 144)
    for _ in range(30):
        worth = paid * np.exp(force * (force * spread / 2 - mean))
        force += np.log(worth.sum() / value.sum()) * worth.sum() / (worth * mean).sum()
    return float(np.expm1(force))
