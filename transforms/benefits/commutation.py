"""Cash at retirement: a choice in which part of the first life's pension is given up for it."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import HAS_LEFT, TRANCHE, is_dead
from dewitt.transforms.assumptions.arithmetic import by_age, ratio
from dewitt.transforms.assumptions.calendar import YEAR

from .lives import days_to_start, exact_age
from .matching import first_match, of_entry
from .payments import (
    ONE,
    PER_YEAR,
    ZERO,
    LumpSum,
    Payments,
    Stream,
    columns_of,
    fields_of,
    revalued,
)

TERMS = ("commuted_share", "commutation_factor", "cash_probability", "cash_limit")
_SHARE, _FACTOR = map(pl.col, TERMS[:2])
# In the UK the cash may be a quarter of the whole, with the pension left counted at 20 times.
_UK_VALUATION_FACTOR = 20


def is_waiting(day: date) -> pl.Expr:
    """Whether the member has yet to retire."""
    return (pl.col("start_date") > day).fill_null(False) | pl.col(
        "retirement_birthday"
    ).is_not_null()


def entry_of(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    """Null unless the member is alive and has yet to retire. The factors are those of a pension for
    life, so a temporary one takes only an entry that names its tranche."""
    whens = basis.conditions["commutation"]
    for_life = pl.col("term_years").is_null() & pl.col("end_age").is_null()
    by_tranche = first_match(policies, [when if TRANCHE in when else None for when in whens], day)
    entry = pl.when(for_life).then(first_match(policies, whens, day)).otherwise(by_tranche)
    chooses = is_waiting(day) & ~is_dead("", day) & ~HAS_LEFT
    return policies.select(pl.when(chooses).then(entry)).to_series()


def terms(policies: pl.DataFrame, entry: pl.Series, basis: Basis, day: date) -> pl.DataFrame:
    """The `TERMS` of each policy under its entry, at its start."""
    age = ratio(exact_age("", day) + days_to_start(day, policies.schema), YEAR)
    number, entries = pl.col("entry"), basis.commutation
    most = ratio(pl.lit(_UK_VALUATION_FACTOR), _UK_VALUATION_FACTOR + 3 * _FACTOR)
    limits = (pl.lit(each.most_cash, pl.Float64) for each in entries)
    factors = (by_age(each.table("factor"), pl.col("age")) for each in entries)
    return (
        policies.select("share_of_limit", age=age, entry=entry)
        .with_columns(commutation_factor=of_entry(number, factors))
        .select(
            commuted_share=of_entry(
                number, (most if e.share == "maximum" else float(e.share) for e in entries)
            ),
            commutation_factor=_FACTOR,
            cash_probability=of_entry(number, (each.probability for each in entries)),
            cash_limit=of_entry(number, limits) * pl.col("share_of_limit").fill_null(1.0),
        )
        .with_columns(pl.exclude("cash_limit").fill_null(0.0))
    )


def cash_on(payments: Payments, share: pl.Expr = _SHARE) -> pl.Expr:
    """For each choice, what a share of the pension at its start is given up for."""
    pension = pl.col("amount") * PER_YEAR * revalued(pl.col("revaluation"), payments.indices)
    return share * _FACTOR * pension


def is_limited(payments: Payments) -> bool:
    """Whether the limit holds back anyone's cash, once the choices have been described."""
    if "share_wanted" not in payments.frame.columns:
        return False
    wanted = cash_on(payments, pl.col("share_wanted"))
    return bool(payments.frame.select((wanted > pl.col("cash_limit")).any()).item())


def with_and_without(payments: Payments) -> Payments:
    if TERMS[0] not in payments.frame.columns or not payments.frame[TERMS[0]].max():
        return payments
    if payments.frame["cash_limit"].count():
        within = ratio(pl.col("cash_limit"), cash_on(payments, ONE)).fill_nan(None)
        payments = payments.with_columns(
            share_wanted=_SHARE, commuted_share=pl.min_horizontal(_SHARE, within)
        )
    chance = pl.when(_SHARE > 0).then("cash_probability").otherwise(1.0)
    payments = payments.split(payments.frame.select(chance).to_series(), commuted_share=ZERO)
    cash = LumpSum(
        ZERO,
        (_SHARE > 0).cast(pl.Float64),
        at_start=_SHARE * _FACTOR * PER_YEAR,
        on_survival=pl.lit(True),
    )
    payments = payments.with_columns(**_given_up(payments), **columns_of(cash, "cash"))
    payments = replace(payments, sums=(*payments.sums, "cash"))
    return _with_expenses_stopped(payments) if payments.frame[TERMS[0]].max() == 1 else payments


def _given_up(payments: Payments) -> dict[str, pl.Expr]:
    """A survivor keeps all but what was due whoever is alive, unless nothing at all is kept."""
    kept, changes = 1 - _SHARE, dict[str, pl.Expr]()
    for name in payments.streams:
        stream = fields_of(name)
        changes |= {f"{name}_{s}": stream[s] * kept for s in ("both", "first_only", "neither")}
        top_up = stream["second_only"].clip(0, _SHARE * stream["neither"])
        changes[f"{name}_second_only"] = (stream["second_only"] - top_up) * (kept > 0)
    for name in payments.sums:
        due = fields_of(name, LumpSum)
        changes |= {f"{name}_{part}": due[part] * kept for part in ("remaining", "accrued")}
        # A death before the start is seen on the start date at the latest.
        until_start = due["end"].clip(upper_bound=pl.max_horizontal(due["first"], ONE))
        changes[f"{name}_end"] = pl.when(kept > 0).then(due["end"]).otherwise(until_start)
    return changes


def _with_expenses_stopped(payments: Payments) -> Payments:
    """Where all is given up, a stream takes back each one from the start on."""
    columns, names = dict[str, pl.Expr](), [f"stopped_{name}" for name in payments.expenses]
    for name, costs in zip(names, map(fields_of, payments.expenses), strict=True):
        first = costs["first"].clip(lower_bound=0)
        end = pl.when(_SHARE == 1).then(costs["end"].clip(lower_bound=first)).otherwise(first)
        shares = {s: -costs[s] for s in ("both", "first_only", "second_only", "neither")}
        columns |= columns_of(Stream(first, end, **shares), name)
    return replace(payments, expenses=(*payments.expenses, *names)).with_columns(**columns)
