"""The columns of figures by age that a file holds, and choosing one of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dewitt.schemas.basis_settings import TableChoice
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.wording import code_text, listed, plain

# What a column measures, best first. The others, such as dx and ex, are never chosen unasked.
MEASURES = ("qx", "lx", "mx", "px", "")
OTHER = "other"

_SAME_WORD = {
    word: meaning
    for meaning, words in {
        "male": "m males men mannlich manner homme hommes mannen hombres",
        "female": "f females women weiblich frauen femme femmes vrouwen mujeres",
        "sex": "gender geschlecht sexe",
    }.items()
    for word in words.split()
}


class Point(NamedTuple):
    """`value` is the cell's text where that is not a number. `keys` are such as year and sex."""

    age: int
    value: float | str
    row: int | None = None
    keys: dict[str, str] = {}  # noqa: RUF012 (never changed)
    is_open: bool = False


@dataclass(frozen=True)
class Series:
    """`content` is what the publisher says the table is. `ultimate` goes with select rates."""

    points: list[Point]
    label: str = ""
    measure: str = ""
    sheet: str = ""
    title: str = ""
    table: int = 1
    content: str = ""
    letter: str = ""
    in_percent: bool = False
    ultimate: list[Point] = field(default_factory=list)

    def values_of(self, key: str) -> list[str]:
        return list(dict.fromkeys(point.keys[key] for point in self.points if key in point.keys))

    @property
    def keys(self) -> list[str]:
        return list(self.points[0].keys) if self.points else []

    @property
    def description(self) -> str:
        return f"{self.title} {self.sheet} {self.label}"


def words(text: str) -> set[str]:
    # q(x) and q_x are qx.
    text = re.sub(r"\b([a-zA-Z])[(_\[]x[)\]]?", r"\1x", text)
    return {_SAME_WORD.get(word, word) for word in plain(text).split("_")} - {""}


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
