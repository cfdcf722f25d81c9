"""What a scheme must be paid: for the coming year's service, and to clear any deficit."""

import polars as pl

from dewitt.schemas.basis import Curve
from dewitt.schemas.errors import InputError
from dewitt.schemas.market_tables import FUNDING
from dewitt.schemas.settings import RATE_LIMIT
from dewitt.transforms.assumptions.calendar import MONTH
from dewitt.transforms.assumptions.interest import discount
from dewitt.transforms.lake.valuation import Valuation

LONGEST_PLAN = 100


def rates(totals: dict[str, float | None]) -> dict[str, float | None]:
    """From a row of `totals`. With no payroll there is no rate."""
    cost, payroll, members = (
        totals[n] for n in ("service_cost", "payroll", "member_contributions")
    )
    if not payroll or cost is None or members is None:
        return {"service_rate": None, "employer_rate": None}
    return {"service_rate": cost / payroll, "employer_rate": (cost - members) / payroll}


def deficit_payment(deficit: float, curve: Curve, years: float, growth: float = 0.0) -> float:
    """The first year's total of monthly payments in arrears, which rise each year."""
    month = pl.int_range(round(12 * years))
    rises = (1 + growth) ** (month // 12).cast(pl.Float64)
    values = pl.select(rises * discount(curve, (month + 1) * MONTH)).to_series()
    return min(len(values), 12) * deficit / float(values.to_numpy().sum())


def schedule(
    valuation: Valuation, years: float, growth: float = 0.0, rate: float | None = None
) -> pl.DataFrame:
    """`item` and `amount`. With no assets, the deficit is not known."""
    if not 0 < years <= LONGEST_PLAN or abs(12 * years - round(12 * years)) > 0.01 or years < 0.08:
        raise InputError(f"Give the years of the plan in whole months, up to {LONGEST_PLAN}.")
    if not all(abs(each) < RATE_LIMIT for each in (growth, rate or 0)):
        raise InputError("Give the growth and the return as decimals, such as 0.03 for 3%.")
    basis, totals = valuation.basis(), valuation.totals
    if totals["payroll"] is None and basis.actives:
        raise InputError(f"{valuation.day} was stored with no payroll. Value that date again.")
    if basis.rate_column and rate is None:
        raise InputError("This basis has a rate for each policy. Give the assets' return.")
    deficit = payment = None
    for surplus in valuation.read(FUNDING).filter(basis=valuation.name)["surplus"]:
        deficit = max(0.0, -surplus)
        curve = basis.curve if rate is None else Curve.flat(rate)
        payment = deficit_payment(deficit, curve, years, growth)
    items = rates(totals) | {"deficit": deficit, "deficit_payment": payment}
    return pl.DataFrame(
        list(items.items()), {"item": pl.String, "amount": pl.Float64}, orient="row"
    )
