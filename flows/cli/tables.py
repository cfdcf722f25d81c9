"""The commands that show and find tables."""

import json
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from cyclopts import Parameter
from pydantic import BaseModel

from dewitt._basis import checked
from dewitt.schemas.basis import MortalityTable
from dewitt.schemas.basis_settings import (
    CurveSettings,
    ImprovementSettings,
    InflationSettings,
    MortalitySettings,
)
from dewitt.schemas.choice_settings import AgeFile
from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import FileChoice, Layout
from dewitt.schemas.market_settings import Markets
from dewitt.transforms.assumptions.mortality import period_expectancy
from dewitt.transforms.reading.basis import read_index, read_rates
from dewitt.transforms.reading.extracts.findings import Findings
from dewitt.transforms.reading.files.grids import column_number, read_grids
from dewitt.transforms.reading.files.wording import squeezed
from dewitt.transforms.reading.paths import read_paths
from dewitt.transforms.reading.tables import catalogue
from dewitt.transforms.reading.tables.by_age import find_by_age, read_by_age
from dewitt.transforms.reading.tables.figures import divisor_of
from dewitt.transforms.reading.tables.finding import find, series_of
from dewitt.transforms.reading.tables.improvement import improvement_scale
from dewitt.transforms.reading.tables.labels import is_age_heading
from dewitt.transforms.reading.tables.layouts import NOT_SELECT
from dewitt.transforms.reading.tables.mortality import mortality_table
from dewitt.transforms.reading.tables.series import Found
from dewitt.transforms.reading.tables.tail import with_any_tail_needed
from dewitt.transforms.reading.tables.wanted import WANTED, says
from dewitt.transforms.storage import located

from .arguments import (
    NO_CHOICE,
    Format,
    TableChoice,
    Today,
)
from .output import print_facts, print_notice, print_rows, print_table, print_warning

Kind = Literal[
    "mortality",
    "curve",
    "history",
    "paths",
    "withdrawal",
    "retirement",
    "salary_scale",
    "factors",
    "factor",
]
SAMPLE_AGES = (0, 20, 40, 50, 60, 65, 70, 80, 90, 100, 110)


def table(
    source: Annotated[str, Parameter(help="A file, a bundled name, or soa:NNNN.")],
    /,
    *,
    kind: Annotated[
        Kind | None, Parameter(name="--as", help="What it is for. Default: the first that fits.")
    ] = None,
    day: Today = None,
    chosen: TableChoice = NO_CHOICE,
    falls: Annotated[
        Literal["positive", "negative"] | None,
        Parameter(help="How a scale writes a fall in mortality."),
    ] = None,
    form: Format = "table",
) -> None:
    day, faults = day or date.today(), []
    shows: dict[str, Callable[[], None]] = {
        "mortality": partial(_mortality, source, chosen.settings, falls, form),
        "curve": partial(_curve, source, chosen.settings, day, form),
        "history": partial(_history, source, chosen.settings, day, form),
        "paths": partial(_paths, source, chosen.settings, form),
    }
    shows |= {key: partial(_by_age, key, source, chosen.settings, form) for key in WANTED}
    for name in [kind] if kind else _likely_kinds(source, chosen.settings):
        try:
            return shows[name]()
        except InputError as fault:
            faults.append(fault)
    raise faults[0]


def _likely_kinds(source: str, settings: dict[str, Any]) -> list[str]:
    """A file with ages in it is for mortality, unless a column's heading names another use."""
    choice = checked(AgeFile, table=source, **_of(Layout, settings))
    try:
        file = series_of(source, choice, Path(), NOT_SELECT)
    except InputError:
        return ["mortality", "history", "paths", "curve"]
    labels = [settings["column"]] if "column" in settings else [each.label for each in file.series]
    if not any(each.measure or each.content for each in file.series):
        for key, wanted in reversed(WANTED.items()):
            hints = f"{key}|{wanted.words}|{wanted.other_words}".replace("|percent", "").rstrip("|")
            if all(says(hints, label) for label in labels):
                return [key]
    has_ages = any(is_age_heading(each.axis) or each.content for each in file.series)
    return ["mortality"] if has_ages else ["mortality", "history", "paths", "curve"]


def _of(model: type[BaseModel], settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key in model.model_fields}


def _show(kind: str, rows: pl.DataFrame, pinned: dict[str, Any], form: str) -> None:
    if form == "table":
        print_facts({"Kind": kind, "Settings": _in_toml(pinned)})
        print()
    print_rows(rows, form)


def _in_toml(settings: dict[str, Any]) -> str:
    def written(value: Any) -> str:
        return _in_toml(value) if isinstance(value, dict) else json.dumps(value, ensure_ascii=False)

    keys = (
        f"{key} = {written(value)}"
        for key, value in settings.items()
        if value not in (None, "", {})
    )
    return f"{{ {', '.join(keys)} }}"


