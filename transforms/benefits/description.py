"""The one place where policy columns become a description of payments."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.policies import (
    CONTINUOUS,
    IDENTIFIERS,
    MONEY,
    OWN_TEXT,
    POLICIES_HELD,
    POLICY_NAMES,
    as_terms,
)
from dewitt.transforms.assumptions.calendar import MONTH, day_number_of

from . import (
    annuity,
    death_benefit,
    death_in_deferment,
    escalation,
    expenses,
    guarantee,
    increases,
    proportionate,
    refund,
    revaluation,
    second_life,
)
from .contract import Contract, with_calendar
from .indices import Indices
from .lives import LIFE_TERMS, life_terms
from .matching import first_match
from .own_rate import own_rate
from .payments import Payments, columns_of
from .spouses import second_lives

# Each takes the contract that those before it have made, and adds its own term.
BENEFITS = (
    annuity,
    revaluation,
    escalation,
    increases,
    second_life,
    guarantee,
    death_in_deferment,
    death_benefit,
    proportionate,
    refund,
)

_CALENDAR = ("start", "step", "first_pay_date", "outstanding", "first_month", "died_before_start")


def describe(policies: pl.DataFrame, basis: Basis, day: date) -> Payments:
    """Validated policies, in the same order."""
    terms, indices = terms_of(policies, basis, day), Indices(basis, day)
    contract = Contract(terms, basis, day, indices)
    for benefit in BENEFITS:
        contract = benefit.add(contract)
    streams, sums, costs = (
        {f"{kind}_{at}_": part for at, part in enumerate(own)}
        for kind, own in (
            ("stream", contract.streams),
            ("sum", contract.sums),
            ("expense", expenses.streams(contract)),
        )
    )
    parts = {"minimum_": contract.minimum, **streams, **sums, **costs}
    columns = {
        name: e for prefix, part in parts.items() for name, e in columns_of(part, prefix).items()
    }
    frame = (
        terms.lazy()
        .select(
            *_CALENDAR,
            *(name + life for life in LIVES for name in LIFE_TERMS),
            "expense_entry",
            "own_force",
            **columns,
            probability_2=pl.col("spouse_probability").fill_null(1.0),
        )
        .collect(engine="in-memory")
    )
    kinds = tuple(streams), tuple(sums), tuple(costs)
    return Payments(frame, *kinds, indices.values, day_number_of(day)).without_past_deaths()


def describe_by_months(policies: pl.DataFrame, basis: Basis, day: date) -> Payments:
    """With each month of continuous payment paid at its middle."""
    continuous = policies["frequency"] == CONTINUOUS
    monthly = {"frequency": "12", "timing": "advance"}
    instalments = (
        pl.when(continuous).then(pl.lit(own)).otherwise(name).alias(name)
        for name, own in monthly.items()
    )
    payments = describe(policies.with_columns(instalments), basis, day)
    return payments.with_columns(pl.col("start") + continuous.cast(pl.Int64) * (MONTH // 2))


def terms_of(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """The columns that bear on the value, with any assumed spouse, the calendar and the lives."""
    ours = as_terms(policies)
    ours = ours.with_columns(**second_lives(policies, basis, day))
    # The user's own columns choose the entries, and could then clash with our working names.
    theirs = ours.with_columns(*policies.select(pl.col(OWN_TEXT)))
    chosen = theirs.lazy().select(
        *(term for life in LIVES for term in life_terms(life, basis, day, theirs)),
        expense_entry=first_match(theirs, basis.conditions["expenses"]),
        own_force=own_rate(basis.rate_column).log1p() if basis.rate_column else pl.lit(0.0),
    )
    names = [name for name in _term_names(ours) if name not in ("age", "age_2")]
    terms = ours.select(names).hstack(chosen.collect(engine="in-memory"))
    return with_calendar(terms.lazy(), basis, day).collect(engine="in-memory")


def _term_names(policies: pl.DataFrame) -> list[str]:
    known = (*POLICY_NAMES, POLICIES_HELD.name, "deferred_years")
    return [name for name in known if name in policies.columns and name not in IDENTIFIERS]


def is_in_proportion(basis: Basis) -> pl.Expr:
    """Whether the benefits' value is in proportion to `annual_amount`."""
    others = (pl.col(name).fill_null(0) == 0 for name in MONEY if name != "annual_amount")
    return pl.all_horizontal(others) & ("annual_amount" not in basis.matched_columns)


def per_unit(policies: pl.DataFrame, basis: Basis) -> tuple[pl.DataFrame, pl.Series]:
    """The columns that bear on the value, for 1 a year where the value is in proportion to that.

    The second result is what to multiply by. Policies that differ only in size can then share work.
    """
    names = list(dict.fromkeys((*_term_names(policies), *basis.columns_read)))
    in_proportion = is_in_proportion(basis)
    scale, unit = as_terms(policies).select(
        scale=pl.when(in_proportion).then("annual_amount").otherwise(1.0),
        unit=pl.when(in_proportion).then(1.0).otherwise("annual_amount"),
    )
    return policies.select(names).with_columns(annual_amount=unit), scale
