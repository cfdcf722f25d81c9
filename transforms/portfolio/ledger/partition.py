"""The ledger of one partition: its policies of the earlier date, or those that have arrived."""

from datetime import date
from typing import NamedTuple

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.ledger_tables import EVENTS
from dewitt.schemas.policies import DEATH_DATES, ENDS, HAS_LEFT
from dewitt.schemas.results import POLICIES
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of
from dewitt.transforms.benefits.members import term_years
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison import deaths, movements, summing
from dewitt.transforms.portfolio.comparison.events import events
from dewitt.transforms.portfolio.comparison.pairs import Comparison, values
from dewitt.transforms.portfolio.comparison.roll_forward import RollForward
from dewitt.transforms.portfolio.experience.exposures import exposures
from dewitt.transforms.portfolio.sql.queries import segment_values

from . import record, restating
from .arrivals import Arrivals
from .at_risk import with_sums_at_risk
from .history import History
from .owed import owed, with_owed


class Parts(NamedTuple):
    """Partial sums, and the rows that are stored. Those that are not asked for are empty."""

    exposures: pl.DataFrame = pl.DataFrame()
    steps: pl.DataFrame = pl.DataFrame()
    in_force: pl.DataFrame = pl.DataFrame()
    exits: pl.DataFrame = pl.DataFrame()
    policies: pl.DataFrame = pl.DataFrame()
    events: pl.DataFrame = pl.DataFrame()
    payments: pl.DataFrame = pl.DataFrame()
    sums: pl.DataFrame = pl.DataFrame()
    departures: pl.DataFrame = pl.DataFrame()


def history_of(pair: Comparison) -> History:
    period = pair.period

    def stored_by(day: date) -> tuple[date, Basis]:
        if day >= period.end:
            return period.end, period.next_basis
        if day < period.start:
            stored = pair.stored(max(each for each in pair.stored_dates if each <= day))
            if pair.later.name in stored.config.basis_names:
                return stored.day, stored.basis(pair.later.name)
        return min(day, period.start), period.basis

    return History(period, min([period.start, *pair.stored_dates]), stored_by)


def of_earlier(pair: Comparison, number: int) -> Parts:
    config, old, period = pair.later.config, pair.earlier.partition(POLICIES, number), pair.period
    new, closing = pair.later_rows(number, old.height)
    # A column that only one of the dates stored is taken not to have changed.
    old, new = (
        _filled(old, new, config.segments),
        _filled(new, old, pair.earlier.main.config.own_columns),
    )
    happened = _happened(pair, number, old, new)
    recorded = deaths.recorded(
        old, new, period.start, period.end, _presumed_dead(pair, old, happened)
    )
    # An exit never counts as a death.
    exit_date = happened["exit_date"]
    recorded = recorded.with_columns(pl.when(exit_date.is_null()).then(pl.col(DEATH_DATES)))
    roll = RollForward(old, recorded, deaths.spouses_found(old, new, recorded["succeeded"]), period)
    facts = recorded.select(
        *(pl.when(roll.died[life]).then(f"death_date{life}") for life in LIVES),
        *(f"reversed_date{life}" for life in LIVES),
        revived=pl.coalesce(f"reversed_date{life}" for life in LIVES).is_not_null(),
        exited=happened["left"] & exit_date.is_null() & happened["under"].is_null(),
        row=pl.int_range(pl.len(), dtype=pl.UInt32),
    )
    until = day_number(pl.lit(exit_date)) - day_number_of(period.start)
    days = pl.select(until.clip(lower_bound=0).fill_null(period.days)).to_series()
    exposed = exposures(old, roll.lives, period.basis, facts, days, config.segments)
    if "movements" not in config.analyses:
        return Parts(exposed)

    opening, history = values(pair.earlier, number), history_of(pair)
    steps = movements.continuing(roll, old, opening["epv"], new, closing["epv"], happened)
    steps = steps.with_columns(
        *facts, life_id=old["life_id"].zip_with(happened["gone"], new["life_id"])
    )
    steps = steps.with_columns(under=_under())
    steps = restating.with_exits_dated(steps, roll, old, history)
    steps = restating.with_actual_increases(steps, roll, history)
    steps = restating.with_late_reports(steps, roll, old, new, history)
    steps = restating.with_grants(steps)
    steps = with_owed(steps, _owed(old, pair.earlier), _owed(new, pair.later))
    steps = restating.without_discount_on_past_sums(steps, roll)
    alive = roll.policies.with_columns(
        *old.select(pl.when(pl.col(n) <= period.start).then(n) for n in ENDS)
    )
    exposed = with_sums_at_risk(exposed, alive, steps["value_if_alive"], period)
    steps = summing.completed(_as_stored(steps, opening, closing))
    departures = record.departures(steps, old, roll.policies, period)
    return _recorded(pair, steps, old, new, roll.accumulation)._replace(
        exposures=exposed, departures=departures
    )


