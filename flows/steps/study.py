"""The step that measures mortality from one extract."""

from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import Notice, doubt, note
from dewitt.schemas.results import POLICIES
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.experience import study
from dewitt.transforms.portfolio.sql.queries import totals
from dewitt.transforms.validation.book import about

# Policies. Each has a stretch for every year of the period.
AT_ONCE = 50_000


def study_table(
    valuation: Valuation, first: date, last: date, notices: list[Notice]
) -> pl.DataFrame:
    policies = valuation.scan(POLICIES)
    if not policies.select(pl.coalesce("death_date", "death_date_2").count()).collect().item():
        raise InputError(
            "The extract records no deaths, so a ratio would mean nothing: it would count the "
            "years of those who lived, and leave out those who died. Use an extract that keeps "
            "the dead, with a death_date."
        )
    parts = [
        (life, some)
        for life in LIVES
        for some in study.in_parts(study.exposed(policies, life, first, last), AT_ONCE)
    ]
    if not parts:
        raise InputError(
            f"Nobody was alive and in payment between {first} and {last}. Check the dates."
        )
    exposures, uncovered = [], []
    for life, some in parts:
        rows = study.exposures(some, life, valuation.basis(), valuation.day, first)
        exposures.append(rows.filter("covered").drop("file", "row"))
        uncovered.append(rows.filter(covered=False).select("file", "row"))
    text = "Left out, as the table does not cover the life throughout; `extend_to` lengthens one."
    notices += about(pl.concat(uncovered).lazy(), note(text, "uncovered"))
    rows = totals("study ratios", pl.concat(exposures))
    if not rows["actual_deaths"].sum():
        text = "No death falls in the period. If the extract dropped them, the ratios mean nothing."
        notices.append(doubt("no_deaths", text, place=f"{first} to {last}"))
    if (rows["actual_deaths"] % 1 == 0).all():
        rows = rows.cast({"actual_deaths": pl.Int64})
    youngest = pl.col("age_band").str.extract(r"\d+", 0).cast(pl.Int64)
    return rows.sort(pl.col("sex") == "all", "sex", youngest, nulls_last=True).select(study.COLUMNS)
