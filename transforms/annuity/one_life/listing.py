"""Any payments on one life, by listing the present value for each date by which it may die."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from dewitt.schemas.basis import MAX_YEARS
from dewitt.transforms.annuity.batch import Batch
from dewitt.transforms.assumptions.arithmetic import look_up, ratio, sum_of
from dewitt.transforms.assumptions.calendar import MONTH, YEAR
from dewitt.transforms.assumptions.indices import PER_DAY, Indices
from dewitt.transforms.assumptions.interest import daily_discounts, deferment_factor
from dewitt.transforms.assumptions.survival import TIE
from dewitt.transforms.benefits.payments import (
    PER_YEAR,
    LumpSum,
    changes_by,
    fields_of,
    instalment_after,
    revalued,
)

from .life_annuity import pay_dates_within
from .sums import in_parts

_DATE, _PAY_DATE, _TIME, _STRIDE = map(pl.col, ("date", "pay_date", "time", "stride"))
_INSTALMENT, _DISCOUNT, _VALUE, _CHANCE = map(pl.col, ("instalment", "discount", "value", "chance"))
_DIES_EARLY = pl.col("alive") & (pl.col("start") > 0) & (_DATE <= 0) & ~pl.col("as_if_started")
_COUNT = pl.col("last_date") - pl.col("first_date") + 1


def figures(batch: Batch, rows: pl.DataFrame, levels: Sequence[float]) -> Iterator[pl.DataFrame]:
    if rows.is_empty():
        return
    discounts = daily_discounts(batch.curve, batch.days)
    # A part skips the streams that none of its policies has, so like is put with like.
    uses = (batch.payments.has_any([name]).any().over("policy") for name in batch.payments.streams)
    rows = _with_dates(batch, rows.sort(*uses, maintain_order=True))
    for part in in_parts(rows, _COUNT, "policy"):
        outcomes = _outcomes(batch, part.with_row_index("row"), discounts)
        opens = part.select(pl.col("policy").is_first_distinct()).to_series()
        starts = part.select(_COUNT.cum_sum() - _COUNT).to_series().filter(opens).to_numpy()
        values, chances = (column.to_numpy() for column in outcomes)
        # These add in order, so that threads cannot matter.
        mean, counts = (
            np.add.reduceat(chances * values, starts),
            np.diff(starts, append=len(values)),
        )
        variance = np.add.reduceat(chances * (values - mean.repeat(counts)) ** 2, starts)
        policy = pl.Series(np.arange(len(starts), dtype=np.uint32).repeat(counts)).set_sorted()
        yield pl.DataFrame(
            {"policy": part["policy"].filter(opens), "epv": mean, "variance": variance}
        ).with_columns(**_quantiles(outcomes.with_columns(policy=policy), levels))


def _with_dates(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    """They are pay dates, or monthly where there are lump sums. Nothing is due on the last."""
    payments, refund = batch.payments, pl.col("minimum_total") > 0
    reach, first = pay_dates_within(pl.col("horizon")), pl.col("outstanding")
    # A refund by instalments is surely used up by so many of them, unless they fall.
    falls = (
        (pl.col("growth") < 1)
        | (pl.col("increase") < 0)
        | (pl.col("index") + pl.col("revaluation") > 0)
    )
    run_off = (
        pl.when(~falls)
        .then(ratio(pl.col("minimum_total"), pl.col("amount")).ceil() + 2)
        .fill_nan(None)
    )
    run_off = pl.min_horizontal(run_off, MAX_YEARS * PER_YEAR)
    reach = (
        pl.when("minimum_by_instalments")
        .then(pl.max_horizontal(reach, first, 1) + run_off)
        .otherwise(reach)
    )
    ends = (
        pl.min_horizontal(f"{name}_end", pl.when(pl.col(f"{name}_dead") == 0).then(reach))
        for name in payments.streams
    )
    end = pl.max_horizontal(first, *ends)
    monthly = payments.has_any(payments.sums) | (refund & ~pl.col("minimum_by_instalments"))
    # Nothing is paid before the start, unless on a death or to a second life.
    sums = [(fields_of(name, LumpSum), payments.has_any([name])) for name in payments.sums]
    opening = pl.min_horizontal(0, *(pl.when(used).then(due["first"]) for due, used in sums))
    from_now = refund | ~pl.col("alive") | (pl.col("added_first") < 0)
    opening = pl.when(from_now).then("first_month").otherwise(opening.clip(pl.col("first_month")))
    last_death = ratio(pl.col("horizon") - pl.col("start"), MONTH).ceil() + 1
    return rows.with_columns(
        stride=pl.when(monthly).then(pl.col("step") // MONTH).otherwise(1), monthly=monthly
    ).with_columns(
        first_date=pl.when("monthly").then(opening).otherwise(first).cast(pl.Int64),
        last_date=pl.max_horizontal(end * _STRIDE, pl.when("monthly").then(last_death)).cast(
            pl.Int64
        ),
    )


def _outcomes(batch: Batch, rows: pl.DataFrame, discounts: pl.Series) -> pl.DataFrame:
    """The `value` if the life is first dead on each date, and the `chance` of that."""
    streams = [
        name
        for name in batch.payments.streams
        if (rows[f"{name}_end"] > rows[f"{name}_first"]).any()
    ]
    due = _DATE == _PAY_DATE * _STRIDE

    def share(kind: str) -> pl.Expr:
        within = (
            pl.col(f"{name}_{kind}") * _PAY_DATE.is_between(f"{name}_first", f"{name}_end", "left")
            for name in streams
            if rows[f"{name}_{kind}"].abs().max()
        )
        return sum_of(within) * due

    def before(amounts: pl.Expr) -> pl.Expr:
        return amounts.cum_sum().over("row") - amounts

    factor = look_up(discounts, _TIME)
    if rows["own_force"].abs().max():
        factor *= (_TIME * pl.col("own_force") * (-1 / YEAR)).exp()
    if batch.curve.before_start:
        factor *= deferment_factor(batch.curve, pl.min_horizontal(_TIME, "start"))
    is_last, alive = pl.col("last_date") == _DATE, pl.col("lives")
    dates = (
        _with_instalments(batch, rows)
        .with_columns(time=pl.col("start") + _DATE * (pl.col("step") // _STRIDE))
        .with_columns(discount=factor, lives=batch.survival.probability(_TIME) * ~is_last)
        .with_columns(
            added=_INSTALMENT * share("added"), certain=_INSTALMENT * share("dead") * _DISCOUNT
        )
    )
    value = before(pl.col("added") * _DISCOUNT)
    if any(rows[f"{name}_dead"].abs().max() for name in streams):
        value += pl.col("certain").cum_sum().last().over("row") * ~_DIES_EARLY
    for name in batch.payments.sums:
        lump = fields_of(name, LumpSum)
        if (rows[f"{name}_end"] > rows[f"{name}_first"]).any():
            paid = (
                _lump_sum(rows, name, batch.payments.indices)
                * _DISCOUNT
                * _DATE.is_between(lump["first"], lump["end"], "left")
            )
            value += (
                before(paid * lump["on_survival"]) if rows[f"{name}_on_survival"].any() else 0.0
            )
            value += paid * lump["second_dead"] * ~lump["on_survival"]
    opening = pl.when(pl.col("first_date") == _DATE).then(1.0).otherwise(alive.shift())
    dates = dates.with_columns(value=value, chance=(opening - alive) * pl.col("weight"))
    if rows["minimum_total"].max():
        dates = _with_refund(
            dates.with_columns(paid=before(pl.col("added"))), rows["minimum_by_instalments"].any()
        )
    return dates.select("value", "chance").collect(engine="in-memory")


def _with_instalments(batch: Batch, rows: pl.DataFrame) -> pl.LazyFrame:
    """A row for each date, with its own or the next `pay_date` and that one's `instalment`."""
    indices, changes = batch.payments.indices, pl.col("changes")
    first, last = (
        changes_by((pl.col(f"{at}_date") + _STRIDE - 1) // _STRIDE) for at in ("first", "last")
    )
    # Each year's instalment is worked out once.
    years = rows.with_columns(changes=pl.int_ranges(first, last + 2))
    amounts = (
        years.lazy()
        .explode("changes", empty_as_null=False)
        .select(instalment_after(changes, indices))
    )
    counts = years["changes"].list.len().cast(pl.Int64)
    instalment = look_up(
        amounts.collect(engine="in-memory").to_series(), pl.col("base") + changes_by(_PAY_DATE)
    )
    if (rows["added_first"] < rows["first_pay_date"]).any():
        days = _PAY_DATE.clip(upper_bound=0) * pl.col("step") * (pl.col("revaluation") > 0)
        early = pl.col("amount") * revalued(pl.col("revaluation") + PER_DAY * days, indices)
        instalment = pl.when(pl.col("first_pay_date") > _PAY_DATE).then(early).otherwise(instalment)
    return (
        rows.lazy()
        .with_columns(
            base=counts.cum_sum() - counts - first,
            date=pl.int_ranges("first_date", pl.col("last_date") + 1),
        )
        .explode("date", empty_as_null=False)
        .with_columns(
            pay_date=pl.max_horizontal(
                (_DATE + _STRIDE - 1) // _STRIDE, pl.col("outstanding").cast(pl.Int64)
            )
        )
        .with_columns(instalment=instalment)
    )


def _lump_sum(rows: pl.DataFrame, name: str, indices: Indices) -> pl.Expr:
    """As `LumpSum` defines it."""
    lump = fields_of(name, LumpSum)
    fixed = lump["amount"]
    if rows[f"{name}_at_start"].abs().max():
        fixed += lump["at_start"] * pl.col("amount") * revalued(pl.col("revaluation"), indices)
    if not (rows[f"{name}_remaining"] + rows[f"{name}_accrued"]).abs().max():
        return fixed
    remaining = (lump["end"].cast(pl.Int64) - 1) // _STRIDE - _PAY_DATE + 1
    accrued = ratio((_DATE - 1) % _STRIDE + 0.5, _STRIDE) * (_PAY_DATE * _STRIDE - _DATE < _STRIDE)
    return fixed + _INSTALMENT * (lump["remaining"] * remaining + lump["accrued"] * accrued)


def _with_refund(dates: pl.LazyFrame, any_by_instalments: bool) -> pl.LazyFrame:
    left = (pl.col("minimum_total") - pl.col("paid")).clip(lower_bound=0)
    left *= ~(pl.col("minimum_from_start") & _DIES_EARLY)
    refund = left * _DISCOUNT
    if any_by_instalments:
        # It is worth the instalments in full until it is used up, less those before the death.
        full = _INSTALMENT * (
            (_DATE == _PAY_DATE * _STRIDE) & (pl.col("first_pay_date") <= _PAY_DATE)
        )
        full *= pl.col("last_date") > _DATE
        so_far = {"full": full, "full_value": full * _DISCOUNT}
        dates = dates.with_columns(
            **{n: e.cum_sum().shift(fill_value=0.0).over("row") for n, e in so_far.items()}
        )
        ends = dates.select(
            "row",
            reached="full",
            end_value="full_value",
            end_discount=_DISCOUNT * (pl.col("last_date") > _DATE),
        )
        wanted = (
            dates.with_row_index("order")
            .with_columns(limit=pl.col("full") + left)
            .sort("row", "limit")
        )
        dates = wanted.join_asof(
            ends, left_on="limit", right_on="reached", by="row", check_sortedness=False
        ).sort("order")
        trimmed = (pl.col("limit") - pl.col("reached")) * pl.col("end_discount")
        run_off = pl.col("end_value") + trimmed - pl.col("full_value")
        refund = pl.when("minimum_by_instalments").then(run_off).otherwise(refund)
    return dates.with_columns(_VALUE + refund)


def _quantiles(outcomes: pl.DataFrame, levels: Sequence[float]) -> dict[str, pl.Series]:
    if not levels:
        return {}
    policy = pl.col("policy")
    if outcomes.select(((_VALUE.shift() > _VALUE) & (policy == policy.shift())).any()).item():
        outcomes = outcomes.with_columns(
            pl.col("value", "chance").sort_by("value", maintain_order=True).over(policy)
        )
    reached = outcomes.with_columns(_CHANCE.cum_sum().over(policy))
    return {
        str(level): reached.filter(level - TIE <= _CHANCE).filter(policy.diff().fill_null(1) > 0)[
            "value"
        ]
        for level in levels
    }
