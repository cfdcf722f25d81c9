"""Each policy's EPV, variance and quantiles: in polars for a plain annuity on one life, and in the
kernel for the rest."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.schemas.errors import InputError
from dewitt.transforms.assumptions.arithmetic import Floats, Integers
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.survival import IN_LIFE_TABLE

from . import one_life
from .batch import Batch

# A variance this small beside EPV² is the rounding error of a value that is certain.
ROUNDING = 1e-14
# Policies at once, where each may have hundreds of choices.
FEW = 1000


def figures(batch: Batch, levels: Sequence[float] = ()) -> pl.DataFrame:
    """`epv`, `variance`, and a column for each level."""
    payments = batch.payments
    if payments.ways is None:
        return _figures(batch, levels)
    # The kernel scales a choice's whole value by each way's size, which a fixed amount would spoil.
    amounts = (pl.col(name) != 0 for name in ("increase", *(f"{n}_amount" for n in payments.sums)))
    fixed = pl.any_horizontal(amounts) & (pl.col("end_way") > pl.col("first_way") + 1)
    if batch.frame.select(~fixed.any()).item():
        return _figures(batch, levels)
    numbers = pl.int_range(len(payments), eager=True)
    parts = (payments.take(numbers[at : at + FEW]) for at in range(0, len(numbers), FEW))
    return pl.concat(_figures(batch.paying(part.each_way(fixed)), levels) for part in parts)


def _figures(batch: Batch, levels: Sequence[float]) -> pl.DataFrame:
    policy, names = batch.frame["policy"].to_numpy(), ["epv", "variance", *map(str, levels)]
    ends = np.bincount(policy).cumsum()
    spans = np.column_stack([np.r_[0, ends[:-1]], ends])
    found, is_left = np.empty((len(spans), len(names))), np.ones(len(spans), bool)
    if (plain := one_life.figures(batch, levels)) is not None:
        found[plain["policy"]], is_left[plain["policy"]] = plain.select(names).to_numpy(), False
    if is_left.any():
        found[is_left] = _in_kernel(batch, spans[is_left], levels)
    if not np.isfinite(found).all():
        raise InputError(
            "A present value is too large to compute. Check the interest and escalation rates."
        )
    found[found[:, 1] <= ROUNDING * found[:, 0] ** 2, 1] = 0.0
    return pl.DataFrame(found, names, orient="row")


def _in_kernel(batch: Batch, spans: Integers, levels: Sequence[float]) -> Floats:
    from .kernel.figures import figures

    order = np.searchsorted(spans[:, 0], batch.by_cohort(spans[:, 0]))
    found, choices = np.empty((len(spans), 2 + len(levels))), int(np.diff(spans).max())
    room = batch.workspace(choices), batch.room_for_refunds(choices)
    figures(*batch.for_kernel(), spans[order], np.array(levels, float), *room, found)
    found[order] = found.copy()
    return found


def lifetimes(batch: Batch) -> pl.DataFrame:
    """The expectancy and the median lifetime of each policy's lives."""
    wanted = [name + life for life in LIVES for name in (*IN_LIFE_TABLE, "cohort", "age")]
    policies = batch.payments.holding(batch.frame.select("policy", *wanted)).first_choices
    columns = []
    for life in LIVES:
        exists = policies[f"age{life}"].is_not_null()
        lives = policies.filter(exists)
        for name, years in (
            ("life_expectancy", lives.select(batch.survival.expectancy(life)).to_series()),
            ("median_lifetime", batch.survival.lifetime_quantile(lives, 0.5, life) * (1 / YEAR)),
        ):
            blank = pl.Series(name + life, dtype=pl.Float64).clear(len(exists))
            columns.append(blank.scatter(exists.arg_true(), years))
    return pl.DataFrame(columns)
