"""The steps that compare a valuation with the one before: the ledger, and its sums."""

from collections.abc import Mapping
from datetime import date
from functools import partial

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.flows.run.record import published
from dewitt.schemas.analysis_tables import (
    CREDIBILITY,
    EXITS,
    EXPERIENCE,
    MOVEMENTS,
    POLICY_MOVEMENTS,
    SURPLUS_MOVEMENTS,
)
from dewitt.schemas.columns import COMBINED, WHOLE_BOOK, Table
from dewitt.schemas.ledger_tables import (
    ABSENT,
    ACCRUALS,
    EVENTS,
    INSTALMENTS,
    LEDGER_TOTALS,
    NEW_BUSINESS,
    PAYMENTS,
    REPORTED_DEATHS,
)
from dewitt.schemas.results import POLICIES, TOTALS
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.accounts.surplus import surplus_movements
from dewitt.transforms.portfolio.comparison import movements, summing
from dewitt.transforms.portfolio.comparison.events import is_waiting
from dewitt.transforms.portfolio.comparison.pairs import Comparison
from dewitt.transforms.portfolio.ledger import payroll, record
from dewitt.transforms.portfolio.ledger.partition import Parts, of_arrivals, of_earlier
from dewitt.transforms.portfolio.sql.queries import all_totals, combined_totals, sums_by, totals

_STEP = ["segment", "value", "step"]


# The dates that a run is about to publish, or with None to withdraw.
Stored = Mapping[date, Valuation | None]


def pair_in(
    lake: Lake,
    earlier: Valuation,
    later: Valuation,
    target: Valuation,
    ledger: Valuation | None = None,
    changed: Stored | None = None,
) -> Comparison:
    """`lake` has the published dates, for any event that is before both."""
    own = changed or {}
    before = sorted(
        day for day in {*lake.dates(), *own} if day < earlier.day and own.get(day, True)
    )
    return Comparison(
        earlier, later, target, before, lambda day: own.get(day) or published(lake, day), ledger
    )


def compare(runner: Runner, pair: Comparison) -> None:
    """On every basis that asks for it and that both dates have."""
    for name in pair.wanted:
        if name in pair.earlier.config.basis_names:
            compare_on_one_basis(runner, pair.on(name))
    bases = [
        name for name in pair.later.config.basis_names if name in pair.earlier.config.basis_names
    ]
    if any("movements" in pair.later.on(name).config.analyses for name in bases):
        for own in map(pair.on, bases):
            if (rows := surplus_movements(own.earlier, own.later, own.target)).height:
                own.target.write(
                    SURPLUS_MOVEMENTS, rows.with_columns(previous_date=own.earlier.day)
                )


def compare_on_one_basis(runner: Runner, pair: Comparison) -> None:
    found, local = list[Parts](), Runner()
    for title, work, valuation in (
        ("Rolling forward", of_earlier, pair.earlier),
        ("Valuing new business", of_arrivals, pair.later),
    ):
        numbers = valuation.partitions()
        found += local.map(title, partial(work, pair), numbers, len(numbers))
    parts = Parts(
        *(pl.concat(frames, how="diagonal_relaxed") for frames in zip(*found, strict=True))
    )
    runner.call("Adding up movements and experience", total_comparison, pair, parts)


def total_comparison(pair: Comparison, parts: Parts) -> None:
    config = pair.later.config
    if "movements" in config.analyses:
        transactions = pair.transactions if config.transactions else None
        payments = payroll.with_paid(parts.payments, transactions)
        chance = totals("chance", _at_risk(parts.exposures), config.segments)
        _write_movements(pair, parts, payments, chance)
        _write_ledger(pair, parts, payments)
        _write_accruals(pair, sums_by(parts.sums, []), chance)
    if "experience" in config.analyses:
        _write_experience(pair, parts.exposures)


def _at_risk(exposures: pl.DataFrame) -> pl.DataFrame:
    """There is no such column if nobody is exposed."""
    return exposures.with_columns(at_risk=pl.coalesce("^at_risk$", 0.0))


