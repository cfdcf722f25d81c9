"""The one place where policy columns become a description of payments."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.policies import (
    IS_FROM_SERVICE,
    MONEY,
    POLICIES_HELD,
    TERM_NAMES,
)
from dewitt.transforms.assumptions.calendar import day_number_of
from dewitt.transforms.assumptions.survival import has_widowed_rates

from . import (
    actives,
    annuity,
    commutation,
    death_benefit,
    death_in_deferment,
    early_death,
    expenses,
    guarantee,
    proportionate,
    refund,
    spouses,
)
from .contract import Contract, with_calendar, with_term
from .increases import instalment_of
from .lives import LIFE_TERMS, life_terms
from .matching import first_match, share_of_stored
from .members import term_years
from .own_rate import own_curves, own_interest
from .payments import Payments, columns_of
from .spouses import with_second_lives

# Each adds its own streams or sums, so their order is of no account.
BENEFITS = (
    annuity,
    guarantee,
    death_in_deferment,
    death_benefit,
    early_death,
    proportionate,
    refund,
)
_CALENDAR = (
    "start",
    "step",
    "first_pay_date",
    "outstanding",
    "first_month",
    "died_before_start",
    "as_if_started",
)


def describe(policies: pl.DataFrame, basis: Basis, day: date) -> Payments:
    """Validated policies, in the same order."""
    return with_choices(by_ways_out(policies, basis, day))


def by_ways_out(policies: pl.DataFrame, basis: Basis, day: date) -> Payments:
    """With no choices but those of members in service."""
    if ways_out := actives.choices(policies, basis, day):
        return ways_out.of(before_choices(ways_out.policies, basis, day))
    return before_choices(policies, basis, day)


def with_choices(payments: Payments) -> Payments:
    return spouses.with_and_without(commutation.with_and_without(payments)).without_past_deaths()


def before_choices(policies: pl.DataFrame, basis: Basis, day: date) -> Payments:
    """With one row for each policy, as if none were in service."""
    contract = contract_of(policies, basis, day)
    for benefit in BENEFITS:
        contract = benefit.add(contract)
    costs = expenses.streams(contract)
    parts = {
        "": contract.instalment,
        "minimum": contract.minimum,
        **contract.streams,
        **contract.sums,
        **costs,
    }
    frame = contract.terms.lazy().select(
        *_CALENDAR,
        *(name + life for life in LIVES for name in LIFE_TERMS),
        "spouse_probability",
        "own_force",
        "own_place",
        "expense_entry",
        pl.col("start_date").fill_null(day),
        *(commutation.TERMS if basis.commutation else ()),
        **{
            name: e
            for prefix, part in parts.items()
            for name, e in columns_of(part, prefix).items()
        },
        has_widowed_rates=has_widowed_rates(basis),
        monthly_expense=expenses.monthly(contract),
        policy=pl.int_range(pl.len()),
        weight=pl.lit(1.0),
    )
    names = tuple(contract.streams), tuple(contract.sums), tuple(costs)
    rates = contract.indices, own_curves(basis.rate_column)
    return Payments(frame.collect(engine="in-memory"), *names, *rates, day_number_of(day))


def contract_of(policies: pl.DataFrame, basis: Basis, day: date) -> Contract:
    """With no benefit yet."""
    terms = terms_of(policies, basis, day)
    instalment, indices = instalment_of(terms, basis, day)
    return Contract(terms, basis, day, indices, instalment)


def terms_of(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """The columns that bear on the value, with any assumed spouse, the calendar and the lives."""
    policies = with_second_lives(policies, basis, day)
    # The user's own columns choose the entries, and could then clash with our working names.
    chosen = policies.lazy().select(
        *(term for life in LIVES for term in life_terms(life, basis, day, policies)),
        expense_entry=first_match(policies, basis.conditions["expenses"], day),
        **own_interest(basis.rate_column, day),
    )
    names = [name for name in _term_names(policies) if name not in ("age", "age_2")]
    terms = policies.select(names).hstack(chosen.collect(engine="in-memory"))
    if basis.commutation:
        entry = commutation.entry_of(policies, basis, day)
        terms = terms.hstack(commutation.terms(policies, entry, basis, day))
    if terms["end_birthday"].count():
        terms = terms.with_columns(term_years=term_years(day))
    return with_term(with_calendar(terms.lazy(), basis, day)).collect(engine="in-memory")


def _term_names(policies: pl.DataFrame) -> list[str]:
    known = (*TERM_NAMES, POLICIES_HELD.name, "deferred_years")
    return [name for name in known if name in policies.columns and name != "count"]


def is_in_proportion(basis: Basis, day: date) -> pl.Expr:
    """Whether the benefits' value is in proportion to `annual_amount`."""
    amounts = (name for name in MONEY if name in TERM_NAMES and name != "annual_amount")
    others = (pl.col(name).fill_null(0) == 0 for name in amounts)
    may_be_limited = commutation.is_waiting(day) & basis.limits_cash
    return pl.all_horizontal(*others, ~IS_FROM_SERVICE, ~may_be_limited) & (
        "annual_amount" not in basis.matched_columns
    )


def per_unit(policies: pl.DataFrame, basis: Basis, day: date) -> tuple[pl.DataFrame, pl.Series]:
    """The columns that bear on the value, for 1 a year where the value is in proportion to that.

    The second result is what to multiply by. Policies that differ only in size can then share work.
    """
    shares = (name for name in map(share_of_stored, basis.matched_columns) if name in policies)
    names = list(dict.fromkeys((*_term_names(policies), *basis.columns_read, *shares)))
    in_proportion = is_in_proportion(basis, day)
    scale, unit = policies.select(
        scale=pl.when(in_proportion).then("annual_amount").otherwise(1.0),
        unit=pl.when(in_proportion).then(1.0).otherwise("annual_amount"),
    )
    return policies.select(names).with_columns(annual_amount=unit), scale
