"""Policies that the previous date did not have: entrants, survivors, and those that come back."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.schemas.policies import COUNT, DEATH_DATES, ENDS, FACTS, HAS_LEFT
from dewitt.transforms.assumptions.calendar import day_number, day_number_of
from dewitt.transforms.benefits import actives
from dewitt.transforms.benefits.description import terms_of
from dewitt.transforms.portfolio.comparison.movements import BASIS_STEPS, basis_steps, on_old_basis
from dewitt.transforms.portfolio.experience.exposures import exposures
from dewitt.transforms.portfolio.valuing.values import PolicyBatch
from dewitt.transforms.threads import in_threads
from dewitt.transforms.validation.coverage import coverage_faults

from .dues import Dues, as_at, as_last_paid, first_difference
from .history import History
from .restating import by_date, replaced


class Arrivals:
    """`links` has a row for each policy, as `comparison.links` gives it."""

    def __init__(self, policies: pl.DataFrame, links: pl.DataFrame, history: History) -> None:
        self.period, self.links, self.history = history.period, links, history
        end = self.period.end
        self.policies = as_last_paid(policies, end).with_columns(
            pl.when(pl.col(name) <= end).then(name) for name in DEATH_DATES
        )
        self.is_entry, self.is_back = links["under"].is_null(), links["is_back"]
        self.since = self._since()
        # The ledger takes up a policy as it stood when it entered, or when it went.
        had_happened = {
            name: pl.when(pl.col(name) <= pl.lit(self.since)).then(name) for name in ENDS
        }
        had_happened["exit_reason"] = pl.when(pl.col("exit_date") <= pl.lit(self.since)).then(
            "exit_reason"
        )
        has_ended = pl.coalesce("exit_date", "death_date") <= pl.lit(self.since)
        had_happened["exit_amount"] = pl.when(has_ended).then("exit_amount")
        self.believed = self.policies.with_columns(
            pl.when(self.is_back).then(links[name]).otherwise(had_happened[name]).alias(name)
            for name in FACTS
        )
        self.exit_date = self._newly(self.policies, self.believed, "exit_date")

    def _since(self) -> pl.Series:
        """The day from which each is paid and exposed under its own id."""
        period, start = self.period, pl.col("start_date")
        entered = pl.coalesce(
            "issue_date", pl.when(start.is_between(period.start, period.end)).then(start)
        )
        day = pl.when(self.is_entry).then(entered).otherwise(self.links["paid_until"])
        days = self.policies.select(
            day.fill_null(period.end).clip(upper_bound=period.end)
        ).to_series()
        # A retirement is learnt of whole, with all that it has paid.
        days = days.zip_with(
            self.links["under"].eq_missing("retirements"), days.clip(lower_bound=self.history.first)
        )
        # One who was then too young for the table enters when first seen.
        youngest = as_at(self.policies, period.next_basis, period.end, earliest := min(days))
        uncovered = coverage_faults(youngest, period.next_basis, earliest)["position"]
        uncovered = uncovered.filter(self.is_entry[uncovered])
        return days.scatter(uncovered.unique().sort(), period.end)

    @staticmethod
    def _newly(has: pl.DataFrame, lacks: pl.DataFrame, name: str) -> pl.Series:
        return has.select(pl.when(lacks[name].is_null()).then(name)).to_series()

    def _dues(self) -> pl.DataFrame:
        period, differ = self.period, first_difference(self.policies, self.believed)
        since = pl.select(
            pl.min_horizontal(self.since, differ.clip(self.history.first))
        ).to_series()
        basis = replace(
            period.next_basis, curve=period.basis.curve, rate_column=period.basis.rate_column
        )
        dues = Dues(self.policies, basis, min(period.start, *since.unique()), period.end)
        due = dues.restated(self.policies, self.believed, since, self.since)
        # A pension that has only moved was paid under its old id.
        is_paid = self.is_entry | self.links["paid_until"].is_not_null()
        return due.with_columns(pl.col("instalments", "lump_sums", "interest") * is_paid)

    def _values_on(self, days: pl.Series, paid_since: pl.Series) -> pl.DataFrame:
        """On each one's day and that day's basis: its `value` and `expenses`. `old` is its value on
        the period's opening basis, and the changes of basis lead from that to the other."""
        period = self.period

        def on(group: tuple[date, pl.Series]) -> tuple[pl.Series, pl.DataFrame]:
            day, rows = group
            counted = (pl.col("paid_to_date") - pl.lit(paid_since[rows]) / COUNT).clip(
                lower_bound=0
            )
            policies = as_at(self.believed[rows], period.next_basis, period.end, day).with_columns(
                counted
            )
            value = old = self.history.value(policies, day)
            changes = {}
            if day < period.start:
                old = self.history.value(policies, day, period.basis)
                changes = self.history.back_to(day, policies, value, old)
            expenses = value * 0.0
            if period.next_basis.expenses:
                batch = PolicyBatch(policies, period.next_basis, day)
                expenses = batch.figures(moments_only=True)["expenses"]
            return rows, pl.DataFrame({"value": value, "old": old, "expenses": expenses} | changes)

        zeros = pl.zeros(len(days), eager=True)
        found = pl.DataFrame(
            dict.fromkeys(("value", "old", "expenses", *BASIS_STEPS, "declared"), zeros)
        )
        for rows, own in in_threads(on, by_date(days)):
            found = replaced(found, rows, own)
        return found

    def steps(self, closing: pl.Series, closing_expenses: pl.Series) -> pl.DataFrame:
        """As `movements.continuing` gives them for the others."""
        period, policies, due = self.period, self.policies, self._dues()
        on_old = on_old_basis(policies, period)
        changes = basis_steps(policies, closing, on_old, period)
        # One that enters on the closing date is on that date's basis already.
        is_dated = self.is_entry & (self.since < period.end)
        is_closing = self.is_entry & ~is_dated
        entry = self._values_on(self.since.set(~is_dated, None), due["instalments"])
        released = self._values_on(self.exit_date, closing * 0.0)["value"]

        grants = (
            rows.select(pl.when(~HAS_LEFT).then("exit_amount").fill_null(0.0) * COUNT)
            for rows in (policies, self.believed)
        )
        grant = next(grants).to_series() - next(grants).to_series()
        lump_sums = grant.zip_with(grant != 0, due["lump_sums"])
        cash_taken = policies.select(pl.col("cash_taken").fill_null(0.0) * COUNT).to_series()
        cash_taken *= self.links["under"].eq_missing("retirements")
        paid = due["instalments"] + lump_sums + cash_taken

        value = closing.zip_with(is_closing, on_old) + paid + released
        interest = (entry["old"] * (due["growth"] - 1) - due["interest"]) * is_dated
        changes = {step: own * ~is_closing - entry[step] for step, own in changes.items()}
        has_exit = self.exit_date.is_not_null()
        reversed_on = {
            life: self._newly(self.believed, policies, f"death_date{life}") for life in LIVES
        }
        is_reinstated = self.is_back & self.links["under"].ne_missing("mortality")
        is_returned = self.believed["exit_date"].is_not_null() & policies["exit_date"].is_null()
        serves = actives.entry_of(policies, period.next_basis, period.end).is_not_null()
        return policies.select(
            "policy_id",
            "life_id",
            *(self._newly(policies, self.believed, name) for name in DEATH_DATES),
            *(dates.alias(f"reversed_date{life}") for life, dates in reversed_on.items()),
            self.exit_date,
            pl.when(has_exit).then("exit_reason"),
            pl.when(has_exit).then(pl.col("exit_amount") * COUNT),
            self.links["under"],
            self.links["kind"],
            **changes,
            interest=interest,
            payments=-paid,
            mortality=(value - entry["old"] - interest) * is_dated,
            exits=-released,
            new_business=entry["value"].zip_with(is_dated, value),
            closing=closing,
            closing_amount=pl.col("annual_amount") * COUNT,
            closing_expenses=closing_expenses,
            instalments=due["instalments"],
            lump_sums=lump_sums,
            cash_taken=cash_taken,
            premium=pl.col("premium") * COUNT,
            entry_expenses=entry["expenses"].zip_with(is_dated, closing_expenses),
            entry_date=self.since,
            left=has_exit,
            reinstated=is_reinstated,
            returned_reason=pl.when(is_returned).then(self.believed["exit_reason"]),
            returned_amount=pl.when(is_returned).then(self.believed["exit_amount"] * COUNT),
            in_service=serves,
            event=pl.when(self.links["under"] == "retirements")
            .then(pl.lit("retired"))
            .otherwise(pl.lit("joined")),
        )

    @staticmethod
    def with_owed(steps: pl.DataFrame, owed: pl.DataFrame) -> pl.DataFrame:
        """What was owed already when a policy came is part of what it brought."""
        held_back = owed["instalments"] + owed["lump_sums"]
        brought = (held_back + steps["payments"]).clip(lower_bound=0) * (held_back > 0)
        return steps.with_columns(
            pl.col("payments") + held_back - brought,
            pl.col("new_business") + brought,
            pl.col("mortality") - held_back + owed["value"],
            owed=-owed["value"],
            suspended=owed["instalments"],
        )

    def exposures(self, segments: list[str]) -> pl.DataFrame:
        """As for the others. Each has its `row` among the arrivals."""
        period = self.period
        is_new_life = self.is_entry | self.is_back | self.links["kind"].eq_missing("entry")

        def on(group: tuple[date, pl.Series]) -> pl.DataFrame:
            day, rows = group
            known, believed = self.policies[rows], self.believed[rows]
            policies = as_at(believed, period.next_basis, period.end, day)
            basis = self.history.mortality_on(day, policies)
            until = day_number(pl.lit(self.exit_date[rows])).fill_null(day_number_of(period.end))
            days = pl.select((until - day_number_of(day)).clip(lower_bound=0)).to_series()
            facts = known.select(
                *(
                    pl.when(~HAS_LEFT).then(self._newly(known, believed, n)).alias(n)
                    for n in DEATH_DATES
                ),
                *(
                    self._newly(believed, known, f"death_date{life}").alias(f"reversed_date{life}")
                    for life in LIVES
                ),
                exited=False,
                row=rows,
            )
            return exposures(policies, terms_of(policies, basis, day), basis, facts, days, segments)

        dates = self.since.set(~(is_new_life & ((self.since < period.end) | self.is_back)), None)
        return pl.concat([pl.DataFrame(), *in_threads(on, by_date(dates))], how="diagonal")
