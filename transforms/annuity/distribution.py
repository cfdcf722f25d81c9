"""The whole distribution of each policy's present value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions.survival import TIE
from dewitt.transforms.benefits.payments import Payments

from .book import Floats, books

if TYPE_CHECKING:
    from .kernel import Packed

# Continuous payment goes by half months.
CELLS = 2


@dataclass(frozen=True)
class Distribution:
    values: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        return float((self.values * self.probabilities).sum())

    def in_order(self) -> "Distribution":
        order = np.argsort(self.values, kind="stable")
        return Distribution(self.values[order], self.probabilities[order])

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


def distributions(
    payments: Payments, basis: Basis, most: Sequence[int | None] = ()
) -> Iterator[tuple[int, Distribution]]:
    """Each policy's position and outcomes. Two lives' times of death are merged to about `most`."""
    from . import kernel

    for book in books(payments, basis):
        for part in kernel.packed(book, by_month=True):
            for row, position in enumerate(part.book.frame["position"]):
                values, chances = outcomes(part, row, most[position] if most else None)
                yield position, Distribution(values.ravel(), chances.ravel())


def outcomes(part: "Packed", row: int, most: int | None = None) -> tuple[Floats, Floats]:
    """The present value if the lives see i and j of the timeline's moments, and the chances of
    each."""
    from .kernel import loops

    policy, (line, value, *_) = part.batch.policies[row], part.scratch
    count, by_pairs = loops.lay_out_outcomes(part.batch, row, CELLS, part.scratch)
    first, second = (_dying(alive[: count + 1]) for alive in (line.first_alive, line.second_alive))
    one_life = not policy["dependent"] and 1 in (first[0], second[0])
    # Groups of equal length count from the start, or from now, and never straddle the start.
    seen = np.arange(count + 1)
    places = seen + (line.instalment[0] > 0)
    group = places // -(-(places[-1] + 1) // (most or 1)) + (seen >= policy["early"])
    in_full = most is None or count + 2 <= most or one_life
    if in_full or by_pairs or policy["dependent"]:
        pairs = np.empty((2, (count + 1) * (1 if one_life and second[0] == 1 else count + 1)))
        rows, columns = loops.list_outcomes(part.batch, row, count, by_pairs, part.scratch, pairs)
        values, chances = pairs[:, : rows * columns].reshape(2, rows, columns)
        return (values, chances.clip(0)) if in_full else _in_blocks(values, chances.clip(0), group)
    lived = value.dies_last + value.together + value.widowhood

    def merged(chances: Floats, *columns: Floats) -> list[Floats]:
        mass = np.bincount(group, chances).astype(float)
        sums = (np.bincount(group, chances * column[: count + 1]) for column in columns)
        return [mass[mass > 0], *(total[mass > 0] / mass[mass > 0] for total in sums)]

    first, last, soon, early, one, first_group = merged(
        first, value.dies_last, value.dies_first, seen < policy["early"], lived, group
    )
    second, together, late, early_late, two, second_group = merged(
        second, value.together, value.widowhood, value.early_widowhood, lived, group
    )
    later = np.rint(first_group[:, None] - second_group)
    outlives = np.where(later == 0, one[:, None] >= two, later > 0)
    widowed = soon[:, None] + np.where(early[:, None] > 0.5, early_late, late)
    return np.where(outlives, last[:, None] + together, widowed), np.outer(first, second)


def _in_blocks(values: Floats, chances: Floats, group: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """The mean and the chance of each pair of groups of moments."""
    sums, firsts = np.array([values * chances, chances]), np.unique(group, return_index=True)[1]
    for axis in (2, 1):
        sums = np.add.reduceat(sums, firsts[firsts < sums.shape[axis]], axis)
    return sums[0] / np.maximum(sums[1], 1e-300), sums[1]


def _dying(alive: Floats) -> Floats:
    return np.asarray(np.maximum(np.append(1.0, alive[:-1]) - alive, 0.0))
