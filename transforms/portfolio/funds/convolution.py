"""The distribution of a book's total present value, by convolving its lives' distributions.

Each life that holds a noticeable share of the variance is taken as it is. The others are sorted by
the shape of their distribution and cut into groups, and a group becomes a number of copies of one
member, so scaled that the variance and the sum of cubed deviations are the group's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dewitt.transforms.annuity import Distribution, quantile_of
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.survival import TIE

# Standard deviations on each side of the mean. By Cantelli's inequality this holds every
# quantile up to 99.5%, and `half_width` widens it for the others.
HALF_WIDTH = 16.0
# The share of the variance that rounding one group to the grid may add.
BLUR = 2e-5
MOST_TRANCHES = 12
TRANSFORMED_AT_ONCE = 16


@dataclass(frozen=True)
class Resolution:
    """A life with `own_share` of the variance is taken as it is, and the rest fall in `groups`.

    The grid has so many `points`. A couple with less than the `dominant_share` of the variance has
    so many `times_of_death` each.
    """

    own_share: float
    groups: int
    points: int
    times_of_death: int
    dominant_share: float


FINE = Resolution(1 / 500, 64, 2**15, 100, 0.05)
# For a segment with very many values.
COARSE = Resolution(1 / 25, 3, 2**12, 50, 0.6)


class ModelPoint(NamedTuple):
    """So many `copies` of a holder's present value times `factor`, each with `share` of the
    variance."""

    holder: int
    copies: int
    factor: float
    share: float


def model_points(
    holders: Integers, epv: Floats, deviation: Floats, counts: Floats, resolution: Resolution
) -> list[ModelPoint]:
    """A holder stands for `counts` lives, and has the figures of them all. A fraction f of a life
    is one more, whose departure from its mean is multiplied by √f."""
    whole, parts = (np.flatnonzero((deviation > 0) & has) for has in (counts >= 1, counts % 1 > 0))
    lives = np.r_[np.floor(counts[whole]), np.ones(len(parts))]
    scale, both = np.r_[np.ones(len(whole)), (counts[parts] % 1) ** 0.5], np.r_[whole, parts]
    holders, epv, deviation = holders[both], (epv / counts)[both], (deviation / counts**0.5)[both]
    share = (scale * deviation) ** 2 / (lives * (scale * deviation) ** 2).sum()
    terms = [
        ModelPoint(holders[at], int(lives[at]), scale[at], share[at])
        for at in np.flatnonzero(share >= resolution.own_share)
    ]
    small, cubes = np.flatnonzero(share < resolution.own_share), lives * share**1.5
    small = small[np.argsort(deviation[small] / epv[small])]
    variation = deviation[small] / epv[small]
    # The nearly certain and the long shots are the most skewed.
    weight = (cubes[small] * np.minimum(variation + 0.2 / variation, 100)).cumsum()
    edges = np.searchsorted(
        weight, np.linspace(0, weight.max(initial=0), resolution.groups + 1)[1:-1]
    )
    for group in np.split(np.arange(len(small)), edges):
        if len(group):
            members = small[group]
            middle = small[min(np.searchsorted(weight, weight[group].mean()), group[-1])]
            variance = (lives[members] * share[members]).sum()
            copies = round(variance**3 / cubes[members].sum() ** 2)
            factor = scale[middle] * np.sqrt(variance / copies / share[middle])
            terms.append(ModelPoint(holders[middle], copies, factor, variance / copies))
    return terms


def tranches(epv: Floats, deviation: Floats, share: float) -> list[tuple[int, float]]:
    """Of one holder's policies, the few that stand for all, each with what to multiply it by to
    keep the standard deviation. A holder with a larger `share` of the variance gets more."""
    order = np.flatnonzero(deviation > 0)
    count = min(math.ceil(100 * share), MOST_TRANCHES)
    if len(order) <= count:
        return [(int(at), 1.0) for at in order]
    order = order[np.argsort(deviation[order] / epv[order], kind="stable")]
    reached = deviation[order].cumsum()
    part = reached[-1] / count
    middles, copies = np.unique(
        order[np.searchsorted(reached, part * (np.arange(count) + 0.5))], return_counts=True
    )
    return list(zip(middles, copies * part / deviation[middles], strict=True))


def comonotonic_sum(policies: Sequence[tuple[Distribution, float]]) -> Distribution:
    """The sum of scaled present values that rise and fall together, as one person's do."""
    if len(policies) == 1:
        ((policy, factor),) = policies
        return Distribution(policy.values * factor, policy.probabilities)
    ordered = [(policy.in_order(), factor) for policy, factor in policies]
    # At each of these levels of probability, one policy steps up to its next outcome.
    levels = np.concatenate(
        [policy.probabilities.cumsum() - policy.probabilities for policy, _ in ordered]
    )
    rises = np.concatenate(
        [np.diff(policy.values, prepend=0) * factor for policy, factor in ordered]
    )
    order = np.argsort(levels, kind="stable")
    return Distribution(rises[order].cumsum(), np.diff(levels[order], append=1).clip(0))


