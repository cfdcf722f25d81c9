"""Carrying policies from one valuation date to the next on their old basis."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.policies import OWN_TEXT, as_terms
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import day_number, day_number_of
from dewitt.transforms.assumptions.interest import discount_at, rolled_forward
from dewitt.transforms.benefits.ageing import aged
from dewitt.transforms.benefits.contract import with_calendar
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.benefits.lives import LIFE_TERMS


@dataclass(frozen=True)
class Period:
    """From one valuation, with its basis, to the next."""

    start: date
    end: date
    basis: Basis
    next_basis: Basis

    @property
    def days(self) -> int:
        return day_number_of(self.end) - day_number_of(self.start)

    @property
    def accumulation(self) -> float:
        return 1 / discount_at(self.basis.curve, self.days)

    @property
    def rolled_basis(self) -> Basis:
        """The old basis at the new date, with any new rule or index. What is due on that date
        follows the new convention."""
        old, new = self.basis, self.next_basis
        indices = {
            # A flat rate looks the same from every date.
            name: replace(index, age=self.days * (len(index.curve.terms) > 1))
            for name, index in old.inflation.items()
        }
        return replace(
            old,
            curve=rolled_forward(old.curve, self.days),
            inflation={**new.inflation, **indices},
            increases={**new.increases, **old.increases},
            due_on_valuation_date=new.due_on_valuation_date,
            expenses=(),
        )


class RollForward:
    """`deaths` has the death dates that the next valuation records for the same rows, and
    `spouses` the chance, as it has turned out, that each second life exists."""

    def __init__(
        self, policies: pl.DataFrame, deaths: pl.DataFrame, spouses: pl.Series, period: Period
    ) -> None:
        self.period, self.spouses, names = period, spouses, [f"death_date{life}" for life in LIVES]
        self.opening = describe(policies, replace(period.basis, expenses=()), period.start)
        later, self.passed = aged(policies, period.basis, period.start, period.end)
        self._later = later.with_columns(
            pl.coalesce(
                pl.when(pl.col(name) <= period.start).then(name),
                pl.when(deaths[name] <= period.end).then(deaths[name]),
            ).alias(name)
            for name in names
        )
        self.died = {
            life: self.opening.frame[f"alive{life}"]
            & self._later[f"death_date{life}"].is_not_null()
            for life in LIVES
        }

    @cached_property
    def _left_to_refund(self) -> pl.Series:
        return (self.opening.frame["minimum_total"] - self.paid["instalments"]).clip(lower_bound=0)

    @cached_property
    def policies(self) -> pl.DataFrame:
        """As they should now be, with the deaths recorded and the instalments counted."""
        terms = as_terms(self._later)
        if not terms["refund"].count() or self._later.schema["paid_to_date"] == OWN_TEXT:
            return self._later
        counted = (pl.col("paid_to_date") + self.paid["instalments"]).fill_null(
            pl.col("refund_amount") - self._left_to_refund
        )
        return self._later.with_columns(
            paid_to_date=pl.when(terms["refund"].is_not_null()).then(counted)
        )

    @cached_property
    def paid(self) -> pl.DataFrame:
        """As `annuity.payments_made` gives it."""
        dates = self._later.lazy().select("start_date", "frequency", "timing", "death_date")
        now = with_calendar(dates, self.period.rolled_basis, self.period.end).collect()
        deaths = [
            self._later.select(
                pl.when(self.died[life]).then(
                    day_number(pl.col(f"death_date{life}")) - self.opening.today
                )
            ).to_series()
            for life in LIVES
        ]
        payments = self.opening.with_columns(now["died_before_start"], probability_2=self.spouses)
        return annuity.payments_made(payments, self.period.basis, deaths, now["outstanding"])

    def values(self) -> pl.DataFrame:
        """At the period's end and given the deaths: the value of what is `left` of the opening
        description, and that of the policy `redescribed` from its later columns. They should
        agree."""
        basis = self.period.rolled_basis
        # They are the same lives, whatever rounding or selection would make of them.
        kept = self.opening.frame.select(
            *(
                name + life
                for life in LIVES
                for name in LIFE_TERMS
                if name not in ("alive", "age", "widowed")
            ),
            pl.col([f"age{life}" for life in LIVES]) + self.period.days,
        )
        now = describe(self.policies, basis, self.period.end)
        now = now.with_columns(*kept, pl.col("alive_2") & self.opening.frame["alive_2"])
        names = (
            *(name + life for life in LIVES for name in LIFE_TERMS),
            "start",
            "first_month",
            "died_before_start",
            "outstanding",
            "probability_2",
        )
        left = (
            replace(self.opening, today=now.today)
            .with_columns(*now.frame.select(names), minimum_total=self._left_to_refund)
            .between(first=pl.col("outstanding"))
            .without_past_deaths()
        )
        redescribed, rows = annuity.figures(now, basis)["epv"], left.differs_from(now).arg_true()
        others = annuity.figures(left.holding(left.frame[rows]), basis)["epv"]
        values = redescribed.clone().scatter(rows, others)
        return pl.DataFrame({"left": values, "redescribed": redescribed})
