"""Carrying policies from one valuation date to the next on their old basis."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import day_number, day_number_of
from dewitt.transforms.assumptions.interest import discount_at, rolled_forward
from dewitt.transforms.benefits.ageing import aged
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.benefits.lives import LIFE_TERMS
from dewitt.transforms.benefits.payments import Payments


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
        """The old basis at the new date. What is due on that date follows the new rule."""
        return replace(
            self.basis,
            curve=rolled_forward(self.basis.curve, self.days),
            due_on_valuation_date=self.next_basis.due_on_valuation_date,
        )


class RollForward:
    """`deaths` has the death dates that the next valuation records for the same rows."""

    def __init__(self, policies: pl.DataFrame, deaths: pl.DataFrame, period: Period) -> None:
        self.period, names = period, [f"death_date{life}" for life in LIVES]
        self.opening = describe(policies, period.basis, period.start)
        # As they should now be, with the deaths recorded.
        later, self.increased = aged(policies, period.basis, period.start, period.end)
        self.policies = later.with_columns(
            pl.coalesce(
                pl.when(pl.col(name) <= period.start).then(name),
                pl.when(deaths[name] <= period.end).then(deaths[name]),
            ).alias(name)
            for name in names
        )
        self.died = {
            life: self.opening.frame[f"alive{life}"]
            & self.policies[f"death_date{life}"].is_not_null()
            for life in LIVES
        }

    @cached_property
    def _redescribed(self) -> Payments:
        """The later columns on the same lives, whatever rounding or selection would make of
        them."""
        kept = self.opening.frame.select(
            *(name + life for life in LIVES for name in LIFE_TERMS if name not in ("alive", "age")),
            pl.col([f"age{life}" for life in LIVES]) + self.period.days,
        )
        return describe(self.policies, self.period.rolled_basis, self.period.end).with_columns(
            *kept
        )

    @cached_property
    def paid(self) -> pl.DataFrame:
        """As `annuity.payments_made` gives it."""
        now = self._redescribed.frame
        deaths = [
            self.policies.select(
                pl.when(self.died[life]).then(
                    day_number(pl.col(f"death_date{life}")) - self.opening.today
                )
            ).to_series()
            for life in LIVES
        ]
        payments = self.opening.with_columns(now["died_before_start"])
        return annuity.payments_made(payments, self.period.basis, deaths, now["outstanding"])

    def values(self) -> pl.DataFrame:
        """At the period's end and given the deaths: the value of what is `left` of the opening
        description, and that of the policy `redescribed` from its later columns. They should
        agree."""
        now, basis = self._redescribed, self.period.rolled_basis
        names = (
            *(name + life for life in LIVES for name in LIFE_TERMS),
            "start",
            "first_month",
            "died_before_start",
            "outstanding",
        )
        left = (
            replace(self.opening, today=now.today)
            .with_columns(*now.frame.select(names))
            .between(first=pl.col("outstanding"))
        )
        values = (annuity.figures(payments, basis)["epv"] for payments in (left, now))
        return pl.DataFrame(list(map(pl.Series.alias, values, ("left", "redescribed"))))
