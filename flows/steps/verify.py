"""Recomputing a published date from the lake alone."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from dewitt.flows.publishing.disk import mirror
from dewitt.flows.run.context import Runner
from dewitt.flows.run.record import intact, published
from dewitt.schemas.analysis_tables import (
    COMPARISONS,
    TREND_FIT,
)
from dewitt.schemas.columns import COMBINED, Table
from dewitt.schemas.errors import InputError
from dewitt.schemas.market_tables import ASSET_VALUES
from dewitt.schemas.policies import CONTINUOUS
from dewitt.schemas.results import (
    BASIS_VALUES,
    LIFE_VALUES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    quantile_column,
)
from dewitt.schemas.tables import COMPUTED, INGESTED
from dewitt.transforms.lake.corrections import corrections
from dewitt.transforms.lake.earlier import with_own_columns_apart
from dewitt.transforms.lake.files import Lake, folders_of, scan_as_written
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.temporary import temporary_folder

from .compare import compare, pair_in
from .compute import compute

# Another processor or library release may round differently. This is the engine's stated accuracy.
TOLERANCE = 1e-9
# Formats 1 and 2 approximated these in other ways, so they agree only to their stated accuracy.
APPROXIMATE = dict.fromkeys(("fund", "total", "risk_margin", "margin_confidence"), 0.01)
APPROXIMATE |= {"margin": 0.05, "longevity_capital": 0.05}


def with_detail(stored: Valuation) -> Valuation:
    if not stored.partitions():
        if stored.erased() >= stored.read(PORTFOLIO)["policies"].item():
            raise InputError(f"{stored.day} has only its totals, as everyone in it was erased.")
        nearest = min(
            stored.lake.dates(POLICIES), key=lambda day: abs(day - stored.day), default=None
        )
        raise InputError(
            f"The policies of {stored.day} were dropped by `keep_detail_days`. "
            + ((f"The nearest date that has them is {nearest}. ") if (nearest) else "")
            + "Restore them from a backup. `keep_detail_on` spares month ends or year ends."
        )
    return stored


class Difference(NamedTuple):
    """The largest relative gap in a table, and whether every column's is within what is allowed."""

    gap: float
    allowed: bool = False
    # The rules that have been corrected since, and could be its cause.
    corrected: tuple[str, ...] = ()


def _tolerances(stored: Valuation) -> dict[str, float]:
    """By column, with "" for the rest."""
    if stored.format() > 2:
        return {"": TOLERANCE}
    continuous = stored.lake.scan(POLICIES, stored.day).filter(frequency=CONTINUOUS).head(1)
    quantiles = dict.fromkeys(("median", *map(quantile_column, stored.config.quantiles)), 2e-3)
    return {"": 1e-5 if continuous.collect().height else TOLERANCE} | quantiles | APPROXIMATE


def verify(lake: Lake, day: date | None) -> tuple[date, dict[str, Difference | str]]:
    """For each table, the difference between the stored and the recomputed, or
    why it cannot be recomputed."""
    day = day or max(lake.valued_dates(), default=None)
    _check_inputs(lake, day)
    stored, runner = with_detail(published(lake, day)), Runner()
    with temporary_folder() as folder:
        again = replace(stored, lake=Lake(folder / "lake"))
        for table in INGESTED:
            for held in {path.parent for path in lake.files(table, stored.day)}:
                mirror(held, again.lake.root / held.relative_to(lake.root))
        run_id, rejected = stored.read(PORTFOLIO).select("run_id", "rejected").row(0)
        compute(runner, again, run_id, rejected)
        unchecked = dict.fromkeys(COMPARISONS, "the previous date's policies are gone")
        for earlier in [known for known in lake.dates() if known < stored.day][-1:]:
            pair = pair_in(lake, intact(lake, earlier), again, again)
            if pair.earlier.erased():
                unchecked = dict.fromkeys(COMPARISONS, "a person was erased from the previous date")
            elif pair.wanted and pair.possible:
                compare(runner, pair)
                unchecked = {}
        if stored.erased():
            totals = (
                table
                for table in COMPUTED
                if table not in (POLICY_VALUES, LIFE_VALUES, BASIS_VALUES, TREND_FIT, ASSET_VALUES)
            )
            unchecked = dict.fromkeys(totals, "it includes a person who was erased")
        tolerances = _tolerances(stored)
        found: dict[str, Difference | str] = {}
        since = corrections(stored)
        for table in (table for table in COMPUTED if stored.format() >= table.since):
            if any(each.lake.files(table, stored.day) for each in (stored, again)):
                gap = unchecked.get(table) or _difference(table, stored, again, tolerances)
                if isinstance(gap, Difference):
                    rules = (each.rule for each in since if each.explains(table, gap.gap))
                    gap = gap._replace(corrected=tuple(rules))
                found[table.name] = gap
        return stored.day, found


def _check_inputs(lake: Lake, day: date | None) -> None:
    """Altered results are left to be found by comparison, which says how far out they are."""
    days = [day] if day else []
    results = {name for table in COMPUTED for name in folders_of(table)} - {PORTFOLIO.folder}
    for fault in Manifest.of(lake).faults(days, in_full=days):
        if fault.folder not in results or not fault.path.exists():
            raise fault


def _side_by_side(
    table: Table, stored: Valuation, again: Valuation
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """The stored rows of each folder, and the same rows as they are now. Then any that are new."""
    keys, left = (
        [name for name in ("basis", "segment") if name in table.schema],
        again.lake.read(table, again.day),
    )
    if table.by_segment and stored.format() < 3:
        left = left.filter(pl.col("segment") != COMBINED)
    for rows in scan_as_written(table, stored.lake.files(table, stored.day)):
        was = with_own_columns_apart(rows, table, stored.config).collect()
        now, left = left, left.clear()
        if keys:
            is_theirs = pl.struct(keys).is_in(
                was.select(pl.struct(keys)).to_series().unique().implode()
            )
            now, left = now.filter(is_theirs), now.filter(~is_theirs)
            was, now = (each.sort(keys, maintain_order=True) for each in (was, now))
        # A file lacks the columns that were added after it was written.
        names = [name for name in was.columns if name in now]
        yield was.select(names), now.select(names)
    yield left.clear(), left


def _difference(
    table: Table, stored: Valuation, again: Valuation, tolerances: dict[str, float]
) -> Difference:
    largest, allowed = 0.0, True
    for was, now in _side_by_side(table, stored, again):
        if was.equals(now):
            continue
        exact = pl.exclude(pl.Float64)
        if (
            was.schema != now.schema
            or was.height != now.height
            or not was.select(exact).equals(now.select(exact))
        ):
            return Difference(float("inf"))
        for name in was.select(pl.col(pl.Float64)).columns:
            one, other = pl.lit(was[name]), pl.lit(now[name])
            # A figure near zero, such as what is unexplained, is judged by its column's size.
            typical = pl.max_horizontal(other.abs().median(), 1e-4 * other.abs().max())
            if name.startswith("quantile_") or name == "median":
                typical = pl.max_horizontal(typical, now["epv"])
            gap = (one - other).abs() / pl.max_horizontal(other.abs(), typical, 1e-300)
            gap = (
                pl.when(one.eq_missing(other))
                .then(0.0)
                .otherwise(gap.fill_nan(None).fill_null(float("inf")))
            )
            widest = pl.select(gap.max()).item() or 0.0
            largest = max(largest, widest)
            allowed &= widest <= tolerances.get(name, tolerances[""])
    return Difference(largest, allowed)