def _write(pair: Comparison, table: Table, rows: pl.DataFrame) -> None:
    """Without the working columns."""
    pair.target.write(table, rows.select(name for name in rows.columns if name in table.schema))


def _write_movements(
    pair: Comparison, parts: Parts, payments: pl.DataFrame, chance: pl.DataFrame
) -> None:
    config, since, sums = pair.later.config, pair.earlier.day, parts.steps
    segments = config.segments
    found = set(sums.filter(pl.col("amount") != 0)["step"])
    if config.transactions:
        keys = [f"segment_{at}" for at in range(len(segments))]
        sums = pl.concat([sums, payroll.differences(payments, keys)], how="diagonal")
        found.add("payment_differences")
    found |= set(sums.filter(pl.col("policies") != 0)["step"])
    waiting = pair.earlier.scan(POLICIES).select(is_waiting(pair.period).any()).collect()
    steps = movements.steps_of(pair.period, waiting.item(), found)
    rows = all_totals("movements", sums, segments, steps=steps, previous_date=since)
    counts = totals("in_force", parts.in_force, segments, steps=list(summing.CAUSES))
    for more in (counts, chance.select(*_STEP, "std_dev")):
        rows = rows.join(more, _STEP, "left", maintain_order="left")
    is_counted = pl.col("segment") != COMBINED
    rows = rows.with_columns(pl.when(is_counted).then(pl.col(summing.IN_FORCE).fill_null(0)))
    is_erased_from_both = pair.earlier.erased() and pair.later.erased()
    for valuation, end, step in (
        (pair.earlier, "opening", "exits"),
        (pair.later, "closing", "new_business"),
    ):
        if valuation.erased():
            # Erased policies are in the totals alone, so the marts then take those.
            step = "data_changes" if is_erased_from_both else step
            rows = summing.with_erased(
                rows.filter(is_counted), valuation.read_all(TOTALS), end, step
            )
    pair.target.write(MOVEMENTS, rows)
    pair.target.write(POLICY_MOVEMENTS, parts.policies)
    pair.target.write(EXITS, totals(EXITS.name, parts.exits, previous_date=since))


def _write_ledger(pair: Comparison, parts: Parts, payments: pl.DataFrame) -> None:
    _write(pair, EVENTS, parts.events.sort("event_date", "policy_id", maintain_order=True))
    _write(pair, PAYMENTS, payments)
    rows = pl.concat(
        [parts.events, payments.with_columns(kind=pl.lit(INSTALMENTS))], how="diagonal"
    )
    _write(pair, LEDGER_TOTALS, all_totals(LEDGER_TOTALS.name, rows, pair.later.config.segments))
    present = pair.later.scan(POLICIES)
    _write(
        pair, ABSENT, record.still_absent(pair.absent, parts.departures, present, pair.later.day)
    )


def _write_accruals(pair: Comparison, sums: pl.DataFrame, chance: pl.DataFrame) -> None:
    strain = pl.when(pl.col("unpriced") == 0).then(pl.col("value") - pl.col("premium"))
    _write(pair, NEW_BUSINESS, sums.with_columns(strain=strain))
    received = pair.transactions.filter(kind="contribution")["amount"].to_numpy().sum()
    release = chance.filter(segment=WHOLE_BOOK)["expected_release"].sum()
    _write(pair, ACCRUALS, sums.with_columns(contributions=received, expected_release=release))


def _write_experience(pair: Comparison, exposures: pl.DataFrame) -> None:
    segments, since = pair.later.config.segments, pair.earlier.day
    rows = totals("experience ratios", exposures, segments, previous_date=since)
    combined = combined_totals("combined_experience", exposures, segments)
    rows = rows.drop(column.name for column in CREDIBILITY)
    pair.target.write(EXPERIENCE, pl.concat([rows, combined], how="diagonal_relaxed"))
    deaths = exposures.filter(pl.col("died") != 0)
    _write(pair, REPORTED_DEATHS, totals(REPORTED_DEATHS.name, deaths, previous_date=since))
