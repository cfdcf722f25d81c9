"""What members in service earned between two dates, and what they were paid for it.

The frames have the same policies, row for row. A row of `new` is null if the policy has gone.
"""

import polars as pl

from dewitt.schemas.policies import IS_FROM_SERVICE, IS_IN_SERVICE
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import YEAR, years_between
from dewitt.transforms.benefits import actives
from dewitt.transforms.benefits.lives import LATE_GROWTH

from .roll_forward import RollForward


def stages(
    roll: RollForward, expected: pl.DataFrame, new: pl.DataFrame
) -> list[tuple[str, pl.DataFrame]]:
    """The expected policies with the period's service, and then with the actual pay."""
    stayed = roll.serving & new["policy_id"].is_not_null() & ~roll.died[""]
    if not stayed.any():
        return []
    period, amount, salary = roll.period, pl.col("annual_amount"), pl.col("salary")
    ended = pl.when(~IS_IN_SERVICE).then(pl.min_horizontal("leaving_date", "start_date"))
    until = years_between(pl.lit(period.start), ended).clip(0, period.days / YEAR)
    served = pl.lit(new.select(until.fill_null(period.days / YEAR)).to_series())
    # An extract may bring in a whole year's service at once.
    stated = pl.lit(new["service"]) - pl.col("service")
    served = (
        pl.when(IS_FROM_SERVICE, stated.is_between(0, served + 1)).then(stated).otherwise(served)
    )
    served *= pl.lit(stayed) & ~pl.col("is_closed_tranche").fill_null(False)
    accrual = actives.yearly_accrual(
        actives.rules_of(expected, period.basis, period.end), period.basis
    )
    earned = accrual.fill_null(0.0) * served * LATE_GROWTH
    with_service = expected.with_columns(
        pl.col("service") + served,
        pl.col("survivor_amount") * (1 + ratio(earned, amount).fill_nan(0.0)),
        amount + earned,
    )
    # A pension that the extract states has the actual growth in it.
    rise = ratio(pl.lit(new["salary"]), salary).fill_nan(None).fill_null(1.0)
    actual = {name: pl.lit(new[name]) for name in ("salary", "survivor_amount", "annual_amount")}
    actual["annual_amount"] = (
        pl.when(IS_FROM_SERVICE).then(amount * rise).otherwise(actual["annual_amount"])
    )
    actual["salary"] = actual["salary"].fill_null(salary)
    actual["service"] = pl.when(IS_FROM_SERVICE).then("service").otherwise(new["service"])
    serves = stayed & new.select(IS_IN_SERVICE).to_series()
    with_pay = with_service.with_columns(
        pl.when(serves).then(column).otherwise(name).alias(name) for name, column in actual.items()
    )
    return [("service_cost", with_service), ("salary", with_pay)]
