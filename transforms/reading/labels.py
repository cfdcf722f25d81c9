"""What the headings and age labels in publishers' tables mean."""

import re

from .series import OTHER
from .wording import plain

OLDEST = 200

_AGE_HEADING = re.compile(
    r"(?:(?:exact|attained|att|issue|select|selection|entry|vollendetes)_)?"
    r"(?:ages?|x|alter|altersjahr|edad|eta|leeftijd|idade|row_column)"
    r"(?:_(?:x|years?|in_years|interval|group|last_birthday|nearest_birthday|at_entry|at_issue))*"
)
_AGE = re.compile(
    r"(?:[≤<]=?\s*|age\s*)?(\d{1,3})(?:[.,]0+)?(?:\s*(?:[-–—]|to)\s*\d{1,3})?"
    r"\s*(?:jahre?|ans?|years?|yrs?)?\s*"
    r"(\+|(?:and|or|&|und|et|ou)\s*(?:older|over|above|up|more|mehr|älter|plus))?",
    re.IGNORECASE,
)
_UNDER_ONE = re.compile(r"(?:<|under|less than|unter|moins d.)\s*(?:1|un)\b.*", re.IGNORECASE)
_SYMBOL = re.compile(r"(?<![A-Za-z])n?([A-Za-z])[ _]?[(\[]?[xX](?![A-Za-z])|^([qlmp])$")
_IN_WORDS = {
    "mx": r"central|death_rate_m",
    OTHER: r"expect|erwartung|esperance|person_years|number_dying|deaths|exposure|gestorbene",
    "qx": r"probability_of_d|death_prob|mortality|sterbewahr|quotient|death_rate",
    "lx": r"surviving|survivors|number_of_lives|uberlebende|survivants",
}
BY_BIRTH = re.compile(
    r"birth_year|year_of_birth|born|cohort|naissance|geburt|yob|table_de_generation"
)


def is_age_heading(text: str) -> bool:
    return 0 < len(text) < 40 and bool(_AGE_HEADING.fullmatch(plain(text)))


def age_of(text: str) -> tuple[int, bool] | None:
    """The age at which an interval begins, and whether it is open, as `110+` is."""
    if _UNDER_ONE.fullmatch(text):
        return 0, False
    match = _AGE.fullmatch(text)
    return (int(match[1]), bool(match[2])) if match and int(match[1]) <= OLDEST else None


def year_of(text: str) -> int | None:
    match = re.fullmatch(r"[≤<≥>]?=?\s*([12]\d{3})(?:\.0)?\s*(?:\+|and later|& later)?", text)
    return int(match[1]) if match else None


def duration_of(text: str) -> int | None:
    match = re.fullmatch(r"(?i)(?:durations?|dur\.?|year)?\s*(\d{1,2})", text)
    return int(match[1]) if match else None


def is_ultimate(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)ult(?:\.|imate)?|(?:durations?|dur\.?)?\s*\d+\s*\+", text))


def measure_of(label: str) -> str:
    """Capitals matter, as lx counts survivors and Lx years lived, unless all is in capitals."""
    for match in _SYMBOL.finditer(label):
        symbol = match[1] or match[2]
        symbol = symbol.lower() if symbol == "Q" or match[0].isupper() else symbol
        if symbol in "qlmp":
            return f"{symbol}x"
        if symbol in "dLTeaADMNCSR":
            return OTHER
    return next((name for name, words in _IN_WORDS.items() if re.search(words, plain(label))), "")


def key_of(heading: str) -> str | None:
    """The name of a column that tells one table from another in a long layout."""
    name = plain(heading)
    if BY_BIRTH.search(name):
        return "birth_year"
    if name in ("year", "calendar_year", "jahr", "annee", "period", "time"):
        return "year"
    if name in ("duration", "policy_year"):
        return "duration"
    return "sex" if name in ("sex", "gender", "geschlecht", "sexe") else None


def divisor_in(text: str) -> float | None:
    """1,000 for a heading such as "qx per 1,000" or "1000 qx"."""
    text = re.sub(r"(?<=\d)[,. ](?=000)", "", text.lower())
    if match := re.search(
        r"(?:per|pour|je|pro|[x×*])\s*(10{2,6})\b|\b(10{2,6})\s*[x×*]?\s*q", text
    ):
        return float(match[1] or match[2])
    if re.search(r"‰|per ?mil|promille|per thousand", text):
        return 1000.0
    return (
        100.0
        if re.search(r"(?<![\d\s])\s*%|^%|\(per ?cent\)|in per ?cent|_percent", text)
        else None
    )