def half_width(levels: Sequence[float]) -> float:
    return max(HALF_WIDTH, *(1.1 / np.sqrt(min(level, 1 - level)) for level in levels))


def convolve(
    terms: Sequence[tuple[Distribution, int, float]], deviation: float, width: float, points: int
) -> Distribution:
    """The sum of independent copies of scaled distributions, about its mean. The grid reaches
    `width` times its standard `deviation` each way."""
    spacing, blur = 2 * width * deviation / points, BLUR * (points / 2 / width) ** 2
    spectrum, centre = np.ones(points // 2 + 1, complex), 0.0
    for at in range(0, len(terms), TRANSFORMED_AT_ONCE):
        some = terms[at : at + TRANSFORMED_AT_ONCE]
        grids = np.zeros((len(some), points))
        for grid, (life, copies, factor) in zip(grids, some, strict=True):
            centre += copies * life.place(factor / spacing, blur / copies, grid)
        for transform, (_, copies, _) in zip(np.fft.rfft(grids), some, strict=True):
            spectrum *= transform if copies == 1 else transform**copies
    first = round(centre) - points // 2
    return Distribution(
        (np.arange(points) + (first - centre)) * spacing, np.roll(np.fft.irfft(spectrum), -first)
    )


@dataclass(frozen=True)
class Mixture:
    """With each weight, it is a shift plus a stretch times `base`, whose values are in order."""

    base: Distribution
    shifts: Floats = field(default_factory=lambda: np.zeros(1))
    stretches: Floats = field(default_factory=lambda: np.ones(1))
    weights: Floats = field(default_factory=lambda: np.ones(1))

    def _of_base(self, totals: Floats) -> Floats:
        return (totals[:, None] - self.shifts) / self.stretches

    def chance_within(self, totals: Floats) -> Floats:
        reached = self.base.probabilities.cumsum()
        chances = np.interp(self._of_base(totals), self.base.values, reached, left=0.0)
        return np.asarray((chances * self.weights).sum(axis=1))

    def quantiles(self, levels: Floats) -> Floats:
        values = self.base.values
        if len(self.weights) == 1:
            return self.shifts + self.stretches * quantile_of(
                values, self.base.probabilities, levels
            )
        low = np.full(len(levels), self.shifts.min() + values[0] * self.stretches.max())
        high = np.full(len(levels), self.shifts.max() + values[-1] * self.stretches.max())
        for _ in range(30):
            middle = (low + high) / 2
            short = self.chance_within(middle) < levels - TIE
            low, high = np.where(short, (middle, high), (low, middle))
        return high

    def tail_means(self, levels: Floats, quantiles: Floats) -> Floats:
        """The quantile, plus the mean excess over it spread over the chance that is left."""
        values, limits = self.base.values, self._of_base(quantiles)
        beyond = self.base.probabilities[::-1].cumsum()[::-1]
        excess = np.append((np.diff(values) * beyond[1:])[::-1].cumsum()[::-1], 0.0)
        excesses = np.interp(limits, values, excess) + (values[0] - limits).clip(0)
        return np.asarray(
            quantiles + (excesses * self.stretches * self.weights).sum(axis=1) / (1 - levels)
        )
