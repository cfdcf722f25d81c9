"""What a file's rates are: by the settings, else its headings, else its publisher's practice."""

import re
from dataclasses import dataclass

from dewitt.transforms.reading.files import dates
from dewitt.transforms.reading.files.wording import plain


@dataclass(frozen=True)
class Publisher:
    """`mark` is a pattern that the headings of its files match, in lower case with underscores."""

    name: str
    mark: str
    kind: str
    compounding: str
    percent: bool = True
    date_format: str | None = None


PUBLISHERS = (
    Publisher(
        "US Treasury",
        "3_mo_.*6_mo_1_yr_2_yr_3_yr_5_yr_7_yr_10_yr",
        "par",
        "semi-annual",
        date_format=dates.MONTH_FIRST,
    ),
    Publisher(
        "US Treasury",
        "^date_5_yr_7_yr_10_yr(_20_yr)?(_30_yr)?$|[bt]c_10year",
        "par",
        "semi-annual",
        date_format=dates.MONTH_FIRST,
    ),
    Publisher("US Treasury", r"hqmcb\d+yrp", "par", "semi-annual"),
    Publisher("US Treasury", r"\b(tnc|trc|tbi|hqm)\b|hqmcb\d", "spot", "semi-annual"),
    Publisher(
        "Federal Reserve",
        r"\b(dgs|gs|wgs|dfii|fii|wfii|svenpy)\d|riflgfc|constant_maturity",
        "par",
        "semi-annual",
    ),
    Publisher("Federal Reserve", r"\b(sveny|tipsy)\d", "spot", "continuous"),
    Publisher(
        "Bank of England",
        r"\buk_(nominal|implied|real|ois|commercial)\w*_curve|bank_of_england_uk_yield",
        "spot",
        "continuous",
    ),
    Publisher("ECB", "sv_c_ym_sr", "spot", "continuous"),
    Publisher(
        "EIOPA", "coupon_freq|llp_.*ufr|euro_austria_belgium", "spot", "annual", percent=False
    ),
)

_COMPOUNDING = {
    "continuous": r"\bcontinuous(ly)?\b",
    "semi-annual": r"\bsemi_?annual(ly)?\b|\bbond_equivalent\b|\bbey\b",
    "annual": r"\bannually\b|\beffective\b|\bannual_compound",
}
_NOT_SPOT = r"\b(forwards?|fwds?|factors?|df|swap|sv_c_ym_(if|py)|svenf\d*|sven1f\d*)\b"
# A file that says no more than this follows the manual's own definition of a curve.
_PLAIN = (
    r"(term(_in)?(_years|_months)?_rate(_percent)?|rate(_percent)?_term(_in)?(_years|_months)?)"
)


def _says(pattern: str, heading: str) -> re.Match[str] | None:
    """In a pattern, `\\b` is the edge of a word."""
    return re.search(pattern.replace(r"\b", "(?:^|$|_)"), plain(heading))


def publisher_of(heading: str) -> Publisher | None:
    return next((known for known in PUBLISHERS if _says(known.mark, heading)), None)


def stated_compounding(heading: str) -> str | None:
    return next((name for name, words in _COMPOUNDING.items() if _says(words, heading)), None)


def stated_kind(heading: str) -> str | None:
    """`par`, `spot`, or the word that shows the figures to be neither."""
    if other := _says(_NOT_SPOT, heading):
        return other[0].strip("_")
    return next((kind for kind in ("par", "spot") if _says(rf"\b{kind}\b", heading)), None)


def stated_divisor(heading: str) -> float | None:
    if _says(r"\b(in|rate|yield|spot)_(bps?|basis_points)\b", heading):
        return 10_000.0
    return 100.0 if _says(r"\b(percent|per_cent|pct)\b", heading) else None


def is_plain(heading: str) -> bool:
    return bool(re.fullmatch(_PLAIN, plain(heading)))
