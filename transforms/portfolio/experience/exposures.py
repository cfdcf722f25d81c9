"""Who was exposed to death in a period, and who died."""

from collections.abc import Sequence

import polars as pl

from dewitt.schemas.basis import LIFE_NAMES, Basis
from dewitt.schemas.policies import COUNT, has_life, survivors_pension
from dewitt.transforms.assumptions.calendar import whole_years
from dewitt.transforms.assumptions.survival import survival_over
from dewitt.transforms.portfolio.sql.queries import segment_values

BAND = 10


def age_band(youngest: pl.Expr) -> pl.Expr:
    return pl.format("{}-{}", youngest, youngest + BAND - 1)


def exposures(
    policies: pl.DataFrame,
    lives: pl.DataFrame,
    basis: Basis,
    facts: pl.DataFrame,
    days: pl.Series,
    segments: Sequence[str],
) -> pl.DataFrame:
    """A row for each life that is alive at first, and one that takes back each death now reversed.

    `facts` has each life's new `death_date` and `reversed_date`, each policy's `row`, and whether
    it has `exited` for no known reason. A policy is exposed for its `days`. A second life's amount
    is what it would inherit.
    """
    parts, survival = [], survival_over(lives, basis, days)
    values = segment_values(policies, segments)
    for life, name in LIFE_NAMES.items():
        youngest = whole_years(pl.lit(lives[f"age{life}"])) // BAND * BAND
        # An assumed spouse's death would never be reported.
        alive = lives[f"alive{life}"] & policies.select(has_life(life)).to_series()
        death, reversal = facts[f"death_date{life}"], facts[f"reversed_date{life}"]
        died, revived = death.is_not_null(), reversal.is_not_null()
        rows = policies.select(
            "life_id",
            COUNT,
            *values,
            facts["row"],
            life=pl.lit(name),
            sex=pl.col(f"sex{life}").fill_null("unknown"),
            age_band=age_band(youngest),
            died=died.cast(pl.Int64) - revived.cast(pl.Int64),
            death_date=death.fill_null(reversal),
            exited=facts["exited"] & ~died,
            # From a 30th to a 31st no time passes, and what is left is rounding error.
            chance=(1 - survival[f"alive{life}"]).clip(0, 1) * (alive & (days > 0)),
            amount=survivors_pension() if life else pl.col("annual_amount"),
        )
        parts.append(rows.filter(alive | revived))
    return pl.concat(parts)
