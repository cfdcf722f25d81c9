"""The whole distribution of one policy's present value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from dewitt.transforms.assumptions.survival import TIE

from .book import Book
from .schedule import batches, refinements, schedule
from .two_lives import Floats

_TIMELINE = ("position", "time", "worth", "guaranteed", "first_alive", "second_alive")


@dataclass(frozen=True)
class Outcomes:
    """`values[i, j]` is the present value if the lives see `i` and `j` of the schedule's rows.

    `first[i]` and `second[j]` are the probabilities of that. With one life, `j` is always 0.
    """

    values: Floats
    first: Floats
    second: Floats

    @property
    def probabilities(self) -> Floats:
        return np.outer(self.first, self.second)

    def distribution(self) -> pl.DataFrame:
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


def with_markers(book: Book, rows: pl.DataFrame, markers: pl.DataFrame) -> pl.DataFrame:
    """A schedule with rows that pay nothing at more times. They precede instalments then."""
    time = pl.col("time")
    extra = markers.join(book.policies, on="position").with_columns(
        worth=0.0,
        guaranteed=False,
        first_alive=book.survival.probability(time),
        second_alive=book.survival.probability(time, "_2"),
    )
    parts = (part.select(_TIMELINE).cast({"time": pl.Float64}) for part in (extra, rows))
    return pl.concat(parts).sort("position", "time", maintain_order=True)


def timelines(
    book: Book, markers: pl.DataFrame | None = None
) -> Iterator[tuple[dict[str, float], pl.DataFrame]]:
    """Each policy's terms and schedule, with a marker at its start and at any other `time`."""
    for batch in batches(book):
        own = batch.policies.select("position", time=pl.col("start").clip(lower_bound=0))
        if markers is not None:
            own = pl.concat([own, batch.policies.select("position").join(markers, how="cross")])
        rows = with_markers(batch, schedule(batch, refinements(batch)[-1][0], *_TIMELINE), own)
        by_policy = rows.partition_by("position", as_dict=True)
        for policy in batch.policies.iter_rows(named=True):
            yield policy, by_policy[policy["position"],]


def outcomes(policy: dict[str, float], timeline: pl.DataFrame, most: int | None = None) -> Outcomes:
    """With two lives and `most`, neighbouring outcomes of each are merged to about that many."""
    worth, guaranteed = timeline["worth"].to_numpy(), timeline["guaranteed"].to_numpy()
    every = np.append(0.0, worth.cumsum())
    # Seeing fewer rows than are guaranteed is worth the guarantee.
    protected = np.maximum(every, worth[guaranteed].sum())
    to_start = int(np.searchsorted(timeline["time"].to_numpy(), policy["start"], "left")) + 1
    before_start = np.arange(len(every)) < (to_start if policy["start"] > 0 else 0)
    merge = most if policy["alive"] and policy["alive_2"] else None

    def states(column: str, lives: float, *totals: Floats) -> list[Floats]:
        chances = np.maximum(-np.diff(timeline[column].to_numpy(), prepend=1.0, append=0.0), 0.0)
        if not lives:
            return [chances[:1], *(total[:1] for total in totals)]
        if merge is None or len(chances) <= merge:
            return [chances, *totals]
        group = np.arange(len(chances)) // -(-len(chances) // merge) + ~before_start
        mass = np.bincount(group, chances).astype(float)
        return [
            mass[mass > 0],
            *(np.bincount(group, chances * t)[mass > 0] / mass[mass > 0] for t in totals),
        ]

    first, one, void = states("first_alive", policy["alive"], protected, before_start.astype(float))
    second, two, unprotected = states("second_alive", policy["alive_2"], protected, every)
    member, survivor = policy["member_share"], policy["survivor_share"]
    lead = one[:, None] - two
    values = np.where(lead > 0, two + member * lead, one[:, None] - survivor * lead)
    values[void > 0.5] = survivor * unprotected
    return Outcomes(values * policy["scale"], first, second)
