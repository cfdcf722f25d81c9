"""Mortality tables, checked and as plain rates."""

import re
from dataclasses import replace

import polars as pl

from dewitt.schemas.basis import MortalityTable
from dewitt.schemas.basis_settings import MortalitySettings
from dewitt.schemas.file_settings import TableChoice
from dewitt.transforms.reading.files.wording import plain

from .choosing import require_one
from .figures import check_not_abridged, death_rates, grouped, rates_frame
from .labels import year_of
from .select import ultimate_alone
from .series import Found, Series
from .tail import with_kannisto_tail

# A table that stops before this age leaves out lives that matter.
FULL_AGE = 110
# Years from the first of these to the second are a projection: no annuitant was born in them all.
PROJECTED_FROM, PROJECTED_TO = 2000, 2060


def mortality_table(found: Found, choice: MortalitySettings) -> MortalityTable:
    if choice.measure:
        found = replace(found, series=replace(found.series, measure=choice.measure))
    series, select = found.series, None
    if found.is_scale:
        raise found.refuse("an improvement scale, not a mortality table. Give it as `improvement`.")
    by = _year_column(series, choice)
    key = "birth_year" if "birth_year" in series.keys else "year"
    require_one(series, ("duration", key) if by else ("duration",), found.where)
    points = series.points
    if "duration" in series.keys:
        select, points = _select_rates(found, choice), ultimate_alone(series).points
    if series.age_is_assumed:
        found.doubt(
            "select_by",
            "It is read by age at selection, but its rows may be attained ages.",
            'select_by = "selection_age"    # or "attained_age"',
        )
    if by:
        when = ", born {}," if by == "birth_year" else " in {}"
        rows = [
            (year, age, rate)
            for year, points in grouped(found, key).items()
            for age, rate in death_rates(found, points, choice, when.format(year)).items()
        ]
        rates = rates_frame(rows, by, "age", "qx")
    else:
        rates = rates_frame(list(death_rates(found, points, choice).items()), "age", "qx")
    if by == "year" and (last := max(grouped(found, key))) < PROJECTED_TO:
        found.doubt("few_years", f"It ends in {last}, whose rates serve for all later years.")
    if rates.is_empty():
        raise found.refuse("there are no rates. Check the file.")
    _check_plausible(found, rates)
    if not (series.measure or series.content) and re.search(
        "death_rate(?!.*qx)", plain(series.title)
    ):
        found.doubt(
            "central_rates",
            "Its death rates are read as chances of death, but may be central rates.",
            'measure = "qx"    # or "mx", for central rates',
        )
    unlikely = ((pl.col("qx") == 0) & (pl.col("age") >= 60)) | (
        (pl.col("qx") == 1) & (pl.col("age") < 90)
    )
    if (odd := rates.filter(unlikely)).height:
        found.doubt("unlikely_rate", f"It has a rate of {odd['qx'][0]:g} at age {odd['age'][0]}.")
    open_age = next((point.age for point in points if point.is_open), None)
    table = MortalityTable(found.name, found.origin, rates, select, notices=tuple(found.notices))
    if choice.extend_to:
        return with_kannisto_tail(table, choice.extend_to, open_age)
    last_age, last_rate = rates.select("age", "qx").sort("age", "qx").row(-1)
    if last_age >= FULL_AGE or (open_age is None and last_rate == 1):
        return table
    return replace(table, open_from=last_age + 1 if open_age is None else open_age)


def _year_column(series: Series, choice: MortalitySettings) -> str | None:
    """`birth_year` or the calendar `year`, where the rates go by one."""
    years = [year_of(text) or 0 for text in series.values_of("year")]
    if choice.years and (len(years) > 1 or "birth_year" in series.keys):
        return "year" if choice.years == "calendar" else "birth_year"
    if "birth_year" in series.keys:
        return "birth_year"
    projected = len(years) > 1 and min(years) >= PROJECTED_FROM and max(years) >= PROJECTED_TO
    return "year" if projected else None


def _check_plausible(found: Found, rates: pl.DataFrame) -> None:
    """Figures that do not say that they are death rates must look like them."""
    if found.series.content or found.series.measure not in ("", "px"):
        return
    oldest = rates.filter(pl.col("age") >= 90)["qx"]
    if len(oldest) and (oldest < 0.03).all():
        raise found.refuse(
            "too low at old ages to be death rates. If they are, head the column qx."
        )
    younger = rates.filter(pl.col("age") <= 85, pl.col("qx") < 1)["qx"]
    if len(younger) > 10 and (younger > 0.3).sum() > 3:
        raise found.refuse(
            "read so, death rates would be too high at young ages. Head the column qx for death "
            "rates, px for the chance of surviving one year, or lx for survivors."
        )


def _select_rates(found: Found, choice: TableChoice) -> pl.DataFrame:
    if found.series.measure == "lx":
        raise found.refuse("select survivors are not read. Give the select rates as qx.")
    check_not_abridged([found.series], found.where)
    durations = grouped(found, "duration")
    rates_only = replace(found, series=replace(found.series, measure=found.series.measure or "qx"))
    rows = [
        (age, duration - min(durations), rate)
        for duration, points in durations.items()
        for age, rate in death_rates(rates_only, points, choice, f", duration {duration},").items()
    ]
    return rates_frame(rows, "selection_age", "duration", "qx")
