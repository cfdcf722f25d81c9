"""The rows that have been read, by which each is accounted for once the faults are known."""

from collections import defaultdict

import numpy as np
import polars as pl

from dewitt.schemas.policies import TRANCHE
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.extracts.extract import Batch, Extract
from dewitt.transforms.reading.files.source import FILE_ROWS

_ROW = pl.col("row")


class RowsRead:
    """Until it is `placed`, a row's number counts from a multiple of `FILE_ROWS` for its file."""

    def __init__(self) -> None:
        self.files: list[str] = []
        self.lists_of_exits: list[str] = []
        self.sources: dict[str, PolicySettings] = {}
        self._headings: dict[str, dict[tuple[str | None, str], str]] = {}
        self._rows = [pl.DataFrame(schema={"row": pl.Int64, "gives": pl.Boolean})]
        self._amounts = defaultdict[str, list[pl.DataFrame]](list)
        self._first = 0

    def open(self, names: list[str], extract: Extract) -> None:
        self._first, self.files = len(self.files) * FILE_ROWS, self.files + names
        self._headings |= dict.fromkeys(names, extract.headings)
        self.sources |= {} if extract.lists_exits else dict.fromkeys(names, extract.settings)
        self.lists_of_exits += names if extract.lists_exits else []

    def entered(self, batch: Batch) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The policies and faults of some rows of the files last opened."""
        numbered = _ROW + self._first
        self._rows.append(batch.rows.with_columns(numbered))
        for heading, amounts in batch.amounts.items():
            self._amounts[heading].append(amounts.with_columns(self._rows[-1]["row"]))
        return batch.policies.with_columns(numbered), batch.faults.with_columns(numbered)

    def placed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the `file`, and the `row` in it."""
        files = pl.lit(pl.Series(self.files, dtype=pl.String))
        return rows.with_columns(_ROW % FILE_ROWS, file=files.gather(_ROW // FILE_ROWS))

    def counts(self) -> dict[str, int]:
        """Of each file's rows."""
        numbers = pl.concat(self._rows)["row"].to_numpy() // FILE_ROWS
        return dict(
            zip(self.files, np.bincount(numbers, minlength=len(self.files)).tolist(), strict=True)
        )

    def without_policies(self) -> pl.DataFrame:
        return self.placed(pl.concat(self._rows).filter(gives=False))

    def with_headings(self, faults: pl.DataFrame) -> pl.DataFrame:
        """A fault in a cell that several tranches read is told once."""
        keys, found = faults.select("file", TRANCHE, "field").unique(), []
        for file, tranche, name in keys.iter_rows():
            own = self._headings[file]
            # A fault of the whole row has no tranche, and a stacked file has none of these.
            tranche = tranche if (tranche, "policy_id") in own else next(iter(own))[0]
            found.append(own.get((tranche, name)))
        keys = keys.with_columns(heading=pl.Series(found, dtype=pl.String))
        named = faults.join(keys, ["file", TRANCHE, "field"], nulls_equal=True)
        return named.drop(TRANCHE).unique()

    def totals(self, faults: pl.DataFrame) -> pl.DataFrame:
        """The rows of `input_totals`."""
        firsts = {name: at * FILE_ROWS for at, name in enumerate(self.files)}
        rows = faults["row"] + faults["file"].replace_strict(firsts, return_dtype=pl.Int64)
        rejected, amount = _ROW.is_in(rows.implode()), pl.col("amount").fill_null(0)
        found, counts = [], list(self.counts().items())
        for heading, parts in self._amounts.items():
            file, *amounts = pl.concat(parts).select(
                _ROW // FILE_ROWS,
                read=amount,
                valued=amount * (pl.col("used") & ~rejected),
                rejected=amount * rejected,
            )
            # These add in order, so that threads cannot matter.
            sums = [np.bincount(file.to_numpy(), column.to_numpy()) for column in amounts]
            found += [(*counts[at], heading, *(s[at] for s in sums)) for at in file.unique()]
        names = ["source", "rows", "heading", "read", "valued", "rejected"]
        return pl.DataFrame(found, names, orient="row").sort("source", maintain_order=True)
