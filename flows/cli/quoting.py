"""The commands that value annuities described by flags."""

from datetime import date
from typing import Annotated

import polars as pl
from cyclopts import Parameter

from dewitt import _frames
from dewitt._annuity import Annuity
from dewitt.schemas.errors import UsageError
from dewitt.schemas.results import quantile_column

from .annuity_flags import NO_FLAGS, NO_TERMS, BasisFlags, Terms, basis_and_terms, numbers
from .arguments import (
    NO_CHOICE,
    Format,
    Picture,
    TableChoice,
    Today,
    destination,
)
from .output import print_facts, print_json, print_rows, print_table

MidYear = Annotated[bool, Parameter(help="Deaths and payments fall at mid-year.")]


def quote(
    *,
    quantiles: Annotated[str | None, Parameter(help="Such as 0.05,0.95.")] = None,
    mid_year: MidYear = False,
    risk_by_year: Annotated[
        bool, Parameter(help="Add Hattendorff's split of the variance.")
    ] = False,
    amortization: Annotated[bool, Parameter(help="Add the survivorship amortization.")] = False,
    chart: Picture = None,
    day: Today = None,
    form: Format = "table",
    flags: BasisFlags = NO_FLAGS,
    choice: TableChoice = NO_CHOICE,
    given: Terms = NO_TERMS,
) -> None:
    picture, levels = destination(chart) if chart else None, numbers(quantiles)
    asked = {"risk_by_year": risk_by_year, "amortization": amortization}
    wanted, day = [name for name in asked if asked[name]], day or date.today()
    if not (vars(given)["age"] or vars(given)["birth_date"]):
        raise UsageError("Give --age or --birth-date.")
    if len(wanted) > 1 and form == "csv":
        raise UsageError("CSV holds one table. Ask for one schedule, or use --format json.")
    if mid_year and (wanted or picture or levels):
        raise UsageError("--mid-year gives the main figures only.")
    basis, terms = basis_and_terms(flags, choice, given, day)
    annuity = Annuity(basis, day, **terms)
    row = annuity.median_theorem(mid_year=mid_year).row(0, named=True)
    figures = {name: row.pop(name) for name in ("epv", "median", "variance")}
    figures |= {"std_dev": figures["variance"] ** 0.5, **row}
    if not mid_year:
        figures |= {
            "mode": annuity.mode,
            "chance_of_exceeding_epv": annuity.chance_of_exceeding(annuity.epv),
        }
    figures |= {quantile_column(level): annuity.quantile(level) for level in levels}
    schedules = {name: getattr(annuity, name)() for name in wanted}
    if (ways := annuity.ways_out()).height and form != "csv":
        schedules["ways_out"] = ways
    if picture:
        from dewitt.transforms.report import charts, drawing

        drawing.save(
            charts.policy_distribution(annuity.distribution(), annuity.epv, annuity.median),
            picture,
        )
    if form == "json":
        print_json(figures | schedules)
    elif form == "csv":
        print_rows(schedules[wanted[0]] if wanted else pl.DataFrame([figures]), "csv")
    else:
        print_facts(figures)
        for schedule in schedules.values():
            print()
            print_table(schedule)


def factors(
    *,
    listed: Annotated[str, Parameter(name="--ages", help="Such as 65,75 or 50:90:5.")] = "50:90:5",
    pair: Annotated[bool, Parameter(help="Two lives of one age, to the last survivor.")] = False,
    mid_year: MidYear = False,
    variance_to: Annotated[str | None, Parameter(help="Add V(age, z) for these ages z.")] = None,
    cost_neutral: Annotated[
        bool,
        Parameter(
            help="Print commutation and early-retirement factors instead, for one member if --age "
            "or --birth-date is given."
        ),
    ] = False,
    day: Today = None,
    form: Format = "table",
    flags: BasisFlags = NO_FLAGS,
    choice: TableChoice = NO_CHOICE,
    given: Terms = NO_TERMS,
) -> None:
    if [mid_year, bool(variance_to), cost_neutral].count(True) > 1:
        raise UsageError("Give only one of --mid-year, --variance-to and --cost-neutral.")
    ages, ends, day = numbers(listed), numbers(variance_to), day or date.today()
    basis, terms = basis_and_terms(flags, choice, given, day)
    rows = _frames.factors(
        basis,
        ages,
        pair=pair,
        mid_year=mid_year,
        cost_neutral=cost_neutral,
        date=day,
        **terms,
    )
    if ends:
        annuities = [Annuity(basis, day, **_frames.terms_at(age, terms, pair)) for age in ages]
        rows = rows.with_columns(
            pl.Series(
                f"variance_to_{end}",
                [
                    a.variance_within(end - age) if end > age else None
                    for age, a in zip(ages, annuities, strict=True)
                ],
                pl.Float64,
            )
            for end in ends
        )
    print_rows(rows, form)
