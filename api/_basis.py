"""Building a basis in Python."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, ValidationError

from dewitt.schemas.basis import (
    MAIN,
    ROLES,
    AgeBasis,
    Basis,
    Curve,
    DueOnValuationDate,
    FractionalAges,
    Mortality,
    MortalityTable,
)
from dewitt.schemas.basis_settings import (
    CurveSettings,
    InterestSettings,
    MortalitySettings,
)
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import Notice
from dewitt.schemas.settings import Code, When
from dewitt.transforms.reading.basis import (
    basis_of,
    read_age_tables,
    read_index,
    read_rates,
    read_scale,
    read_table,
    read_when,
)
from dewitt.transforms.reading.configuration import explained
from dewitt.transforms.reading.tables.tail import with_any_tail_needed
from dewitt.transforms.temporary import temporary_folder

from ._foreign import as_rates

Model = TypeVar("Model", bound=BaseModel)
# A name, a path or a table; or a frame, a pandas Series or a mapping.
TableLike = Any
# A rate or a curve; or a frame, a pandas Series or a mapping.
Rates = Any
Section = Mapping[str, Any]


def checked(model: type[Model], **settings: object) -> Model:
    try:
        return model(**{key: value for key, value in settings.items() if value is not None})
    except ValidationError as error:
        raise explained(error, model) from None


def warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        warnings.warn(str(notice), stacklevel=3)


@contextmanager
def _as_file(rates: pl.DataFrame, name: str) -> Iterator[Path]:
    """So that rates in memory are read and checked just as a file's are."""
    with temporary_folder() as folder:
        rates.write_parquet(path := folder / name)
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None


def _read_table(source: TableLike, **choice: object) -> MortalityTable:
    if isinstance(source, str | Path):
        return read_table(checked(MortalitySettings, table=str(source), **choice), Path())
    with _as_file(as_rates(source, "age", "qx"), "the table given") as path:
        return _read_table(path, **choice)


def table(
    source: TableLike,
    *,
    sheet: str | None = None,
    column: str | None = None,
    where: Mapping[str, Code] | None = None,
    scale: float | str | None = None,
    extend_to: int | None = None,
    years: str | None = None,
    select_by: str | None = None,
    measure: str | None = None,
    cells: str | None = None,
    headings: Sequence[Code] | None = None,
) -> MortalityTable:
    """From a file, a bundled name, `soa:NNNN`, or rates by age. Its rates are in `.rates`."""
    choice = {"sheet": sheet, "column": column, "where": where, "scale": scale, "years": years}
    found = _read_table(
        source,
        cells=cells,
        headings=headings,
        extend_to=extend_to,
        select_by=select_by,
        measure=measure,
        **choice,
    )
    warn(found.notices)
    return found


def mortality(
    rates: TableLike,
    *,
    when: When | str | None = None,
    improvement: str | float | Mapping[str, object] | None = None,
    base_year: int | None = None,
    multiplier: float = 1.0,
    decimals: int | None = None,
    life: str | None = None,
    before_start: TableLike | Mortality | None = None,
    widowed: TableLike | Mortality | None = None,
) -> Mortality:
    """A table or law with its adjustments, as a `[[mortality]]` entry has them.

    A bare table for `before_start` or `widowed` takes the same adjustments.
    """
    entry = checked(
        MortalitySettings,
        table="",
        when=when,
        improvement=improvement,
        base_year=base_year,
        multiplier=multiplier,
        life=life,
        decimals=decimals,
    )
    scale = read_scale(entry, Path())
    warn(scale.notices if scale else ())
    given = rates if isinstance(rates, MortalityTable) else table(rates)
    found = with_any_tail_needed(given)
    warn(found.notices[len(given.notices) :])
    own = Mortality(
        found,
        scale,
        entry.base_year,
        entry.multiplier,
        read_when(entry),
        entry.life,
        entry.decimals,
    )
    roles: dict[str, Any] = {}
    for role, other in zip(ROLES, (before_start, widowed), strict=True):
        if other is not None and not isinstance(other, Mortality | MortalityTable):
            other = _read_table(other)
        if role == "widowed" and isinstance(other, MortalityTable):
            other = with_any_tail_needed(other)
        roles[role] = other = (
            replace(own, table=other) if isinstance(other, MortalityTable) else other
        )
        if other and (found.law or other.table.law):
            raise InputError(f"`{role}` joins two tables, and cannot be used with a law.")
    return replace(own, **roles)


