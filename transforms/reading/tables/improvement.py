"""Improvement scales, checked and as plain rates."""

import polars as pl

from dewitt.schemas.basis import ImprovementScale
from dewitt.schemas.basis_settings import ImprovementSettings
from dewitt.schemas.notices import in_toml, note

from . import labels
from .choosing import require_one
from .figures import divisor_of, grouped, points_by_age, rates_frame, scaled
from .series import Found

MAX_IMPROVEMENT = 0.6


def improvement_scale(
    found: Found, choice: ImprovementSettings, base_year: int = 0
) -> ImprovementScale:
    series, divisor = found.series, divisor_of(found, choice)
    if not found.is_scale and (series.content or series.measure or "birth_year" in series.keys):
        raise found.refuse("a mortality table, not an improvement scale. Give it as `table`.")
    require_one(series, ("year",), found.where)
    years = grouped(found, "year") if "year" in series.keys else {0: series.points}
    rows, sign = [], -1 if choice.falls == "negative" else 1
    for year, points in years.items():
        for age, point in points_by_age(found, points, f" in {year}" if year else "").items():
            rows.append((age, year, rate := sign * scaled(point.value, divisor)))
            if abs(rate) > MAX_IMPROVEMENT:
                raise found.refuse(
                    f"{point.value:g} at age {age} is not a yearly improvement such as 0.015. "
                    "For percentages, set `scale` to 100. Cumulative factors are not read.",
                    point,
                )
    rates = rates_frame(rows, "age", "year", "rate")
    if rates.is_empty() or rates.height != rates["age"].n_unique() * len(years):
        raise found.refuse("a gap: not every year has a rate for every age. Fill them in.")
    if (rates["rate"] < 0).sum() > 0.8 * rates.height and choice.falls != "positive":
        other = "positive" if choice.falls else "negative"
        found.doubt(
            "rising_mortality",
            "The scale is mostly negative as read, which makes mortality rise.",
            f'improvement = {{ table = {in_toml(choice.table or "")}, falls = "{other}" }}'
            f"    # if it writes a fall as a {other} rate",
        )
    if "year" not in series.keys:
        rates = rates.drop("year")
    elif max(years) <= labels.OLDEST:
        numbered = "Its years are numbered, and year 1 is taken to follow `base_year`."
        found.notices.append(note(numbered, place=found.name))
        rates = rates.with_columns(pl.col("year") + base_year)
    return ImprovementScale(found.name, found.origin, rates, tuple(found.notices))
