"""A life annuity after any annuity-certain, on one life at most, in polars alone.

It is summed a year at a time, or in closed form.
"""

from collections.abc import Sequence

import polars as pl

from dewitt.transforms.annuity.batch import Batch
from dewitt.transforms.assumptions.arithmetic import sum_of
from dewitt.transforms.assumptions.survival import IN_LIFE_TABLE
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, NEVER, fields_of

from . import life_annuity


def figures(batch: Batch, levels: Sequence[float]) -> pl.DataFrame | None:
    """Of the policies that are such an annuity, if any are: the `policy`, `epv`, `variance`, and a
    column for each level."""
    payments, is_couple = batch.payments, pl.col("alive") & pl.col("alive_2")
    has_sums = payments.has_any(payments.sums) | (pl.col("minimum_total") > 0)
    has_ways = (
        pl.lit(False) if payments.ways is None else pl.col("end_way") > pl.col("first_way") + 1
    )
    rows = batch.frame.filter(
        pl.col("policy").is_unique(),
        pl.col("own_place") == 0,
        ~(is_couple | has_sums | has_ways),
        IS_CONTINUOUS | batch.survival.uniform,
    )
    if rows.is_empty():
        return None
    rows = _on_the_living_life(rows, payments.streams)
    for kind in ("dead", "added"):
        rows = _as_one_annuity(rows, payments.streams, kind)
    rows = rows.filter(
        pl.col("dead_is_one") & pl.col("added_is_one"),
        pl.col("added_share") >= 0,
        pl.col("added_first") >= pl.col("first_pay_date"),
    )
    if rows.is_empty():
        return None
    return life_annuity.figures(batch.paying(payments.holding(rows)), rows, levels)


def _on_the_living_life(rows: pl.DataFrame, streams: Sequence[str]) -> pl.DataFrame:
    """A second life that is the only one left takes the first's place. Each stream gets its share
    when that life is `dead`, and what is `added` to it while it lives."""
    first, early, shares = pl.col("alive"), pl.col("died_before_start"), {}
    for name in streams:
        stream = fields_of(name)
        second = (
            pl.when(early).then(stream["second_after_early_death"]).otherwise(stream["second_only"])
        )
        shares[f"{name}_dead"] = dead = stream["neither"] * ~early
        shares[f"{name}_added"] = pl.when(first).then(stream["first_only"]).otherwise(second) - dead
    living = (pl.when(first).then(name).otherwise(f"{name}_2") for name in IN_LIFE_TABLE)
    return rows.with_columns(*living, **shares)


def _as_one_annuity(rows: pl.DataFrame, streams: Sequence[str], kind: str) -> pl.DataFrame:
    """The `first` and `end` of the first span in which the streams' shares of a kind add up to
    anything, that `share`, and whether it `is_one` and the only such span."""
    used = [name for name in streams if rows[f"{name}_{kind}"].abs().max()]
    limits = [pl.col(f"{name}_{limit}") for name in used for limit in ("first", "end")]
    totals = rows.select(
        sum_of(
            pl.col(f"{name}_{kind}") * limit.is_between(f"{name}_first", f"{name}_end", "left")
            for name in used
        ).alias(str(at))
        for at, limit in enumerate(limits)
    )
    # Shares that were added up may differ by rounding.
    at_limits = [
        (limit, pl.lit(total), pl.lit(total.abs() > 1e-12))
        for limit, total in zip(limits, totals, strict=True)
    ]
    first, end, share = (pl.col(f"{kind}_{name}") for name in ("first", "end", "share"))
    steps = {
        "first": pl.min_horizontal(NEVER, *(pl.when(paid).then(at) for at, _, paid in at_limits)),
        "share": pl.coalesce(
            *(pl.when(at == first).then(total) for at, total, _ in at_limits), 0.0
        ),
        "end": pl.min_horizontal(
            NEVER,
            *(
                pl.when(at > first, (total - share).abs() > 1e-12).then(at)
                for at, total, _ in at_limits
            ),
        ),
        "is_one": ~pl.any_horizontal(False, *(paid & (at >= end) for at, _, paid in at_limits)),
    }
    for name, value in steps.items():
        rows = rows.with_columns(value.alias(f"{kind}_{name}"))
    return rows
