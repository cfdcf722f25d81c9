"""The steps that compare a valuation with the one before: movements and experience."""

from dataclasses import dataclass

import polars as pl

from dewitt.flows.run.context import Runner
from dewitt.flows.run.scratch import Scratch
from dewitt.schemas.analysis_tables import CREDIBILITY, EXPERIENCE, MOVEMENTS, POLICY_MOVEMENTS
from dewitt.schemas.own_columns import named
from dewitt.schemas.results import POLICIES, POLICY_VALUES, REJECTS
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of
from dewitt.transforms.lake.files import part_name, scan_files
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison import deaths, movements
from dewitt.transforms.portfolio.comparison.differences import spouses_found
from dewitt.transforms.portfolio.comparison.roll_forward import Period, RollForward
from dewitt.transforms.portfolio.experience.exposures import exposures
from dewitt.transforms.portfolio.sql.queries import match_policies, totals, write_split

from .totals import published_totals


@dataclass(frozen=True)
class Comparison:
    """`target` is where the results go: the later date, in a lake that is being staged."""

    earlier: Valuation
    later: Valuation
    target: Valuation
    scratch: Scratch
    # False only to verify what was stored in lake format 1, which followed ids alone.
    follow_lives: bool = True

    @property
    def wanted(self) -> bool:
        return bool({"movements", "experience"} & set(self.later.config.analyses))

    @property
    def possible(self) -> bool:
        return bool(self.earlier.partitions() and self.later.partitions())

    def period(self) -> Period:
        return Period(self.earlier.day, self.later.day, self.earlier.basis(), self.later.basis())

    def matches(self) -> pl.LazyFrame:
        return scan_files([self.scratch.root / "matches.parquet"])


def compare(runner: Runner, pair: Comparison) -> None:
    """The policies have been matched."""
    runner.each("Rolling forward", roll_partition, pair.earlier.partitions(), pair)
    if "movements" in pair.later.config.analyses:
        runner.each("Valuing new business", join_partition, pair.later.partitions(), pair)
    runner.call("Adding up movements and experience", total_comparison, pair)


def match(pair: Comparison) -> None:
    pair.scratch.root.mkdir(parents=True, exist_ok=True)
    match_policies(
        pair.earlier.files(POLICIES),
        pair.later.files(POLICIES),
        pair.scratch.root / "matches.parquet",
        follow_lives=pair.follow_lives,
    )


def _values(valuation: Valuation, number: int) -> pl.DataFrame:
    return valuation.partition(POLICY_VALUES, number, "^(epv|expenses)$")


def _later_rows(pair: Comparison, number: int, size: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For each row of an earlier partition, the later policy and its `_values`, or nulls if it
    left."""
    matches = pair.matches().filter(earlier_part=number).collect()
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


def _presumed_dead(pair: Comparison, old: pl.DataFrame, left: pl.Series) -> pl.Series:
    """Not a row that was rejected or whose term ran out, nor one whose holder is still here."""
    if not pair.later.config.policies.exits_are_deaths or not left.any():
        return left & False
    later, start = pair.later, pl.col("start_date").fill_null(pair.earlier.day)
    holders = later.lake.scan(POLICIES, later.day).select("life_id").drop_nulls().collect()
    explained = pl.any_horizontal(
        pl.col("policy_id").is_in(later.read(REJECTS)["policy_id"].implode()),
        pl.col("life_id").is_in(holders["life_id"].implode()),
        day_number(start) + (pl.col("term_years") - 1 / 12) * YEAR <= day_number_of(later.day),
    )
    return left & ~old.select(explained.fill_null(False)).to_series()


def _filled(rows: pl.DataFrame, other: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    theirs = (named(name, other.columns) for name in names)
    return rows.with_columns(other[name] for name in theirs if name not in rows.columns)


def roll_partition(pair: Comparison, number: int) -> None:
    config, old = pair.later.config, pair.earlier.partition(POLICIES, number)
    new, closing = _later_rows(pair, number, old.height)
    # A column that only one of the dates stored is taken not to have changed.
    old, new = (
        _filled(old, new, config.segments),
        _filled(new, old, pair.earlier.config.own_columns),
    )
    left = new["policy_id"].is_null()
    recorded = (
        deaths.recorded(old, new, pair.earlier.day, pair.later.day, _presumed_dead(pair, old, left))
        if pair.follow_lives
        else deaths.as_written(new)
    )
    roll = RollForward(old, recorded, spouses_found(old, new), pair.period())
    if "experience" in config.analyses:
        pair.scratch.write(
            "exposures", number, exposures(roll, old, recorded, left, config.segments)
        )
    if "movements" in config.analyses:
        opening = _values(pair.earlier, number)
        steps = movements.continuing(roll, old, opening["epv"], new, closing["epv"]).with_columns(
            opening_expenses=opening["expenses"],
            closing_expenses=closing["expenses"].fill_null(0.0),
        )
        _write_steps(pair, number, steps, old, new)


def join_partition(pair: Comparison, number: int) -> None:
    values = _values(pair.later, number)
    known = pair.matches().filter(later_part=number).select("later_row").collect().to_series()
    is_new = pl.repeat(True, len(values), eager=True).scatter(known, False)
    if is_new.any():
        new = pair.later.partition(POLICIES, number).filter(is_new)
        epv, costs = values.filter(is_new)
        steps = movements.joining(new, epv, pair.period()).with_columns(closing_expenses=costs)
        _write_steps(pair, len(pair.earlier.partitions()) + number, steps, None, new)


def _write_steps(
    pair: Comparison, number: int, steps: pl.DataFrame, old: pl.DataFrame | None, new: pl.DataFrame
) -> None:
    pair.scratch.write(
        "steps", number, movements.partial_sums(steps, old, new, pair.later.config.segments)
    )
    # The row of a policy that left outlives the policy's own, and `dewitt erase` must find it.
    lives = new["life_id"]
    if old is not None:
        lives = lives.zip_with(steps["stays"], old["life_id"])
    rows = movements.policy_rows(steps.with_columns(lives), pair.later.read(REJECTS)["policy_id"])
    pair.target.lake.write(POLICY_MOVEMENTS, pair.later.day, rows, part_name(number))


def total_comparison(pair: Comparison) -> None:
    config, since = pair.later.config, pair.earlier.day
    if "movements" in config.analyses:
        rows = totals(
            "movements",
            config.segments,
            pair.scratch.files("steps"),
            steps=movements.steps_of(pair.period()),
            previous_date=since,
        )
        for valuation, steps in (
            (pair.earlier, ("opening", "exits")),
            (pair.later, ("closing", "new_business")),
        ):
            if valuation.erased():
                rows = movements.with_erased(rows, published_totals(valuation), *steps)
        write_split(pair.target, MOVEMENTS, rows)
    if "experience" in config.analyses:
        rows = totals(
            "experience ratios",
            config.segments,
            pair.scratch.files("exposures"),
            previous_date=since,
        )
        write_split(pair.target, EXPERIENCE, rows.drop(column.name for column in CREDIBILITY))
