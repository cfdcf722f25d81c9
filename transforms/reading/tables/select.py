"""Select rates, put by age at selection and joined to their ultimate rates by attained age."""

import re
from dataclasses import replace

from .series import Point, Series

# Tables in the SOA's library that are laid out otherwise than they declare. In AM92 the select
# rates go by attained age. In Manulife's 1975-80 tables, the ultimate go by age at selection.
_SELECT_BY_ATTAINED_AGE = {"2360"}
_ULTIMATE_BY_SELECTION_AGE = {"3601", "3602", "3603", "3604"}
_MARKS = {
    "attained_age": r"\batt(ained)?(\b|_|age)|\[x ?-|(\d ?\+|q_?[({]?x[)}]?)$",
    "selection_age": r"issue|select(ion)?.age|age.at.sel|entry|\[x\]",
}


def as_select(series: Series, ultimate: list[Point], stated: str | None, headings: str) -> Series:
    """Which age the rows go by is as `stated`, or else as the headings or the title say."""
    # The SOA's descriptions speak of both ages, and `join_select` knows its layouts.
    texts = (headings, "" if series.content else series.title)
    said = (age for text in texts for age, mark in _MARKS.items() if re.search(mark, text, re.I))
    age, durations = stated or next(said, None), series.values_of("duration")
    if age == "attained_age" and all(map(str.isdecimal, durations)):
        return replace(series, points=_by_selection_age(series.points), ultimate=ultimate)
    # Beside the rates for one age at selection stands the ultimate rate that follows them.
    ultimate = [point._replace(age=point.age + len(durations)) for point in ultimate]
    return replace(series, ultimate=ultimate, age_is_assumed=not (age or series.content))


def _by_selection_age(points: list[Point]) -> list[Point]:
    """Select rates that are tabulated by attained age, as the UK's are, by age at selection."""
    first = min(int(point.keys["duration"]) for point in points)
    youngest = min(point.age for point in points)
    moved = (
        point._replace(age=point.age - int(point.keys["duration"]) + first) for point in points
    )
    return [point for point in moved if point.age >= youngest]


def _is_select(series: Series) -> bool:
    return bool(re.search(r"(?i)select age|year select", series.title))


def join_select(found: list[Series]) -> list[Series]:
    """The SOA gives select rates as one table and their ultimate rates as the next."""
    if len(found) < 2 or "duration" in found[-1].keys or found[-1].table == found[0].table:
        return found
    *selects, last = found
    if len(found) == 2 and not found[0].keys and _is_select(found[0]) and not _is_select(last):
        one_year = [point._replace(keys={"duration": "1"}) for point in found[0].points]
        selects = [replace(found[0], points=one_year)]
    if not all("duration" in series.keys and not series.ultimate for series in selects):
        return found
    points, ultimate = [], last.points
    for series in selects:
        attained = "[x-t]" in series.title.lower() or series.soa_number in _SELECT_BY_ATTAINED_AGE
        points += _by_selection_age(series.points) if attained else series.points
    if last.soa_number in _ULTIMATE_BY_SELECTION_AGE:
        period = len(selects[0].values_of("duration"))
        ultimate = [point._replace(age=point.age + period) for point in ultimate]
    return [replace(selects[0], points=points, ultimate=ultimate)]


def ultimate_alone(series: Series) -> Series:
    """With no table of their own, the rates of the last duration are the ultimate ones."""
    if series.ultimate:
        return replace(series, points=series.ultimate, ultimate=[])
    durations = sorted(series.values_of("duration"), key=lambda text: (len(text), text))
    points = [
        point._replace(age=point.age + len(durations) - 1, keys={})
        for point in series.points
        if point.keys["duration"] == durations[-1]
    ]
    return replace(series, points=points)
