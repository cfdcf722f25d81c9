"""What the headings and age labels in publishers' tables mean."""

import re

from dewitt.transforms.reading.files.wording import plain

from .series import OTHER, SEXES, meaning

OLDEST = 200

_AGE_HEADING = re.compile(
    r"(?:(?:exact|attained|att|issue|select|selection|entry|vollendetes)_)?"
    r"(?:ages?|x|y|alter|altersjahr|edad(?:es)?|eta|leeftijd|idades?|row_column)"
    r"(?:_(?:x|years?|in_years|interval|group|last_birthday|nearest_birthday|at_entry|at_issue|exac?tas?))*"
)
_AGE = re.compile(
    r"(?:[≤<]=?\s*|age\s*)?(\d{1,3})(?:[.,]0+)?(?:\s*(?:[-–—]|to)\s*\d{1,3})?"
    r"\s*(?:jahre?|jaar|ans?|a[ñn]os?|anni|år|years?|yrs?)?\s*"
    r"(\+|(?:and|or|&|und|et|ou|[yoe]|en|of)\s*"
    r"(?:older|over|above|up|more|mehr|älter|plus|mais|m[aá]s|oltre|pi[uù]|ouder))?",
    re.IGNORECASE,
)
_UNDER_ONE = re.compile(
    r"(?:<|under|less than|unter|moins d.|menos de)\s*(?:1|un)\b.*", re.IGNORECASE
)
# On the continent, a woman's age is y.
_SYMBOL = re.compile(
    r"(?<![A-Za-z])n?(?:([A-Za-z])[ _]?(?:[(\[] ?)?[xX]|([qlpdeLT])_?[(\[]?y)(?![A-Za-z])"
    r"|^([qlmp])$"
)
# The force of mortality, select survivors, and figures for another age than the row's.
_NOT_AT_AGE_X = re.compile(
    r"(?<![A-Za-z])(?:(?:mu|μ|µ)(?:[ _(]?x|$)|l_?\[x|(?:^|[lq]_?[({]?)x ?\+ ?\d)", re.I
)
_IN_WORDS = {
    "mx": r"central|death_rate_m|tasa_de_mortalidad",
    OTHER: r"expect|erwartung|esperan|verwachting|person_years|number_dying|deaths|exposure"
    r"|gestorbene|obitos|defunciones|force_of|fuerza_de|forca_de|hazard_rate",
    "px": r"survival_(prob|rate)|probability_of_surviv|uberlebenswahr|probabilite_de_survie",
    "qx": r"probability_of_d|death_prob|mortality|sterbewahr|quotient|death_rate|sterftekans"
    r"|de_muerte|d[ei]_morte",
    "lx": r"surviving|survivors|number_of_lives|uberlebende|survivants|levenden"
    r"|supervivientes|sobreviv",
}
BY_BIRTH = re.compile(
    r"birth_year|year_of_birth|born|cohort|naissance|geburt|yob|table_de_generation"
)
# The Human Mortality Database's titles: what the figures are, and how they are arranged.
HMD_TITLE = re.compile(
    r"(death_rates?|deaths|exposures?_to_risk|population_size|life_expectancy)"
    r"_(?:by_)?(period|cohort|1_year|lexis|\d+x\d+)"
)
_BY_PERIOD = re.compile(r"(^|_)(period|calendar)")


def are_birth_years(title: str, headings: str, sheet: str) -> bool:
    """A title may speak of period and cohort tables both, and the nearer words then decide."""
    near, everything = plain(f"{headings} {sheet}"), plain(f"{title} {headings} {sheet}")
    if _BY_PERIOD.search(everything):
        return bool(BY_BIRTH.search(near) and not _BY_PERIOD.search(near))
    return bool(BY_BIRTH.search(plain(f"{title} {headings}")))


def measure_in_preamble(text: str) -> str:
    """Where the columns are years or sexes, the lines above them say what the figures are."""
    words, symbols = plain(text), set(re.findall(r"\(([qlmp]x)\)", text.lower()))
    if "qx" in symbols or "improvement" in words:
        return ""
    if hmd := HMD_TITLE.search(words):
        return "mx" if hmd[1].startswith("death_rate") else OTHER
    symbols |= {"mx"} if re.search("central_(death_|mortality_)?rate", words) else set()
    return symbols.pop() if len(symbols) == 1 else ""


def _in_words(heading: str) -> str:
    """As `plain`, for a heading that may run its words together, as IssueAge does."""
    return plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading))


def is_note(text: str) -> bool:
    return bool(
        re.match(r"(?i)(notes?|nb|n\.b\.|sources?|remarque|hinweis|quelle|fuente) ?:", text)
    )


def band_end(text: str) -> int | None:
    match = re.search(r"\d\s*(?:[-–—]|to)\s*(\d{1,3})", text)
    return int(match[1]) if match else None


def is_age_heading(text: str) -> bool:
    parts = _in_words(re.sub(r"(?<=\w) \(.*\)$", "", text)).split("_")
    name = "_".join(part for part in parts if meaning(part) not in SEXES)
    return 0 < len(text) < 40 and bool(_AGE_HEADING.fullmatch(name))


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
    if symbol := re.fullmatch(r"(?i)q_?\[x(?:-\d+)?\](?:\+(\d+))?", text.replace(" ", "")):
        return int(symbol[1] or 0)
    match = re.fullmatch(r"(?i)(?:durations?|dur\.?|year)?\s*(\d{1,2})", text)
    return int(match[1]) if match else None


def is_ultimate(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)ult(?:\.|imate)?|(?:durations?|dur\.?)?\s*\d+\s*\+", text))


def is_ultimate_symbol(text: str) -> bool:
    """As in a textbook: qx+2 after q[x] and q[x]+1, or qx after q[x] and q[x-1]+1."""
    return bool(re.fullmatch(r"(?i)q_?[({]?x(?:\+\d+)?[)}]?", text.replace(" ", "")))


def measure_of(label: str) -> str:
    """Capitals matter, as lx counts survivors and Lx years lived, unless all is in capitals."""
    if _NOT_AT_AGE_X.search(label):
        return OTHER
    for match in _SYMBOL.finditer(label):
        symbol = match[1] or match[2] or match[3]
        symbol = symbol.lower() if symbol == "Q" or match[0].isupper() else symbol
        if symbol in "qlmp":
            return f"{symbol}x"
        if symbol in "dLTeaADMNCSR":
            return OTHER
    return next((name for name, words in _IN_WORDS.items() if re.search(words, plain(label))), "")


def key_of(heading: str) -> str | None:
    """The name of a column that tells one table from another in a long layout."""
    name = _in_words(heading)
    if BY_BIRTH.search(name):
        return "birth_year"
    if name in ("year", "calendar_year", "jahr", "annee", "period", "time"):
        return "year"
    if re.fullmatch("(policy_|select_)?dur(ation)?|policy_year", name):
        return "duration"
    return "sex" if meaning(name) == "sex" else None
