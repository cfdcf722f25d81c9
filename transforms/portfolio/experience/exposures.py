"""Who was exposed to death in a period, and who died."""

from collections.abc import Sequence

import polars as pl

from dewitt.schemas.basis import LIFE_NAMES
from dewitt.schemas.policies import COUNT, has_life, survivors_pension
from dewitt.transforms.assumptions.calendar import whole_years
from dewitt.transforms.assumptions.survival import survival_over
from dewitt.transforms.portfolio.comparison.roll_forward import RollForward
from dewitt.transforms.portfolio.sql.queries import segment_values

BAND = 10


def age_band(youngest: pl.Expr) -> pl.Expr:
    return pl.format("{}-{}", youngest, youngest + BAND - 1)


def exposures(
    roll: RollForward,
    policies: pl.DataFrame,
    recorded: pl.DataFrame,
    left: pl.Series,
    days: pl.Series,
    segments: Sequence[str],
) -> pl.DataFrame:
    """A row for each life alive at the start, and one that takes back each death now reversed.

    A second life's amount is what it would inherit. `left` marks the policies that have gone for
    no known reason. A policy is exposed for its `days`.
    """
    parts, survival = [], survival_over(roll.lives, roll.period.basis, days)
    values = segment_values(policies, segments)
    for life, name in LIFE_NAMES.items():
        youngest = whole_years(pl.lit(roll.lives[f"age{life}"])) // BAND * BAND
        # An assumed spouse's death would never be reported.
        alive = roll.lives[f"alive{life}"] & policies.select(has_life(life)).to_series()
        revived = recorded[f"revived{life}"]
        rows = policies.select(
            "life_id",
            COUNT,
            *values,
            life=pl.lit(name),
            sex=pl.col(f"sex{life}").fill_null("unknown"),
            age_band=age_band(youngest),
            died=roll.died[life].cast(pl.Int64) - revived.cast(pl.Int64),
            exited=left & ~roll.died[life],
            # From a 30th to a 31st no time passes, and what is left is rounding error.
            chance=(1 - survival[f"alive{life}"]).clip(0, 1) * (alive & (days > 0)),
            amount=survivors_pension() if life else pl.col("annual_amount"),
        )
        parts.append(rows.filter(alive | revived))
    return pl.concat(parts)
