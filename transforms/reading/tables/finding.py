"""Finding the one series of figures that a source and a choice mean."""

import re
from dataclasses import replace
from pathlib import Path

from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import TableChoice
from dewitt.transforms.reading.files.grids import read_grids
from dewitt.transforms.reading.files.opening import kind_of

from . import xtbml
from .catalogue import locate
from .choosing import choose
from .figures import check_not_abridged
from .layouts import find_series
from .series import Found

_MORTALITY = re.compile(r"mortality|cso|life")
_NOT_DEATHS = re.compile(r"(?i)adjustment factors|factoring out|remarriage table|death plus waiver")


def find(source: str, choice: TableChoice, folder: Path) -> Found:
    path, about = locate(source, folder)
    where = source if about else str(path)
    if kind_of(path) == "xml":
        root = xtbml.parse(path, where)
        name, content = xtbml.heading_of(root)
        _check_content(where, name, content)
        found = xtbml.series_in(root, where)
        check_not_abridged(found, where)
    else:
        grids = (read() for read in read_grids(path, choice.sheet))
        found = [series for grid in grids for series in find_series(grid, choice.select_by)]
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
