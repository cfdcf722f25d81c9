"""A series' figures in order of age, with no gap, and in their unit."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import FileChoice, TableChoice
from dewitt.schemas.notices import note
from dewitt.transforms.reading.files.units import divisor_in

from . import labels
from .series import Found, Point, Series

# From here on, one missing age moves no reserve, and copies of tables in real use have them.
BRIDGED_FROM = 105


def points_by_age(found: Found, points: Sequence[Point], what: str = "") -> dict[int, Point]:
    """Points with one figure for each age, in order and with no gap."""
    bridged: dict[int, Point] = {}
    by_age: dict[int, Point] = {}
    for point in sorted(points, key=lambda point: point.age):
        if point.age < 0:
            raise found.refuse(f'"{point.value}" is not a whole age. Correct it.', point)
        if isinstance(point.value, str) or not math.isfinite(point.value):
            raise found.refuse(
                f'"{point.value}" at age {point.age} is not a number. Correct it.', point
            )
        if by_age.setdefault(point.age, point).value != point.value:
            raise found.refuse(f"age {point.age}{what} has two different figures. Keep one.", point)
    for earlier, later in pairwise(by_age):
        if later == earlier + 2 and earlier >= BRIDGED_FROM:
            middle = (float(by_age[earlier].value) + float(by_age[later].value)) / 2
            bridged[earlier + 1] = Point(earlier + 1, middle)
            mended = f"There is no figure at age {earlier + 1}, so its neighbours' mean is used."
            found.notices.append(note(mended, place=found.name))
        elif later > earlier + 1:
            check_not_abridged([Series(list(points))], found.where)
            raise found.refuse(
                f"a gap: age {earlier + 1}{what} has no figure. Fill it in.", by_age[later]
            )
    return dict(sorted((by_age | bridged).items()))


def grouped(found: Found, key: str) -> dict[int, list[Point]]:
    groups: dict[int, list[Point]] = {}
    for point in found.series.points:
        text = point.keys[key]
        if (number := int(text) if text.isdecimal() else labels.year_of(text)) is None:
            raise found.refuse(f'"{text}" is not a {key}. Correct it.', point)
        groups.setdefault(number, []).append(point)
    for earlier, later in pairwise(sorted(groups)):
        if later > earlier + 1:
            raise found.refuse(f"a gap: {key} {earlier + 1} has no figures. Fill them in.")
    return dict(sorted(groups.items()))


def divisor_of(found: Found, choice: FileChoice) -> float:
    series = found.series
    if series.in_percent:
        return 1.0
    in_title = None if series.content or "%" in series.title else divisor_in(series.title)
    largest = max((p.value for p in series.points if isinstance(p.value, float)), default=0)
    return choice.divisor or divisor_in(series.label) or (largest > 1 and in_title) or 1.0


def scaled(value: float | str, divisor: float) -> float:
    return float(value) if divisor == 1 else float(f"{float(value) / divisor:.15g}")


def rates_frame(rows: Sequence[tuple[float, ...]], *names: str) -> pl.DataFrame:
    schema = {name: pl.Float64 if name in ("qx", "rate") else pl.Int64 for name in names}
    return pl.DataFrame(rows, schema, orient="row")


def death_rates(
    found: Found, points: Sequence[Point], choice: TableChoice, what: str = ""
) -> dict[int, float]:
    by_age = points_by_age(found, points, what)
    measure, divisor = found.series.measure, divisor_of(found, choice)
    alive = {age: float(point.value) for age, point in by_age.items()}
    while alive and not alive[first := next(iter(alive))]:
        del alive[first]
    counts = list(alive.values())
    falls = sum(later <= earlier for earlier, later in pairwise(counts)) >= 0.9 * (len(counts) - 1)
    radix = counts[0] if divisor == 1 and falls and len(counts) > 2 else 0
    if measure == "lx" or (not measure and radix >= 100) or (measure in ("", "px") and radix == 1):
        for age, later in pairwise(alive):
            if not 0 <= alive[later] <= alive[age]:
                raise found.refuse(
                    f"survivors rise or are negative at age {later}. Correct them.", by_age[later]
                )
        return {
            age: (alive[age] - alive[later]) / alive[age]
            for age, later in pairwise(alive)
            if alive[age]
        }
    if not measure:
        _check_not_counts(found, alive)
    rates = {}
    for age, point in by_age.items():
        value = scaled(point.value, divisor)
        rates[age] = {"mx": min(1.0, value / (1 + abs(value) / 2)), "px": 1 - value}.get(
            measure, value
        )
        if not 0 <= rates[age] <= 1 or (measure == "mx" and value > 10):
            raise found.refuse(
                f"the rate {point.value:g} at age {age}{what} is outside 0 to 1. Correct it, or if "
                "rates are per 100, 1,000 or 100,000, give that number as `scale`.",
                point,
            )
    return rates


def _check_not_counts(found: Found, figures: dict[int, float]) -> None:
    """Death rates are highest at the oldest ages. Numbers of deaths or of people dwindle there."""
    adult = [figure for age, figure in figures.items() if age >= 50 and figure]
    peak = max((median(adult[at : at + 5]) for at in range(len(adult))), default=0)
    if len(adult) > 10 and peak > 1 and median(adult[-5:]) < peak / 2:
        raise found.refuse(
            "the figures fall at the oldest ages, as counts of deaths or of people do, so they "
            "are not death rates at any scale. Use a life table, with a column of qx, lx or mx."
        )


def check_not_abridged(found: Sequence[Series], where: str) -> None:
    """An abridged table may come in parts, each with its own step."""
    ages = sorted({point.age for series in found for point in series.points if point.age >= 0})
    steps = [later - earlier for earlier, later in pairwise(ages)]
    if len(steps) > 2 and sum(step > 1 for step in steps) > len(steps) / 2:
        raise InputError(
            f"{where}: an abridged table, with ages in steps of {max(steps, key=steps.count)}. "
            "Use a complete table, with a rate for every year of age."
        )
