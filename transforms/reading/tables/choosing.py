"""Choosing one series among those that a file holds."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dewitt.schemas.basis_settings import TableChoice
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.wording import code_text, listed

from .series import MEASURES, OTHER, Series, words


def choose(found: Sequence[Series], choice: TableChoice, source: str) -> Series:
    """The one series that the choice leaves, with only the points that `where` selects."""
    if choice.column:
        found = _by_column(found, choice.column, source)
    for key, code in choice.where.items():
        found = _by_where(found, key, code_text(code), source)
    best = min((MEASURES.index(s.measure) for s in found if s.measure != OTHER), default=None)
    if best is None:
        raise InputError(
            f"{source}: {listed(series.label for series in found)} are not death rates or "
            "survivors. Use a column of qx, lx or mx."
        )
    found = [series for series in found if series.measure == MEASURES[best]]
    options: tuple[tuple[str, Callable[[Series], str]], ...] = (
        ("`sheet`", lambda series: series.sheet),
        ("`where` table=NUMBER", lambda series: f"{series.table}: {series.title[:70]}"),
        ("`column`", lambda series: series.label),
        ("`column`, by its letter", lambda series: series.letter),
    )
    for setting, name in options:
        if len(names := dict.fromkeys(map(name, found))) > 1:
            raise InputError(
                f"{source} holds several tables. Choose with {setting}: {listed(names, 48)}."
            )
    return found[0]


def _by_column(found: Sequence[Series], column: str, source: str) -> list[Series]:
    tests: tuple[Callable[[Series], bool], ...] = (
        lambda series: series.label == column,
        lambda series: words(column) == words(series.label),
        lambda series: words(column) <= words(series.label),
        lambda series: series.letter == column,
    )
    for test in tests:
        if matches := list(filter(test, found)):
            return matches
    if any(column in series.values_of(key) for series in found for key in ("year", "birth_year")):
        return _by_where(found, "year" if "year" in found[0].keys else "birth_year", column, source)
    choices = listed(series.label for series in found if series.measure != OTHER)
    raise InputError(f'{source}: there is no column "{column}". Choose from {choices}.')


def _by_where(found: Sequence[Series], key: str, wanted: str, source: str) -> list[Series]:
    kept, choices = [], []
    for series in found:
        name = next((name for name in series.keys if words(name) == words(key)), None)
        if name:
            choices += series.values_of(name)
            same = {value for value in series.values_of(name) if words(value) == words(wanted)}
            if points := [point for point in series.points if point.keys[name] in same]:
                kept.append(replace(series, points=points))
        elif key == "table" and wanted.isdigit():
            choices.append(str(series.table))
            kept += [series] * (series.table == int(wanted))
        elif key == "table" or words(key) == {"sex"}:
            own = series.label if words(series.label) & {"male", "female"} else series.description
            choices.append(own.strip()[:70])
            kept += [series] * (words(wanted) <= words(own))
    if not kept:
        keys = listed([*(name for series in found for name in series.keys), "table"])
        remedy = f"Choose from {listed(choices)}" if choices else f"`where` can use {keys}"
        raise InputError(f"{source}: nothing has {key} = {wanted}. {remedy}.")
    return kept


def require_one(series: Series, varying: Sequence[str], source: str) -> None:
    """Refuse a series that still mixes years, sexes or the like, beyond the keys that may vary."""
    for key in series.keys:
        if key not in varying and len(values := series.values_of(key)) > 1:
            # A column of remarks varies too, but does not repeat any age.
            cells = {(p.age, *(p.keys.get(name) for name in varying)) for p in series.points}
            if len(cells) < len(series.points):
                by_birth = ' If they are years of birth, write "born" above them.'
                raise InputError(
                    f"{source} holds several tables. Choose with `where` {key}=VALUE: "
                    f"{listed(values)}." + by_birth * (key == "year")
                )
