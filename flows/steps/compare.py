"""The steps that compare a valuation with the one before: movements and experience."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.schemas.analysis_tables import (
    CREDIBILITY,
    EXITS,
    EXPERIENCE,
    MOVEMENTS,
    POLICY_MOVEMENTS,
)
from dewitt.schemas.basis import MAIN
from dewitt.schemas.columns import COMBINED
from dewitt.schemas.policies import HAS_LEFT
from dewitt.schemas.results import LISTED_EXITS, POLICIES, POLICY_VALUES, REJECTS, TOTALS
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of
from dewitt.transforms.benefits.members import term_years
from dewitt.transforms.lake.corrections import corrections
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison import deaths, movements, summing
from dewitt.transforms.portfolio.comparison.differences import spouses_found
from dewitt.transforms.portfolio.comparison.events import events, is_waiting
from dewitt.transforms.portfolio.comparison.roll_forward import Period, RollForward
from dewitt.transforms.portfolio.experience.exposures import exposures
from dewitt.transforms.portfolio.sql.queries import (
    all_totals,
    combined_totals,
    match_policies,
    totals,
)
from dewitt.transforms.portfolio.valuing.values import epvs

from .funding import compare_funding


@dataclass(frozen=True)
class Comparison:
    """`target` is where the results go: the later date, in a lake that is being staged."""

    earlier: Valuation
    later: Valuation
    target: Valuation

    def on(self, name: str) -> "Comparison":
        earlier, later, target = (each.on(name) for each in (self.earlier, self.later, self.target))
        pair = Comparison(earlier, later, target)
        vars(pair)["matches"] = self.matches
        return pair

    @property
    def wanted(self) -> list[str]:
        """The bases on which the dates are to be compared."""
        asked = {"movements", "experience"}
        return [each.name for each in self.later.each_basis() if asked & set(each.config.analyses)]

    @property
    def possible(self) -> bool:
        return bool(self.earlier.partitions() and self.later.partitions())

    def period(self) -> Period:
        earlier, later = self.earlier, self.later
        return Period(earlier.day, later.day, earlier.basis(), later.basis())

    @cached_property
    def matches(self) -> pl.DataFrame:
        files = (each.files(POLICIES) for each in (self.earlier, self.later))
        return match_policies(*files, start=self.earlier.day, end=self.later.day)


class Parts(NamedTuple):
    """Of a partition: partial sums, and the rows of `policy_movements`."""

    exposures: pl.DataFrame = pl.DataFrame()
    steps: pl.DataFrame = pl.DataFrame()
    in_force: pl.DataFrame = pl.DataFrame()
    exits: pl.DataFrame = pl.DataFrame()
    policies: pl.DataFrame = pl.DataFrame()


def compare(runner: Runner, pair: Comparison) -> None:
    """On every basis that asks for it and that both dates have."""
    for name in pair.wanted:
        if name in pair.earlier.config.basis_names:
            compare_on_one_basis(runner, pair.on(name))


def compare_on_one_basis(runner: Runner, pair: Comparison) -> None:
    numbers, local = pair.earlier.partitions(), Runner()
    found = [*local.map("Rolling forward", partial(roll_partition, pair), numbers, len(numbers))]
    if "movements" in pair.later.config.analyses:
        numbers = pair.later.partitions()
        found += local.map(
            "Valuing new business", partial(join_partition, pair), numbers, len(numbers)
        )
    parts = Parts(
        *(pl.concat(frames, how="diagonal_relaxed") for frames in zip(*found, strict=True))
    )
    runner.call("Adding up movements and experience", total_comparison, pair, parts)


def _values(valuation: Valuation, number: int) -> pl.DataFrame:
    """Each `epv` is by today's rules. The `correction` is what it has gained on the stored one."""
    stored = valuation.partition(POLICY_VALUES, number, "^(epv|expenses)$")
    if all(each.tables for each in corrections(valuation)):
        return stored.with_columns(correction=0.0)
    epv = epvs(valuation.partition(POLICIES, number), valuation.basis(), valuation.day)
    return stored.with_columns(epv=epv, correction=epv - stored["epv"])


def _as_stored(steps: pl.DataFrame, opening: pl.Series, closing: pl.Series) -> pl.DataFrame:
    """With the ends that were published, given their corrections. A corrected rule is a change of
    convention."""
    gone = pl.col("gone")
    return steps.with_columns(
        pl.col("opening") - opening,
        pl.col("closing") - closing,
        pl.col("exits") + pl.when(gone).then(opening).otherwise(0.0),
        pl.col("mortality_basis") + pl.when(gone).then(0.0).otherwise(opening - closing),
    )


