"""Finding the one series of figures that a source and a choice mean."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import TableChoice
from dewitt.transforms.reading.files.grids import read_grids
from dewitt.transforms.reading.files.opening import kind_of
from dewitt.transforms.reading.files.wording import listed

from . import xtbml
from .catalogue import locate
from .choosing import choose
from .figures import check_not_abridged
from .layouts import find_series
from .series import Found, Series
from .wanted import check_axis, names_way_out

_MORTALITY = re.compile(r"mortality|cso|life")
_NOT_DEATHS = re.compile(r"(?i)adjustment factors|factoring out|remarriage table|death plus waiver")


class File(NamedTuple):
    """All the series that a source holds, with what its publisher or our catalogue says of it."""

    series: list[Series]
    path: Path
    where: str
    about: dict[str, str]
    name: str = ""
    content: str = ""

    def of_any_measure(self) -> "File":
        return self._replace(series=[replace(series, measure="") for series in self.series])


def series_of(source: str, choice: TableChoice, folder: Path, select_by: str | None) -> File:
    path, about = locate(source, folder)
    where = source if about else str(path)
    if kind_of(path) == "xml":
        root = xtbml.parse(path, where)
        return File(xtbml.series_in(root, where), path, where, about, *xtbml.heading_of(root))
    grids = (read() for read in read_grids(path, choice))
    if found := [series for grid in grids for series in find_series(grid, select_by)]:
        return File(found, path, where, about)
    raise InputError(
        f"{where}: no column of ages with figures beside it was found. "
        "The simplest table has the header age,qx. For another, give its `cells` and `headings`."
    )


def find(source: str, choice: TableChoice, folder: Path) -> Found:
    """Of mortality, or of its improvement."""
    file = series_of(source, choice, folder, choice.select_by)
    if kind_of(file.path) == "xml":
        _check_content(file.where, file.name, file.content)
        check_not_abridged(file.series, file.where)
    found = found_in(file, choice)
    _check_content(file.where, found.series.title, found.series.content)
    check_axis(found)
    ways_out = [series.label for series in file.series if names_way_out(series.label)]
    if found.series.measure == "lx" and ways_out and not getattr(choice, "measure", None):
        raise found.refuse(
            f"its survivors fall by {listed(ways_out)} too, and not by death alone. Give a column "
            'of death rates, or set `measure` to "lx" if they are those of a life table.'
        )
    return found


def found_in(file: File, choice: TableChoice) -> Found:
    found, path, where, about, name, _ = file
    series = choose(found, choice, where)
    series = replace(series, content=about.get("content", series.content))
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
