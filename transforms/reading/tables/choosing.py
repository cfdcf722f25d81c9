"""Choosing one series among those that a file holds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median

from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import TableChoice
from dewitt.transforms.reading.files.wording import code_text, listed

from .figures import death_rates
from .labels import key_of
from .select import ultimate_alone
from .series import MEASURES, OTHER, SEXES, Found, Series, words

ULTIMATE = "ultimate"
# Columns whose death rates are typically this close are one table, given as qx and lx, say.
SAME_TABLE = 0.03
# A column whose rates are not within this factor of the death rates is something else.
RIVAL_FACTOR = 5


def choose(found: Sequence[Series], choice: TableChoice, source: str) -> Series:
    """The one series that the choice leaves, with only the points that `where` selects."""
    if choice.column:
        found = _by_column(found, choice.column, source)
    for key, code in choice.where.items():
        found = _by_where(found, key, code_text(code), source)
    usable = [series for series in found if series.measure != OTHER]
    if not usable:
        raise InputError(
            f"{source}: the figures under {listed(series.label for series in found)} are not "
            "death rates or survivors. Use a life table, with a column of qx, lx or mx."
        )
    best = min(usable, key=lambda series: MEASURES.index(series.measure))
    rivals = [series for series in usable if series.measure == best.measure]
    if len(rivals) == 1:
        rivals = [series for series in usable if series is best or _differs(series, best, choice)]
    options: tuple[tuple[str, Callable[[Series], str]], ...] = (
        ("`sheet`", lambda series: series.sheet),
        ("`where` table=NUMBER", _numbered),
        ("`column`", lambda series: series.label),
        ("`column`, by its letter", lambda series: series.letter),
    )
    for setting, name in options:
        if len(names := dict.fromkeys(map(name, rivals))) > 1:
            raise InputError(
                f"{source} holds several tables. Choose with {setting}: {listed(names, 48)}."
            )
    return best


def _numbered(series: Series) -> str:
    return f"{series.table}: {series.title[:70]}".strip(": ")


def _differs(other: Series, best: Series, choice: TableChoice) -> bool:
    """Whether a column reads as a life table too, and as another one than `best`."""
    theirs, ours = _first_rates(other, choice), _first_rates(best, choice)
    ratios = [theirs[age] / rate for age, rate in ours.items() if age in theirs and 0 < rate < 1]
    alike = sum(1 / RIVAL_FACTOR < ratio < RIVAL_FACTOR for ratio in ratios) > 0.8 * len(ratios)
    return alike and median(abs(ratio - 1) for ratio in ratios) > SAME_TABLE


def _first_rates(series: Series, choice: TableChoice) -> dict[int, float]:
    """Of the first year, sex or duration. None, if the figures cannot be death rates."""
    keys = [key for key in series.keys if key_of(key)]
    points = [p for p in series.points if all(p.keys[k] == series.points[0].keys[k] for k in keys)]
    try:
        return death_rates(Found(series, "", "", ""), points, choice)
    except InputError:
        return {}


def _by_column(found: Sequence[Series], column: str, source: str) -> list[Series]:
    tests: tuple[Callable[[Series], bool], ...] = (
        lambda series: series.label == column,
        lambda series: words(column) == words(series.label),
        lambda series: words(column) == words(series.heading),
        lambda series: words(column) <= words(series.label),
        lambda series: series.letter == column,
    )
    for test in tests:
        if matches := list(filter(test, found)):
            return matches
    if any(column in series.values_of(key) for series in found for key in ("year", "birth_year")):
        return _by_where(found, "year" if "year" in found[0].keys else "birth_year", column, source)
    select = [series for series in found if "duration" in series.keys]
    if select and ULTIMATE in words(column):
        rest = " ".join(words(column) - {ULTIMATE})
        return list(map(ultimate_alone, _by_column(select, rest, source) if rest else select))
    names = [series.label for series in found if series.measure != OTHER and series.label]
    if select:
        names.append(ULTIMATE)
    remedy = f"Choose with `column`: {listed(names)}" if names else "Leave `column` out"
    raise InputError(f'{source}: there is no column "{column}". {remedy}.')


def _by_where(found: Sequence[Series], key: str, wanted: str, source: str) -> list[Series]:
    if words(key) == {"sex"} and any("h" in words(series.label) for series in found):
        names = listed(series.label for series in found if series.measure != OTHER)
        raise InputError(
            f"{source}: beside H, an M may stand for women. Leave `where` {key} out. "
            f"Choose with `column`: {names}."
        )
    kept, choices = [], []
    for series in found:
        name = next((name for name in series.keys if words(name) == words(key)), None)
        if name:
            choices += series.values_of(name)
            same = {value for value in series.values_of(name) if words(value) == words(wanted)}
            if points := [point for point in series.points if point.keys[name] in same]:
                kept.append(replace(series, points=points))
        elif key == "table":
            choices.append(_numbered(series))
            number = wanted.partition(":")[0]
            fits = number == str(series.table) if number.isdigit() else _mentions(series, wanted)
            kept += [series] if fits else []
        elif words(key) == {"sex"}:
            choices += [sex for sex in sorted(SEXES) if _mentions(series, sex)]
            kept += [series] if _mentions(series, wanted) else []
    if not kept:
        keys = listed([*(name for series in found for name in series.keys), "table"])
        remedy = (
            f"Choose with `where` {key}=VALUE: {listed(choices)}"
            if choices
            else f"`where` can use {keys}"
        )
        raise InputError(f"{source}: nothing has {key} = {wanted}. {remedy}.")
    return kept


def _mentions(series: Series, text: str) -> bool:
    """A column that names its sex is not bound by a title that names both."""
    own = series.label if words(series.label) & SEXES else series.description
    return words(text) <= words(own) or (
        not words(text) & SEXES and words(text) <= words(series.description)
    )


def require_one(series: Series, varying: Sequence[str], source: str) -> None:
    """Refuse a series that still mixes years, sexes or the like, beyond the keys that may vary."""
    for key in series.keys:
        if key not in varying and len(values := series.values_of(key)) > 1:
            # A column of remarks varies too, but does not repeat any age.
            cells = {(p.age, *(p.keys.get(name) for name in varying)) for p in series.points}
            if len(cells) < len(series.points):
                by_birth = ' To use every year, set `years` to "calendar" or "birth".'
                raise InputError(
                    f"{source} holds several tables. Choose with `where` {key}=VALUE: "
                    f"{listed(values)}." + by_birth * (key == "year")
                )
