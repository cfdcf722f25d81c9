"""Which entry of a list applies to each policy: the first whose `when` it matches."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.columns import FLAG
from dewitt.schemas.formulas import Formula
from dewitt.schemas.settings import Code, When
from dewitt.transforms.formulas import typed
from dewitt.transforms.reading.extracts.deriving import worked_out

_OF_A_LIFE = ("sex", "age", "birth_date")
# A table chosen by one of these describes the person, whom a cut in the benefit does not change.
SIZES = ("annual_amount", "amount_at_leaving", "salary")
_MARKS = r"[\s_.,/'’()‐–—-]+"
_BETWEEN_WORDS = re.compile(rf"(?<=[^\W\d]){_MARKS}(?=\w)|(?<=\d){_MARKS}(?=[^\W\d])")


def share_of_stored(name: str) -> str:
    """The column that tells how much a basis's formulas have changed one of the `SIZES`."""
    return f"#{name}_share"


def codes_of(wanted: Code | list[Code]) -> list[Code]:
    return wanted if isinstance(wanted, list) else [wanted]


def _folded(text: str) -> str:
    """Without case, accents, or the marks between words. A sign is kept, and so is a mark between
    two digits, since A- is not A and 1.5 is not 15."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _BETWEEN_WORDS.sub("", letters.strip().rstrip(".)"))


def entries_wanting(values: pl.Series, wanted: Sequence[list[Code]]) -> list[list[int]]:
    """For each value of a column, the positions of the lists of codes that have it.

    Case, spacing and punctuation do not count, unless two of the codes differ in nothing else.
    """
    texts = {code for codes in wanted for code in codes if isinstance(code, str)}
    spellings = Counter(map(_folded, texts))
    positions: dict[str | float, list[int]] = {}
    for at, codes in enumerate(wanted):
        for code in codes:
            if not isinstance(code, str):
                key = str(code).lower() if isinstance(code, bool) else code
            elif values.dtype.is_numeric():
                key = pl.Series([code]).cast(pl.Float64, strict=False).fill_null(float("nan"))[0]
            else:
                key = code if spellings[_folded(code)] > 1 else _folded(code)
            positions.setdefault(key, []).append(at)
    written = values.cast(pl.String)
    return [
        []
        if text is None
        else positions.get(text if spellings[_folded(text)] > 1 else _folded(text), [])
        + positions.get(number, [])
        for text, number in zip(written, written.cast(pl.Float64, strict=False), strict=True)
    ]


def holds(
    formula: Formula, policies: pl.DataFrame, day: date, life: str = ""
) -> tuple[pl.Series, pl.Series]:
    """Whether it is true of each policy, and whether it fails. A life is matched on its own sex
    and age."""
    policies = policies.with_columns(
        pl.col(name + life).alias(name) for name in formula if name in _OF_A_LIFE
    )
    for name in (name for name in SIZES if share_of_stored(name) in policies):
        share = pl.col(share_of_stored(name))
        stored = pl.when(share > 0, share != 1).then((pl.col(name) / share).round(6))
        policies = policies.with_columns(stored.otherwise(name).alias(name))
    values, failed = worked_out(typed(formula, policies.schema, FLAG), policies, day)
    return values.fill_null(False) & ~failed, failed


def first_match(
    policies: pl.DataFrame, entries: Sequence[When | None], day: date, life: str = ""
) -> pl.Series:
    """The entry's position, or null. None matches nothing."""
    tables = [None if isinstance(when, Formula) else when for when in entries]
    first = _first_table(policies, tables, life)
    for at, when in enumerate(entries):
        if isinstance(when, Formula):
            matched = pl.when(holds(when, policies, day, life)[0]).then(pl.lit(at, pl.Int64))
            first = pl.select(pl.min_horizontal(first, matched)).to_series()
    return first


def matches(policies: pl.DataFrame, when: When, day: date) -> pl.Series:
    return first_match(policies, [when], day).is_not_null()


def _first_table(
    policies: pl.DataFrame, entries: Sequence[Mapping[str, Code | list[Code]] | None], life: str
) -> pl.Series:
    names = list(dict.fromkeys(name for when in entries for name in when or ()))
    stated = (name + life if name == "sex" else name for name in names)
    absent = pl.Series(dtype=pl.String).clear(policies.height)
    keys = pl.DataFrame(
        {str(at): policies.get_column(n, default=absent) for at, n in enumerate(stated)}
    )
    distinct = keys.unique()
    # Sets of entries are the bits of a number, so that hundreds cost little more than one.
    usable = sum(1 << at for at, when in enumerate(entries) if when is not None)
    possible = [usable] * max(distinct.height, 1)
    for name, values in zip(names, distinct, strict=True):
        any_value = sum(1 << at for at, when in enumerate(entries) if name not in (when or ()))
        wanted = [codes_of((when or {}).get(name, [])) for when in entries]
        for row, found in enumerate(entries_wanting(values, wanted)):
            possible[row] &= any_value | sum(1 << at for at in set(found))
    first = [(bits & -bits).bit_length() - 1 if bits else None for bits in possible]
    if not names or policies.is_empty():
        return pl.repeat(first[0], policies.height, dtype=pl.Int64, eager=True)
    chosen = distinct.with_columns(entry=pl.Series(first, dtype=pl.Int64))
    return keys.join(chosen, keys.columns, nulls_equal=True, maintain_order="left")["entry"]


def is_matched(policies: pl.DataFrame, key: str, bases: Iterable[Basis], day: date) -> pl.Series:
    """Whether an entry of a list matches, in any basis."""
    entries = (first_match(policies, basis.conditions[key], day) for basis in bases)
    return pl.select(pl.coalesce(entries).is_not_null()).to_series()


def of_entry(entry: pl.Expr, values: Iterable[pl.Expr | float | None]) -> pl.Expr:
    """Each policy's, from a value for each entry."""
    return pl.coalesce(pl.when(entry == at).then(value) for at, value in enumerate(values))
