"""Tables by age other than mortality: ways out of service, salary scales and factors."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dewitt.schemas.choice_settings import AgeFile, AgeTable, fault_in
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.wording import listed

from .choosing import require_one
from .figures import divisor_of, scaled
from .finding import File, found_in, series_of
from .layouts import NOT_SELECT
from .series import Found, words
from .wanted import WANTED, WORKING_AGE, check_axis, says


def read_by_age(key: str, choice: AgeFile, folder: Path) -> AgeTable:
    found = find_by_age(key, choice, folder)
    figures = _in_measure(key, found, choice, _figures(found, choice))
    if key == "retirement" and 1 in figures.values():
        # Nobody is left to retire later.
        last = next(age for age, chance in figures.items() if chance == 1)
        figures = {age: chance for age, chance in figures.items() if age <= last}
    if fault := fault_in(key, figures):
        point = next((p for p in found.series.points if p.age == fault[0]), None)
        raise found.refuse(f"as `{key}`, {fault[1]}.", point)
    first, last = min(figures), max(figures)
    if choice.beyond == "zero" and WANTED[key].measures != ("chance",):
        raise found.refuse('only a chance can be 0 beyond its table. Set `beyond` to "level".')
    if choice.beyond and key != "retirement":
        # A table that is flat at its ends stays so beyond them.
        for age, end in (
            (first - 2, first),
            (first - 1, first),
            (last + 1, last),
            (last + 2, last),
        ):
            figures.setdefault(max(age, 0), figures[end] if choice.beyond == "level" else 0.0)
    elif key == "withdrawal" and figures[last] and any(age > last for age in found.series.blanks):
        raise found.refuse(
            f"its chances stop at age {last:g}, and its ages go on. Say what they are then, "
            f'as in {key} = {{ table = "{choice.table}", beyond = "zero" }}, or "level".'
        )
    return dict(sorted(figures.items()))


def find_by_age(key: str, choice: AgeFile, folder: Path) -> Found:
    file = _with_months_joined(series_of(choice.table, choice, folder, NOT_SELECT))
    labels = list(dict.fromkeys(series.label for series in file.series))
    if not choice.column and labels[1:]:
        # Left to itself, the choice would fall on a service table's deaths.
        own = [label for label in labels if words(label) == words(key)]
        own = own or [label for label in labels if says(WANTED[key].words, label)]
        if len(own) != 1:
            raise InputError(
                f"{file.where} has several columns: {listed(labels)}. Choose one, as in "
                f'{key} = {{ table = "{choice.table}", column = "{labels[-1]}" }}.'
            )
        choice = choice.model_copy(update={"column": own[0]})
    found = found_in(file.of_any_measure(), choice)
    require_one(found.series, (), found.where)
    check_axis(found, WORKING_AGE)
    heading, wanted = found.series.heading, WANTED[key]
    others = [k for k, each in WANTED.items() if each.measures == wanted.measures and k != key]
    if not (choice.column or says(wanted.words, heading)):
        for other in (k for k in others if says(WANTED[k].words, heading)):
            raise found.refuse(
                f'its column "{heading}" is for `{other}`, and it has none for `{key}`. Leave '
                f"`{key}` out, or name the `column` if that one is meant."
            )
    return found


def _with_months_joined(file: File) -> File:
    """Years of age down the page, and complete months across it, are one column."""
    headings = [series.heading for series in file.series]
    if headings != [str(month) for month in range(12)]:
        return file
    months = [
        point._replace(months=int(series.heading))
        for series in file.series
        for point in series.points
    ]
    return file._replace(series=[replace(file.series[0], points=months, blanks=())])


def _figures(found: Found, choice: AgeFile) -> AgeTable:
    """In order of age. A band gives its figure to each age in it that has none of its own."""
    divisor, table, banded = divisor_of(found, choice), AgeTable(), AgeTable()
    for point in found.series.points:
        if point.age < 0 or isinstance(point.value, str):
            raise found.refuse(
                f'"{point.value}" is not a figure at a whole age. Correct it.', point
            )
        figure = scaled(point.value, divisor)
        if table.setdefault(point.age + point.months / 12, figure) != figure:
            raise found.refuse(f"age {point.age} has two different figures. Keep one.", point)
        if point.until:
            banded |= dict.fromkeys(map(float, range(point.age, point.until + 1)), figure)
    return dict(sorted((banded | table).items()))


def _in_measure(key: str, found: Found, choice: AgeFile, figures: AgeTable) -> AgeTable:
    """Factors and pay both rise with age. Reductions and rises of pay fall."""
    usual, *others = measures = WANTED[key].measures
    if choice.measure and choice.measure not in measures:
        raise found.refuse(f"`{key}` takes no `measure` but {' or '.join(measures)}. Correct it.")
    if others and not choice.measure and figures:
        youngest, oldest = figures[min(figures)], figures[max(figures)]
        if says(WANTED[key].other_words, found.series.label) or oldest < 0.8 * youngest:
            raise found.refuse(
                f"each figure may be a {others[0]}, and not a {usual}. Say which, as in "
                f'{key} = {{ table = "{choice.table}", measure = "{others[0]}" }}.'
            )
    if choice.measure in ("reduction", "rise") and max(figures.values()) >= 1:
        raise found.refuse(f'a {choice.measure} is 100% or more. Set `scale` to "percent".')
    if choice.measure == "reduction":
        factors = {age: 1 - reduction for age, reduction in figures.items()}
        # It lists the ages at which there is one.
        return factors if factors[max(factors)] == 1 else factors | {max(factors) + 1: 1.0}
    if choice.measure == "rise":
        levels = {min(figures): 1.0}
        for age in np.arange(min(figures), max(figures)).tolist():
            levels[age + 1] = levels[age] * (
                1 + float(np.interp(age, [*figures], [*figures.values()]))
            )
        return levels
    return figures
