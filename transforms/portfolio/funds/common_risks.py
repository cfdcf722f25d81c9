"""Risks that all lives share, each as one standard normal Z that moves a total and its spread."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
from numpy.polynomial import Polynomial, hermite_e

from dewitt.schemas.basis import Basis
from dewitt.schemas.columns import WHOLE_BOOK
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.trend import Trend
from dewitt.transforms.benefits.payments import Payments
from dewitt.transforms.portfolio.projection.scenarios import with_multiplier

Key = tuple[str, str]

# Up to this σ, three points of Z are enough.
USUAL_SIGMA = 0.1
# The book is valued on the trend's path at so many standard deviations, each way.
MEASURED_SCORES = (-2.2, 0.0, 2.2)


@dataclass(frozen=True)
class Effect:
    """On one total, as polynomials in Z."""

    reserve_change: Polynomial
    deviation_ratio: Polynomial

    @property
    def slope(self) -> float:
        return float(self.reserve_change.coef[1])


@dataclass(frozen=True)
class CommonRisk:
    """`stressed` gives payments and a basis at a value of Z. `points` are Gauss–Hermite's, with
    their weights."""

    effects: dict[Key, Effect]
    stressed: Callable[[Payments, Basis, float], tuple[Payments, Basis]]
    points: dict[float, float]

    def in_part(self, share: float) -> "CommonRisk":
        """For a part of the book that has this share of its effect on the reserve."""
        effects = {
            k: replace(e, reserve_change=e.reserve_change * share) for k, e in self.effects.items()
        }
        return replace(self, effects=effects)


def _points(count: int) -> dict[float, float]:
    points, weights = hermite_e.hermegauss(count)
    return dict(zip(points.round(14).tolist(), (weights / weights.sum()).tolist(), strict=True))


def _effect(at: Floats, rows: pl.DataFrame, per_z: float) -> Effect:
    """Through the `reserve` and `variance` measured at some points, with the basis in the middle.
    One unit of Z moves the point by `per_z`."""
    reserves, variances, middle = (
        rows["reserve"].to_numpy(),
        rows["variance"].to_numpy(),
        len(at) // 2,
    )
    ratios = np.sqrt(variances / (variances[middle] or 1.0))
    measured = np.column_stack([reserves - reserves[middle], ratios])
    change, ratio = np.linalg.solve(np.vander(at, increasing=True), measured).T
    powers = per_z ** np.arange(len(at))
    return Effect(Polynomial(change * powers), Polynomial(ratio * powers))


def measured_factors(sigma: float) -> list[float]:
    """The multipliers at which the whole book is valued, with 1 in the middle. For the usual σ,
    the standard sensitivities serve."""
    return (
        [0.8, 1.0, 1.1] if sigma <= USUAL_SIGMA else [float(np.exp(sigma * z)) for z in _points(7)]
    )


def level_risk(sigma: float, measured: pl.DataFrame) -> CommonRisk:
    """Every rate is multiplied by exp(σZ). `measured` has each total at the `measured_factors`."""

    def stressed(payments: Payments, basis: Basis, z: float) -> tuple[Payments, Basis]:
        return with_multiplier(payments, float(np.exp(sigma * z))), basis

    totals = measured.partition_by("segment", "value", as_dict=True).items()
    effects = {
        (s, v): _effect(np.log(rows["point"].to_numpy()), rows, sigma) for (s, v), rows in totals
    }
    return CommonRisk(effects, stressed, _points(3 if sigma <= USUAL_SIGMA else 7))


class TrendPaths:
    """From each total's summed gradients."""

    def __init__(self, trend: Trend, sums: pl.DataFrame, day: date) -> None:
        self.trend, self.year = trend, day.year
        self._sums = sums.partition_by("segment", "value", as_dict=True)
        self.path = trend.steepest_paths(self.gradient((WHOLE_BOOK, WHOLE_BOOK)))

    def gradient(self, key: Key) -> Floats:
        gradient = np.zeros((len(self.trend.drift), len(self.trend.over_time)))
        if key in self._sums:
            gradient.flat[self._sums[key]["term"].to_numpy()] = self._sums[key]["rise"].to_numpy()
        return gradient

    def stressed(self, payments: Payments, basis: Basis, z: float) -> tuple[Payments, Basis]:
        return payments, replace(basis, departure=self.trend.departure(z * self.path, self.year))

    def risk(self, measured: pl.DataFrame) -> CommonRisk:
        """A total moves along its own steepest path, and bends as it was `measured` to on the
        book's."""
        effects = {}
        for (segment, value), rows in measured.partition_by(
            "segment", "value", as_dict=True
        ).items():
            gradient = self.gradient((segment, value))
            deviation, along = self.trend.deviation(gradient), float((gradient * self.path).sum())
            effects[segment, value] = (
                _effect(np.array(MEASURED_SCORES), rows, deviation / along)
                if abs(along) > 0.25 * deviation
                else Effect(Polynomial([0, deviation]), Polynomial([1.0]))
            )
        return CommonRisk(effects, self.stressed, _points(3))
