"""Yield curves: terms down the page, or across it with a row for each date."""

import re
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import polars as pl

from dewitt.schemas.basis import RATE_LIMIT, Curve
from dewitt.schemas.basis_settings import InterestSettings
from dewitt.schemas.errors import InputError, MissingInputError
from dewitt.transforms.reading.files import dates
from dewitt.transforms.reading.files.evidence import Evidence
from dewitt.transforms.reading.files.grids import Grid, is_blank, read_grids
from dewitt.transforms.reading.files.wording import listed, plain, squeezed

from .yields import annual_rate, bootstrap

_TERM = re.compile(
    r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s_-]*"
    r"(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)?",
    re.I,
)
_PER_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
_TREASURY = {"3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr"}
_EIOPA_PARAMETERS = {"coupon_freq", "llp", "convergence", "ufr", "alpha", "cra", "va"}
_NOT_SPOT = {"forward", "forwards", "factor", "factors", "df", "swap"}
LONGEST_TERM = 200
# No market has gone this low, so it is probably a percentage.
LOWEST_RATE = -0.025


@dataclass(frozen=True)
class Quote:
    term: float
    text: str
    value: float | None
    row: int


@dataclass(frozen=True)
class Quotes:
    """One curve as written. `heading` is all that the file says about it."""

    points: list[Quote]
    label: str
    heading: str
    dated: date | None = None
    treasury: bool = False


def _term(text: str, unit: str = "y") -> float | None:
    match = _TERM.fullmatch(text)
    if not match:
        return None
    term = float(match[1].replace(",", ".")) / _PER_YEAR[(match[2] or unit)[0].lower()]
    return term if term <= LONGEST_TERM else None


def read_curve(path: Path, settings: InterestSettings, valuation_date: date) -> Curve:
    found: dict[str, list[Quotes]] = {}
    faults: dict[str, InputError] = {}
    for grid in (read() for read in read_grids(path, settings.sheet)):
        try:
            found |= {grid.sheet: curves} if (curves := _curves(path, grid, settings)) else {}
        except InputError as fault:
            faults[grid.sheet] = fault
    if len(sheets := [*found, *faults]) > 1:
        raise InputError(f"{path} holds several curves. Choose with `sheet`: {listed(sheets)}.")
    if faults:
        raise faults[sheets[0]]
    if not found:
        raise InputError(
            f"{path}: no terms with rates were found. The simplest curve has the header term,rate."
        )
    curves, notices = next(iter(found.values())), []
    if curves[0].dated:
        curves = _latest(path, curves, valuation_date)
        age = (valuation_date - (curves[0].dated or valuation_date)).days
        if age > settings.stale_after_days:
            notices.append(
                f"The curve is stale: the latest in {path.name} is for {curves[0].dated}, "
                f"{age} days ago."
            )
    if settings.column:
        named = [curve for curve in curves if squeezed(curve.label) == squeezed(settings.column)]
        if not named:
            choices = listed((curve.label for curve in curves), 60)
            raise InputError(
                f'{path}: there is no curve "{settings.column}". Choose from {choices}.'
            )
        curves = named
    if any(curve.points != curves[0].points for curve in curves):
        choices = listed((curve.label or f"row {curve.points[0].row}" for curve in curves), 60)
        raise InputError(
            f"{path} holds several curves. Keep one, or choose with `column`: {choices}."
        )
    curve = _spot_curve(path, curves[0], settings)
    return replace(curve, notices=(*notices, *curve.notices))


def _latest(path: Path, curves: list[Quotes], valuation_date: date) -> list[Quotes]:
    known = [curve.dated for curve in curves if curve.dated and curve.dated <= valuation_date]
    if not known:
        raise MissingInputError(
            f"{path}: no curve is dated on or before {valuation_date}. Add one."
        )
    latest = max(known)
    return [curve for curve in curves if curve.dated == latest]


def _curves(path: Path, grid: Grid, settings: InterestSettings) -> list[Quotes]:
    """Terms lie across the page if some row is a heading and then rising terms."""
    for at, row in enumerate(grid.texts[:50]):
        unit = "m" if re.search(r"(^|_)months$", plain(row[0]) if row else "") else "y"
        terms = {
            column: term
            for column, text in enumerate(row)
            if column and (term := _term(text, unit))
        }
        rising = list(terms.values()) == sorted(set(terms.values()))
        plain_rates = all(re.fullmatch(r"\d+[.,]\d+", row[column]) for column in terms)
        is_heading = len(terms) > 1 and rising and not plain_rates and not re.match(r"\d", row[0])
        if is_heading and not any(_term(cells[0]) for cells in grid.texts[at + 1 :]):
            return _across(path, grid, at, terms, settings)
    return _down(path, grid, settings)


