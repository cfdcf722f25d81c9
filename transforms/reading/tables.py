"""Mortality tables and improvement scales from any source, checked and as plain rates."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import polars as pl

from dewitt.schemas.basis import ImprovementScale, MortalityTable
from dewitt.schemas.basis_settings import TableChoice
from dewitt.schemas.errors import InputError
from dewitt.transforms.annuity.laws import with_kannisto_tail

from . import labels, xtbml
from .catalogue import locate
from .files import kind_of
from .grids import read_grids
from .layouts import find_series
from .series import Point, Series, choose, require_one

# A table that stops before this age leaves out lives that matter.
FULL_AGE = 110
MAX_IMPROVEMENT = 0.6
# From here on, one missing age moves no reserve, and copies of tables in real use have them.
BRIDGED_FROM = 105

_MORTALITY = re.compile(r"mortality|cso|life")
_NOT_DEATHS = re.compile(r"(?i)adjustment factors|factoring out|remarriage table|death plus waiver")
_SCALE = re.compile(r"(?i)projection scale|improvement|\bMP-?20\d\d")


@dataclass(frozen=True)
class Found:
    """The chosen series, and how to speak of it."""

    series: Series
    name: str
    origin: str
    where: str
    notices: list[str] = field(default_factory=list)

    def refuse(self, cause: str, point: Point | None = None) -> InputError:
        row = f", row {point.row}" if point and point.row else ""
        return InputError(f"{self.where}{row}: {cause}")

    @property
    def is_scale(self) -> bool:
        series = self.series
        if series.content:
            return "scale" in series.content.lower()
        return bool(
            _SCALE.search(series.label)
            or (_SCALE.search(series.title) and "year" in series.keys and not series.measure)
        )


def find(source: str, choice: TableChoice, folder: Path) -> Found:
    path, about = locate(source, folder)
    where = source if about else str(path)
    if kind_of(path) == "xml":
        root = xtbml.parse(path, where)
        name, content = xtbml.heading_of(root)
        _check_content(where, name, content)
        found = xtbml.series_in(root, where)
        _check_not_abridged(found, where)
    else:
        found = [
            series for read in read_grids(path, choice.sheet) for series in find_series(read())
        ]
        if not found:
            raise InputError(
                f"{where}: no column of ages with figures beside it was found. "
                "The simplest table has the header age,qx."
            )
        name = ""
    series = choose(found, choice, where)
    series = replace(series, content=about.get("content", series.content))
    _check_content(where, series.title, series.content)
    if name and len(found) > 1:
        name = series.title
    title = series.title.split(": ")[0] if series.content else series.title[:80]
    parts = (title or path.name, series.sheet, series.label if len(found) > 1 else "")
    chosen = [f"{key}={value}" for key, value in choice.where.items()]
    name = about.get("name") or name or ", ".join(filter(None, dict.fromkeys((*parts, *chosen))))
    sheet = f", sheet {series.sheet}" if series.sheet else ""
    return Found(series, name, about.get("source", path.name), where + sheet)


def _check_content(where: str, name: str, content: str) -> None:
    if content and not _MORTALITY.search(content.lower()) and "scale" not in content.lower():
        raise InputError(f'{where} holds "{content}" rates, not mortality. Use a mortality table.')
    if "scale" not in content.lower() and (other := _NOT_DEATHS.search(name)):
        raise InputError(f'{where} is not mortality alone ("{other[0]}"). Use a mortality table.')


def _check_not_abridged(found: Sequence[Series], where: str) -> None:
    """An abridged table may come in parts, each with its own step."""
    ages = sorted({point.age for series in found for point in series.points if point.age >= 0})
    steps = [later - earlier for earlier, later in pairwise(ages)]
    if len(steps) > 2 and sum(step > 1 for step in steps) > len(steps) / 2:
        raise InputError(
            f"{where}: an abridged table, with ages in steps of {max(steps, key=steps.count)}. "
            "Use a complete table, with a rate for every year of age."
        )


def _by_age(found: Found, points: Sequence[Point], what: str = "") -> dict[int, Point]:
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
            _check_not_abridged([Series(list(points))], found.where)
            raise found.refuse(
                f"a gap: age {earlier + 1}{what} has no figure. Fill it in.", by_age[later]
            )
    return dict(sorted((by_age | bridged).items()))


def _grouped(found: Found, key: str) -> dict[int, list[Point]]:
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


def _divisor(found: Found, choice: TableChoice) -> float:
    series = found.series
    if series.in_percent:
        return 1.0
    in_title = None if series.content or "%" in series.title else labels.divisor_in(series.title)
    largest = max((p.value for p in series.points if isinstance(p.value, float)), default=0)
    return choice.divisor or labels.divisor_in(series.label) or (largest > 1 and in_title) or 1.0


def _scaled(value: float | str, divisor: float) -> float:
    return float(value) if divisor == 1 else float(f"{float(value) / divisor:.15g}")


def _death_rates(
    found: Found, points: Sequence[Point], choice: TableChoice, what: str = ""
) -> dict[int, float]:
    by_age = _by_age(found, points, what)
    measure, divisor = found.series.measure, _divisor(found, choice)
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
    rates = {}
    for age, point in by_age.items():
        value = _scaled(point.value, divisor)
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


def _frame(rows: Sequence[tuple[float, ...]], *names: str) -> pl.DataFrame:
    schema = {name: pl.Float64 if name in ("qx", "rate") else pl.Int64 for name in names}
    return pl.DataFrame(rows, schema, orient="row")


def mortality_table(found: Found, choice: TableChoice, extend_to: int | None) -> MortalityTable:
    series, select = found.series, None
    if found.is_scale:
        raise found.refuse("an improvement scale, not a mortality table. Give it as `improvement`.")
    require_one(series, ("birth_year", "duration"), found.where)
    points = series.points
    if "duration" in series.keys:
        select = _select_rates(found, choice)
        points = series.ultimate or _grouped(found, "duration").popitem()[1]
        if not series.ultimate:
            # With no table of their own, the rates of the last duration are the ultimate ones.
            last = select.select(pl.max("duration")).item()
            points = [point._replace(age=point.age + last) for point in points]
    if "birth_year" in series.keys:
        rows = [
            (year, age, rate)
            for year, cohort in _grouped(found, "birth_year").items()
            for age, rate in _death_rates(found, cohort, choice, f", born {year},").items()
        ]
        rates = _frame(rows, "birth_year", "age", "qx")
    else:
        rates = _frame(list(_death_rates(found, points, choice).items()), "age", "qx")
    if rates.is_empty():
        raise found.refuse("there are no rates. Check the file.")
    _check_plausible(found, rates)
    unlikely = ((pl.col("qx") == 0) & (pl.col("age") >= 60)) | (
        (pl.col("qx") == 1) & (pl.col("age") < 90)
    )
    if (odd := rates.filter(unlikely)).height:
        found.notices.append(
            f"{found.name} has a rate of {odd['qx'][0]:g} at age {odd['age'][0]}. Check it."
        )
    open_age = next((point.age for point in points if point.is_open), None)
    table = MortalityTable(found.name, found.origin, rates, select, notices=tuple(found.notices))
    if extend_to:
        return with_kannisto_tail(table, extend_to, open_age)
    last_age, last_rate = rates.select("age", "qx").sort("age", "qx").row(-1)
    if open_age is not None or (last_rate < 1 and last_age < FULL_AGE):
        end = (
            f"the open interval {open_age} and older" if open_age is not None else f"age {last_age}"
        )
        notice = (
            f"{found.name} stops at {end}, so nobody is taken to reach "
            f"{last_age + 1 + (last_rate < 1)}. `extend_to = 120` fits a Kannisto tail."
        )
        return replace(table, notices=(*table.notices, notice))
    return table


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
    _check_not_abridged([found.series], found.where)
    durations = _grouped(found, "duration")
    rates_only = replace(found, series=replace(found.series, measure=found.series.measure or "qx"))
    rows = [
        (age, duration - min(durations), rate)
        for duration, points in durations.items()
        for age, rate in _death_rates(rates_only, points, choice, f", duration {duration},").items()
    ]
    return _frame(rows, "selection_age", "duration", "qx")


def improvement_scale(found: Found, choice: TableChoice, base_year: int = 0) -> ImprovementScale:
    series, divisor = found.series, _divisor(found, choice)
    if not found.is_scale and (series.content or series.measure or "birth_year" in series.keys):
        raise found.refuse("a mortality table, not an improvement scale. Give it as `table`.")
    require_one(series, ("year",), found.where)
    years = _grouped(found, "year") if "year" in series.keys else {0: series.points}
    rows = []
    for year, points in years.items():
        for age, point in _by_age(found, points, f" in {year}" if year else "").items():
            rows.append((age, year, rate := _scaled(point.value, divisor)))
            if abs(rate) > MAX_IMPROVEMENT:
                raise found.refuse(
                    f"{point.value:g} at age {age} is not a yearly improvement such as 0.015. "
                    "For percentages, set `scale` to 100. Cumulative factors are not read.",
                    point,
                )
    rates = _frame(rows, "age", "year", "rate")
    if rates.is_empty() or rates.height != rates["age"].n_unique() * len(years):
        raise found.refuse("a gap: not every year has a rate for every age. Fill them in.")
    if (rates["rate"] < 0).sum() > 0.8 * rates.height:
        found.notices.append(
            f"{found.name} is mostly negative, which makes mortality rise. "
            "An improvement is written as a positive rate."
        )
    if "year" not in series.keys:
        rates = rates.drop("year")
    elif max(years) <= labels.OLDEST:
        found.notices.append(
            f"{found.name} numbers its years; year 1 is taken to follow `base_year`."
        )
        rates = rates.with_columns(pl.col("year") + base_year)
    return ImprovementScale(found.name, found.origin, rates, tuple(found.notices))
