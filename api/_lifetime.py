"""The future lifetime of one life or two, and the insurances that depend on it."""

import datetime
import math
from dataclasses import replace
from typing import Literal

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import CONTINUOUS, LIFE_COLUMNS
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import discount, discount_at
from dewitt.transforms.assumptions.survival import survival_over

from . import formulas
from ._annuity import Annuity
from ._basis import at_rate, flat_rate


class Lifetime:
    """`lives` are the policy columns of a life, such as `age`, `sex` and `age_2`.

    Two lives need a `status`: `joint` ends at the first death and `last_survivor` at the second.
    """

    def __init__(
        self,
        basis: Basis,
        date: datetime.date | None = None,
        *,
        status: Literal["joint", "last_survivor"] | None = None,
        **lives: object,
    ) -> None:
        own = {column.name + life for column in LIFE_COLUMNS for life in LIVES}
        if unknown := lives.keys() - own - {"selection_date", *basis.matched_columns}:
            raise InputError(f"{min(unknown)} does not describe a life.")
        two = any(lives.get(name) is not None for name in ("age_2", "birth_date_2"))
        if status not in (("joint", "last_survivor") if two else (None,)):
            raise InputError('Two lives need status="joint" or "last_survivor", and one life none.')
        shares = (
            dict.fromkeys(("member_share", "survivor_share"), float(status != "joint"))
            if two
            else {}
        )
        self._joint = status == "joint"
        self._basis = replace(basis, due_on_valuation_date="unpaid", spouses=(), expenses=())
        self._day, self._terms = date or datetime.date.today(), {**lives, **shares}
        # With no interest, 1 a year paid continuously is worth the lifetime itself.
        self._years = self._annuity(0.0, frequency=CONTINUOUS)

    def _annuity(self, rate: float, **terms: object) -> Annuity:
        return Annuity(at_rate(self._basis, rate), self._day, **self._terms, **terms)

    @property
    def complete_expectancy(self) -> float:
        """The expected lifetime in years."""
        return self._years.epv

    @property
    def curtate_expectancy(self) -> float:
        """The expected number of whole years."""
        return self._annuity(0.0, timing="arrears").epv

    @property
    def median(self) -> float:
        """The median lifetime in years."""
        return self._years.median

    def quantile(self, level: float) -> float:
        """The years within which the lifetime ends with probability `level`."""
        return self._years.quantile(level)

    def survival(self, years: float) -> float:
        """The probability of lasting that long."""
        if years < 0:
            raise InputError("Survival is for 0 years or more.")
        one, two = survival_over(self._years._batch.frame, self._basis, years * YEAR).row(0)
        return float(one * two if self._joint else one + two - one * two)

    def deaths_by_year(self) -> pl.DataFrame:
        """For each `year` from 0, the chance of being `alive` as it begins and of `dying` in it."""
        alive = pl.col("expected_share")
        return (
            self._annuity(0.0)
            .instalments()
            .select(
                year=pl.int_range(pl.len()),
                alive=alive,
                dying=alive - alive.shift(-1, fill_value=0.0),
            )
        )

    def pure_endowment(self, years: float, *, moment: int = 1) -> float:
        """The EPV of 1 paid if the lifetime lasts that long, or a higher moment."""
        return discount_at(self._basis.curve, years * YEAR) ** moment * self.survival(years)

    def insurance(
        self,
        term_years: int | None = None,
        *,
        endowment: bool = False,
        continuous: bool = False,
        moment: int = 1,
    ) -> float:
        """The EPV of 1 paid at the end of the year of death, or at death if `continuous`.

        With a term it is term insurance, or endowment insurance. `moment=2` gives ²A.
        """
        if (term_years is None and endowment) or (
            term_years is not None and (term_years < 1 or term_years % 1)
        ):
            raise InputError(
                "term_years must be a whole number above 0, and an endowment needs one."
            )
        at_term = self.pure_endowment(term_years, moment=moment) if term_years else 0.0
        if continuous:
            rate = (1 + flat_rate(self._basis, "Continuous insurance")) ** moment - 1
            annuity = self._annuity(rate, frequency=CONTINUOUS, term_years=term_years).epv
            on_death = (
                pl.select(formulas.insurance_from_annuity(annuity, rate, CONTINUOUS)).item()
                - at_term
            )
        else:
            deaths = self.deaths_by_year().filter(pl.col("year") < (term_years or math.inf))
            factor = discount(self._basis.curve, (pl.col("year") + 1) * YEAR)
            on_death = deaths.select((pl.col("dying") * factor**moment).sum()).item()
        return float(on_death + at_term * endowment)
