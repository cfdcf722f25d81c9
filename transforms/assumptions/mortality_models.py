"""The Lee–Carter and Cairns–Blake–Dowd models, fitted by maximum likelihood.

Deaths and exposures have a row for each age and a column for each year.
"""

from dataclasses import dataclass

import numpy as np

from .arithmetic import Floats

MOST_STEPS, TOLERANCE = 2000, 1e-11


@dataclass(frozen=True)
class Fit:
    """For each index, its `loadings` by age and its `values` by year. The `residuals` are the
    signed roots of each cell's part of the deviance."""

    names: tuple[str, ...]
    loadings: Floats
    values: Floats
    residuals: Floats

    @property
    def deviance(self) -> float:
        return float((self.residuals**2).sum())


def lee_carter(deaths: Floats, exposures: Floats) -> Fit | None:
    """Deaths are Poisson with mean E·exp(a + b·k), with Σb = 1 and Σk = 0. Newton's method takes
    each of a, k and b in turn. None if it does not converge."""
    a = np.log(deaths.sum(axis=1) / exposures.sum(axis=1))
    b, k = np.full(len(a), 1 / len(a)), np.zeros(deaths.shape[1])

    def expected() -> Floats:
        return np.asarray(exposures * np.exp(a[:, None] + np.outer(b, k)))

    for _ in range(MOST_STEPS):
        before, by_age = expected(), b[:, None]
        k = k + ((deaths - before) * by_age).sum(axis=0) / (before * by_age**2).sum(axis=0)
        a, k = a + b * k.mean(), k - k.mean()
        b = b + ((deaths - expected()) * k).sum(axis=1) / (expected() * k**2).sum(axis=1)
        b, k = b / b.sum(), k * b.sum()
        a = a + np.log(deaths.sum(axis=1) / expected().sum(axis=1))
        change = np.abs(expected() / before - 1).max()
        if not change >= TOLERANCE:
            break
    parts = _log_ratio(deaths, expected()) - (deaths - expected())
    return (
        Fit(("k",), b[None], k[None], _residuals(parts, deaths - expected()))
        if change < TOLERANCE
        else None
    )


def cbd(deaths: Floats, exposures: Floats) -> Fit | None:
    """Deaths are binomial out of E + D/2, with logit q = k₁ + (x − mean age)·k₂. Each year is a
    logistic regression of its own. None if it does not converge."""
    lives, ages = exposures + deaths / 2, np.arange(len(deaths), dtype=float)
    x = (ages - ages.mean())[:, None]
    k1, k2 = np.log(deaths.sum(axis=0) / (lives - deaths).sum(axis=0)), np.zeros(deaths.shape[1])
    for _ in range(MOST_STEPS):
        q = 1 / (1 + np.exp(-k1 - x * k2))
        excess, weight = deaths - lives * q, lives * q * (1 - q)
        centre = (weight * x).sum(axis=0) / weight.sum(axis=0)
        slope = (excess * (x - centre)).sum(axis=0) / (weight * (x - centre) ** 2).sum(axis=0)
        level = excess.sum(axis=0) / weight.sum(axis=0) - centre * slope
        # A long first step would overshoot.
        change = np.abs(level + x * slope).max(axis=0)
        k1, k2 = k1 + level / np.maximum(change, 1), k2 + slope / np.maximum(change, 1)
        if not change.max() >= TOLERANCE:
            break
    parts = _log_ratio(deaths, lives * q) + _log_ratio(lives - deaths, lives * (1 - q))
    loadings = np.array([np.ones(len(ages)), x[:, 0]])
    fit = Fit(("k1", "k2"), loadings, np.array([k1, k2]), _residuals(parts, excess))
    return fit if change.max() < TOLERANCE and (deaths <= lives).all() else None


def _log_ratio(actual: Floats, expected: Floats) -> Floats:
    return np.asarray(actual * np.log(np.where(actual > 0, actual, 1) / expected))


def _residuals(parts: Floats, excess: Floats) -> Floats:
    return np.asarray(np.sign(excess) * np.sqrt(2 * parts.clip(0)))
