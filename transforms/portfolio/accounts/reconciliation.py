"""The reconciliation of the obligation that IAS 19, FRS 102 and ASC 715 ask for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.schemas.market_tables import FUNDING
from dewitt.schemas.results import POLICIES
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of
from dewitt.transforms.benefits import actives
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison.links import HOLDER
from dewitt.transforms.portfolio.comparison.movements import on_old_basis, undeclared
from dewitt.transforms.portfolio.comparison.roll_forward import Period

from .nights import Night, steps_over
from .obligation import Obligation

SETTLEMENT = "settlement"
# The steps in which money or members come and go.
_FLOWS = ("payments", "owed", "exits", "new_business")


@dataclass(frozen=True)
class Stated:
    """What only the books of account can say. Money that was paid is positive."""

    paid: float | None = None
    past_service: float = 0.0
    contributions: float = 0.0

    def __post_init__(self) -> None:
        paid = self.paid or 0
        if paid < 0 or not math.isfinite(paid + self.past_service + self.contributions):
            raise InputError(
                "Give each amount as a number, and the benefits paid as a positive one."
            )


def reconcile(
    earlier: Valuation, later: Valuation, nights: Sequence[Night], stated: Stated
) -> pl.DataFrame:
    """`item` and `amount`. The `nights` lead from one date to the other."""
    opening, closing = Obligation(earlier), Obligation(later)
    years, steps = _years(earlier.day, later.day), steps_over(nights)
    rate = opening.rate(years) if years else 0.0
    whole, half = ((1 + rate) ** (years * part) - 1 for part in (1, 0.5))

    def accrued(name: str) -> float:
        return sum(night.accruals[name] for night in nights)

    exits, is_settled = pl.concat(night.exits for night in nights), pl.col("reason") == SETTLEMENT
    settlements, settlement_gain = exits.filter(is_settled).select("paid", "gain").sum().row(0)
    worked_out = float(exits.filter(~is_settled)["paid"].sum()) - steps["payments"]
    paid = worked_out if stated.paid is None else stated.paid
    # Those who joined are valued at the end of the period, and the cost is as at its beginning.
    earned, brought = _joiners(opening, closing, years)
    cost = opening.service_cost(years) + earned / opening.accumulation(years)
    on_flows, beyond_one_rate = _interest_on_flows(nights, rate)
    on_flows -= half * (paid - worked_out)
    interest = whole * (opening.epv + cost) + on_flows
    beyond_one_rate += cost * (opening.accumulation(years) - 1 - whole)
    if opening.basis.rate_column:
        interest, beyond_one_rate = steps["interest"] + whole * cost, 0.0
    of_benefits = _change_of_benefits(opening, closing) if stated.past_service else 0.0
    # What is named as past service is counted once.
    named = sorted((0.0, stated.past_service, of_benefits))[1]
    financial = steps["interest_basis"] + steps.get("inflation_basis", 0.0) - named
    # A declared increase is experience.
    financial -= accrued("declared")
    ends = [each.epv + each.valuation.totals["owed"] for each in (opening, closing)]
    items = {
        "opening": ends[0],
        "service_cost": cost,
        "past_service_cost": stated.past_service,
        "interest_cost": interest,
        "benefits_paid": -paid,
        "transfers_in": steps["new_business"] - accrued("entrants_in_service") + brought,
        "settlements": -settlements,
        "settlement_loss": -settlement_gain,
        "demographic_assumptions": steps["mortality_basis"],
        "financial_assumptions": financial + beyond_one_rate,
    }
    items |= {"experience": ends[1] - sum(items.values()), "closing": ends[1]}
    then, now = _assets(earlier), _assets(later)
    if then is not None and now is not None:
        received = stated.contributions or accrued("contributions")
        income, paid_out = whole * then + on_flows, paid + settlements
        if not later.main.config.assets:
            # The only assets are the insurers' parts of the pensions, which pay no others.
            income, paid_out = accrued("insured_interest"), accrued("insured_payments")
        assets = {
            "assets_opening": then,
            "contributions": received,
            "interest_income": income + half * received,
            "paid_from_assets": -paid_out,
        }
        items |= assets | {"other_return": now - sum(assets.values()), "assets_closing": now}
        items["funded_status"] = now - ends[1]
    charged = ("service_cost", "past_service_cost", "settlement_loss", "interest_cost")
    items["expense"] = sum(items[name] for name in charged) - items.get("interest_income", 0.0)
    items |= {"opening_discount_rate": rate, "discount_rate": closing.rate(years or 1.0)}
    items |= closing.disclosures()
    # Adding 0 turns a negative zero into a plain one.
    return pl.DataFrame({"item": items.keys(), "amount": [0.0 + x for x in items.values()]})


def _years(first: date, last: date) -> float:
    return (day_number_of(last) - day_number_of(first)) / YEAR


def _interest_on_flows(nights: Sequence[Night], rate: float) -> tuple[float, float]:
    """At one rate, on each payment, exit and entrant from its own date. The second result is what
    the nights' own curves gave beyond that rate."""
    on_flows = beyond = 0.0
    for night in nights:
        growth = (1 + rate) ** _years(night.start, night.end) - 1
        opening, on_opening = night.accruals["opening"], night.accruals["interest_on_opening"]
        on_curve = night.steps["interest"] - on_opening
        within = on_curve * (growth * opening / on_opening if on_opening else 1.0)
        flows = sum(night.steps.get(step, 0.0) for step in _FLOWS)
        flows -= night.accruals["entrants_in_service"]
        afterwards = (1 + rate) ** _years(night.end, nights[-1].end) - 1
        on_flows += within + (flows + within) * afterwards
        beyond += night.steps["interest"] - growth * opening - within
    return on_flows, beyond


def _joiners(opening: Obligation, closing: Obligation, years: float) -> tuple[float, float]:
    """Of those who have joined service, on the opening basis: the value that they can have earned
    in the period, and the rest, which they brought with them."""
    basis, day = closing.basis, closing.valuation.day
    if not basis.actives:
        return 0.0, 0.0
    known = opening.valuation.scan(POLICIES).select(HOLDER).collect().to_series().implode()
    is_new = ~HOLDER.is_in(known) & ~pl.col("previous_policy_id").is_in(known).fill_null(False)
    new = closing.valuation.scan(POLICIES).filter(is_new).collect()
    new = new.filter(actives.entry_of(new, basis, day).is_not_null())
    values = on_old_basis(new, Period(opening.valuation.day, day, opening.basis, basis))
    accrual = actives.yearly_accrual(actives.entry_of(new, basis, day), basis)
    share = new.select(
        (accrual * years / pl.col("annual_amount")).fill_nan(0.0).fill_null(1.0).clip(0, 1)
    )
    earned = float((values * share.to_series()).to_numpy().sum())
    return earned, float(values.to_numpy().sum()) - earned


def _change_of_benefits(opening: Obligation, closing: Obligation) -> float:
    """The effect of the changes in the rules of increase. Growth of pay is an assumption."""
    then, of_pay = opening.basis, {entry.growth for entry in closing.basis.actives}
    basis = replace(closing.basis, inflation={**then.inflation, **closing.basis.inflation})
    rules = undeclared(basis, then)
    unchanged = {
        name: rule if name in of_pay else then.increases.get(name, rule)
        for name, rule in rules.items()
    }
    return closing.on(replace(basis, increases=rules)) - closing.on(
        replace(basis, increases=unchanged)
    )


def _assets(valuation: Valuation) -> float | None:
    rows = valuation.read(FUNDING).filter(basis=valuation.name)
    return rows["assets"].item() if rows.height else None
