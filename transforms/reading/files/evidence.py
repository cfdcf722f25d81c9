"""Deciding between two ways to read a column, from all of its cells."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import polars as pl

from dewitt.schemas.errors import InputError

EITHER = "either"
# So many cells that are written one way are not slips of the hand, however long the file.
CONVINCING = 20


@dataclass
class Evidence:
    """How many cells allow only one reading or `EITHER`, and the first row of each kind."""

    counts: Counter[str] = field(default_factory=Counter)
    first_rows: dict[str, int] = field(default_factory=dict)

    def add(self, cells: pl.DataFrame, readings: dict[str, pl.Expr]) -> None:
        (one, as_one), (other, as_other) = readings.items()
        kind = (
            pl.when(as_one & as_other)
            .then(pl.lit(EITHER))
            .when(as_one)
            .then(pl.lit(one))
            .when(as_other)
            .then(pl.lit(other))
        )
        distinct = cells.group_by("cell").agg(pl.len(), pl.min("row"))
        kinds = distinct.with_columns(kind=kind).drop_nulls().group_by("kind")
        for name, count, row in kinds.agg(pl.sum("len"), pl.min("row")).sort("row").iter_rows():
            self.counts[name] += count
            self.first_rows.setdefault(name, row)

    @property
    def proven(self) -> list[str]:
        return [name for name, _ in self.counts.most_common() if name != EITHER]

    def decide(self, others: Collection["Evidence"], default: str, where: str, remedy: str) -> str:
        """The column's own reading; failing that, the one that the file's other columns prove."""
        proven = self.proven or list({name for other in others for name in other.proven})
        if EITHER not in self.counts:
            return self.proven[0] if self.proven else default
        # One mistyped cell must not outweigh the rest of the file.
        against = sum(o.counts[name] for o in others for name in o.proven if name not in proven)
        if len(proven) == 1 and self.proven and against > self.counts[proven[0]]:
            raise InputError(
                f"{where}: row {self.first_rows[proven[0]]} is written the opposite way to the "
                f"file's other columns, and would change how the rest are read. {remedy}"
            )
        if len(proven) == 1:
            witnesses = [self, *(other for other in others if other is not self)]
            support = sum(witness.counts[proven[0]] for witness in witnesses)
            if support >= _needed(self.counts[EITHER]):
                return proven[0]
            row = next(w.first_rows[proven[0]] for w in witnesses if proven[0] in w.first_rows)
            raise InputError(
                f"{where}: {self.counts[EITHER]:,} rows can be read in two ways. Row {row} allows "
                f"only one, but so few cells cannot settle it, as they may be mistyped. {remedy}"
            )
        clash = " and ".join(str(self.first_rows[name]) for name in self.proven)
        cause = f"rows {clash} are written in opposite ways" if clash else "no other row settles it"
        raise InputError(
            f"{where}: row {self.first_rows[EITHER]} can be read in two ways, and {cause}. {remedy}"
        )


def _needed(ambiguous: int) -> int:
    """The cells that it takes to settle so many others."""
    return 1 if ambiguous <= 3 else min(2 + ambiguous // 50, CONVINCING)
