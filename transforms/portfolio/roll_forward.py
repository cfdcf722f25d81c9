"""Carrying policies from one valuation date to the next on their old basis."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import product

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import LIVES
from dewitt.transforms.annuity.book import Book, prepare
from dewitt.transforms.annuity.schedule import batches, is_continuous, refinements, schedule
from dewitt.transforms.annuity.terms import NO_END, policy_terms, unclipped_amount
from dewitt.transforms.annuity.valuation import moments
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of
from dewitt.transforms.assumptions.interest import discount_at, rolled_forward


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
        self.period = period
        self.terms = policy_terms(policies, period.basis, period.start)
        self.book = prepare(self.terms, period.basis, period.start)
        names = [f"death_date{life}" for life in LIVES]
        known = policies.with_columns(
            *(pl.when(pl.col(name) <= period.start).then(name) for name in names),
            pl.col("start_date").fill_null(period.start),
            pl.col([f"age{life}" for life in LIVES]) + period.days / YEAR,
        )
        anniversaries = policy_terms(known, period.basis, period.end)["anniversaries"]
        amounts = self.terms.select(pl.col("scale") * unclipped_amount(pl.lit(anniversaries)))
        self.escalated = anniversaries != self.terms["anniversaries"]
        # As they would be if nobody had died, and as they are with the deaths recorded.
        self.unchanged = known.with_columns(annual_amount=amounts.to_series())
        self.policies = self.unchanged.with_columns(
            pl.col(name).fill_null(pl.when(deaths[name] <= period.end).then(deaths[name]))
            for name in names
        )
        self.died = {
            life: self.terms[f"alive{life}"] & self.policies[f"death_date{life}"].is_not_null()
            for life in LIVES
        }

    def survival(self, life: str, days: pl.Expr | None = None) -> pl.Series:
        time = pl.lit(float(self.period.days)) if days is None else days
        return self.book.policies.select(self.book.survival.probability(time, life)).to_series()

    @cached_property
    def _next_terms(self) -> pl.DataFrame:
        """The same lives grown older, whatever rounding or selection would make of them now."""
        kept = [name + life for life in LIVES for name in ("entry", "birth_year", "selection_age")]
        ages = pl.col([f"age{life}" for life in LIVES]) + self.period.days
        terms = policy_terms(self.unchanged, self.period.rolled_basis, self.period.end)
        return terms.with_columns(self.terms.select(*kept, ages))

    def values(self) -> pl.DataFrame:
        """At the period's end, the `expected` value over who might be alive, and the `actual`."""
        terms, period = self._next_terms, self.period
        one, two = (self.survival(life) for life in LIVES)
        to_start = self.survival("", pl.col("start").clip(0, period.days))
        keeps_guarantee = to_start.zip_with(self.terms["alive"], pl.ones(terms.height, eager=True))
        lives, second = (terms[f"alive{life}"] & ~self.died[life] for life in LIVES)
        by_start = (self.policies["death_date"] <= self.policies["start_date"]).fill_null(False)
        void = self.died[""] & by_start
        # The first life is alive, dead with any guarantee standing, or dead before the start.
        first_states = (
            (True, False, one, lives),
            (False, False, keeps_guarantee - one, ~lives & ~void),
            (False, True, 1 - keeps_guarantee, void),
        )
        second_states = ((True, two, second), (False, 1 - two, ~second))
        expected, actual = np.zeros((2, terms.height))
        for (alive, voided, chance, holds), (alive_2, chance_2, holds_2) in product(
            first_states, second_states
        ):
            state = terms.with_columns(
                alive=alive,
                alive_2=alive_2,
                guarantee_end=0.0 if voided else pl.col("guarantee_end"),
            )
            pays = (state["guarantee_end"] > state["first"]) | alive | alive_2
            weight, is_actual = chance * chance_2, holds & holds_2
            rows = (((weight > 0) | is_actual) & pays).arg_true()
            if len(rows):
                value = moments(state[rows], period.rolled_basis, period.end)["epv"]
                expected[rows.to_numpy()] += (weight[rows] * value).to_numpy()
                actual[rows.to_numpy()] += (is_actual[rows] * value).to_numpy()
        return pl.DataFrame({"expected": expected, "actual": actual})

    def payments(self) -> pl.DataFrame:
        """What was `paid`; with interest to the period's end, `paid_grown` and `expected_grown`."""
        today = day_number_of(self.period.start)
        deaths = self.policies.select(
            *(
                (day_number(pl.col(f"death_date{life}")) - today)
                .fill_null(NO_END)
                .alias(f"death{life}")
                for life in LIVES
            ),
            void=(pl.col("death_date") <= pl.col("start_date")).fill_null(False),
        )
        until = pl.lit(self._next_terms["first"]).clip(lower_bound=pl.col("first"))
        # Someone who outlives their table is still paid.
        end = pl.lit(self.terms["end"]).clip(pl.col("first"), until)
        due = (
            self.book.policies.hstack(deaths)
            .with_columns(end=end)
            .filter(pl.col("end") > pl.col("first"))
        )
        sums = {
            name: np.zeros(self.terms.height) for name in ("paid", "paid_grown", "expected_grown")
        }
        for batch in batches(self.book.holding(due)):
            grown, share = pl.col("worth") * self.period.accumulation, _actual_share(batch)
            amounts = {
                "paid": pl.col("payment") * share,
                "paid_grown": grown * share,
                "expected_grown": grown * pl.col("expected_share"),
            }
            for cells, weight in refinements(batch):
                rows = schedule(batch, cells, "position", **amounts)
                for name, total in sums.items():
                    np.add.at(total, rows["position"].to_numpy(), weight * rows[name].to_numpy())
        return pl.DataFrame(sums).select(pl.all() * self.terms["scale"])


def _actual_share(book: Book) -> pl.Expr:
    """The share of an instalment that the recorded deaths leave due."""

    def lived(life: str) -> pl.Expr:
        margin = pl.col(f"death{life}") - pl.col("time")
        part = (margin / pl.col("length") + 0.5).clip(0, 1) if is_continuous(book) else margin > 0
        return part.cast(pl.Float64) * pl.col(f"alive{life}")

    one, two = lived(""), lived("_2")
    both = pl.min_horizontal(one, two)
    share = both + pl.col("member_share") * (one - both) + pl.col("survivor_share") * (two - both)
    return pl.when(pl.col("guaranteed") & ~pl.col("void")).then(1.0).otherwise(share)
