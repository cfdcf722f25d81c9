"""A first configuration for the user's own extract, with a line to complete for each doubt."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import in_toml
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files.delimited import TITLE_ROWS
from dewitt.transforms.reading.files.opening import kind_of
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.reading.files.wording import squeezed
from dewitt.transforms.reading.files.workbooks import cell_text, sheets_of

from .headers import KNOWN
from .offers import likely_names, offers
from .sources import open_sources, sheet_source


def outline(path: Path) -> tuple[str, list[str]]:
    """The keys of `[policies]` as TOML, and a line for each source that says what is left."""
    sources, other_sheets = _sources(path)
    if not sources:
        raise InputError(f"{path}: no row of headings was found. Add one above the members.")
    lines, said = [], []
    if other_sheets:
        lines += [
            "ignore = [    # These sheets seem to list nobody.",
            *(f"# {in_toml(name)}," for name in other_sheets),
            "]",
        ]
    for sheet, source in sources.items():
        lines += ["", "[[policies.sources]]", f"files = {in_toml([path.name])}"]
        if sheet:
            lines.append(f"sheet = {in_toml(sheet)}")
        known, others = _recognised(source.headers)
        lines += offers(source, known, others)
        said.append(
            f"{sheet or path.name}: {len(others)} of {len(known) + len(others)} headings to decide"
        )
    return "\n".join(lines) + "\n", said


def _sources(path: Path) -> tuple[dict[str, Source], list[str]]:
    """Those that seem to list people, by sheet; and the other sheets that have rows."""
    settings = PolicySettings(files=[path.name])
    if (kind := kind_of(path)) not in ("xlsx", "xls"):
        (source,) = open_sources(path, settings, {})
        return {"": source} if _may_be_headings(source.headers) else {}, []
    sources, other_sheets = {}, []
    for name, sheet in sheets_of(path, kind).items():
        top = [list(map(cell_text, row)) for row in islice(sheet.rows(), TITLE_ROWS)]
        fits = {at: _fit(row) for at, row in enumerate(top) if _may_be_headings(row)}
        if fits and fits[at := max(fits, key=lambda at: fits[at])] >= 2:
            sources[name] = sheet_source(sheet, at, top[at], settings)
        elif any(map(any, top)):
            other_sheets.append(name)
    return sources, other_sheets


def _may_be_headings(row: Sequence[str]) -> bool:
    """A row of data may be personal, so one with a number or a date in it is never taken."""
    return any(row) and all(re.search(r"[^\W\d_]", cell) for cell in row if cell)


def _fit(row: Sequence[str]) -> int:
    """How many of our columns a row may name."""
    known, others = _recognised(row)
    return len({*known, *filter(None, likely_names(known, others).values())})


def _recognised(row: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The heading of each column that only one can be, and the other headings."""
    headings = list(filter(None, row))
    names = [KNOWN.get(squeezed(heading)) for heading in headings]
    known = {n: h for n, h in zip(names, headings, strict=True) if n and names.count(n) == 1}
    return known, [heading for heading in headings if heading not in known.values()]
