"""The assumptions of a valuation, as plain rates that no longer depend on any file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .benefit_settings import Expense, IncreaseRule, Spouse
from .choice_settings import Actives, AgeTable, Commutation
from .formulas import Formula
from .notices import Notice
from .settings import When, in_percent

AgeBasis = Literal["exact", "nearest", "last"]
FractionalAges = Literal["udd", "constant_force"]
DueOnValuationDate = Literal["unpaid", "paid"]

# The limit on an age, a guarantee and a deferral.
MAX_YEARS = 150
MAX_POPULATIONS = 15

# The suffix that each life's columns carry.
LIVES = ("", "_2")
LIFE_NAMES = {"": "first", "_2": "second"}

# The name of the basis that the configuration's top level gives.
MAIN = "main"

# The lists of a basis, of which the first entry that matches a policy applies.
CHOICES = ("commutation", "actives")
LISTS = ("mortality", "spouses", "expenses", *CHOICES)

# The other rates that a mortality entry may have.
ROLES = ("before_start", "widowed")
_SEGMENT_TERMS = (4.999999, 5.0, 19.999999, 20.0, 100.0)


@dataclass(frozen=True)
class Law:
    """Mortality between whole ages: the force `constant + scale × growth^age`, or even deaths."""

    constant: float = 0.0
    scale: float = 0.0
    growth: float = 1.0
    linear: bool = False


@dataclass(frozen=True, eq=False)
class MortalityTable:
    """Yearly probabilities of death.

    `rates` has `age` and `qx`, sorted and with no gap; a table by year of birth has `birth_year`
    too, and one by calendar year has `year`. `select` has `selection_age`, `duration` (0 in the
    first year) and `qx`, and `rates` is then the ultimate table. A last rate below 1 is kept as
    published; the engine closes it. A table that stops early has no yearly rates from the age
    `open_from`.
    """

    name: str
    source: str
    rates: pl.DataFrame
    select: pl.DataFrame | None = None
    law: Law | None = None
    open_from: int | None = None
    notices: tuple[Notice, ...] = ()

    @property
    def by(self) -> list[str]:
        """The column, if any, that the rates go by besides the age."""
        return [name for name in ("birth_year", "year") if name in self.rates.columns]


@dataclass(frozen=True, eq=False)
class ImprovementScale:
    """Yearly falls in mortality: `age` and `rate`, and `year` in a two-way scale. No gaps."""

    name: str
    source: str
    rates: pl.DataFrame
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Curve:
    """Annually compounded spot rates by rising term in years. One point is a flat rate.

    A curve of interest may have another that discounts the time `before_start` of each policy.
    """

    terms: tuple[float, ...]
    rates: tuple[float, ...]
    source: str = field(default="", compare=False)
    notices: tuple[Notice, ...] = field(default=(), compare=False)
    before_start: "Curve | None" = None

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        return cls((1.0,), (rate,))

    @classmethod
    def of_segments(cls, rates: Sequence[float]) -> "Curve":
        """Each rate holds until a moment before the next takes over."""
        first, second, third = rates
        return cls(_SEGMENT_TERMS, (first, second, second, third, third))

    @property
    def is_of_segments(self) -> bool:
        return self.terms == _SEGMENT_TERMS

    @property
    def description(self) -> str:
        if self.before_start:
            later = replace(self, before_start=None).description
            return f"{later}; before the start, {self.before_start.description}"
        if self.is_of_segments:
            return "segment rates of " + ", ".join(in_percent(self.rates[at]) for at in (0, 1, 3))
        if len(self.terms) == 1:
            return f"{in_percent(self.rates[0])} a year"
        ends = (f"{self.rates[at]:.3%} at term {self.terms[at]:.3g}" for at in (0, -1))
        return f"{self.source or 'a curve'}, from {' to '.join(ends)}"

    def shifted(self, spread: float) -> "Curve":
        return replace(
            self,
            rates=tuple(rate + spread for rate in self.rates),
            before_start=self.before_start and self.before_start.shifted(spread),
        )


@dataclass(frozen=True)
class RateColumn:
    """Each policy is discounted at its own flat rate: its cell over `divisor`, plus `spread`.

    With `curves`, which are in order of date, the cell is a date instead. The policy then has the
    latest of them by that date, rolled forward from it.
    """

    name: str
    divisor: float = 1.0
    spread: float = 0.0
    curves: tuple[tuple[date, Curve], ...] = ()
    stale_after_days: int = field(default=0, compare=False)


@dataclass(frozen=True, eq=False)
class Departure:
    """Multipliers of the rates by population, age, and calendar year from `year` on."""

    year: int
    multipliers: NDArray[np.float64]


@dataclass(frozen=True)
class Index:
    """A price index: I(t) is one over the discount factor of `curve`, which is `age` days old.
    `history` has its levels up to the valuation date, in order. If its last level is only the one
    that was `expected_days_ago`, the increases too are as they were expected then."""

    curve: Curve
    volatility: float = 0.0
    age: int = 0
    history: tuple[tuple[date, float], ...] = ()
    expected_days_ago: int | None = None


@dataclass(frozen=True, eq=False)
class Mortality:
    """The mortality of the lives that `when` matches."""

    table: MortalityTable
    improvement: ImprovementScale | None = None
    base_year: int | None = None
    multiplier: float = 1.0
    when: When = field(default_factory=dict)
    life: str | None = None
    decimals: int | None = None
    before_start: "Mortality | None" = None
    widowed: "Mortality | None" = None

    @property
    def roles(self) -> dict[str, "Mortality"]:
        """Those of its `ROLES` that it has."""
        return {role: rates for role in ROLES if (rates := getattr(self, role))}

    def changed(self, change: Callable[["Mortality"], "Mortality"]) -> "Mortality":
        """With the same change to its own rates and to those of each role."""
        others: dict[str, Any] = {role: change(entry) for role, entry in self.roles.items()}
        return replace(change(self), **others)


@dataclass(frozen=True, eq=False)
class Basis:
    """Mortality, interest and conventions. The first mortality entry that matches applies."""

    mortality: tuple[Mortality, ...]
    curve: Curve
    age_basis: AgeBasis = "exact"
    fractional_ages: FractionalAges = "udd"
    due_on_valuation_date: DueOnValuationDate = "unpaid"
    inflation: Mapping[str, Index] = field(default_factory=dict)
    increases: Mapping[str, IncreaseRule] = field(default_factory=dict)
    spouses: tuple[Spouse, ...] = ()
    expenses: tuple[Expense, ...] = ()
    # Where there is one, the curve is 0.
    rate_column: RateColumn | None = None
    # Which lives follow the trend of each population.
    populations: tuple[When, ...] = ()
    departure: Departure | None = None
    first_life_only: bool = False
    # The curve includes it.
    spread: float = 0.0
    spread_before_start: float = 0.0
    commutation: tuple[Commutation, ...] = ()
    actives: tuple[Actives, ...] = ()
    # A scenario adds this to the yearly growth of pay.
    pay_shift: float = 0.0
    # Those of the entries' tables by age that came from files, by their keys.
    age_tables: Mapping[str, AgeTable] = field(default_factory=dict)
    scenario_curves: Mapping[str, Curve] = field(default_factory=dict)
    # A scenario adds this to the yearly growth of expenses.
    expense_shift: float = 0.0
    # Whoever reads policies for this basis applies these to them.
    derive: Mapping[str, Formula] = field(default_factory=dict)
    # Those that the extracts were read with, in words.
    extract_formulas: Mapping[str, str] = field(default_factory=dict)

    @property
    def risk_free(self) -> Curve:
        """The curve of bonds and of markets."""
        return replace(self.curve, before_start=None).shifted(-self.spread)

    @property
    def conditions(self) -> dict[str, list[When]]:
        """The `when` of each entry of each list."""
        whens = {key: [entry.when for entry in getattr(self, key)] for key in LISTS}
        return whens | {"trend.populations": list(self.populations)}

    @property
    def matched_columns(self) -> list[str]:
        """The policy columns that choose an entry."""
        whens = (when for entries in self.conditions.values() for when in entries)
        return list(dict.fromkeys(name for when in whens for name in when))

    @property
    def columns_read(self) -> list[str]:
        """Those that the basis names, which may be the user's own."""
        return [*self.matched_columns, *([self.rate_column.name] if self.rate_column else [])]

    @property
    def interest(self) -> str:
        if not (column := self.rate_column):
            return self.curve.description
        own = "the curve of each policy's" if column.curves else "each policy's"
        return f"{own} {column.name}" + ((f", {column.spread:+.2%}") if (column.spread) else "")

    @property
    def limits_cash(self) -> bool:
        return any(entry.most_cash for entry in self.commutation)

    @property
    def has_widowed_rates(self) -> bool:
        return any(entry.widowed for entry in self.mortality)

    @property
    def selects(self) -> bool:
        entries = (rates for entry in self.mortality for rates in (entry, *entry.roles.values()))
        return any(entry.table.select is not None for entry in entries)

    @property
    def indexed_rules(self) -> list[str]:
        return [name for name, rule in self.increases.items() if rule.index]

    @property
    def whole_year_rules(self) -> list[str]:
        return [name for name, rule in self.increases.items() if rule.revalues == "whole_years"]

    @property
    def rules_with_history(self) -> list[str]:
        known = [name for name, index in self.inflation.items() if index.history]
        return [name for name, rule in self.increases.items() if rule.index in known]


def in_basis(name: str) -> str:
    """How a message about a named basis begins."""
    return "" if name == MAIN else f"bases.{name}: "
