"""Carrying policies from one valuation date to the next on their old basis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import product

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.formulas import Formula
from dewitt.schemas.policies import COUNT
from dewitt.transforms import annuity
from dewitt.transforms.assumptions.calendar import day_number, day_number_of, months_until
from dewitt.transforms.assumptions.interest import (
    deferment_factor,
    discount,
    discount_at,
    is_same,
    rolled_forward,
)
from dewitt.transforms.benefits import actives
from dewitt.transforms.benefits.ageing import aged
from dewitt.transforms.benefits.contract import DATES, OUTSTANDING, START, with_calendar
from dewitt.transforms.benefits.description import before_choices, terms_of, with_choices
from dewitt.transforms.benefits.lives import LIFE_TERMS
from dewitt.transforms.benefits.matching import holds
from dewitt.transforms.benefits.members import IS_AT_LEAVING
from dewitt.transforms.benefits.own_rate import own_discount
from dewitt.transforms.benefits.payments import IS_CONTINUOUS, PER_YEAR
from dewitt.transforms.benefits.spouses import with_second_lives
from dewitt.transforms.portfolio.sql.queries import sums_by
from dewitt.transforms.portfolio.valuing.values import batches, epvs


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
    def first_unpaid(self) -> date:
        """The first day whose instalments fall in the period."""
        return self.start + timedelta(self.basis.due_on_valuation_date == "paid")

    @property
    def next_unpaid(self) -> date:
        """The same for the next period."""
        return self.end + timedelta(self.next_basis.due_on_valuation_date == "paid")

    @property
    def rebases(self) -> bool:
        """Rounded ages, and selection that waits for the start, do not simply grow older."""
        return self.basis.age_basis != "exact" or self.basis.selects

    @property
    def follows_history(self) -> pl.Expr:
        """Whether a policy's value moves with an index's history, though no column changes."""
        basis = self.rolled_basis
        known = basis.rules_with_history
        return IS_AT_LEAVING | pl.col("increases").is_in(known).fill_null(False)

    @property
    def rolled_basis(self) -> Basis:
        """The old basis at the new date, with any new rule, index or history. What is due on that
        date follows the new convention."""
        old, new = self.basis, self.next_basis
        indices = {
            # A flat rate looks the same from every date.
            name: replace(
                index,
                age=self.days * (len(index.curve.terms) > 1),
                history=new.inflation.get(name, index).history or index.history,
                expected_days_ago=new.inflation.get(name, index).expected_days_ago,
            )
            for name, index in old.inflation.items()
        }
        curve, own = rolled_forward(old.curve, self.days), old.rate_column
        if own and own.curves and new.rate_column:
            later = (pair for pair in new.rate_column.curves if pair[0] > self.start)
            own = replace(own, curves=(*own.curves, *later))
        return replace(
            old,
            # A curve that is locked in differs only by rounding.
            curve=new.curve if is_same(curve, new.curve) else curve,
            rate_column=own,
            inflation={**new.inflation, **indices},
            increases={**new.increases, **old.increases},
            due_on_valuation_date=new.due_on_valuation_date,
            expenses=(),
        )

    @cached_property
    def as_expected(self) -> "Period":
        """With each history going on as the old basis expected."""
        indices = dict(self.next_basis.inflation)
        for name, index in self.basis.inflation.items():
            history = index.history
            if history:
                level = history[-1][1] / discount_at(index.curve, self.days)
                history = (*history, (self.end, level))
            indices[name] = replace(
                indices.get(name, index), history=history, expected_days_ago=self.days
            )
        return replace(self, next_basis=replace(self.next_basis, inflation=indices))


class RollForward:
    """`deaths` has the death dates that the next valuation records for the same rows, and
    `spouses` the chance, as it has turned out, that each second life exists."""

    def __init__(
        self, policies: pl.DataFrame, deaths: pl.DataFrame, spouses: pl.Series, period: Period
    ) -> None:
        self.period, self.spouses, names = period, spouses, [f"death_date{life}" for life in LIVES]
        self._opening, self._basis = policies, replace(period.basis, expenses=())
        self.serving = actives.entry_of(policies, period.basis, period.start).is_not_null()
        self.counts = policies.select(COUNT).to_series()
        self.lives = terms_of(policies, self._basis, period.start)
        later, self.passed = aged(policies, self.lives, period.basis, period.start, period.end)
        self._later = later.with_columns(
            pl.coalesce(
                pl.when(pl.col(name) <= period.start).then(name),
                pl.when(deaths[name] <= period.end).then(deaths[name]),
            ).alias(name)
            for name in names
        )
        self.died = {
            life: self.lives[f"alive{life}"] & self._later[f"death_date{life}"].is_not_null()
            for life in LIVES
        }

    @cached_property
    def accumulation(self) -> pl.Series:
        """What 1 of each policy's value grows to over the period."""
        return self.accumulation_to(pl.Series(dtype=pl.Date).clear(self.lives.height))

    def accumulation_to(self, dates: pl.Series) -> pl.Series:
        """The same up to each policy's date, if it has one."""
        curve = self._basis.curve
        days = day_number(pl.lit(dates)) - day_number_of(self.period.start)
        days = days.fill_null(self.period.days)
        discounted = deferment_factor(curve, START.clip(upper_bound=days)) * discount(curve, days)
        own = own_discount(self.lives, self._basis.rate_column, days)
        return self.lives.select(1 / (discounted * own)).to_series()

    @cached_property
    def rematched(self) -> pl.Series:
        """Whether time alone has made a formula choose another entry of the basis."""
        period, found = self.period, pl.repeat(False, self.lives.height, eager=True)
        whens = (when for entries in self._basis.conditions.values() for when in entries)
        formulas = [when for when in whens if isinstance(when, Formula)]
        for formula, life in product(formulas, LIVES):
            ends = (self._opening, period.start), (self.policies, period.end)
            then, now = (
                holds(formula, with_second_lives(rows, self._basis, day), day, life)[0]
                for rows, day in ends
            )
            found |= then != now
        return found

    @cached_property
    def policies(self) -> pl.DataFrame:
        """As they should now be, with the deaths recorded and the instalments counted."""
        if not self._later["refund"].count():
            return self._later
        counted = (pl.col("paid_to_date") + self.paid["instalments"] / self.counts).fill_null(
            pl.col("refund_amount") - self.paid["left_to_refund"]
        )
        return self._later.with_columns(
            paid_to_date=pl.when(pl.col("refund").is_not_null()).then(counted)
        )

    @cached_property
    def paid(self) -> pl.DataFrame:
        """As `annuity.payments_made` gives it for all of a policy's lives, with what is then
        `left_to_refund` to each. Only policies with a pay date, a death or a refund are described.
        """
        until = self._now["outstanding"]
        due = (until > self.lives["outstanding"]) | self.lives["refund"].is_not_null()
        return self._paid(due | self.died[""] | self.died["_2"], until)

    def paid_before(self, dates: pl.Series) -> pl.DataFrame:
        """As `paid`, with only the instalments before each policy's date, if it has one."""
        if not dates.count():
            return self.paid
        when, start = pl.lit(dates), pl.col("start_date").fill_null(self.period.start)
        elapsed = day_number(when) - day_number_of(self.period.start) - START
        pay_date = (months_until(start, when, on_the_day=True) * PER_YEAR + 11) // 12
        until = pl.when(IS_CONTINUOUS).then(elapsed).otherwise(pay_date).cast(pl.Float64)
        until = until.clip(OUTSTANDING, pl.lit(self._now["outstanding"]))
        dated = dates.is_not_null()
        found = self._paid(dated, self.lives.select(until).to_series())
        if dated.all():
            return found
        return found.select(column.zip_with(dated, self.paid[column.name]) for column in found)

    @cached_property
    def _now(self) -> pl.DataFrame:
        dates = self._later.lazy().select(DATES)
        return with_calendar(dates, self.period.rolled_basis, self.period.end).collect()

    def _batches(self, rows: pl.Series) -> Iterator[slice]:
        return batches(self._opening[rows], self._basis, self.period.start)

    def _paid(self, wanted: pl.Series, until: pl.Series) -> pl.DataFrame:
        now, rows, today = self._now, wanted.arg_true(), day_number_of(self.period.start)
        names = ("present_value", "instalments", "lump_sums", "left_to_refund")
        found = {name: pl.zeros(now.height, eager=True) for name in names}
        for some in (rows[part] for part in self._batches(rows)):
            deaths = self._later[some].select(
                pl.when(self.died[life][some])
                .then(day_number(pl.col(f"death_date{life}")) - today)
                .alias(life)
                for life in LIVES
            )
            opening = before_choices(self._opening[some], self._basis, self.period.start)
            known = opening.with_columns(
                now["died_before_start"][some],
                spouse_probability=pl.coalesce(self.spouses[some], "spouse_probability"),
            )
            paid = annuity.payments_made(
                with_choices(known), self._basis.curve, list(deaths), until[some]
            )
            left = opening.without_past_deaths().frame["minimum_total"] - paid["instalments"]
            paid = paid.select(
                pl.all() * self.counts[some], left_to_refund=left.clip(lower_bound=0)
            )
            for column in paid:
                found[column.name].scatter(some, column)
        return pl.DataFrame(found)

    def passage(self, opening: pl.Series, left: pl.Series) -> pl.DataFrame:
        """How the `opening` values came to what is `left`: by `interest`, by paying `instalments`
        and `lump_sums`, and by `mortality`."""
        paid, grown = (self.paid.select("instalments", "lump_sums"), opening * self.accumulation)
        paid_grown = self.paid["present_value"] * self.accumulation
        return paid.with_columns(
            left=left,
            interest=opening * (self.accumulation - 1) - (paid_grown - paid.sum_horizontal()),
            mortality=left + paid_grown - grown,
        )

    def passage_in_service(self) -> pl.DataFrame:
        """The same for those `serving`, as the mean over their ways out."""
        basis, start, found = replace(self._basis, actives=()), self.period.start, []
        members = self.serving.arg_true()
        for rows in (members[part] for part in self._batches(members)):
            choices = actives.choices(self._opening[rows], self._basis, start)
            assert choices
            whose, weight = choices.places
            ways, taken = choices.policies.with_columns(COUNT * weight), rows[whose]
            period = replace(self.period, basis=basis)
            roll = RollForward(ways, self._later[taken], self.spouses[taken], period)
            left = roll.values(pl.int_range(ways.height, eager=True))["left"]
            each = roll.passage(epvs(ways, basis, start), left)
            found.append(sums_by(each.with_columns(whose), ["policy"]).drop("policy"))
        return pl.concat(found)

    def values(self, rows: pl.Series) -> pl.DataFrame:
        """At the period's end and given the deaths: the value of what is `left` of the opening
        description, and that of the policy `redescribed` from its later columns. They should
        agree."""
        empty = pl.DataFrame(schema={"left": pl.Float64, "redescribed": pl.Float64})
        return pl.concat([empty, *(self._values(rows[part]) for part in self._batches(rows))])

    def _values(self, rows: pl.Series) -> pl.DataFrame:
        basis, opening = (
            self.period.as_expected.rolled_basis,
            before_choices(self._opening[rows], self._basis, self.period.start),
        )
        lives = [name + life for life in LIVES for name in LIFE_TERMS]
        # They are the same lives, whatever rounding or selection would make of them.
        kept = opening.frame.select(lives).select(
            pl.exclude("^(alive|age|widowed)(_2)?$"), pl.col("age", "age_2") + self.period.days
        )
        now = before_choices(self.policies[rows], basis, self.period.end)
        now = now.with_columns(*kept, pl.col("alive_2") & opening.frame["alive_2"])
        calendar = ("start", "first_month", "died_before_start", "outstanding", "own_place")
        left = opening.with_columns(
            *now.frame.select(*lives, *calendar, "spouse_probability"),
            minimum_total=self.paid["left_to_refund"][rows],
        ).between(first=pl.col("outstanding"))
        return pl.DataFrame(
            {
                name: annuity.present_values(annuity.Batch.of(with_choices(payments), basis))
                * self.counts[rows]
                for name, payments in (("left", left), ("redescribed", now))
            }
        )
