"""Who was exposed to death in a period, and who died."""

from collections.abc import Sequence

import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import whole_years

from .queries import segment_values
from .roll_forward import RollForward

BAND = 10


def exposures(
    roll: RollForward,
    policies: pl.DataFrame,
    fates: pl.DataFrame,
    left: pl.Series,
    segments: Sequence[str],
) -> pl.DataFrame:
    """A row for each life alive at the start, and one that takes back each death now reversed.

    A second life's amount is what it would inherit. `left` marks the policies that have gone.
    """
    parts, survival = [], annuity.survival(roll.opening, roll.period.basis, roll.period.days)
    for life, name in zip(LIVES, ("first", "second"), strict=True):
        youngest = whole_years(pl.lit(roll.opening.frame[f"age{life}"])) // BAND * BAND
        alive, revived = roll.opening.frame[f"alive{life}"], fates[f"revived{life}"]
        rows = policies.select(
            "life_id",
            **segment_values(segments),
            life=pl.lit(name),
            sex=pl.col(f"sex{life}").fill_null("unknown"),
            age_band=pl.format("{}-{}", youngest, youngest + BAND - 1),
            died=roll.died[life].cast(pl.Int64) - revived.cast(pl.Int64),
            exited=left & ~roll.died[life],
            chance=(1 - survival[f"alive{life}"]).clip(0, 1) * alive,
            amount=pl.col("annual_amount") * (pl.col("survivor_share") if life else 1.0),
        )
        parts.append(rows.filter(alive | revived))
    return pl.concat(parts)
