"""The unit that a heading gives its figures, for tables, curves, extracts and assets alike."""

import re

_CURRENCY = r"(?:[£$€]|\b(?:gbp|usd|eur|chf)\b)"
# By unit: what figures are divided by, and how a heading in lower case says so.
_UNITS = {
    "basis points": (10_000, r"(?:in|rate|yield|spot)[\W_]+(?:bps?|basis[ _]points)\b"),
    "per mille": (1000, r"‰|p(?:e|o|ou)r ?mil(?:le)?\b|promille|per thousand"),
    "percent": (100, r"(?<![\d\s])\s*%|^%|(?<![\d\s])[\s_(]+(?:per[ _]?cent|pct)(?![a-z])"),
    "thousands": (
        1e-3,
        rf"(?<![\d,.])(?:{_CURRENCY} ?|['’(])000s?\b|{_CURRENCY} ?k\b|"
        r"(?<!per )thousands?\b|\b000s\b",
    ),
    "millions": (1e-6, rf"{_CURRENCY} ?m[mn]?\b|(?<!per )millions?\b"),
}


def unit_in(heading: str) -> str | None:
    return next(
        (name for name, (_, words) in _UNITS.items() if re.search(words, heading.lower())), None
    )


def divisor_in(heading: str) -> float | None:
    """Of rates: 1,000 for a heading such as "qx per 1,000" or "1000 qx"."""
    text = re.sub(r"(?<=\d)[,. ](?=000)", "", heading.lower())
    if match := re.search(
        r"(?:per|pour|por|je|pro|[x×*])\s*(10{2,6})\b(?!\s*%)|\b(10{2,6})\s*[x×*]?\s*q", text
    ):
        return float(match[1] or match[2])
    unit = unit_in(heading)
    return float(_UNITS[unit][0]) if unit and _UNITS[unit][0] > 1 else None
