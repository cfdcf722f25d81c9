"""Headers, cells and codes that go unread, yet suggest that they would change the reserve."""

import difflib
import re
from collections.abc import Iterator, Set

import polars as pl

from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files.wording import listed, plain, squeezed

from .headers import KNOWN

_CHANGES_THE_BENEFIT = re.compile(
    r"refund|cash_?back|protect|lump|index|inflat|overlap|proportion|commut|escalat|increase"
    r"|guarant|gtee|certain|spouse|partner|depend[ae]nt|surviv|revers|joint|death|deceased|died"
    r"|reval|defer|freq|rating|status|start|cease|expir|retir|leav"
    r"|(^|_)(nrd|nra|jt|incs|exit|vesting|rpi|cpi|lpi|cola|vp|term|end|mode|esc)(\d|_|$)"
)
_TRANCHE = re.compile(r"(^|_)((pre|post)_?\d\d|gmp)")
_COUNTS_POLICIES = re.compile(
    r"(^|_)(count|cnt|pols|weight|anzahl|nombre|aantal)(_|$)|^(n|lives|policies|members)$"
    r"|(^|_)(n|no|nr|num|number)_?(of_)?(pol|policies|lives|members|contracts|annuitants)(_|$)"
)
# Whole words, so that names and addresses do not match.
_BENEFIT_IN_A_CELL = (
    r"(?i)(?:^|[^\pL])(refund|cash.?back|value.?protect\pL*|lump.?sum|[rcl]pi|cola|index.?linked"
    r"|indexed|inflation|escalating|increasing|guaranteed?|certain|joint|survivor|reversionary"
    r"|[jc]&[slc]|deferred|temporary|deceased|dead|died)(?:[^\pL]|$)"
)
# The columns that value a benefit, by the words that suggest it.
_VALUED_BY = {
    r"refund|cash.?back|protect|\bvp": "refund and refund_amount",
    r"reval": "revaluation, which names an [increases] rule",
    r"index|inflat|[rcl]pi": "increases, which names an [increases] rule",
    r"escalat|increas|cola|incs": "escalation_rate, or increases",
    r"nr[ad]|retir": "start_date",
    r"overlap": "overlap",
    r"proportion": "proportionate",
    r"lump": "death_benefit, or guarantee_paid",
    r"guarant|gtee|certain": "guarantee_years",
    r"spouse|partner|depend|surviv|revers|joint|\bjt|marital": (
        "a second life's columns, or [[spouses]]"
    ),
}
# What the name of a payout option may imply, and the columns of which one must then be given.
_IMPLIED = {
    r"refund|cash.?back": ("refund",),
    r"certain|guarantee|c&[lc]": ("guarantee_years",),
    r"joint|survivor|j&s": ("survivor_share", "survivor_amount"),
    r"cola|escalating|increasing|[rcl]pi": ("escalation_rate", "escalation_amount", "increases"),
}


def _remedy(words: str = "") -> str:
    known = (how for mark, how in _VALUED_BY.items() if re.search(mark, words.lower()))
    advice = f"To value it, use {how}. " if (how := next(known, None)) else ""
    return f"{advice}Map it in `columns`, or list it in `ignore` under [policies]."


def not_valued(name: str, benefit: str) -> str:
    return (
        f'Column "{name}" is carried as text, and not valued as {benefit}. To do both, carry it '
        f'as {benefit}_type, with columns = {{ {benefit} = "{name}", {benefit}_type = "{name}" }}.'
    )


def header_warning(header: str) -> str | None:
    if _TRANCHE.search(plain(header)):
        return (
            f'Column "{header}" is ignored but may be of a tranche of pension. Give each tranche a '
            "row of its own, or list it in `ignore` under [policies]."
        )
    near = difflib.get_close_matches(squeezed(header), KNOWN, 1, 0.8)
    if near and not plain(header).startswith("jt_"):
        return f'Column "{header}" is ignored but looks like {KNOWN[near[0]]}. {_remedy()}'
    if _CHANGES_THE_BENEFIT.search(plain(header)):
        return f'Column "{header}" is ignored but may change the benefit. {_remedy(header)}'
    return None


def cell_warning(header: str, cells: pl.DataFrame) -> str | None:
    """`cells` has `row` and `cell`. Only the word that matched is quoted, never the cell."""
    cell = pl.col("cell")
    if _COUNTS_POLICIES.search(plain(header)):
        count = cell.str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
        for row, _ in cells.filter(count != 1).head(1).iter_rows():
            return (
                f'Column "{header}" looks like a count of policies (row {row}), and is not '
                "applied: each row is valued as one policy. Multiply the amounts by it, or list "
                "it in `ignore` under [policies]."
            )
    found = cells.filter(cell.str.contains(_BENEFIT_IN_A_CELL)).head(1)
    for row, word in found.with_columns(cell.str.extract(_BENEFIT_IN_A_CELL)).iter_rows():
        return (
            f'Column "{header}" is ignored, but row {row} says "{word}": it may hold a benefit '
            f"that is not valued. {_remedy(word)}"
        )
    return None


def option_warnings(settings: PolicySettings, read: Set[str]) -> Iterator[str]:
    """Of codes that are translated for some of the terms that they name, but not for all.

    `read` has the policy columns that the file gives.
    """
    translated = (name for name in settings.values if name in read)
    codes = dict.fromkeys(code for name in translated for code in settings.values[name])
    for words, names in _IMPLIED.items():
        if set(names).isdisjoint({*read, *settings.defaults}):
            word = rf"(?i)(?<![a-z])(?<!no )(?:{words})"
            if named := [code for code in codes if re.search(word, code)]:
                yield (
                    "The codes in `values` speak of a benefit that is not valued: "
                    f"{listed(named, len(named))}. Give {' or '.join(names)} too, in `columns` and "
                    "`values` under [policies], or in `defaults` if no policy has it."
                )