def _quotes(grid: Grid, cells: list[tuple[float, int, int]]) -> list[Quote]:
    quotes = [
        Quote(term, grid.texts[at][c], grid.values[at][c], grid.rows[at]) for term, at, c in cells
    ]
    # A short curve may end early. Only a dated row may skip a term, as the Treasury's do.
    while quotes and is_blank(quotes[-1].text):
        quotes.pop()
    one_row = len({quote.row for quote in quotes}) == 1
    return [quote for quote in quotes if not (one_row and is_blank(quote.text))]


def _heading(grid: Grid, rows: int) -> str:
    return " ".join(text for row in grid.texts[:rows] for text in row if text)


def _across(
    path: Path, grid: Grid, header: int, terms: dict[int, float], settings: InterestSettings
) -> list[Quotes]:
    rows = [
        at
        for at in range(header + 1, len(grid.texts))
        if any(grid.values[at][c] is not None for c in terms)
        # The Bank of England gives the terms twice.
        and plain(grid.texts[at][0]) != "years"
    ]
    treasury = set(grid.texts[header]) >= _TREASURY
    days = _dates(
        path, grid, rows, 0, settings.date_format or (dates.MONTH_FIRST if treasury else None)
    )
    return [
        Quotes(
            _quotes(grid, [(term, at, column) for column, term in terms.items()]),
            "" if days else grid.texts[at][0],
            _heading(grid, header + 1),
            days.get(at),
            treasury,
        )
        for at in rows
    ]


def _dates(
    path: Path, grid: Grid, rows: list[int], column: int, form: str | None
) -> dict[int, date]:
    """The date of each row, or nothing if the column holds no dates."""
    cells = pl.DataFrame(
        {"row": [grid.rows[at] for at in rows], "cell": [grid.texts[at][column] for at in rows]},
        {"row": pl.Int64, "cell": pl.String},
    )
    cell, evidence = pl.col("cell"), Evidence()
    evidence.add(cells, dates.readings(cell))
    remedy = f'Under [interest], set `date_format` to "{dates.DAY_FIRST}" or "{dates.MONTH_FIRST}".'
    form = form or evidence.decide((), dates.DAY_FIRST, f"{path}, date", remedy)
    days = cells.select(dates.parse_date(cell, form)).to_series()
    if days.is_null().all() and not cells.select(dates.has_short_year(cell).any()).item():
        return {}
    if days.has_nulls():
        row = cells.filter(days.is_null())["row"][0]
        raise InputError(
            f"{path}, row {row}, date: not a real date. "
            "Correct it, or set `date_format` under [interest]."
        )
    return dict(zip(rows, days, strict=True))


def _down(path: Path, grid: Grid, settings: InterestSettings) -> list[Quotes]:
    width = len(grid.texts[0]) if grid.texts else 0
    named = [
        (column, at)
        for at, row in enumerate(grid.texts[:50])
        for column, text in enumerate(row)
        if re.fullmatch(
            r"(term|tenor|maturity|years?|months?)(_(in_)?(years?|months?))?", plain(text)
        )
    ]
    unnamed = [(c, -1) for c in range(width) if any(_term(row[c]) for row in grid.texts)]
    if not (named or unnamed):
        return []
    column, header = (named or unnamed)[0]
    unit = "m" if header >= 0 and "month" in plain(grid.texts[header][column]) else "y"
    terms = {at: _term(grid.texts[at][column], unit) for at in range(header + 1, len(grid.texts))}
    rows = [at for at, term in terms.items() if term is not None]
    others = [c for c in range(width) if c != column and any(grid.texts[at][c] for at in rows)]
    if not rows or not others:
        return []
    for at, term in terms.items():
        text = grid.texts[at][column]
        values = [value for c in others if (value := grid.values[at][c]) is not None]
        # Where no header names the terms, years and dates above them are part of the heading.
        is_heading = at < rows[0] and (
            plain(text) in _EIOPA_PARAMETERS or (header < 0 and all(v.is_integer() for v in values))
        )
        if term is None and values and not is_heading:
            raise InputError(
                f'{path}, row {grid.rows[at]}, term: "{text}" is not a term of '
                f"0 to {LONGEST_TERM} years. Correct it."
            )
    if header < 0:
        header = next((at for at in range(rows[0]) if grid.texts[at][others[0]]), -1)
    labels = grid.texts[header] if header >= 0 else [""] * width
    dated = next((c for c in others if "date" in plain(labels[c])), None)
    days = {} if dated is None else _dates(path, grid, rows, dated, settings.date_format)
    return [
        Quotes(
            _quotes(grid, [(terms[at] or 0.0, at, c) for at in rows if days.get(at) == day]),
            labels[c],
            f"{_heading(grid, max(header, 0))} {labels[c]}",
            day,
        )
        for day in dict.fromkeys(days.values()) or [None]
        for c in others
        if c != dated and any(grid.values[at][c] is not None for at in rows)
    ]


