"""One curve's quotes as annually compounded spot rates."""

from functools import partial
from pathlib import Path

from dewitt.schemas.basis import Curve
from dewitt.schemas.basis_settings import CurveSettings
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import OWN_SECTION, doubt, note
from dewitt.schemas.settings import RATE_LIMIT

from . import conventions
from .quotes import Quotes
from .yields import annual_rate, bootstrap

# No market has gone this low, so it is probably a percentage.
LOWEST_RATE = -0.025


def spot_curve(path: Path, quotes: Quotes, settings: CurveSettings) -> Curve:
    heading, publisher = quotes.heading, conventions.publisher_of(quotes.heading)
    kind = settings.kind or conventions.stated_kind(heading) or (publisher and publisher.kind)
    if kind not in (None, "spot", "par"):
        raise InputError(
            f'{path}: the heading says "{kind}", and a curve holds spot rates or par yields. '
            'If it does, set `kind` to "spot" or "par".'
        )
    known = settings.compounding or conventions.stated_compounding(heading)
    known = known or (publisher.compounding if publisher else None)
    compounding = known or ("semi-annual" if kind == "par" else "annual")
    if kind == "par" and compounding == "continuous":
        raise InputError(f'{path}: for par yields, set `compounding` to "annual" or "semi-annual".')
    rates, inferred = _rates(path, quotes, settings, bool(publisher and publisher.percent))
    if kind == "par":
        reading, spots = f"{compounding} par yields, bootstrapped", bootstrap(rates, compounding)
    else:
        reading = f"{compounding} spot rates"
        spots = [annual_rate(rate, compounding) for rate in rates.values()]
    notices, unsure = [], partial(doubt, section=OWN_SECTION, place=path.name)
    if not known and not conventions.is_plain(heading):
        notices.append(
            unsure(
                "curve_compounding",
                f"It does not say how its rates are compounded, and is read as {reading}.",
                f'compounding = "{compounding}"    # one of annual, semi-annual and continuous',
                advice="See its publisher's notes.",
            )
        )
    if inferred:
        notices.append(note(f"{path.name} was read as percentages."))
    if min(spots) < LOWEST_RATE and not settings.scale:
        lowest = f"The curve goes down to {min(spots):.1%}."
        notices.append(unsure("curve_scale", lowest, 'scale = "percent"    # or "decimal"'))
    if len(spots) == 1:
        notices.append(
            unsure(
                "short_curve",
                f"The curve has one point, at term {min(rates):g}, so every payment is discounted "
                "at that rate.",
                advice="Add its other terms, or give a flat `rate`.",
            )
        )
    parts = (
        path.name,
        quotes.label if settings.column else "",
        quotes.dated,
        publisher and f"recognised as {publisher.name} data",
        reading,
    )
    source = ", ".join(str(part) for part in parts if part)
    return Curve(tuple(rates), tuple(spots), source, tuple(notices))


def _rates(
    path: Path, quotes: Quotes, settings: CurveSettings, usually_percent: bool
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
    stated = 1.0 if signed else settings.divisor
    stated = stated or conventions.stated_divisor(quotes.heading)
    divisor = stated or (100.0 if usually_percent else None)
    inferred = divisor is None and sizes[-1] >= 1 and sizes[(len(sizes) - 1) // 2] >= 0.2
    divisor = divisor or (100.0 if inferred else None)
    if usually_percent and not stated and len(sizes) > 1 and sizes[-1] < 0.1:
        raise InputError(
            f"{path}: its publisher writes percentages, yet no rate reaches 0.1. "
            'Set `scale` to "percent" or "decimal".'
        )
    for point in quotes.points:
        # Unmarked, 0.3 is as likely to be 0.3% as 30%.
        if abs(point.value or 0) >= (RATE_LIMIT * divisor if divisor else 0.2):
            raise InputError(
                f"{path}, row {point.row}, rate: {point.text} may be a percentage. "
                "Write 4% as 0.04, "
                'or set `scale` to "percent", "decimal" or, for basis points, 10000.'
            )
    return {term: value / (divisor or 1) for term, value in values.items()}, inferred
