"""Reading a file of market paths."""

from collections.abc import Collection
from pathlib import Path

import polars as pl

from dewitt.schemas.checks import broken_rules, schema_of
from dewitt.schemas.columns import NUMBER, WHOLE, Column
from dewitt.schemas.errors import InputError
from dewitt.schemas.market_settings import MOST_PATHS, Markets
from dewitt.schemas.policy_settings import Reading

from .extracts.findings import Findings
from .extracts.records import open_records
from .files.wording import listed

# Rates of a typical size between these could be decimals or per cent.
DOUBTFUL = (0.15, 0.5)
# No year's interest or inflation is this high in any market that a valuation models.
HIGHEST = {"growth": 20.0, "": 2.0}
_PATH, _YEAR = pl.col("path"), pl.col("year")


def read_paths(
    path: Path, settings: Markets, indices: Collection[str], findings: Findings
) -> pl.DataFrame:
    """The rows of `market_paths`, in order, with the rates as decimals."""
    columns = {name: Column(name, WHOLE, "") for name in ("path", "year")}
    columns |= {name: Column("rate", NUMBER, "") for name in ("interest", *indices, "growth")}
    (records,) = open_records(path, Reading(ignore=list(settings.ignore)), columns)
    records.require(("path", "year"), "Rename the right one.")
    rates = [name for name in records.fields if columns[name].dtype == NUMBER]
    if not rates:
        raise InputError(
            f"{path}: there is no column of rates. Head them {listed([*columns][2:])}."
        )
    advice = "To read an index's column, give it the index's name under [inflation]."
    findings.notices += records.doubts("[markets]", advice)
    rows, faults = records.read(findings)
    for row, name, _, reason in faults.head(1).iter_rows():
        raise InputError(f"{path}, row {row}, {name}: {reason.partition(', or translate')[0]}.")
    divisor = _divisor(path, rows, rates, settings)
    findings.note(f"Paths: {path.name}, in {'per cent' if divisor > 1 else 'decimals'}")
    rows = rows.select(
        "row",
        _PATH,
        _YEAR,
        *(pl.when(f"{n}%").then(n).otherwise(pl.col(n) / divisor) for n in rates),
    ).sort(_PATH, _YEAR, "row")
    _check(path, rows, rates)
    return rows.drop("row")


def _divisor(path: Path, rows: pl.DataFrame, rates: list[str], settings: Markets) -> float:
    if settings.scale:
        return 100.0 if settings.scale == "percent" else 1.0
    # Growth swings so widely that it shows less, and is consulted only if it is alone.
    shown = [name for name in rates if name != "growth"] or rates
    sizes = (rows.filter(~pl.col(f"{name}%"))[name].abs().quantile(0.75) or 0.0 for name in shown)
    low, high = DOUBTFUL if shown != ["growth"] else (0.5, 2)
    kinds = {None if low < size < high else size >= high for size in sizes if size}
    if None in kinds or len(kinds) > 1:
        raise InputError(
            f"{path}: the rates could be decimals or per cent. Write them all one way, and under "
            '[markets], set `scale` to "decimal" or "percent".'
        )
    return 100.0 if True in kinds else 1.0


def _check(path: Path, rows: pl.DataFrame, rates: list[str]) -> None:
    opens, before = _PATH.ne_missing(_PATH.shift()), _YEAR.shift()
    ends, last = _PATH.ne_missing(_PATH.shift(-1)), _YEAR.max()
    rules = [(name, pl.col(name).is_not_null(), "empty; fill it in") for name in rows.columns]
    rules += [
        ("year", ~opens | (_YEAR == 1), "the path's first year is not 1; add it, or renumber them"),
        ("year", opens | (before != _YEAR), "repeated in its path; keep one"),
        ("year", opens | (before + 1 >= _YEAR), "the year before it is missing; add it"),
        (
            "year",
            ~ends | (last == _YEAR),
            "later years are missing, which other paths have; add them",
        ),
    ]
    for name in rates:
        most = HIGHEST.get(name, HIGHEST[""])
        above = pl.col(name) >= -1 if name == "growth" else pl.col(name) > -1
        rules.append((name, above, "a fall of 100% or more; correct it"))
        rules.append((name, pl.col(name) < most, f"over {most:.0%}; correct it, or set `scale`"))
    faults = broken_rules(schema_of(rows.schema, rules), rows).sort("position", maintain_order=True)
    for position, name, reason in faults.head(1).iter_rows():
        row, number, year = rows.row(position)[:3]
        raise InputError(f"{path}, row {row} (path {number}, year {year}), {name}: {reason}.")
    if (count := rows["path"].n_unique()) > MOST_PATHS:
        raise InputError(
            f"{path}: {count:,} paths are over the limit of {MOST_PATHS:,}. Use fewer."
        )
