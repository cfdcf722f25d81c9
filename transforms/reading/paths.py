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
    where = settings.layout.model_dump(include={"sheet", "encoding"}, exclude_none=True)
    reading = Reading(ignore=list(settings.ignore), **where)
    (records,) = open_records(path, reading, columns, settings.layout)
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
    for name in {*settings.measures, *(settings.scale if isinstance(settings.scale, dict) else ())}:
        if name not in rates:
            raise InputError(
                f'markets: {path.name} has no column "{name}". Choose among {listed(rates)}.'
            )
    rows = rows.sort(_PATH, _YEAR, "row")
    divisors = _divisors(path, rows, rates, settings)
    units = {"per cent" if divisor > 1 else "decimals" for divisor in divisors.values()}
    findings.note(f"Paths: {path.name}, in {' and '.join(sorted(units))}")
    scaled = (pl.when(f"{n}%").then(n).otherwise(pl.col(n) / divisors[n]) for n in rates)
    rows = rows.select("row", _PATH, _YEAR, *scaled)
    rows = rows.with_columns(
        _as_rates(name, measure) for name, measure in settings.measures.items()
    )
    _check(path, rows, rates)
    return rows.drop("row")


def _as_rates(name: str, measure: str) -> pl.Expr:
    figure = pl.col(name)
    if measure == "level":
        return figure / figure.shift(fill_value=1.0).over(_PATH) - 1
    return figure - 1 if measure == "factor" else figure


def _divisors(
    path: Path, rows: pl.DataFrame, rates: list[str], settings: Markets
) -> dict[str, float]:
    """Each column's is stated, or is shown by its own figures."""
    scales = (
        settings.scale if isinstance(settings.scale, dict) else dict.fromkeys(rates, settings.scale)
    )
    stated = {name: 100.0 if scale == "percent" else 1.0 for name, scale in scales.items() if scale}
    stated = {name: 1.0 for name, kind in settings.measures.items() if kind != "rate"} | stated
    shown: dict[str, float | None] = {}
    for name in rates:
        bare = rows.filter(~pl.col(f"{name}%"))
        first_year = bare.filter(_YEAR == 1)[name]
        # A factor or a level is near 1 after a year, as a rate in per cent seldom is on every path.
        near = (0.3, 2.5) if name == "growth" else (0.85, 1.2)
        is_near_one = len(first_year) and first_year.is_between(*near).all()
        if is_near_one and name not in settings.measures and stated.get(name, 1.0) == 1:
            raise InputError(
                f"{path}: {name} is near 1 in the first year, so it may be a factor, a level or a "
                f'rate in per cent. Under [markets], set measures.{name} to "factor", '
                '"level" or "rate".'
            )
        if name not in stated and (size := bare[name].abs().quantile(0.75)):
            # Growth swings widely.
            low, high = (0.5, 2) if name == "growth" else DOUBTFUL
            shown[name] = None if low < size < high else 100.0 if size >= high else 1.0
    kinds = set(shown.values()) - {None}
    is_open = any(divisor is None for name, divisor in shown.items() if name != "growth")
    if is_open or len(kinds) > 1 or (shown and not kinds):
        raise InputError(
            f"{path}: the rates of {' and '.join(shown)} could be decimals or per cent. Under "
            '[markets], set `scale` to "decimal" or "percent", or give one for each column, as in '
            f'scale.{next(iter(shown))} = "percent".'
        )
    return dict.fromkeys(rates, kinds.pop() or 1.0 if kinds else 1.0) | stated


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
