"""The fund that is enough with a given probability, by three methods."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl
from numpy.polynomial import Polynomial, hermite_e
from numpy.typing import NDArray

from dewitt.schemas.config import Scenario
from dewitt.schemas.results import POLICIES, POLICY_VALUES, WHOLE_BOOK
from dewitt.transforms import annuity
from dewitt.transforms.annuity import Distribution, quantile_of
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.lake.valuation import Valuation

from .convolution import (
    COARSE,
    FINE,
    Floats,
    Resolution,
    StandIn,
    convolve,
    half_width,
    stand_ins,
    together,
)
from .queries import segment_values
from .scenarios import stressed_lives

# A segment with more values than this has them at the coarse resolution.
MANY_VALUES = 24
# Totals whose policies' distributions are in memory together.
TOTALS_AT_ONCE = {FINE: 1, COARSE: 50}
# Up to this σ, three points of Z are enough.
USUAL_SIGMA = 0.1
# The probabilities at which the whole book's distribution is recorded.
RECORDED = np.array([NormalDist().cdf(z) for z in np.linspace(-3.2, 3.2, 65)])


def common_factors(sigma: float) -> list[tuple[float, float, Scenario]]:
    """Gauss–Hermite points of Z, with their weights and scenarios. The middle one is the basis."""
    points, weights = hermite_e.hermegauss(3 if sigma <= USUAL_SIGMA else 7)
    return [
        (z, weight, Scenario(name=f"Z = {z:.3f}", mortality_multiplier=float(np.exp(sigma * z))))
        for z, weight in zip(points.round(14), weights / weights.sum(), strict=True)
    ]


def measured_factors(sigma: float) -> list[float]:
    """The multipliers at which the whole book is valued, with 1 in the middle. A polynomial in
    their logarithm gives the rest. For the usual σ, the standard sensitivities serve."""
    if sigma <= USUAL_SIGMA:
        return [0.8, 1.0, 1.1]
    return [scenario.mortality_multiplier for _, _, scenario in common_factors(sigma)]


@dataclass(frozen=True)
class Total:
    """The whole book or a segment value. Its polynomials are in the common factor's logarithm."""

    segment: str
    value: str
    reserve: float
    deviation: float
    reserve_change: Polynomial
    deviation_ratio: Polynomial
    resolution: Resolution
    stand_ins: list[StandIn]
    # The positions of each stand-in's policies.
    policies: list[list[int]]

    @property
    def key(self) -> tuple[str, str]:
        return self.segment, self.value

    def has_few_lives(self, sigma: float) -> bool:
        """Whether Z changes the chances of the outcomes more than it moves them."""
        return bool(abs(self.reserve_change.deriv()(0.0)) * sigma < 0.5 * self.deviation)


def _total(
    row: dict[str, Any],
    stressed: pl.DataFrame,
    lives: dict[str, NDArray[Any]],
    resolution: Resolution,
) -> Total:
    """`lives` has the `position`, `holder`, `epv` and `std_dev` of its policies."""
    multipliers, reserves, variances = (
        stressed[name].to_numpy() for name in ("multiplier", "reserve", "variance")
    )
    middle = len(multipliers) // 2
    ratios = np.sqrt(variances / (variances[middle] or 1.0))
    change, ratio = (
        Polynomial.fit(np.log(multipliers), y, len(multipliers) - 1)
        for y in (reserves - reserves[middle], ratios)
    )
    holders, index = np.unique(lives["holder"], return_inverse=True)
    epv, deviation = (np.bincount(index, lives[n]).astype(float) for n in ("epv", "std_dev"))
    chosen = stand_ins(holders, epv, deviation, resolution)
    held = np.isin(lives["holder"], [term.holder for term in chosen])
    positions, their_holders = lives["position"][held], lives["holder"][held]
    policies = [positions[their_holders == term.holder].tolist() for term in chosen]
    return Total(
        row["segment"],
        row["value"],
        row["reserve"],
        row["std_dev"],
        change,
        ratio,
        resolution,
        chosen,
        policies,
    )


def funds(valuation: Valuation, totals: pl.DataFrame, stressed: pl.DataFrame) -> pl.DataFrame:
    """For each row of `totals`: `segment`, `value`, `confidence`, `method` and `fund`.

    `stressed` has the reserve and variance at each of the `measured_factors`, in order. The whole
    book also gets the `RECORDED` levels, marked as not `asked` for.
    """
    config, sigma = valuation.config, valuation.config.systematic_sigma
    lives, groups = _holders(valuation)
    at_points, sizes = (
        stressed.partition_by("segment", "value", as_dict=True),
        Counter(totals["segment"]),
    )
    described = [
        _total(
            row,
            at_points[key],
            {name: column[groups[key]] for name, column in lives.items()},
            COARSE if sizes[key[0]] > MANY_VALUES else FINE,
        )
        for row in totals.iter_rows(named=True)
        for key in [(row["segment"], row["value"])]
    ]
    distributions, rows = _Distributions(valuation, described), []
    batches = (
        alike[at : at + TOTALS_AT_ONCE[resolution]]
        for resolution, own in groupby(described, lambda total: total.resolution)
        for alike in [list(own)]
        for at in range(0, len(alike), TOTALS_AT_ONCE[resolution])
    )
    for some in batches:
        given = {
            z: distributions.of(
                [t for t in some if t.deviation and (not z or (sigma and t.has_few_lives(sigma)))],
                scenario,
            )
            for z, _, scenario in common_factors(sigma)
        }
        for total in some:
            levels = np.array([*config.levels, *(RECORDED if total.segment == WHOLE_BOOK else ())])
            normal = total.reserve + total.deviation * np.array(
                [NormalDist().inv_cdf(level) for level in levels]
            )
            exact = systematic = normal
            if total.deviation:
                base = given[0][total.key]
                exact = total.reserve + quantile_of(base.values, base.probabilities, levels)
                systematic = _systematic(
                    total, {z: own.get(total.key, base) for z, own in given.items()}, sigma, levels
                )
            for method, fund in (
                ("normal", normal),
                ("exact", exact.clip(0)),
                ("systematic", systematic.clip(0)),
            ):
                rows += [
                    (
                        *total.key,
                        method,
                        levels[at],
                        fund[at],
                        fund[at] - total.reserve,
                        at < len(config.levels),
                    )
                    for at in range(len(levels))
                ]
    return pl.DataFrame(
        rows, ["segment", "value", "method", "confidence", "fund", "margin", "asked"], orient="row"
    )


