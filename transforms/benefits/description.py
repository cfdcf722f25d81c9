"""The one place where policy columns become a description of payments."""

from datetime import date
from functools import reduce

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.policies import IDENTIFIERS, MONEY, POLICY_NAMES
from dewitt.transforms.assumptions.calendar import day_number_of

from . import annuity, escalation, guarantee, second_life
from .contract import Contract, with_calendar
from .lives import LIFE_TERMS, life_terms
from .payments import INDEX_DAYS, Payments, columns_of

# Each takes the contract that those before it have made, and adds its own term.
BENEFITS = (annuity, escalation, second_life, guarantee)

_CALENDAR = ("start", "step", "first_pay_date", "outstanding", "first_month", "died_before_start")
_NO_INDEX = pl.ones(INDEX_DAYS, eager=True)


def describe(policies: pl.DataFrame, basis: Basis, day: date) -> Payments:
    """Validated policies, in the same order."""
    contract = reduce(lambda so_far, benefit: benefit.add(so_far), BENEFITS, Contract(basis, day))
    lives = [term for life in LIVES for term in life_terms(life, basis, day, policies.schema)]
    # The user's own columns have chosen the tables, and could clash with our working names.
    own = [name for name in _term_names(policies) if name not in ("age", "age_2")]
    terms = with_calendar(policies.lazy().select(*own, *lives), basis, day).collect(
        engine="in-memory"
    )
    streams = {f"stream_{at}_": stream for at, stream in enumerate(contract.streams)}
    sums = {f"sum_{at}_": sum_ for at, sum_ in enumerate(contract.sums)}
    parts = {"minimum_": contract.minimum, **streams, **sums}
    columns = {
        name: e for prefix, part in parts.items() for name, e in columns_of(part, prefix).items()
    }
    frame = (
        terms.lazy()
        .select(
            *_CALENDAR,
            *(name + life for life in LIVES for name in LIFE_TERMS),
            **columns,
            probability_2=1.0,
        )
        .collect(engine="in-memory")
    )
    return Payments(frame, tuple(streams), tuple(sums), _NO_INDEX, day_number_of(day))


def _term_names(policies: pl.DataFrame) -> list[str]:
    known = (*POLICY_NAMES, "deferred_years")
    return [name for name in known if name in policies.columns and name not in IDENTIFIERS]


def per_unit(policies: pl.DataFrame, basis: Basis) -> tuple[pl.DataFrame, pl.Series]:
    """The columns that bear on the value, for 1 a year where the value is in proportion to that.

    The second result is what to multiply by. Policies that differ only in size can then share work.
    """
    names = list(dict.fromkeys((*_term_names(policies), *basis.matched_columns)))
    others = (pl.col(name).fill_null(0) == 0 for name in MONEY if name != "annual_amount")
    in_proportion = pl.all_horizontal(others) & ("annual_amount" not in basis.matched_columns)
    scale = policies.select(pl.when(in_proportion).then("annual_amount").otherwise(1.0))
    unit = pl.when(in_proportion).then(1.0).otherwise("annual_amount")
    return policies.select(names).with_columns(annual_amount=unit), scale.to_series()
