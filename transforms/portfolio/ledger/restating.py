"""Putting each policy's exit, late report and increase on its own date.

Each function takes the steps of `movements.continuing`, and moves amounts among them.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import COUNT, DEATH_DATES, ENDS
from dewitt.transforms.benefits.increases import last_increase
from dewitt.transforms.portfolio.comparison.differences import BOOKING
from dewitt.transforms.portfolio.comparison.events import has_no_set_start, is_waiting
from dewitt.transforms.portfolio.comparison.movements import basis_steps
from dewitt.transforms.portfolio.comparison.roll_forward import RollForward
from dewitt.transforms.portfolio.valuing.values import epvs
from dewitt.transforms.threads import in_threads

from .dues import Dues, as_at, first_difference
from .history import History


def replaced(steps: pl.DataFrame, rows: pl.Series, own: pl.DataFrame) -> pl.DataFrame:
    """With `own` in place of these rows' figures."""
    return steps.with_columns(steps[c.name].clone().scatter(rows, c) for c in own)


def by_date(days: pl.Series) -> Iterator[tuple[date, pl.Series]]:
    """Each date in order, with the rows that have it."""
    groups = days.rename("day").to_frame().with_row_index().drop_nulls().sort("day", "index")
    for rows in groups.partition_by("day"):
        yield rows["day"][0], rows["index"]


def with_exits_dated(
    steps: pl.DataFrame, roll: RollForward, old: pl.DataFrame, history: History
) -> pl.DataFrame:
    """A leaver earns interest, is paid and is at risk until the exit, and is valued then."""
    dates = steps["exit_date"].clip(lower_bound=history.first)
    if not dates.count():
        return steps
    period, waits = roll.period, old.select(has_no_set_start(roll.period)).to_series()
    paid, growth = roll.paid_before(dates), roll.accumulation_to(dates)
    instalments = paid["instalments"] * ~waits
    interest = steps["opening"] * (growth - 1) - (
        paid["present_value"] * growth * ~waits - instalments
    )

    def leaving_on(group: tuple[date, pl.Series]) -> tuple[pl.Series, pl.DataFrame]:
        day, rows = group
        if day >= period.start:
            until = replace(
                period, end=day, next_basis=period.next_basis if day == period.end else period.basis
            )
            policies = RollForward(old[rows], old[rows], roll.spouses[rows], until).policies
            # What was due on the day has not been paid.
            until = replace(
                until, next_basis=replace(until.next_basis, due_on_valuation_date="unpaid")
            )
            value = epvs(policies, until.as_expected.rolled_basis, day)
            own_value = history.value(policies, day) if day == period.end else value
            changes = basis_steps(policies, own_value, value, until)
            due, earned = instalments[rows], interest[rows]
        else:
            since = pl.repeat(day, len(rows), eager=True)
            undone = Dues(old[rows], period.basis, day, period.start).between(old[rows], since)
            due = -undone["instalments"] * ~waits[rows]
            policies = as_at(old[rows], period.basis, period.start, day)
            policies = policies.with_columns(pl.col("paid_to_date") + pl.lit(due) / COUNT)
            value, own_value = (
                history.value(policies, day, period.basis),
                history.value(policies, day),
            )
            changes = history.back_to(day, policies, own_value, value)
            earned = undone["interest"] - value * (undone["growth"] - 1)
        own = {
            "interest": earned,
            "instalments": due,
            "payments": -due,
            "mortality": value - steps["opening"][rows] - earned + due,
            "exits": -own_value,
            **dict.fromkeys(("retirements", "lump_sums"), value * 0.0),
        }
        return rows, pl.DataFrame(own | changes)

    rows, own = zip(*in_threads(leaving_on, by_date(dates)), strict=True)
    return replaced(steps, pl.concat(rows), pl.concat(own))