def _holders(
    valuation: Valuation,
) -> tuple[dict[str, NDArray[Any]], dict[tuple[str, str], NDArray[np.int64]]]:
    """Each policy's figures and holder (the position of their first), and each total's
    positions."""
    values, position = valuation.lake.scan(POLICY_VALUES, valuation.day), pl.int_range(pl.len())
    holders = values.select("epv", "std_dev", position=position).collect()
    linked = values.select("life_id", position=position).drop_nulls().collect()
    first = linked.select(pl.col("position").first().over("life_id")).to_series()
    holders = holders.with_columns(
        holder=holders["position"].clone().scatter(linked["position"], first)
    )
    groups = {(WHOLE_BOOK, WHOLE_BOOK): holders["position"].to_numpy()}
    segments = valuation.config.segments
    for name, value in zip(segments, segment_values(segments).values(), strict=True):
        rows = (
            values.select(value=value, position=position)
            .group_by("value")
            .agg("position")
            .collect()
        )
        groups |= {
            (name, value): np.sort(positions.to_numpy())
            for value, positions in zip(rows["value"], rows["position"], strict=True)
        }
    return {column.name: column.to_numpy() for column in holders}, groups


class _Distributions:
    """The distributions of totals about their means, from the policies that stand in for them."""

    def __init__(self, valuation: Valuation, totals: list[Total]) -> None:
        needed = sorted({0, *(at for total in totals for own in total.policies for at in own)})
        rows = valuation.scan(POLICIES).with_row_index("#")
        policies = rows.filter(pl.col("#").is_in(pl.Series(needed, dtype=pl.UInt32).implode()))
        self.basis, self.width = valuation.basis(), half_width(valuation.config.levels)
        self.payments = describe(policies.collect(engine="streaming"), self.basis, valuation.day)
        self.rows = {position: row for row, position in enumerate(needed)}

    def of(self, totals: list[Total], scenario: Scenario) -> dict[tuple[str, str], Distribution]:
        wanted = [
            (
                self.rows[at],
                total.resolution.times_of_death
                if term.share < total.resolution.dominant_share
                else None,
            )
            for total in totals
            for term, own in zip(total.stand_ins, total.policies, strict=True)
            for at in own
        ]
        payments = stressed_lives(
            self.payments.holding(self.payments.frame[[row for row, _ in wanted]]), scenario
        )
        found = (
            dict(annuity.distributions(payments, self.basis, [most for _, most in wanted]))
            if wanted
            else {}
        )
        in_order = (found.pop(at) for at in range(len(wanted)))
        return {
            total.key: convolve(
                [
                    (together([next(in_order) for _ in own]), term.copies, term.factor)
                    for term, own in zip(total.stand_ins, total.policies, strict=True)
                ],
                self.width * total.deviation,
                total.resolution.points,
            )
            for total in totals
        }


def _systematic(
    total: Total, given_z: dict[float, Distribution], sigma: float, levels: Floats
) -> Floats:
    """Quantiles of the total when Z is random too: a mixture of its distributions given Z."""
    base = given_z[0]
    if total.has_few_lives(sigma):
        given = [
            (given_z[z], total.reserve_change(sigma * z), weight)
            for z, weight, _ in common_factors(sigma)
        ]
        values = np.concatenate([part.values + total.reserve + change for part, change, _ in given])
        chances = np.concatenate([part.probabilities * weight for part, _, weight in given])
        order = np.argsort(values, kind="stable")
        return quantile_of(values[order], chances[order], levels)
    # Many lives: Z shifts and stretches one shape.
    z = np.linspace(-5.5, 5.5, 4401)
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    means = total.reserve + total.reserve_change(sigma * z)
    stretches = np.maximum(total.deviation_ratio(sigma * z), 0.01)
    reached = base.probabilities.cumsum()
    low = np.full(len(levels), means.min() + base.values[0] * stretches.max())
    high = np.full(len(levels), means.max() + base.values[-1] * stretches.max())
    for _ in range(30):
        middle = (low + high) / 2
        chance = (
            np.interp((middle[:, None] - means) / stretches, base.values, reached) * weights
        ).sum(axis=1)
        low, high = np.where(chance < levels, (middle, high), (low, middle))
    return high
