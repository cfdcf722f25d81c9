"""The whole distribution of each policy's present value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.survival import TIE

from .batch import Batch

# A `most` that merges no times of death.
EVERY_DEATH = 10**9
# The outcomes of a policy with more choices are pooled in so many ranges of value.
FEW_CHOICES, POOLS, AT_ONCE = 4, 8192, 25


@dataclass(frozen=True)
class Distribution:
    values: Floats
    probabilities: Floats

    def in_order(self) -> "Distribution":
        order = np.argsort(self.values, kind="stable")
        return Distribution(self.values[order], self.probabilities[order])

    def pooled(self) -> "Distribution":
        """Each of many equal ranges of value has its probability at its mean."""
        pool = (self.values * (POOLS / (self.values.max() or 1.0))).clip(0).astype(int)
        chances, sums = (np.bincount(pool, self.probabilities * by) for by in (1, self.values))
        used = chances > 0
        return Distribution(sums[used] / chances[used], chances[used].astype(float))

    def place(self, scale: float, blur: float, grid: Floats) -> float:
        """Add the probabilities to a grid, as `kernel.grid.place` says."""
        from .kernel.grid import place

        return place(self.values, self.probabilities, scale, blur, grid)

    def frame(self) -> pl.DataFrame:
        """Each `present_value` that can occur, in order, with its `probability`."""
        possible = self.probabilities > 0
        # Rounding joins outcomes that differ only in how they were added up.
        rounded = pl.Series(self.values[possible]).round_sig_figs(13).to_numpy()
        values, index = np.unique(rounded, return_inverse=True)
        chances = np.bincount(index, self.probabilities[possible])
        return pl.DataFrame({"present_value": values, "probability": chances})


def quantile_of(values: Floats, probabilities: Floats, levels: Floats) -> Floats:
    """The least of some sorted values at which the probabilities add up to each level."""
    reached = np.maximum.accumulate(probabilities.cumsum())
    return values[np.minimum(np.searchsorted(reached, levels - TIE), len(values) - 1)]


def distributions(batch: Batch, most: Sequence[int] = ()) -> list[Distribution]:
    """Each policy's outcomes. Two lives' times of death are merged to about its `most`."""
    # One who has no spouse then keeps every time of death.
    batch = batch.paying(batch.payments.each_spouse())
    if batch.payments.ways is None:
        return _listed(batch, most)
    found, numbers = [], pl.int_range(len(batch.payments), eager=True)
    for at in range(0, len(numbers), AT_ONCE):
        some = batch.payments.take(numbers[at : at + AT_ONCE]).each_way()
        counts = np.bincount(some.frame["policy"])
        asked = np.array(most[at : at + AT_ONCE] or EVERY_DEATH)
        # Many choices smooth each other, so each needs fewer times of death.
        fewer = np.maximum(np.minimum(asked, 1000) * (FEW_CHOICES / counts) ** 0.5, 30).astype(int)
        listed = _listed(batch.paying(some), np.where(counts > FEW_CHOICES, fewer, asked).tolist())
        found += [d.pooled() if n > FEW_CHOICES else d for d, n in zip(listed, counts, strict=True)]
    return found


def _listed(batch: Batch, most: Sequence[int]) -> list[Distribution]:
    found: list[list[Floats]] = [[] for _ in range(len(batch.payments))]
    choices = batch.frame.select("policy", "weight").rows()
    for (policy, weight), listed in zip(choices, outcomes(batch, most), strict=True):
        listed[1] *= weight
        found[policy].append(listed.reshape(2, -1))
    return [Distribution(*(np.hstack(parts) if parts[1:] else parts[0])) for parts in found]


def outcomes(batch: Batch, most: Sequence[int] = ()) -> list[Floats]:
    """For each choice: the present value if the lives die at i and j, and the chance of that."""
    from .kernel.listing import list_outcomes

    dates = batch.most_dates
    most_of = np.array(most)[batch.frame["policy"]] if most else np.full(batch.frame.height, dates)
    on_two_lives = (batch.frame["alive"] & batch.frame["alive_2"]).to_numpy()
    # Only the pages that are used take memory.
    listed = np.empty((2, np.where(on_two_lives, (most_of.clip(max=dates) + 4) ** 2, dates).sum()))
    shapes, given = np.zeros((len(most_of), 2), int), batch.for_kernel(by_month=True)
    list_outcomes(*given, most_of, batch.workspace(1), listed[0], listed[1], shapes)
    ends = shapes.prod(axis=1).cumsum()
    return [
        listed[:, end - height * width : end].reshape(2, height, width)
        for end, (height, width) in zip(ends.tolist(), shapes.tolist(), strict=True)
    ]
