"""Why the surplus changed between two dates."""

import polars as pl

from dewitt.schemas.ledger_tables import NEW_BUSINESS, TRANSACTIONS
from dewitt.schemas.market_tables import FUNDING
from dewitt.transforms.assumptions.calendar import day_number, day_number_of
from dewitt.transforms.assumptions.interest import discount_at
from dewitt.transforms.lake.valuation import Valuation

from .nights import Night

# What each cause adds to the surplus: through the assets, and through the reserve.
Causes = dict[str, tuple[float, float]]
_SCHEMA = {"step": pl.String} | dict.fromkeys(("amount", "assets", "liabilities"), pl.Float64)


def surplus_movements(earlier: Valuation, later: Valuation, ledger: Valuation) -> pl.DataFrame:
    """On one basis, with any movements that `ledger` has. Without them, only the two sides are
    known. There are no rows unless both dates have assets."""
    ends = [each.read(FUNDING).filter(basis=later.name) for each in (earlier, later)]
    if not all(rows.height for rows in ends):
        return pl.DataFrame(schema=_SCHEMA)
    then, now = (rows.row(0, named=True) for rows in ends)
    gain = now["assets"] - then["assets"]
    causes = {"assets": (gain, 0.0), "liabilities": (0.0, then["reserve"] - now["reserve"])}
    if night := Night.stored_in(ledger):
        causes = _causes(
            night, earlier, later, ledger, then["assets"], now["insured"] - then["insured"]
        )
        causes["return"] = gain - sum(assets for assets, _ in causes.values()), 0.0
    rows = [
        (step, 0.0 + sum(sides), *(0.0 + side for side in sides)) for step, sides in causes.items()
    ]
    opening, closing = (
        ("opening", then["surplus"], None, None),
        ("closing", now["surplus"], None, None),
    )
    return pl.DataFrame([opening, *rows, closing], _SCHEMA, orient="row")


def _causes(
    night: Night,
    earlier: Valuation,
    later: Valuation,
    ledger: Valuation,
    assets: float,
    rise_in_insured: float,
) -> Causes:
    """All but the assets' `return`, which is what the others leave."""
    steps, accrued = dict(night.steps), night.accruals
    days = day_number_of(night.end) - day_number_of(night.start)
    rate = 1 / discount_at(earlier.basis().curve, days) - 1
    if accrued["opening"]:
        rate = accrued["interest_on_opening"] / accrued["opening"]
    # The assets lose the same interest on what is paid out as the reserve does.
    on_payments = steps["interest"] - accrued["interest_on_opening"]
    on_expenses = rate * earlier.totals["expenses"]
    received = later.read(TRANSACTIONS).filter(kind="contribution")
    held_for = (day_number_of(night.end) - day_number(pl.col("date"))).clip(0, days) / max(days, 1)
    on_received = received.select(pl.col("amount") * ((1 + rate) ** held_for - 1)).to_numpy().sum()
    causes = {
        "interest": (
            rate * assets + on_payments + on_received,
            -steps.pop("interest") - on_expenses,
        ),
        "return": (0.0, 0.0),
        "contributions": (accrued["contributions"], -steps.pop("service_cost", 0.0)),
    }
    cash = {
        "payments": steps["payments"],
        "exits": -float(night.exits["paid"].sum()),
        "new_business": float(ledger.read(NEW_BUSINESS)["premium"].sum()),
    }
    if "expenses" in steps:
        steps["expenses"] -= on_expenses
    del steps["opening"], steps["closing"]
    causes |= {step: (cash.get(step, 0.0), -amount) for step, amount in steps.items()}
    # An insurer's part moves with the deaths and the basis, beyond its interest and payments.
    if insured := rise_in_insured - accrued["insured_interest"] + accrued["insured_payments"]:
        causes["insured"] = insured, 0.0
    return causes
