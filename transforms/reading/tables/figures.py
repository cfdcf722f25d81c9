"""A series' figures in order of age, with no gap, and in their unit."""

import math
from collections.abc import Sequence
from itertools import pairwise

import polars as pl

from dewitt.schemas.basis_settings import TableChoice

from . import labels
from .finding import Found, check_not_abridged
from .series import Point, Series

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
            found.notices.append(
                f"{found.name} has no figure at age {earlier + 1}; the mean of its "
                "neighbours is used."
            )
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


def divisor_of(found: Found, choice: TableChoice) -> float:
    series = found.series
    if series.in_percent:
        return 1.0
    in_title = None if series.content or "%" in series.title else labels.divisor_in(series.title)
    largest = max((p.value for p in series.points if isinstance(p.value, float)), default=0)
    return choice.divisor or labels.divisor_in(series.label) or (largest > 1 and in_title) or 1.0


def scaled(value: float | str, divisor: float) -> float:
    return float(value) if divisor == 1 else float(f"{float(value) / divisor:.15g}")


def rates_frame(rows: Sequence[tuple[float, ...]], *names: str) -> pl.DataFrame:
    schema = {name: pl.Float64 if name in ("qx", "rate") else pl.Int64 for name in names}
    return pl.DataFrame(rows, schema, orient="row")
