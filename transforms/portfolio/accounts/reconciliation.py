"""The reconciliation of the obligation that IAS 19, FRS 102 and ASC 715 ask for."""

import math
from dataclasses import dataclass, replace

import polars as pl

from dewitt.schemas.analysis_tables import EXITS, MOVEMENTS, POLICY_MOVEMENTS
from dewitt.schemas.errors import InputError
from dewitt.schemas.market_tables import FUNDING
from dewitt.schemas.policies import IS_IN_SERVICE
from dewitt.schemas.results import POLICIES
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of
from dewitt.transforms.lake.valuation import Valuation

from .obligation import Obligation

SETTLEMENT = "settlement"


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
    earlier: Valuation, later: Valuation, moved: Valuation, stated: Stated
) -> pl.DataFrame:
    """`item` and `amount`. `moved` has the movements between the two dates."""
    opening, closing = Obligation(earlier), Obligation(later)
    years = (day_number_of(later.day) - day_number_of(earlier.day)) / YEAR
    rate = opening.rate(years) if years else 0.0
    whole, half = ((1 + rate) ** (years * part) - 1 for part in (1, 0.5))
    steps = dict(moved.read(MOVEMENTS).select("step", "amount").rows())
    exits, settled = moved.read(EXITS), pl.col("reason") == SETTLEMENT
    settlements, settlement_gain = exits.filter(settled).select("paid", "gain").sum().row(0)
    paid = float(exits.filter(~settled)["paid"].sum()) - steps["payments"]
    paid = paid if stated.paid is None else stated.paid
    # Those who joined are valued at the end of the period, and the cost is as at its beginning.
    joiners = _joined_service(later, moved)
    cost = opening.service_cost(years) + joiners / opening.accumulation(years)
    interest = whole * (opening.epv + cost) - half * paid
    unwinding = steps["interest"] + cost * (opening.accumulation(years) - 1)
    financial = (
        steps["interest_basis"] + steps.get("inflation_basis", 0.0) - _declared(opening, closing)
    )
    items = {
        "opening": opening.epv,
        "service_cost": cost,
        "past_service_cost": stated.past_service,
        "interest_cost": interest,
        "benefits_paid": -paid,
        "transfers_in": steps["new_business"] - joiners,
        "settlements": -settlements,
        "settlement_loss": -settlement_gain,
        "demographic_assumptions": steps["mortality_basis"],
        "financial_assumptions": financial + unwinding - interest,
    }
    items |= {"experience": closing.epv - sum(items.values()), "closing": closing.epv}
    then, now = _assets(earlier), _assets(later)
    if then is not None and now is not None:
        assets = {
            "assets_opening": then,
            "contributions": stated.contributions,
            "interest_income": whole * then + half * (stated.contributions - paid),
            "paid_from_assets": -paid - settlements,
        }
        items |= assets | {"other_return": now - sum(assets.values()), "assets_closing": now}
        items["funded_status"] = now - closing.epv
    charged = ("service_cost", "past_service_cost", "settlement_loss", "interest_cost")
    items["expense"] = sum(items[name] for name in charged) - items.get("interest_income", 0.0)
    items |= {"discount_rate": rate} | closing.disclosures()
    # Adding 0 turns a negative zero into a plain one.
    return pl.DataFrame({"item": items.keys(), "amount": [0.0 + x for x in items.values()]})


def _joined_service(later: Valuation, moved: Valuation) -> float:
    serving = later.scan(POLICIES).filter(IS_IN_SERVICE).select("policy_id").collect()
    joined = moved.read(POLICY_MOVEMENTS).join(serving, "policy_id", "semi", maintain_order="left")
    return float(joined["new_business"].to_numpy().sum())


def _declared(opening: Obligation, closing: Obligation) -> float:
    """The effect of the increases that were declared in the period, which is experience."""
    then = {name: {"declared": rule.declared} for name, rule in opening.basis.increases.items()}
    rules = {
        name: rule.model_copy(update=then.get(name))
        for name, rule in closing.basis.increases.items()
    }
    if rules == closing.basis.increases:
        return 0.0
    return closing.on(closing.basis) - closing.on(replace(closing.basis, increases=rules))


def _assets(valuation: Valuation) -> float | None:
    rows = valuation.read(FUNDING).filter(basis=valuation.name)
    return rows["assets"].item() if rows.height else None