def with_late_reports(
    steps: pl.DataFrame, roll: RollForward, old: pl.DataFrame, new: pl.DataFrame, history: History
) -> pl.DataFrame:
    """A death before the period takes back what was paid since. A reversal or a reinstatement pays
    what was missed, and takes back any sum on the death."""
    period, waits = roll.period, old.select(is_waiting(roll.period)).to_series()
    is_undone = steps["revived"] | steps["reinstated"]
    is_late = pl.select(
        pl.any_horizontal(steps[name] < period.start for name in DEATH_DATES)
    ).to_series()
    # A row that is back has its actual increases, which the later basis may know.
    on_new_rules = replace(
        period.rolled_basis, increases={**period.basis.increases, **period.next_basis.increases}
    )
    as_now = roll.policies.with_columns(*new.select(*ENDS, "annual_amount", "survivor_amount"))
    for chosen, known, basis, step in (
        (is_undone, as_now, on_new_rules, "data_changes"),
        (is_late & ~waits & ~is_undone, roll.policies, period.basis, "mortality"),
    ):
        if len(rows := chosen.arg_true()):
            due = _restated(known[rows], old[rows], basis, history)
            own = steps[rows]
            more = due["instalments"] + due["lump_sums"] - own["instalments"] - own["lump_sums"]
            # The step that has the event has its cash too.
            own = own.select(
                due["instalments"], due["lump_sums"], pl.col("payments") - more, pl.col(step) + more
            )
            steps = replaced(steps, rows, own)
    return steps


def _restated(
    known: pl.DataFrame, old: pl.DataFrame, basis: Basis, history: History
) -> pl.DataFrame:
    period = history.period
    believed = known.with_columns(
        *old.select(pl.when(pl.col(name) <= period.start).then(name) for name in ENDS),
        old["paid_to_date"],
    )
    since = pl.select(
        first_difference(known, believed).clip(history.first, period.start)
    ).to_series()
    paid_until = pl.repeat(period.first_unpaid, old.height, eager=True)
    dues = Dues(believed, basis, min(since), period.end, paid_until)
    return dues.restated(known, believed, since, paid_until)


def without_discount_on_past_sums(steps: pl.DataFrame, roll: RollForward) -> pl.DataFrame:
    """The roll takes a sum on a death before the period to be due on the next monthly date."""
    is_past = pl.any_horizontal(pl.col(DEATH_DATES) < roll.period.start) & (pl.col("lump_sums") > 0)
    on_opening = pl.col("opening") * (pl.lit(roll.accumulation) - 1)
    excess = pl.when(is_past).then(pl.col("interest") - on_opening).otherwise(0.0)
    return steps.with_columns(pl.col("interest") - excess, pl.col("mortality") + excess)


def with_grants(steps: pl.DataFrame) -> pl.DataFrame:
    """What the extract says was paid on a death takes the place of the sum that was worked out."""
    grant = pl.col("grant")
    more = pl.when(grant != 0).then(grant - pl.col("lump_sums")).otherwise(0.0)
    return steps.with_columns(
        pl.col("lump_sums") + more, pl.col("payments") - more, pl.col("mortality") + more
    )


def with_actual_increases(steps: pl.DataFrame, roll: RollForward, history: History) -> pl.DataFrame:
    """Instalments are at the amount that the extract shows, from the date of its increase."""
    period, excess = roll.period, steps["increase_ratio"] - 1
    rows = ((excess != 0) & roll.policies["increases"].is_not_null()).arg_true()
    policies = roll.policies[rows].with_columns(
        pl.col("exit_date").fill_null(steps["exit_date"][rows])
    )
    since = policies.select(last_increase(period.rolled_basis, period.end)).to_series()
    # One who retired is paid on the later row's terms already.
    on_later_terms = (steps["retired"] & steps["death_date"].is_null())[rows]
    is_paid = policies.select(~has_no_set_start(period)).to_series() & ~on_later_terms
    is_paid &= (since >= period.start - BOOKING).fill_null(False)
    is_paid &= (since < policies["exit_date"]).fill_null(True)
    rows, policies = rows.filter(is_paid), policies.filter(is_paid)
    if rows.is_empty():
        return steps
    since = since.filter(is_paid).clip(lower_bound=history.first)
    dues = Dues(policies, period.basis, min(period.start, *since.unique()), period.end)
    more = dues.between(policies, since)["instalments"] * excess[rows]
    own = steps[rows].select(pl.col("instalments", "inflation") + more, pl.col("payments") - more)
    return replaced(steps, rows, own)