def of_arrivals(pair: Comparison, number: int) -> Parts:
    links, config = pair.links.arrivals.filter(part=number), pair.later.config
    if links.is_empty():
        return Parts()
    new = pair.later.partition(POLICIES, number)[links["place"]]
    arrivals = Arrivals(new, links, history_of(pair))
    exposed = arrivals.exposures(config.segments)
    if "movements" not in config.analyses:
        return Parts(exposed)
    closing, expenses, correction = values(pair.later, number)[links["place"]]
    steps = arrivals.steps(closing, expenses)
    steps = arrivals.with_owed(steps, _owed(new, pair.later))
    steps = summing.completed(steps.with_columns(pl.col("closing", "mortality_basis") - correction))
    unknown = closing.clear(len(closing))
    exposed = with_sums_at_risk(exposed, arrivals.believed, unknown, pair.period)
    return _recorded(pair, steps, None, new, 1.0)._replace(exposures=exposed)


def _filled(rows: pl.DataFrame, other: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    return rows.with_columns(other[name] for name in names if name not in rows.columns)


def _happened(pair: Comparison, number: int, old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """As `events` gives it, with each policy's links."""
    surplus = pair.matches.filter(pl.col("later_row").is_null(), earlier_part=number)
    replaced = pl.repeat(False, old.height, eager=True).scatter(surplus["earlier_row"], True)
    happened = events(old, new, replaced, pair.listed_exits, pair.rejected, pair.period)
    places = pl.select(place=pl.int_range(old.height))
    linked = places.join(
        pair.links.earlier.filter(part=number), "place", "left", maintain_order="left"
    )
    return happened.with_columns(
        pl.col("listed_death").fill_null(pl.when("gone", ~HAS_LEFT).then(linked["implied"])),
        under=pl.when(~HAS_LEFT).then(linked["under"]),
    )


def _under() -> pl.Expr:
    """The step to which a policy's going, or its change of data, belongs."""
    steps = {
        "retirements": pl.any_horizontal("retired", "withdrew", "overdue"),
        "rejected": pl.col("rejected"),
        "exits": pl.col("reinstated"),
        "mortality": pl.col("revived"),
    }
    return pl.coalesce(
        *(pl.when(applies).then(pl.lit(step)) for step, applies in steps.items()), "under"
    )


def _presumed_dead(pair: Comparison, old: pl.DataFrame, happened: pl.DataFrame) -> pl.Series:
    """The date of death of each policy that has gone by one. With `exits_are_deaths` that is any,
    unless it was rejected, listed or ran out, or its holder is still here."""
    unexplained = happened.select(pl.col("left") & ~pl.col("rejected") & ~HAS_LEFT).to_series()
    if not pair.later.config.policies.exits_are_deaths or not unexplained.any():
        return happened["listed_death"]
    later, day = pair.later, pair.earlier.day
    holders = later.lake.scan(POLICIES, later.day).select("life_id").drop_nulls().collect()
    ends = day_number(pl.col("start_date").fill_null(day)) + (term_years(day) - 1 / 12) * YEAR
    explained = pl.any_horizontal(
        pl.col("life_id").is_in(holders["life_id"].implode()), ends <= day_number_of(later.day)
    )
    presumed = old.select(pl.when(unexplained, ~explained.fill_null(False)).then(later.day))
    return happened["listed_death"].fill_null(presumed.to_series())


def _owed(policies: pl.DataFrame, valuation: Valuation) -> pl.DataFrame:
    """Before there was a ledger, every sum was taken as paid."""
    found = owed(policies, valuation.basis(), valuation.day)
    return found if valuation.format() >= EVENTS.since else found * 0.0


def _as_stored(steps: pl.DataFrame, opening: pl.DataFrame, closing: pl.DataFrame) -> pl.DataFrame:
    """With the ends that were published. A corrected rule is a change of convention."""
    gone, then, now = pl.col("gone"), opening["correction"], closing["correction"].fill_null(0.0)
    return steps.with_columns(
        pl.col("opening") - then,
        pl.col("closing") - now,
        pl.col("exits") + pl.when(gone).then(then).otherwise(0.0),
        pl.col("mortality_basis") + pl.when(gone).then(0.0).otherwise(then - now),
        opening_expenses=opening["expenses"],
        closing_expenses=closing["expenses"].fill_null(0.0),
    )


def _recorded(
    pair: Comparison,
    steps: pl.DataFrame,
    old: pl.DataFrame | None,
    new: pl.DataFrame,
    growth: pl.Series | float,
) -> Parts:
    segments, own = pair.later.config.segments, new if old is None else old
    keys, paid = segment_values(own, segments), pair.transactions
    return Parts(
        steps=summing.partial_sums(steps, old, new, segments),
        in_force=summing.in_force(steps, old, new, segments),
        exits=summing.exit_rows(steps),
        policies=summing.policy_rows(steps),
        events=record.events(steps, keys, pair.later.day),
        payments=record.payments(steps, own, keys, pl.concat([paid["policy_id"], paid["life_id"]])),
        sums=record.sums(steps, own, growth),
    )
