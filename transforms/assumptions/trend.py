"""How far mortality may depart from the basis: the models' indices as one random walk.

Arrays by index have those of the first population, then the second's, and so on. Arrays by year
ahead begin with the valuation's own, in which there is no departure.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from dewitt.schemas.basis import MAX_YEARS, Departure
from dewitt.schemas.errors import InputError

from . import mortality_models
from .arithmetic import Floats
from .mortality_models import Fit

_AHEAD = np.arange(MAX_YEARS + 2)


@dataclass(frozen=True)
class Trend:
    model: str
    ages: list[int]
    years: list[int]
    fits: dict[str, Fit]

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([fit.values for fit in self.fits.values()])

    @property
    def span(self) -> int:
        return self.years[-1] - self.years[0]

    @cached_property
    def drift(self) -> Floats:
        return np.asarray((self.values[:, -1] - self.values[:, 0]) / self.span)

    @cached_property
    def covariance(self) -> Floats:
        """Of a year's steps. One that crosses years left out counts once, at its own length."""
        gaps = np.diff(self.years)
        steps = (np.diff(self.values) - np.outer(self.drift, gaps)) / np.sqrt(gaps)
        return np.asarray(np.einsum("ay,by->ab", steps, steps) / (len(gaps) - 1))

    @cached_property
    def over_time(self) -> Floats:
        """Cov(W(h), W(g)) is min(h, g) + h·g/n times the steps': their sum, and the drift's
        error."""
        return np.asarray(np.minimum.outer(_AHEAD, _AHEAD) + np.outer(_AHEAD, _AHEAD) / self.span)

    @cached_property
    def loadings(self) -> Floats:
        """By population, its index, and every age, which takes the nearest that was fitted."""
        nearest = (np.arange(MAX_YEARS + 1) - self.ages[0]).clip(0, len(self.ages) - 1)
        return np.array([fit.loadings[:, nearest] for fit in self.fits.values()])

    def covariance_with(self, gradient: Floats) -> Floats:
        """Of each W(h) with Σ gradient·W. It points along the path on which that rises fastest."""
        return np.asarray(
            np.einsum(
                "ab,bh->ah", self.covariance, np.einsum("bg,gh->bh", gradient, self.over_time)
            )
        )

    def deviation(self, gradient: Floats) -> float:
        """The standard deviation of Σ gradient·W."""
        return float(np.sqrt(max((gradient * self.covariance_with(gradient)).sum(), 0.0)))

    def steepest_paths(self, gradient: Floats) -> Floats:
        """For each population by itself, its steepest path, at one standard deviation."""
        path, size = np.zeros_like(gradient), self.loadings.shape[1]
        for first in range(0, len(gradient), size):
            own, rows = np.zeros_like(gradient), slice(first, first + size)
            own[rows] = gradient[rows]
            path[rows] = self.covariance_with(own)[rows] / (self.deviation(own) or 1.0)
        return path

    def departure(self, path: Floats, year: int) -> Departure:
        by_population = path.reshape(*self.loadings.shape[:2], -1)
        return Departure(year, np.exp(np.einsum("pax,pah->pxh", self.loadings, by_population)))

    def summary(self) -> pl.DataFrame:
        """The rows of `trend_fit`."""
        rows = [
            (name, self.model, index, fit.deviance)
            for name, fit in self.fits.items()
            for index in fit.names
        ]
        named = pl.DataFrame(rows, ["population", "model", "index", "deviance"], orient="row")
        spread = np.sqrt(np.diag(self.covariance))
        return named.select(
            pl.exclude("deviance"), drift=self.drift, volatility=spread, deviance="deviance"
        )


def fit_trend(history: pl.DataFrame, model: str) -> Trend:
    """From the rows of `trend_history`."""
    ages, years = (history[name].unique().sort().to_list() for name in ("age", "year"))
    fits = {}
    for (name,), rows in history.partition_by("population", as_dict=True).items():
        counts = (
            rows.sort("age", "year")[c].to_numpy().reshape(len(ages), -1)
            for c in ("deaths", "exposure")
        )
        with np.errstate(all="ignore"):
            fit = getattr(mortality_models, model)(*counts)
        if fit is None:
            raise InputError(
                f'trend: the {model} fit does not converge for the population "{name}". That '
                "happens where an age or a year has hardly any deaths, or the rates have no trend. "
                "Narrow `ages` or `years`, or use a larger population."
            )
        fits[name] = fit
    return Trend(model, ages, years, fits)
