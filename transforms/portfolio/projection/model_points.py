"""A few thousand policies that stand for a partition, where each would need many valuations."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES, MAX_YEARS, Basis
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.mortality import path_of
from dewitt.transforms.assumptions.trend import Trend
from dewitt.transforms.benefits.payments import Payments
from dewitt.transforms.portfolio.sql.queries import sums_by
from dewitt.transforms.portfolio.valuing.values import PolicyBatch

from .projection import components_of

# For a partition, and the fewest for a group. A smaller one is taken whole.
POINTS, FEWEST_POINTS = 4000, 24
# The fall in mortality that a derivative is measured over.
SMALL = 1e-4


def choose(figures: pl.DataFrame, groups: pl.Series) -> pl.DataFrame:
    """The `row`, `group`, `epv` and `weight` of each model point.

    A group's policies are put in order of expectancy and of risk, and cut into pools of equal EPV.
    The policy at the middle of a pool stands for it.
    """
    epv, group = pl.col("epv"), pl.col("group")
    longest = pl.max_horizontal(f"life_expectancy{life}" for life in LIVES) // 3
    points = (pl.len() * POINTS // figures.height).clip(FEWEST_POINTS)
    # Rounding keeps the order of policies that are alike from depending on a last digit.
    risk = (pl.col("variance") / (epv * epv)).round_sig_figs(9)
    pool = epv.sum() / points
    middles = (
        (epv.cum_sum() / pool + 0.5).floor().diff().fill_null((epv.first() / pool + 0.5).floor())
    )
    weight = pl.when(pl.len() <= points).then(1.0).otherwise(middles * pool / epv)
    return (
        figures.select("epv", "variance", row=pl.int_range(pl.len()), group=groups, longest=longest)
        # Each group keeps one, though it be worth nothing.
        .filter((epv > 0) | group.is_first_distinct())
        .sort(group, "longest", risk, "row")
        .select("row", group, epv, weight=weight.over(group).fill_nan(1.0))
        .filter(pl.col("weight") > 0)
    )


@dataclass(frozen=True)
class ModelPoints:
    """`points` is as `choose` gives it. Each method gives partial sums."""

    described: PolicyBatch
    points: pl.DataFrame

    @classmethod
    def of(
        cls, policies: pl.DataFrame, points: pl.DataFrame, basis: Basis, day: date
    ) -> "ModelPoints":
        points = points.select("row", "group", "epv", "weight")
        return cls(PolicyBatch(policies[points["row"]], basis, day, points["group"]), points)

    def with_others_of_their_lives(self, policies: pl.DataFrame, epv: pl.Series) -> "ModelPoints":
        """With the other policies of each point's `life_id`, which have no weight."""
        lives = policies["life_id"].gather(self.points["row"]).drop_nulls()
        others = (
            policies.select("life_id", row=pl.int_range(pl.len()), group=0, epv=epv, weight=0.0)
            .filter(pl.col("life_id").is_in(lives.implode()))
            .join(self.points, "row", "anti", maintain_order="left")
        )
        points = pl.concat([self.points, others.drop("life_id")], how="vertical_relaxed")
        return self.of(policies, points, self.described.basis, self.described.day)

    def moments(self, payments: Payments, basis: Basis) -> pl.DataFrame:
        """By `group`, the `epv` and `variance` of these payments, made from the points' own."""
        figures = self.described.by_policy(annuity.figures(annuity.Batch.of(payments, basis)))
        size = pl.lit(self.described.sizes)
        weight = pl.lit(self.points["weight"] * self.described.counts)
        rows = figures.select(
            pl.col("epv") * size * weight, pl.col("variance") * size * size * weight
        )
        return sums_by(rows.with_columns(self.points["group"]), ["group"])

    def rises(self, shock: float, basis: Basis) -> tuple[Floats, Floats]:
        """By point and year: the rise in today's reserve if mortality falls from that year on, at a
        basis's interest. Then the part of it that is in the benefits."""
        described = self.described
        lower = described.benefits.survival.stressed(described.basis, 1 - shock)

        def by_point(batch: annuity.Batch, policies: pl.Series | None = None) -> Floats:
            by_choice = (
                annuity.rises(batch, lower)[:, 0] * batch.frame["weight"].to_numpy()[:, None]
            )
            policy = batch.frame["policy"] if policies is None else policies[batch.frame["policy"]]
            found = np.zeros((len(described.benefits.payments), lower.width + 1))
            np.add.at(found, policy.to_numpy(), by_choice)
            return np.asarray(found[described.by_policy(pl.int_range(len(found), eager=True))])

        def column(figures: pl.Series) -> Floats:
            return figures.cast(pl.Float64).to_numpy()[:, None]

        benefits = by_point(described.benefits.on(curve=basis.curve)) * column(described.sizes)
        reserve = benefits * (1 + column(described.by_policy(described.expenses.shares)))
        for monthly in described.expenses.monthly:
            costs = by_point(monthly.discounted(basis), monthly.policies)
            reserve += costs * column(self.points["epv"] > 0)
        return reserve * column(described.counts), benefits * column(described.counts)

    def gradients(self, trend: Trend) -> pl.DataFrame:
        """By `group`: the `rise` in the EPV for a unit of each `term` of W, where a rate is
        multiplied by exp(loading·W). A term is a population, an index and a year ahead."""
        (_, group, epv, weight), (_, indices, ages) = self.points, trend.loadings.shape
        batch, policies, _ = next(components_of(self.described, epv, group, weight))
        lower = batch.survival.stressed(self.described.basis, 1 - SMALL)
        rises = annuity.rises(batch, lower, by_age=True) / np.log(1 - SMALL)
        rises *= (batch.payments.by_choice(policies["size"]) * batch.frame["weight"]).to_numpy()[
            :, None, None
        ]
        groups, years, found = (
            batch.payments.by_choice(policies["group"]).to_numpy(),
            MAX_YEARS + 2,
            [],
        )
        for number, life in enumerate(LIVES):
            paths = batch.frame.select(**path_of(life)).fill_null(0)
            row, later = np.nonzero(rises[:, number])
            population, age, year = (
                paths[n].to_numpy()[row] for n in ("population", "table_age", "year")
            )
            ahead = (year + later - self.described.day.year).clip(0, years - 1)
            for index in range(indices):
                loading = trend.loadings[population, index, (age + later).clip(0, ages - 1)]
                term = (population * indices + index) * years + ahead
                found.append(
                    pl.DataFrame(
                        {
                            "group": groups[row],
                            "term": term,
                            "rise": rises[row, number, later] * loading,
                        }
                    )
                )
        return sums_by(pl.concat(found), ["group", "term"])
