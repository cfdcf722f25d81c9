"""The commands that show and find tables."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
from cyclopts import Parameter

from dewitt._basis import checked
from dewitt.schemas.basis import MortalityTable
from dewitt.schemas.basis_settings import ImprovementSettings, MortalitySettings
from dewitt.transforms.assumptions.mortality import period_expectancy
from dewitt.transforms.reading.tables import catalogue
from dewitt.transforms.reading.tables.finding import find
from dewitt.transforms.reading.tables.improvement import improvement_scale
from dewitt.transforms.reading.tables.mortality import mortality_table
from dewitt.transforms.reading.tables.tail import with_any_tail_needed

from .arguments import (
    NO_CHOICE,
    Format,
    TableChoice,
)
from .output import print_facts, print_notice, print_rows, print_table, print_warning

SAMPLE_AGES = (0, 20, 40, 50, 60, 65, 70, 80, 90, 100, 110)


def table(
    source: Annotated[str, Parameter(help="A file, a bundled name, or soa:NNNN.")],
    /,
    *,
    chosen: TableChoice = NO_CHOICE,
    falls: Annotated[
        Literal["positive", "negative"] | None,
        Parameter(help="How a scale writes a fall in mortality."),
    ] = None,
    form: Format = "table",
) -> None:
    choice = checked(MortalitySettings, table=source, **chosen.settings)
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
