"""The book and each segment value as a few lives, and the distribution of their total."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dewitt.schemas.columns import WHOLE_BOOK
from dewitt.schemas.policies import COUNT
from dewitt.schemas.results import POLICIES, POLICY_VALUES
from dewitt.transforms import annuity
from dewitt.transforms.annuity import Distribution
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.sql.queries import segment_values

from .common_risks import CommonRisk, Key
from .convolution import (
    COARSE,
    FINE,
    ModelPoint,
    Resolution,
    comonotonic_sum,
    convolve,
    half_width,
    model_points,
    tranches,
)

# A segment with more values than this has them at the coarse resolution.
MANY_VALUES = 24
# Totals whose policies' distributions are in memory together.
TOTALS_AT_ONCE = {FINE: 1, COARSE: 150}


@dataclass(frozen=True)
class Total:
    """The whole book or a segment value."""

    key: Key
    reserve: float
    deviation: float
    resolution: Resolution
    model_points: list[ModelPoint]
    # For each model point, the positions of its policies and what each is multiplied by.
    policies: list[list[tuple[int, float]]]

    def has_few_lives(self, risk: CommonRisk) -> bool:
        """Whether Z changes the chances of the outcomes more than it moves them."""
        return 0 < abs(risk.effects[self.key].slope) < 0.5 * self.deviation

    def is_convolved_again(self, risk: CommonRisk) -> bool:
        """At each Z. Among very many totals, a smooth distribution is only stretched."""
        smooth = (
            self.resolution is COARSE
            and sum(term.copies for term in self.model_points) >= 20
            and max(term.share for term in self.model_points) < COARSE.dominant_share
        )
        return self.has_few_lives(risk) and not smooth


def total_of(row: dict[str, Any], lives: dict[str, NDArray[Any]], resolution: Resolution) -> Total:
    """`lives` has the `position`, `holder`, `count`, `epv` and `std_dev` of its policies."""
    holders, index = np.unique(lives["holder"], return_inverse=True)
    epv, deviation = (np.bincount(index, lives[n]).astype(float) for n in ("epv", "std_dev"))
    counts = np.empty(len(holders))
    counts[index] = lives["count"]
    chosen = model_points(holders, epv, deviation, counts, resolution)
    held, policies = np.flatnonzero(np.isin(lives["holder"], [term.holder for term in chosen])), []
    for term in chosen:
        theirs = held[lives["holder"][held] == term.holder]
        kept = tranches(lives["epv"][theirs], lives["std_dev"][theirs], term.share)
        policies.append([(int(lives["position"][theirs[at]]), factor) for at, factor in kept])
    return Total(
        (row["segment"], row["value"]), row["reserve"], row["std_dev"], resolution, chosen, policies
    )


def batches(totals: list[Total]) -> Iterator[list[Total]]:
    for resolution, run in groupby(totals, lambda total: total.resolution):
        alike, size = list(run), TOTALS_AT_ONCE[resolution]
        yield from (alike[at : at + size] for at in range(0, len(alike), size))


def holders_of(
    valuation: Valuation,
) -> tuple[dict[str, NDArray[Any]], dict[tuple[str, str], NDArray[np.int64]]]:
    """Each policy's figures and holder (the position of their first), and each total's
    positions."""
    values, position = valuation.scan(POLICY_VALUES), pl.int_range(pl.len())
    holders = values.select("epv", "std_dev", COUNT, position=position).collect()
    linked = values.select("life_id", position=position).drop_nulls().collect()
    first = linked.select(pl.col("position").first().over("life_id")).to_series()
    holders = holders.with_columns(
        holder=holders["position"].clone().scatter(linked["position"], first)
    )
    groups = {(WHOLE_BOOK, WHOLE_BOOK): holders["position"].to_numpy()}
    for name in valuation.config.segments:
        texts = segment_values(values.select(name).collect(), [name])
        rows = texts.select(value="segment_0", position=position).group_by("value").agg("position")
        groups |= {
            (name, value): np.sort(positions.to_numpy())
            for value, positions in zip(rows["value"], rows["position"], strict=True)
        }
    return {column.name: column.to_numpy() for column in holders}, groups


class Distributions:
    """The distributions of totals about their means, from the policies that stand in for them."""

    def __init__(self, valuation: Valuation, totals: list[Total]) -> None:
        needed = sorted({0, *(at for total in totals for held in total.policies for at, _ in held)})
        rows = valuation.scan(POLICIES).with_row_index("#")
        policies = rows.filter(pl.col("#").is_in(pl.Series(needed, dtype=pl.UInt32).implode()))
        self.basis, self.width = valuation.basis(), half_width(valuation.config.levels)
        self.payments = describe(policies.collect(engine="streaming"), self.basis, valuation.day)
        self.rows = {position: row for row, position in enumerate(needed)}

    def of(
        self, totals: list[Total], risk: CommonRisk | None = None, z: float = 0.0
    ) -> dict[Key, Distribution]:
        if not totals:
            return {}
        wanted = [
            (
                self.rows[at],
                total.resolution.times_of_death
                if term.share < total.resolution.dominant_share
                else 3 * total.resolution.times_of_death
                if held[1:] or total.resolution is COARSE
                else annuity.EVERY_DEATH,
            )
            for total in totals
            for term, held in zip(total.model_points, total.policies, strict=True)
            for at, _ in held
        ]
        rows, most = zip(*wanted, strict=True)
        payments, basis = self.payments.take(pl.Series(rows)), self.basis
        if risk:
            payments, basis = risk.stressed(payments, basis, z)
        in_order = iter(annuity.distributions(annuity.Batch.of(payments, basis), most))
        return {
            total.key: convolve(
                [
                    (
                        comonotonic_sum([(next(in_order), factor) for _, factor in held]),
                        term.copies,
                        term.factor,
                    )
                    for term, held in zip(total.model_points, total.policies, strict=True)
                ],
                total.deviation,
                self.width,
                total.resolution.points,
            )
            for total in totals
        }
