"""The markets' part of a fund: each total's value on the paths, with its other risks on top."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np
import polars as pl
from numpy.polynomial.polynomial import polyval

from dewitt.transforms.annuity import Distribution
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.markets import Paths

from .common_risks import Effect, Key
from .convolution import Mixture

# The outcomes that stand for the paths and the common risks together.
POINTS = 8192
# The model points are valued at these shifts of interest.
MEASURED_SHIFTS = (-0.01, 0.01)
# Multiples of these fill a square evenly. They are powers of the plastic number.
_STRIDES = (0.7548776662466927, 0.5698402909980532)


@cache
def _normal_scores(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf((at + 0.5) / count) for at in range(count)])


@dataclass(frozen=True)
class MarketRisk:
    """`reserves` has each total's on each path, and `measured` its model points' `reserve` and
    `variance` at the `MEASURED_SHIFTS`. `assets` is the whole book's."""

    paths: Paths
    reserves: Mapping[Key, Floats]
    measured: Mapping[Key, pl.DataFrame]
    assets: Floats

    def mixture(
        self,
        key: Key,
        reserve: float,
        lives: Distribution,
        effects: Sequence[Effect],
        net: bool = False,
    ) -> Mixture:
        """Of a total's present value, less the assets if `net`. The risks of mortality are larger
        on a path that makes the reserve larger, as they are at lower interest."""
        path, values = self._spread_evenly(self.reserves[key] - self.assets * net)
        means, variances = (self.measured[key][name].to_numpy() for name in ("reserve", "variance"))
        with np.errstate(all="ignore"):
            power = np.log(variances[0] / variances[1]) / np.log(means[0] / means[1]) / 2
            scales = np.nan_to_num(
                (self.reserves[key][path] / reserve) ** np.clip(power, 0, 5), nan=1.0
            )
        stretches, count = scales.clip(0.01), len(values)
        for effect, stride in zip(effects, _STRIDES, strict=False):
            z = _normal_scores(count)[(np.arange(count) * stride % 1).argsort().argsort()]
            values = values + scales * effect.reserve_change(z)
            stretches = stretches * np.maximum(effect.deviation_ratio(z), 0.01)
        return Mixture(lives, values, stretches, np.full(count, 1 / count))

    def _spread_evenly(self, values: Floats) -> tuple[Integers, Floats]:
        """Equally likely outcomes, each with the path that it is taken from.

        A few thousand draws are too ragged in the tail. But most of a model's value is a cubic in
        one normal variable, found by regression on the scores. So each outcome has that variable
        at its exact quantile, and only the remainder from a path nearby.
        """
        scores, covariance, count = self.paths.scores, self.paths.covariance, len(values)
        if scores is None or covariance is None or not np.ptp(values):
            path = np.argsort(values, kind="stable").repeat(-(-POINTS // count))
            return path, values[path]
        slopes = _regression(scores, values - values.mean())
        score = (
            np.einsum("s,sp->p", slopes, scores)
            / np.einsum("s,st,t", slopes, covariance, slopes) ** 0.5
        )
        cubic, order = (
            _regression(score ** np.arange(4)[:, None], values),
            np.argsort(score, kind="stable"),
        )
        exact, numbers = _normal_scores(max(POINTS, count)), np.arange(max(POINTS, count))
        # Several neighbours take turns, so that no one path's remainder decides the tail.
        near = count // 100
        rank = (
            np.searchsorted(score[order], exact).clip(near, count - near - 1)
            + numbers % (2 * near + 1)
            - near
        )
        path = order[rank]
        return path, values[path] + polyval(exact, cubic) - polyval(score[path], cubic)


def _regression(rows: Floats, values: Floats) -> Floats:
    products = np.einsum("ap,bp->ab", rows, rows)
    return np.asarray(np.linalg.lstsq(products, np.einsum("ap,p->a", rows, values), rcond=1e-10)[0])