def _later_rows(pair: Comparison, number: int, size: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For each row of an earlier partition, the later policy and its `_values`, or nulls if it
    left."""
    matches = pair.matches.filter(earlier_part=number).drop_nulls()
    found = matches.partition_by("later_part", as_dict=True) or {(0,): matches}
    policies, values = [], []
    for (part,), rows in found.items():
        policies.append(pair.later.partition(POLICIES, part)[rows["later_row"]])
        values.append(_values(pair.later, part)[rows["later_row"]])
    earlier_rows = pl.concat(rows["earlier_row"] for rows in found.values())
    order = (
        pl.Series(dtype=pl.Int64)
        .clear(size)
        .scatter(earlier_rows, pl.int_range(len(earlier_rows), eager=True))
    )
    new, closing = (
        pl.concat(frames).select(pl.all().gather(order)) for frames in (policies, values)
    )
    return new, closing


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


def _events(pair: Comparison, number: int, old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    surplus = pair.matches.filter(pl.col("later_row").is_null(), earlier_part=number)
    replaced = pl.repeat(False, old.height, eager=True).scatter(surplus["earlier_row"], True)
    listed, rejected = pair.later.read(LISTED_EXITS), pair.later.read(REJECTS)["policy_id"]
    return events(old, new, replaced, listed, rejected, pair.period())


def _filled(rows: pl.DataFrame, other: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    return rows.with_columns(other[name] for name in names if name not in rows.columns)


def roll_partition(pair: Comparison, number: int) -> Parts:
    config, old = pair.later.config, pair.earlier.partition(POLICIES, number)
    new, closing = _later_rows(pair, number, old.height)
    # A column that only one of the dates stored is taken not to have changed.
    old, new = (
        _filled(old, new, config.segments),
        _filled(new, old, pair.earlier.main.config.own_columns),
    )
    happened, period = _events(pair, number, old, new), pair.period()
    presumed = _presumed_dead(pair, old, happened)
    recorded = deaths.recorded(old, new, period.start, period.end, presumed)
    # An exit never counts as a death.
    exit_date = happened["exit_date"]
    recorded = recorded.with_columns(pl.when(exit_date.is_null()).then(pl.col("^death_date.*$")))
    roll = RollForward(old, recorded, spouses_found(old, new), period)
    parts = Parts()
    if "experience" in config.analyses:
        until = day_number(pl.lit(exit_date)) - day_number_of(period.start)
        days = pl.select(until.clip(lower_bound=0).fill_null(period.days)).to_series()
        left = happened["left"] & exit_date.is_null()
        rows = exposures(roll, old, recorded, left, days, config.segments)
        parts = Parts(exposures=rows)
    if "movements" in config.analyses:
        opening = _values(pair.earlier, number)
        steps = movements.continuing(roll, old, opening["epv"], new, closing["epv"], happened)
        steps = _as_stored(steps, opening["correction"], closing["correction"].fill_null(0.0))
        steps = steps.with_columns(
            opening_expenses=opening["expenses"],
            closing_expenses=closing["expenses"].fill_null(0.0),
        )
        summed = _summed(pair, steps, old, new)
        parts = summed._replace(exposures=parts.exposures, exits=summing.exit_rows(steps))
    return parts


def join_partition(pair: Comparison, number: int) -> Parts:
    values = _values(pair.later, number)
    matches = pair.matches.filter(later_part=number)
    everyone = pl.repeat(True, len(values), eager=True)
    is_new = everyone.clone().scatter(matches.drop_nulls()["later_row"], False)
    if is_new.any():
        new = pair.later.partition(POLICIES, number).filter(is_new)
        retires = ~everyone.scatter(matches["later_row"], False).filter(is_new)
        epv, costs, correction = values.filter(is_new)
        steps = movements.joining(new, epv, retires, pair.period())
        steps = steps.with_columns(
            pl.col("closing", "mortality_basis") - correction, closing_expenses=costs
        )
        return _summed(pair, steps, None, new)
    return Parts()


def _summed(
    pair: Comparison, steps: pl.DataFrame, old: pl.DataFrame | None, new: pl.DataFrame
) -> Parts:
    segments = pair.later.config.segments
    # The row of a policy that left outlives the policy's own, and `dewitt erase` must find it.
    lives = new["life_id"]
    if old is not None:
        lives = old["life_id"].zip_with(steps["gone"], lives)
    return Parts(
        steps=summing.partial_sums(steps, old, new, segments),
        in_force=summing.in_force(steps, old, new, segments),
        policies=summing.policy_rows(steps.with_columns(lives)),
    )


def total_comparison(pair: Comparison, parts: Parts) -> None:
    config, since = pair.later.config, pair.earlier.day
    segments = config.segments
    if "movements" in config.analyses:
        waiting = pair.earlier.scan(POLICIES).select(is_waiting(pair.period()).any()).collect()
        steps = movements.steps_of(pair.period(), waiting.item())
        rows = all_totals("movements", parts.steps, segments, steps=steps, previous_date=since)
        counts = totals("in_force", parts.in_force, segments, steps=list(summing.CAUSES))
        rows = rows.join(counts, ["segment", "value", "step"], "left", maintain_order="left")
        is_counted = pl.col("segment") != COMBINED
        rows = rows.with_columns(pl.when(is_counted).then(pl.col(summing.IN_FORCE).fill_null(0)))
        for valuation, ends in (
            (pair.earlier, ("opening", "exits")),
            (pair.later, ("closing", "new_business")),
        ):
            if valuation.erased():
                # Erased policies are in the totals alone, so the marts then take those.
                rows = summing.with_erased(
                    rows.filter(is_counted), valuation.read_all(TOTALS), *ends
                )
        pair.target.write(MOVEMENTS, rows)
        pair.target.write(POLICY_MOVEMENTS, parts.policies)
        pair.target.write(EXITS, totals(EXITS.name, parts.exits, previous_date=since))
    if "movements" in config.analyses and pair.later.name == MAIN:
        compare_funding(pair.earlier, pair.later, pair.target)
    if "experience" in config.analyses:
        rows = totals("experience ratios", parts.exposures, segments, previous_date=since)
        combined = combined_totals("combined_experience", parts.exposures, segments)
        rows = rows.drop(column.name for column in CREDIBILITY)
        pair.target.write(EXPERIENCE, pl.concat([rows, combined], how="diagonal_relaxed"))
