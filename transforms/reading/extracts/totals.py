"""Rows of an extract that are not policies: totals, which are checked, rules and notes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError

_LABEL = (
    r"(?i)^(?:(?:grand|sub)[ -]?)?(?:totals?|totaal|sum|summe|gesamt(?:summe)?|insgesamt)"
    r"(?:\s*:?$|[\s:(]+[^0-9]|[\s:(]+[0-9,.]+ \pL)|\pL totals?:?$"
)


def is_labelled_total(cells: pl.DataFrame, layout: dict[str, int]) -> pl.Expr:
    """On raw cells: the id says "Total", or there is no id and some other cell does."""
    policy_id = pl.col(str(layout["policy_id"]))
    no_birth = (
        pl.col(str(layout["birth_date"])).is_null() if "birth_date" in layout else pl.lit(True)
    )
    others = (
        [name for name in cells.columns if name.isdigit()]
        if cells.select(policy_id.has_nulls()).item()
        else []
    )
    label = pl.any_horizontal(False, *(pl.col(name).str.contains(_LABEL) for name in others))
    return (
        no_birth
        & pl.when(policy_id.is_null()).then(label).otherwise(policy_id.str.contains(_LABEL))
    ).fill_null(False)


def begins_with_total(cells: pl.DataFrame) -> pl.Expr:
    """On raw cells: the first that is not empty says "Total"."""
    first = pl.coalesce(name for name in cells.columns if name.isdigit())
    return first.str.contains(_LABEL).fill_null(False)


@dataclass
class Totals:
    """Follows a column through a file. A total covers the rows since the last one, or all."""

    path: Path
    name: str
    overall: float = 0.0
    since_last: float = 0.0
    unreadable: bool = False
    checked: list[int] = field(default_factory=list)

    def matches(self, stated: float) -> bool:
        # A total may be rounded to whole units.
        sums = (self.overall, self.since_last)
        return any(abs(stated - total) <= 0.5 + 1e-9 * abs(total) for total in sums)

    def among(self, rows: pl.DataFrame, ends_file: bool) -> list[int]:
        """The `row` of each total. One that is not `labelled` counts if it is last, is of `nobody`,
        and its `amount` adds up. An amount that could not be read is `faulty`."""
        labelled, amounts = rows["labelled"], rows["amount"]
        candidates = labelled.arg_true().to_list()
        if ends_file and rows.height and rows["nobody"][-1] and not labelled[-1]:
            candidates.append(rows.height - 1)
        found, begin = [], 0
        for at in candidates:
            self._add(rows[begin:at])
            stated, number, begin = amounts[at], rows["row"][at], at + 1
            if stated is not None and self.matches(stated):
                self.checked.append(number)
            elif not labelled[at]:
                continue
            elif stated is not None and not self.unreadable:
                raise InputError(
                    f"{self.path}, row {number}: the total of {self.name} is {stated:,.2f}, but "
                    f"the rows add up to {self.since_last:,.2f}. "
                    "Rows may be missing; export it again."
                )
            self.since_last = 0.0
            found.append(number)
        self._add(rows[begin:])
        return found

    def _add(self, rows: pl.DataFrame) -> None:
        total = float(rows["amount"].sum())
        self.overall += total
        self.since_last += total
        self.unreadable |= rows["faulty"].any()


def without_rules(cells: pl.DataFrame, id_position: int, headers: Sequence[str]) -> pl.DataFrame:
    """Without the lines of dashes and the exactly repeated headers of a printed listing."""
    policy_id = pl.col(str(id_position))
    suspect = policy_id.str.starts_with("--") | (policy_id == headers[id_position])
    if not cells.select(suspect.any()).item():
        return cells
    texts = [pl.col(str(at)).fill_null("") for at in range(len(headers))]
    dashes = pl.all_horizontal(text.str.contains("^-*$") for text in texts)
    header = pl.all_horizontal(text == name for text, name in zip(texts, headers, strict=True))
    return cells.filter(~dashes & ~header)


def closing_notes(cells: pl.DataFrame) -> int:
    """How many rows at the end are a lone sentence, such as "End of report"."""
    texts = [name for name in cells.columns if name.isdigit()]
    alone = pl.sum_horizontal(pl.col(texts).is_not_null()) == 1
    is_note = alone & pl.col("0").str.contains(r"^[#*©]|\pL{2}[:,.]? .*\pL{2}|\pL: ").fill_null(
        False
    )
    return int(cells.tail(20).select(is_note.reverse().cum_min().sum()).item())