def _pinned(found: Found, choice: FileChoice, heading: str) -> dict[str, Any]:
    """The settings that read the same figures, whatever becomes of the headings."""
    series, rows = found.series, [point.row for point in found.series.points if point.row]
    given = {"sheet": series.sheet, **choice.model_dump(exclude_defaults=True)}
    is_plain = not (series.keys or series.content or any(point.months for point in series.points))
    if choice.cells or not is_plain or not rows or len(set(rows)) < len(series.points):
        return given
    left, right = map(column_number, (series.axis_letter, series.letter))
    if left > right:
        return given
    given = {key: value for key, value in given.items() if key not in ("column", "where")}
    return given | {
        "cells": f"{series.axis_letter}{min(rows)}:{series.letter}{max(rows)}",
        "headings": ["age", *[""] * (right - left - 1), heading],
        "scale": divisor_of(found, choice),
    }


def _by_age(key: str, source: str, settings: dict[str, Any], form: str) -> None:
    choice = checked(AgeFile, table=source, **settings)
    figures = read_by_age(key, choice, Path())
    pinned = _pinned(find_by_age(key, choice, Path()), choice, key)
    _show(
        f"{key}, by age", pl.DataFrame({"age": figures.keys(), key: figures.values()}), pinned, form
    )


def _curve(source: str, settings: dict[str, Any], day: date, form: str) -> None:
    curve = read_rates(checked(CurveSettings, curve=source, **settings), Path(), day)
    for notice in curve.notices:
        print_notice(notice)
    rows = pl.DataFrame({"term": curve.terms, "rate": curve.rates})
    _show(f"curve: {curve.source}", rows, {"curve": source, **settings}, form)


def _history(source: str, settings: dict[str, Any], day: date, form: str) -> None:
    keys = {
        "history": source,
        "history_column": settings.get("column"),
        "history_layout": _of(Layout, settings),
    }
    index = read_index(checked(InflationSettings, rate=0.0, **keys), Path(), day)
    _show(
        "history of an index",
        pl.DataFrame(index.history, ["date", "level"], orient="row"),
        keys,
        form,
    )


def _paths(source: str, settings: dict[str, Any], form: str) -> None:
    keys = {"paths": source, "scale": settings.get("scale"), "layout": _of(Layout, settings)}
    markets, path = checked(Markets, **keys), located(Path(), source)
    headings = read_grids(path, markets.layout)[0]().texts[0]
    indices = [
        name
        for name in headings
        if name and squeezed(name) not in ("path", "year", "interest", "growth")
    ]
    _show("paths", read_paths(path, markets, indices, Findings()), keys, form)


def _mortality(source: str, settings: dict[str, Any], falls: Any, form: str) -> None:
    choice = checked(MortalitySettings, table=source, **settings)
    found = find(choice.table, choice, Path())
    as_scale = ImprovementSettings(table=choice.table, scale=choice.scale, falls=falls)
    is_scale = found.is_scale or falls
    read = improvement_scale(found, as_scale) if is_scale else mortality_table(found, choice)
    in_use = with_any_tail_needed(read) if isinstance(read, MortalityTable) else read
    for notice in in_use.notices:
        print_notice(notice)
    rates, select = read.rates, read.select if isinstance(read, MortalityTable) else None
    if form != "table":
        if select is not None:
            attained = select.with_columns(age=pl.col("selection_age") + pl.col("duration"))
            rates = pl.concat([rates, attained], how="diagonal")
        print_rows(rates, form)
        return
    kind = "ultimate" if isinstance(read, MortalityTable) else "improvement scale"
    ages = f"{rates['age'].min()!s} to {rates['age'].max()!s}"
    for name in {"year", "birth_year"} & set(rates.columns):
        first, last = rates.select(first=pl.min(name), last=pl.max(name)).row(0)
        kind = f"{kind}, by {name.replace('_', ' ')} from {first} to {last}"
        usual = date.today().year if name == "year" else 1960
        rates = rates.filter(pl.col(name) == min(max(first, usual), last))
    if select is not None:
        kind = f"select for {select['duration'].n_unique()} years, and ultimate"
    print_facts({"Name": read.name, "Source": read.source, "Kind": kind, "Ages": ages})
    heading = "improvement" if is_scale else found.series.measure
    print_facts({"Settings": _in_toml(_pinned(found, choice, heading or "rate"))})
    if isinstance(read, MortalityTable):
        rates = rates.with_columns(life_expectancy=period_expectancy(rates["qx"]))
    if select is not None:
        first_year = select.filter(duration=0).select(age="selection_age", first_select_qx="qx")
        rates = rates.join(first_year, on="age", how="left", maintain_order="left")
    print()
    print_table(
        rates.filter(pl.col("age").is_in([*SAMPLE_AGES, rates["age"][0], rates["age"][-1]]))
    )


def tables(
    *words: Annotated[str, Parameter(help="Words in the name. None lists the bundled tables.")],
    form: Format = "table",
) -> None:
    found = catalogue.search(" ".join(words))
    print_rows(found if words else found.head(len(catalogue.bundled())), form)
    if found.is_empty():
        print_warning("No table has those words. Try fewer, or give your own file as `table`.")
    if catalogue.soa_folder() is None:
        print_warning(f"Only the bundled tables were searched. {catalogue.SOA_REMEDY}")