def _rates(
    path: Path, quotes: Quotes, settings: InterestSettings
) -> tuple[dict[float, float], bool]:
    """The decimal rate at each term, and whether percentages had to be inferred."""
    values: dict[float, float] = {}
    for point in sorted(quotes.points, key=lambda point: point.term):
        if point.value is None:
            raise InputError(
                f'{path}, row {point.row}, rate: "{point.text}" is not a number. Correct it.'
            )
        if values.setdefault(point.term, point.value) != point.value:
            raise InputError(
                f"{path}, row {point.row}, term: {point.term:g} years has two rates. Keep one."
            )
    values.pop(0.0, None)
    if not values:
        raise InputError(f"{path}: the curve has no rates. Fill them in.")
    sizes = sorted(map(abs, values.values()))
    signed = any(point.text.endswith("%") for point in quotes.points)
    stated = re.search(r"(^|_)(percent|pct)(_|$)", plain(quotes.heading)) or quotes.treasury
    divisor = 1.0 if signed else settings.divisor or (100.0 if stated else None)
    inferred = divisor is None and sizes[-1] >= 1 and sizes[(len(sizes) - 1) // 2] >= 0.2
    divisor = divisor or (100.0 if inferred else None)
    for point in quotes.points:
        # Unmarked, 0.3 is as likely to be 0.3% as 30%.
        if abs(point.value or 0) >= (RATE_LIMIT * divisor if divisor else 0.2):
            raise InputError(
                f"{path}, row {point.row}, rate: {point.text} may be a percentage. "
                "Write 4% as 0.04, "
                'or under [interest] set `scale` to "percent" or "decimal".'
            )
    return {term: value / (divisor or 1) for term, value in values.items()}, inferred


def _spot_curve(path: Path, quotes: Quotes, settings: InterestSettings) -> Curve:
    said = set(plain(quotes.heading).split("_"))
    if not settings.kind and (other := said & _NOT_SPOT):
        raise InputError(
            f'{path}: the heading says "{other.pop()}", and a curve holds spot rates '
            "or par yields. "
            'If it does, set `kind` under [interest] to "spot" or "par".'
        )
    kind = settings.kind or ("par" if quotes.treasury or "par" in said else "spot")
    half_yearly = kind == "par" or quotes.treasury or said & {"semi", "semiannual", "semiannually"}
    compounding = settings.compounding or (
        "continuous"
        if said & {"continuous", "continuously"}
        else "semi-annual"
        if half_yearly
        else "annual"
    )
    rates, inferred = _rates(path, quotes, settings)
    if kind == "par" and compounding == "continuous":
        raise InputError(
            'interest.compounding: par yields are "annual" or "semi-annual". Correct it.'
        )
    spots = (
        bootstrap(rates, compounding)
        if kind == "par"
        else [annual_rate(r, compounding) for r in rates.values()]
    )
    what = "par yields, bootstrapped" if kind == "par" else "spot rates"
    parts = (
        path.name,
        quotes.label if settings.column else "",
        quotes.dated,
        f"{compounding} {what}",
    )
    notices = (
        f'{path.name} was read as percentages. Set `scale = "percent"` to confirm.',
    ) * inferred
    if min(spots) < LOWEST_RATE and not settings.scale:
        notices += (f"{path.name} goes down to {min(spots):.1%}. Set `scale` if that is wrong.",)
    return Curve(
        tuple(rates), tuple(spots), ", ".join(str(part) for part in parts if part), notices
    )
