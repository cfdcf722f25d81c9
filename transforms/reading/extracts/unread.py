"""Headers, cells and codes that go unread, yet suggest that they would change the reserve."""

import difflib
import re
from collections.abc import Iterator, Set
from typing import NamedTuple

import polars as pl

from dewitt.schemas.policies import MEMBER_NAMES
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files import numbers
from dewitt.transforms.reading.files.wording import listed, plain, squeezed

from .headers import KNOWN


class Benefit(NamedTuple):
    """The `columns` that value it. Its `names` are patterns that suggest it even in a cell or a
    code. In a header, so do its `stems`, and its `words` whole or abbreviated."""

    columns: tuple[str, ...]
    names: str
    stems: str = ""
    words: str = ""
    advice: str = ""


_BENEFITS = (
    Benefit(
        ("refund",),
        r"refund|cash.?back|value.?protect\w*",
        "protect",
        "vp refund",
        "refund and refund_amount",
    ),
    Benefit(("revaluation",), "", "reval", advice="revaluation, which names an [increases] rule"),
    Benefit(("start_date", "retirement_age"), "deferred", "retir|defer|start", "nra nrd vesting"),
    Benefit(("overlap",), "", "overlap"),
    Benefit(("proportionate",), "", "proportion"),
    Benefit(("death_benefit", "guarantee_paid"), "lump.?sum", "lump"),
    Benefit(
        ("guarantee_years",), "guaranteed?|certain|c&[lc]", "guarant", "gtee gtd gty guarantee"
    ),
    Benefit(
        ("survivor_share", "survivor_amount"),
        "joint|survivor|reversionary|j&[slc]",
        "spouse|partner|depend[ae]nt|widow|surviv|revers",
        "jt dep spse spouse survivor joint dependant",
        "a second life's columns, or [[spouses]]",
    ),
    Benefit(
        ("escalation_rate", "escalation_amount", "increases"),
        "[rcl]pi|cola|index.?linked|indexed|inflation|escalating|increasing",
        "index|inflat|escalat|increase",
        "esc incs escalation increases",
        "increases, which names an [increases] rule, or escalation_rate",
    ),
    Benefit(("death_date",), "deceased|dead|died", "death", "death"),
    Benefit(("term_years", "end_age"), "temporary", "cease|expir|bridg", "term end"),
    Benefit(("frequency",), "", "freq", "mode frequency"),
    Benefit((), "", "commut|rating|status|leav", "exit"),
)
# Whole words, so that names and addresses do not match.
_IN_A_CELL = rf"(?i)(?:^|[^\pL])({'|'.join(b.names for b in _BENEFITS if b.names)})(?:[^\pL]|$)"
_TRANCHE = re.compile(r"(^|_)((pre|post)_?\d\d|gmp)")
_COUNTS_POLICIES = re.compile(
    r"(^|_)(count|cnt|pols|weight|anzahl|nombre|aantal)(_|$)|^(n|lives|policies|members)$"
    r"|(^|_)(n|no|nr|num|number)_?(of_)?(pol|policies|lives|members|contracts|annuitants)(_|$)"
)
_NOT_MONEY = re.compile(r"(^|_)(id|no|nr|num|number|ref|code|zip|\w*phone|date|year|age)(_|$)")
_REMEDY = "Map it in `columns`, or list it in `ignore` under [policies]."
# Names such as count and salary are too like other words to be suggested.
_TELLING = [key for key, name in KNOWN.items() if name not in MEMBER_NAMES]
_CELL = pl.col("cell")


def _abbreviates(short: str, word: str) -> bool:
    """As `guar` and `grnt` do `guarantee`."""
    consonants = word[0] + re.sub("[aeiou]", "", word[1:])
    cut = len(short) > 3 and word.startswith(short)
    return short == word or cut or (len(short) > 2 and consonants.startswith(short))


