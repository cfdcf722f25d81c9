"""Reading the one curve that a file, the settings and the valuation date mean."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from dewitt.schemas.basis import Curve
from dewitt.schemas.basis_settings import CurveSettings
from dewitt.schemas.errors import InputError, MissingInputError
from dewitt.schemas.notices import OWN_SECTION, Notice, doubt
from dewitt.transforms.reading.files.grids import read_grids
from dewitt.transforms.reading.files.wording import listed, squeezed

from .conventions import stated_kind
from .dating import date_in
from .layouts import curves_in
from .quotes import Quotes
from .spot_rates import spot_curve


def read_curve(path: Path, settings: CurveSettings, valuation_date: date) -> Curve:
    return _curve_of(path, _chosen(path, settings), settings, valuation_date)


def read_curves(path: Path, settings: CurveSettings, last: date) -> dict[date, Curve]:
    """That of each date up to the last, with any spread."""
    by_date = defaultdict(list)
    for quotes in _chosen(path, settings):
        if quotes.dated and quotes.dated <= last:
            by_date[quotes.dated].append(quotes)
    if not by_date:
        raise MissingInputError(f"{path}: no curve is dated on or before {last}. Add their dates.")
    return {
        day: _curve_of(path, quotes, settings, day).shifted(settings.spread)
        for day, quotes in by_date.items()
    }


def _chosen(path: Path, settings: CurveSettings) -> list[Quotes]:
    curves = _of_one_sheet(path, settings)
    return _named(path, curves, settings.column) if settings.column else curves


def _curve_of(
    path: Path, curves: list[Quotes], settings: CurveSettings, valuation_date: date
) -> Curve:
    days = sorted({curve.dated for curve in curves if curve.dated})
    if days:
        latest = max((day for day in days if day <= valuation_date), default=None)
        if latest is None:
            raise MissingInputError(
                f"{path}: no curve is dated on or before {valuation_date}. Add one."
            )
        curves = [curve for curve in curves if curve.dated == latest]
    if len({tuple((point.term, point.value) for point in c.points) for c in curves}) > 1:
        if len(labels := _labels(curves, settings)) < 2 and len({c.label for c in curves}) < 2:
            rows = " and ".join(str(curve.points[0].row) for curve in curves[:2])
            raise InputError(f"{path}: rows {rows} give two curves for one date. Keep one.")
        raise InputError(
            f"{path} holds several curves. Choose with `column`: {listed(labels, 60)}."
        )
    dated = curves[0].dated or date_in(f"{curves[0].heading} {path.stem}")
    curve = spot_curve(path, curves[0], settings)
    stale = _if_stale(path, dated, valuation_date, settings) if dated else ()
    return replace(curve, notices=(*stale, *curve.notices))


def _if_stale(path: Path, dated: date, day: date, settings: CurveSettings) -> Iterator[Notice]:
    age = (day - dated).days
    if not 0 <= age <= settings.stale_after_days:
        when = f"which is stale by {age:,} days" if age > 0 else "after the valuation date"
        yield doubt(
            "stale_curve",
            f"The curve is of {dated}, {when}.",
            f"stale_after_days = {age}" if age > 0 else None,
            OWN_SECTION,
            place=path.name,
            advice="Give the curve of the valuation date, unless this one is meant.",
        )


def _labels(curves: Sequence[Quotes], settings: CurveSettings) -> list[str]:
    """Of the curves that can be valued on. Forward rates and the like are not offered."""
    kinds = {c.label: settings.kind or stated_kind(c.heading) for c in curves if c.label}
    return [label for label, kind in kinds.items() if kind in (None, "spot", "par")] or [*kinds]


def _of_one_sheet(path: Path, settings: CurveSettings) -> list[Quotes]:
    found: dict[str, list[Quotes]] = {}
    faults: dict[str, InputError] = {}
    for grid in (read() for read in read_grids(path, settings)):
        try:
            found |= {grid.sheet: curves} if (curves := curves_in(path, grid, settings)) else {}
        except InputError as fault:
            faults[grid.sheet] = fault
    if faults and not found:
        raise next(iter(faults.values()))
    if not found:
        raise InputError(
            f"{path}: no terms with rates were found. The simplest curve has the header term,rate. "
            'For another, give its `cells` and `headings`, such as ["term", "rate"].'
        )
    if len(found) + len(faults) > 1:
        by_sheet = [replace(curves[0], label=sheet) for sheet, curves in found.items()]
        unread = f" These could not be read as they are: {', '.join(faults)}." if faults else ""
        raise InputError(
            f"{path} holds several curves. "
            f"Choose with `sheet`: {listed(_labels(by_sheet, settings))}.{unread}"
        )
    return next(iter(found.values()))


def _named(path: Path, curves: list[Quotes], column: str) -> list[Quotes]:
    named = [curve for curve in curves if curve.label == column] or [
        curve for curve in curves if curve.label and squeezed(curve.label) == squeezed(column)
    ]
    if named:
        return named
    headings = {squeezed(heading) for curve in curves for heading in curve.term_headings}
    cause = (
        f'"{column}" is one term of a curve, and not a curve'
        if squeezed(column) in headings
        else f'there is no curve "{column}"'
    )
    labels = list(dict.fromkeys(curve.label for curve in curves))
    remedy = f"Choose with `column`: {listed(labels, 60)}" if labels[1:] else "Leave `column` out"
    raise InputError(f"{path}: {cause}. {remedy}.")
