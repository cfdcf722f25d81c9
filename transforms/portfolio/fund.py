"""The fund that is enough with a given probability, by three methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl
from numpy.polynomial import Polynomial, hermite_e

from dewitt.schemas.basis import Basis
from dewitt.schemas.config import Scenario
from dewitt.schemas.results import POLICIES, POLICY_VALUES, WHOLE_BOOK
from dewitt.transforms.annuity.book import prepare
from dewitt.transforms.annuity.outcomes import outcomes, quantile_of, timelines
from dewitt.transforms.annuity.terms import policy_terms
from dewitt.transforms.annuity.two_lives import Floats
from dewitt.transforms.lake.valuation import Valuation

from .convolution import Distribution, convolve, half_width, stand_ins, together
from .queries import segment_values
from .scenarios import stressed_terms

# A couple with less of the variance than this is described by fewer outcomes.
DOMINANT_SHARE = 0.05
MERGED_OUTCOMES = 100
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
    members: pl.DataFrame
    terms: pl.DataFrame


def _total(row: dict[str, Any], stressed: pl.DataFrame, members: pl.DataFrame) -> Total:
    points = stressed.sort("multiplier")
    logs, reserves, variances = (
        points.select(pl.col("multiplier").log(), "reserve", "variance").to_numpy().T
    )
    middle = len(logs) // 2
    ratios = np.sqrt(variances / (variances[middle] or 1.0))
    change, ratio = (
        Polynomial.fit(logs, y, len(logs) - 1) for y in (reserves - reserves[middle], ratios)
    )
    key = (row["segment"], row["value"])
    return Total(
        *key, row["reserve"], row["std_dev"], change, ratio, members, stand_ins(_lives(members))
    )


def funds(
    valuation: Valuation, totals: pl.DataFrame, stressed: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """For each row of `totals`: `segment`, `value`, `confidence`, `method` and `fund`.

    `stressed` has the reserve and variance at each of the `measured_factors`. The whole book also
    gets the `RECORDED` levels, marked as not `asked` for.
    """
    config = valuation.config
    holders, groups = _holders(valuation)
    at_points = stressed.partition_by("segment", "value", as_dict=True)
    described = [
        _total(row, at_points[key], holders[groups[key]])
        for row in totals.iter_rows(named=True)
        for key in [(row["segment"], row["value"])]
    ]
    needed = pl.concat(total.members.join(total.terms, "holder", "semi") for total in described)
    policies = _Policies(valuation, valuation.basis(), needed["position"].unique().sort())
    for total in described:
        levels = np.array([*config.levels, *(RECORDED if total.segment == WHOLE_BOOK else ())])
        held = total.members.join(total.terms, on="holder").sort("position")
        at_point = partial(_distribution, total, held, policies, half_width(config.levels))
        normal = np.array([NormalDist().inv_cdf(level) for level in levels])
        exact = systematic = total.reserve + total.deviation * normal
        by_method = {"normal": exact}
        if total.deviation:
            base = at_point(Scenario(name="base"))
            exact = total.reserve + quantile_of(base.values, base.probabilities, levels)
            systematic = _systematic(total, base, at_point, config.systematic_sigma, levels)
        by_method |= {"exact": exact.clip(0), "systematic": systematic.clip(0)}
        for method, fund in by_method.items():
            yield pl.DataFrame({"confidence": levels, "fund": fund}).with_columns(
                segment=pl.lit(total.segment),
                value=pl.lit(total.value),
                method=pl.lit(method),
                asked=pl.int_range(pl.len()) < len(config.levels),
            )


def _holders(valuation: Valuation) -> tuple[pl.DataFrame, dict[tuple[str, str], pl.Series]]:
    """Each policy's position and holder (the position of their first), and each total's rows."""
    values, position = valuation.lake.scan(POLICY_VALUES, valuation.day), pl.int_range(pl.len())
    holders = values.select("epv", "std_dev", position=position).collect()
    linked = values.select("life_id", position=position).drop_nulls().collect()
    first = linked.select(pl.col("position").first().over("life_id")).to_series()
    holders = holders.with_columns(
        holder=holders["position"].clone().scatter(linked["position"], first)
    )
    groups = {(WHOLE_BOOK, WHOLE_BOOK): holders["position"]}
    segments = valuation.config.segments
    for name, value in zip(segments, segment_values(segments).values(), strict=True):
        rows = (
            values.select(value=value, position=position)
            .group_by("value")
            .agg("position")
            .collect()
        )
        groups |= {
            (name, value): positions.sort()
            for value, positions in zip(rows["value"], rows["position"], strict=True)
        }
    return holders, groups


def _lives(members: pl.DataFrame) -> pl.DataFrame:
    if (members["holder"] == members["position"]).all():
        return members
    holders, index = np.unique(members["holder"].to_numpy(), return_inverse=True)
    sums = {name: np.bincount(index, members[name].to_numpy()) for name in ("epv", "std_dev")}
    return pl.DataFrame({"holder": holders, **sums})


class _Policies:
    """The policies that stand in for the book, and their distributions."""

    def __init__(self, valuation: Valuation, basis: Basis, positions: pl.Series) -> None:
        rows = valuation.lake.scan(POLICIES, valuation.day).with_row_index("#")
        policies = rows.filter(pl.col("#").is_in(positions.cast(pl.UInt32).implode())).collect(
            engine="streaming"
        )
        self.terms = policy_terms(policies, basis, valuation.day).with_columns(row=positions)
        self.basis, self.day = basis, valuation.day

    def distributions(
        self, held: pl.DataFrame, scenario: Scenario
    ) -> dict[int, list[Distribution]]:
        """By holder. Values are in order only where a holder has several policies."""
        wanted = held.select("holder", "share", row="position", several=pl.len().over("holder") > 1)
        terms = self.terms.join(wanted, on="row", maintain_order="left")
        found: dict[int, list[Distribution]] = {}
        for policy, timeline in timelines(
            prepare(stressed_terms(terms, scenario), self.basis, self.day)
        ):
            all_ = outcomes(
                policy, timeline, MERGED_OUTCOMES if policy["share"] < DOMINANT_SHARE else None
            )
            values, chances = all_.values.ravel(), all_.probabilities.ravel()
            order = np.argsort(values, kind="stable") if policy["several"] else slice(None)
            found.setdefault(int(policy["holder"]), []).append(
                Distribution(values[order], chances[order])
            )
        return found


def _distribution(
    total: Total, held: pl.DataFrame, policies: _Policies, width: float, scenario: Scenario
) -> Distribution:
    found = policies.distributions(held, scenario)
    terms = [
        (together(found[holder]), copies, factor)
        for holder, copies, factor, _ in total.terms.rows()
    ]
    return convolve(terms, width * total.deviation)


def _systematic(
    total: Total,
    base: Distribution,
    at_point: Callable[[Scenario], Distribution],
    sigma: float,
    levels: Floats,
) -> Floats:
    """Quantiles of the total when Z is random too: a mixture of its distributions given Z."""
    if abs(total.reserve_change.deriv()(0.0)) * sigma < 0.5 * total.deviation:
        # Few lives: Z changes the chances of the outcomes more than it moves them.
        given = [
            (at_point(scenario) if z * sigma else base, total.reserve_change(sigma * z), weight)
            for z, weight, scenario in common_factors(sigma)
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