def _advice(text: str) -> str | None:
    """What to do about the benefit that a header or a word suggests, if it suggests one."""
    spaced = plain(re.sub("(?<=[a-z])(?=[A-Z0-9])", " ", text))
    for benefit in _BENEFITS:
        if (
            (benefit.names and re.search(rf"(?i)(?<![a-z])({benefit.names})(?![a-z])", text))
            or re.search(benefit.stems, spaced)
            or any(_abbreviates(a, b) for a in spaced.split("_") for b in benefit.words.split())
        ):
            how = benefit.advice or " or ".join(benefit.columns)
            return f"To value it, use {how}. {_REMEDY}" if how else _REMEDY
    return None


def not_valued(name: str, benefit: str) -> str:
    return (
        f'Column "{name}" is carried as text, and not valued as {benefit}. To do both, carry it '
        f'as {benefit}_type, with columns = {{ {benefit} = "{name}", {benefit}_type = "{name}" }}.'
    )


def header_warning(header: str) -> str | None:
    if _TRANCHE.search(plain(header)):
        return (
            f'Column "{header}" is ignored but may be of a tranche of pension. Map it under '
            "[policies.tranches], or list it in `ignore` under [policies]."
        )
    near = difflib.get_close_matches(squeezed(header), _TELLING, 1, 0.8)
    if near and not plain(header).startswith("jt_"):
        return f'Column "{header}" is ignored but looks like {KNOWN[near[0]]}. {_REMEDY}'
    advice = _advice(header)
    return advice and f'Column "{header}" is ignored but may change the benefit. {advice}'


def cell_warning(header: str, cells: pl.DataFrame) -> str | None:
    """`cells` has `row` and `cell`. Only the word that matched is quoted, never the cell."""
    if _COUNTS_POLICIES.search(plain(header)):
        count = _CELL.str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
        for row, _ in cells.filter(count != 1).head(1).iter_rows():
            return (
                f'Column "{header}" looks like a count of policies (row {row}), and is not '
                "applied: each row is valued as one policy. Map it as count in `columns`, or "
                "list it in `ignore` under [policies]."
            )
    found = cells.filter(_CELL.str.contains(_IN_A_CELL)).head(1)
    for row, word in found.with_columns(_CELL.str.extract(_IN_A_CELL)).iter_rows():
        return (
            f'Column "{header}" is ignored, but row {row} says "{word}": it may hold a benefit '
            f"that is not valued. {_advice(word)}"
        )
    return None


def total_if_money(header: str, cells: pl.DataFrame) -> float:
    """Of numbers that reach 100, unless they are whole and all as long as one another, as codes,
    years and dates are. Otherwise 0."""
    first = cells.drop_nulls().head(200)
    if _NOT_MONEY.search(plain(header)) or not first["cell"].str.contains(r"\d").any():
        return 0.0
    marks = [numbers.parse_number(_CELL, mark) for mark in (numbers.POINT, numbers.COMMA)]
    number = max(marks, key=lambda read: first.select(read.count()).item())
    codes = _CELL.str.contains(r"^\d+$").all() & (_CELL.str.len_bytes().n_unique() == 1)
    named = bool(re.search("amount|amt|pension|benefit|annuity", plain(header)))
    likely = (number.count() > 0.8 * pl.len()) & (number.max() >= 100) & (~codes | named)
    return float(cells.select(number.sum()).item()) if first.select(likely).item() else 0.0


def option_warnings(settings: PolicySettings, read: Set[str]) -> Iterator[str]:
    """Of codes that are translated for some of the terms that they name, but not for all.

    `read` has the policy columns that the file gives.
    """
    translated = (name for name in settings.values if name in read)
    codes = dict.fromkeys(code for name in translated for code in settings.values[name])
    for columns, names, *_ in _BENEFITS:
        if names and set(columns).isdisjoint({*read, *settings.defaults}):
            word = rf"(?i)(?<![a-z])(?<!no )(?:{names})"
            if named := [code for code in codes if re.search(word, code)]:
                yield (
                    "The codes in `values` speak of a benefit that is not valued: "
                    f"{listed(named, len(named))}. Give {' or '.join(columns)} too, in `columns` "
                    "and `values` under [policies], or in `defaults` if no policy has it."
                )
