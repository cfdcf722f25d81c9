"""A distribution that is shifted and stretched at random."""

from dataclasses import dataclass, field

import numpy as np

from dewitt.transforms.annuity import Distribution, quantile_of
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.survival import TIE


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
