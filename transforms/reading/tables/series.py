"""The columns of figures by age that a file holds."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import OWN_SECTION, Notice, doubt
from dewitt.transforms.reading.files.wording import plain

# What a column measures, best first. The others, such as dx and ex, are never chosen unasked.
MEASURES = ("qx", "lx", "mx", "px", "")
OTHER = "other"

_SCALE = re.compile(r"(?i)projection scale|improvement|\bMP-?20\d\d")

SEXES = {"male", "female"}
_SAME_WORD = {
    word: meaning
    for meaning, words in {
        "male": "m males men mannlich manner mann homme hommes masculin mannen hombre hombres "
        "varones masculino homem homens maschi uomini",
        "female": "f females women weiblich frauen frau femme femmes feminin vrouwen mujer mujeres "
        "femenino feminino mulher mulheres femmine donne",
        "sex": "gender geschlecht geslacht sexe sexo sesso",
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
    # The last age of a band such as 65-74.
    until: int | None = None
    months: int = 0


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
    soa_number: str = ""
    letter: str = ""
    # The column's own heading, without those above it, and the heading and letter of its ages.
    heading: str = ""
    axis: str = ""
    axis_letter: str = ""
    # The ages that are listed with no figure in this column.
    blanks: tuple[int, ...] = ()
    in_percent: bool = False
    ultimate: list[Point] = field(default_factory=list)
    # Of select rates: whether nothing says which age their rows go by.
    age_is_assumed: bool = False

    def values_of(self, key: str) -> list[str]:
        return list(dict.fromkeys(point.keys[key] for point in self.points if key in point.keys))

    @property
    def keys(self) -> list[str]:
        return list(self.points[0].keys) if self.points else []

    @property
    def description(self) -> str:
        return f"{self.title} {self.sheet} {self.label}"


def meaning(word: str) -> str:
    return _SAME_WORD.get(word, word)


def words(text: str) -> set[str]:
    # q(x) and q_x are qx.
    text = re.sub(r"\b([a-zA-Z])[(_\[]x[)\]]?", r"\1x", text)
    return set(map(meaning, plain(text).split("_"))) - {""}


@dataclass(frozen=True)
class Found:
    """The chosen series, and how to speak of it."""

    series: Series
    name: str
    origin: str
    where: str
    notices: list[Notice] = field(default_factory=list)

    def doubt(self, code: str, message: str, setting: str | None = None) -> None:
        self.notices.append(doubt(code, message, setting, OWN_SECTION, place=self.name))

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
            or (_SCALE.search(series.sheet) and not series.measure)
            or (_SCALE.search(series.title) and "year" in series.keys and not series.measure)
        )
