"""What goes unread in a file, and yet may bear on the value."""

import re
from collections.abc import Iterator, Mapping, Sequence, Set

import polars as pl

from dewitt.schemas.notices import Notice, doubt, in_toml
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files import dates, numbers
from dewitt.transforms.reading.files.source import FILE_ROWS
from dewitt.transforms.reading.files.wording import listed, plain

from .cells import YEARS_AND_MONTHS, means_nothing

# The whole words that name each benefit, by the columns that can give it.
BENEFITS = {
    ("refund",): r"refunds?|cash.?back|value.?protect\w*",
    ("guarantee_years",): "guarantee[ds]?|certain|c&[lc]",
    ("survivor_share", "survivor_amount"): "joint|survivors?|spouses?|reversion(?:ary)?|j&[slc]",
    ("escalation_rate", "escalation_amount", "increases"): (
        r"[rcl]pi|cola|index.?linked|index(?:ed|ation)|inflation|escalat\w+|increas\w+"
    ),
    ("revaluation",): r"revalu\w+",
    ("frequency",): "frequency|monthly|quarterly",
    ("timing",): "arrears",
    ("start_date", "retirement_age"): "deferred",
    ("term_years", "end_age"): "temporary|bridging",
    ("death_benefit", "guarantee_paid"): "lump.?sum",
    ("death_date",): "deceased|dead|died",
    ("overlap",): "overlap",
    ("proportionate",): "proportion(?:ate)?",
}
_BENEFIT = rf"(?i)(?:^|[^\pL])({'|'.join(BENEFITS.values())})(?:[^\pL]|$)"
# So many different cells of a batch show whether a column is of figures.
_SAMPLE = 200
_CELL = pl.col("cell")


def _is_figure(cell: pl.Expr) -> pl.Expr:
    """A number, a date, a length of time, a fraction or anything with a percentage in it."""
    return pl.any_horizontal(
        numbers.parse_number(cell, numbers.POINT).is_not_null(),
        numbers.parse_number(cell, numbers.COMMA).is_not_null(),
        dates.parse_date(cell, dates.DAY_FIRST).is_not_null(),
        dates.parse_date(cell, dates.MONTH_FIRST).is_not_null(),
        dates.has_short_year(cell),
        cell.str.contains(YEARS_AND_MONTHS) | cell.str.contains(r"^\d+ ?/ ?\d+$|\d ?%"),
    )


def _why_in_doubt(heading: str, cells: pl.DataFrame) -> str | None:
    """For an unread column, unless it is plain text. `cells` has `row` and `cell`. They may be
    personal, so only the word that names a benefit is quoted."""
    filled = cells.with_columns(_CELL.str.strip_chars()).filter(_CELL != "")
    sample = filled.head(50 * _SAMPLE).select(_CELL.unique(maintain_order=True).head(_SAMPLE))
    sample = sample.filter(~means_nothing(_CELL, "refund"))
    # An address that is only a number does not make its column one of figures.
    with_digits = sample.filter(_CELL.str.contains(r"\d"))
    if with_digits.height and with_digits.filter(_is_figure(_CELL)).height >= sample.height / 2:
        return "holds numbers or dates"
    words = plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading))
    if pl.Series([heading, words]).str.contains(_BENEFIT).any():
        return "names a benefit"
    naming = filled.filter(_CELL.str.contains(_BENEFIT)).head(1)
    for row, word in naming.select("row", _CELL.str.extract(_BENEFIT)).iter_rows():
        return f'says "{word}" in row {row % FILE_ROWS}'
    return None


def columns_in_doubt(batch: pl.DataFrame, unread: Mapping[int, str]) -> dict[str, str]:
    """Why, by heading. `unread` has the headings by their positions."""
    reasons = {
        heading: _why_in_doubt(heading, batch.select("row", cell=str(at)))
        for at, heading in unread.items()
    }
    return {heading: why for heading, why in reasons.items() if why}


def unread_doubt(
    reasons: Mapping[str, str], place: str, ignored: Sequence[str], section: str, advice: str
) -> Notice:
    """`ignored` is what the section's `ignore` lists already."""
    columns = "; ".join(f'"{heading}" {why}' for heading, why in reasons.items())
    return doubt(
        "unread_column",
        f"Not every column is read: {columns}.",
        f"ignore = {in_toml([*ignored, *reasons])}",
        section,
        place=place,
        advice=advice,
    )


def untranslated_benefits(settings: PolicySettings, read: Set[str], place: str) -> Iterator[Notice]:
    """Of codes that are translated for some of the terms that they name, but not for all.

    `read` has the policy columns that the file gives.
    """
    translated = (name for name in settings.values if name in read)
    codes = dict.fromkeys(code for name in translated for code in settings.values[name])
    for columns, words in BENEFITS.items():
        named = [code for code in codes if re.search(rf"(?i)(?<![a-z])(?<!no )(?:{words})", code)]
        if named and set(columns).isdisjoint({*read, *settings.defaults, *settings.derive}):
            yield doubt(
                "untranslated_benefit",
                "The codes in `values` speak of a benefit that is not valued: "
                f"{listed(named, len(named))}.",
                f'defaults.{columns[0]} = "none"    # if no policy has it',
                place=place,
                advice=f"Give {' or '.join(columns)} too, in `columns` and `values`.",
            )
