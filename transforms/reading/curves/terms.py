"""Terms as people and publishers write them: `10`, `6 Mo`, `DGS10`, `10-year spot rate`."""

import re
from typing import NamedTuple

from dewitt.transforms.reading.files.wording import plain

LONGEST_TERM = 200

_PER_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
TERM_WORDS = "terms?|tenors?|maturity|maturities|plazo|prazo|laufzeit|maturite"
_UNIT_WORDS = {
    "y": "years?|anos|jahren?|annees",
    "m": "months|month$|meses|monaten?|mois",
    "d": "days|dias",
}
_NUMBER = r"\d+(?:[.,]\d+)?"
_UNIT = r"(?:days?|d|weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y)"
_PLAIN = re.compile(rf"({_NUMBER}(?:e[-+]?\d+)?)[\s_-]*({_UNIT})?", re.I)
# One or two parts, as in 1Y6M.
_WITH_UNIT = re.compile(
    rf"(?<!\d)(?<!\d[.,])({_NUMBER})[\s_-]*({_UNIT})(?:[\s_-]*(\d+)[\s_-]*(m)(?:onths?)?)?"
    # FRED ends the code of a par yield with P.
    r"(?!(?!p$)[a-z])",
    re.I,
)
_UNIT_FIRST = re.compile(
    r"(?:^|(?<=[\s_])|(?<=RIFLGFC))(months?|m|years?|y)[\s_]?(\d+)(?!\d)", re.I
)
_CODE_AND_YEARS = re.compile(rf"([^\W\d][^\d]*)({_NUMBER})")


class Term(NamedTuple):
    """`family` is the rest of the heading, which the terms of one curve share."""

    years: float
    family: str = ""
    has_unit: bool = True


def _years(number: str, unit: str) -> float:
    return float(number.replace(",", ".")) / _PER_YEAR[unit[0].lower()]


def unit_in(heading: str) -> str:
    """Of terms written as bare numbers, under a heading such as "Maturity in months"."""
    name = plain(heading)
    for unit, words in _UNIT_WORDS.items():
        if re.search(rf"(^|(^|_)({TERM_WORDS}|in|en)_)({words})($|_)", name):
            return unit
    return "y"


def is_term_heading(text: str) -> bool:
    units = "|".join(_UNIT_WORDS.values())
    return bool(
        re.fullmatch(rf"({TERM_WORDS}|years?|yrs?|months?)(_(in_|en_)?({units}))?", plain(text))
    )


def is_unit(text: str) -> bool:
    return bool(re.fullmatch(_UNIT, text, re.I))


def plain_term(text: str, unit: str = "y") -> float | None:
    """A number, with or without its unit, and nothing else."""
    if match := _PLAIN.fullmatch(text):
        years = _years(match[1], match[2] or unit)
        return years if years <= LONGEST_TERM else None
    term = term_in(text) if _WITH_UNIT.fullmatch(text) else None
    return term.years if term else None


def term_in(heading: str, unit: str = "y") -> Term | None:
    """The term that a heading or a code names. It may be longer than any real one."""
    if match := _PLAIN.fullmatch(heading):
        return Term(_years(match[1], match[2] or unit), "", bool(match[2]))
    if match := re.fullmatch(r"(?i)ZC(\d{3,4})YR", heading):
        # The Bank of Canada counts in hundredths of a year.
        return Term(int(match[1]) / 100, "ZC")
    # A description may be followed by its series' key, which is the more regular of the two.
    heading = key[1] if (key := re.search(r"\((\w+(?:\.\w+){3,})\)", heading)) else heading
    if match := _WITH_UNIT.search(heading):
        years = _years(match[1], match[2]) + (_years(match[3], match[4]) if match[3] else 0)
    elif match := _UNIT_FIRST.search(heading):
        years = _years(match[2], match[1])
    elif match := _CODE_AND_YEARS.fullmatch(heading):
        return Term(_years(match[2], unit), match[1].strip(" _-"), False)
    else:
        return None
    rest = heading[: match.start()] + heading[match.end() :]
    return Term(years, " ".join(rest.split()).strip("_-"))