def basis(
    lives: TableLike | Mortality | Sequence[Mortality],
    interest: Rates,
    *,
    before_start: Rates | None = None,
    age_basis: AgeBasis = "exact",
    fractional_ages: FractionalAges = "udd",
    due_on_valuation_date: DueOnValuationDate = "unpaid",
    inflation: Mapping[str, Section] | None = None,
    increases: Mapping[str, Section] | None = None,
    spouses: Sequence[Section] | None = None,
    expenses: Sequence[Section] | None = None,
    commutation: Sequence[Section] | None = None,
    actives: Sequence[Section] | None = None,
) -> Basis:
    """`lives` is a table, a law or `mortality` entries. `interest` is a rate, rates by term,
    or `{"segment_rates": [first, second, third]}`, and so is any other interest `before_start`.

    The last six are as in the configuration. An index's `curve` may be rates by term.
    """
    if not isinstance(lives, Mortality | list | tuple | Iterator):
        lives = mortality(lives)
    entries = (lives,) if isinstance(lives, Mortality) else tuple(lives)
    if not entries or not all(isinstance(entry, Mortality) for entry in entries):
        raise InputError("Give a table, a law, or a list of dewitt.mortality(...) entries.")
    indices = dict(inflation or {})
    by_term = {
        name: _curve(index["curve"])
        for name, index in indices.items()
        if isinstance(index, Mapping) and not isinstance(index.get("curve", ""), str)
    }
    indices |= {name: {**indices[name], "curve": "given"} for name in by_term}
    # The rates are in hand already, so the settings name no file for them.
    settings = checked(
        Config,
        policies={"files": [""]},
        interest={"rate": 0.0},
        mortality=[{"table": "", "when": entry.when} for entry in entries],
        age_basis=age_basis,
        fractional_ages=fractional_ages,
        due_on_valuation_date=due_on_valuation_date,
        inflation=indices,
        increases=increases,
        spouses=spouses,
        expenses=expenses,
        commutation=commutation,
        actives=actives,
    )
    read = {}
    for name, index in settings.inflation.items():
        flat = index.model_copy(update={"curve": None}) if name in by_term else index
        read[name] = read_index(flat, Path(), date.today())
        if name in by_term:
            read[name] = replace(read[name], curve=by_term[name].shifted(index.spread))
    warn([notice for index in read.values() for notice in index.curve.notices])
    curve = _curve(interest)
    if before_start is not None:
        curve = replace(curve, before_start=_curve(before_start))
    return basis_of(settings, MAIN, entries, curve, read, read_age_tables(settings, Path()), {}, {})


def _curve(rates: Rates) -> Curve:
    if isinstance(rates, Curve):
        return rates
    if isinstance(rates, Mapping) and "segment_rates" in rates:
        return read_rates(
            checked(InterestSettings, **{str(k): v for k, v in rates.items()}), Path(), date.today()
        )
    if not isinstance(rates, Mapping | Number | str | Path):
        with _as_file(as_rates(rates, "term", "rate"), "the curve given") as path:
            curve = read_rates(CurveSettings(curve=str(path)), Path(), date.today())
        warn(curve.notices)
        return curve
    points: Any = dict(sorted(rates.items())) if isinstance(rates, Mapping) else {1.0: rates}
    if isinstance(rates, str | Path) or not points or not min(points) > 0:
        raise InputError("Give a rate, or rates at terms above 0 such as {1: 0.03, 10: 0.04}.")
    checked_rates = (checked(CurveSettings, rate=float(r)).rate or 0.0 for r in points.values())
    return Curve(tuple(map(float, points)), tuple(checked_rates))


def at_rate(assumptions: Basis, rate: float) -> Basis:
    return replace(assumptions, curve=Curve.flat(rate))


def flat_rate(assumptions: Basis, purpose: str) -> float:
    if len(set(assumptions.curve.rates)) > 1:
        raise InputError(f"{purpose} needs a flat rate of interest, not a curve.")
    return assumptions.curve.rates[0]
