"""The one description of a column, from which validation, SQL comments and docs derive."""

from dataclasses import dataclass

import polars as pl

TEXT = pl.String()
NUMBER = pl.Float64()
WHOLE = pl.Int64()
DATE = pl.Date()
FLAG = pl.Boolean()
TIMESTAMP = pl.Datetime("us")


@dataclass(frozen=True)
class Column:
    name: str
    dtype: pl.DataType
    description: str
    unit: str = ""
    default: str | float | None = None

    @property
    def comment(self) -> str:
        return f"{self.description} Unit: {self.unit}." if self.unit else self.description


@dataclass(frozen=True)
class Table:
    """A table of the lake. Each also has `valuation_date`. A `detail` table grows with the book.

    `derived` columns are added in SQL, and are not in the files. Dates stored before the lake's
    format `since` lack the table.
    """

    name: str
    description: str
    own_columns: tuple[Column, ...]
    detail: bool = False
    derived: tuple[Column, ...] = ()
    since: int = 1

    @property
    def columns(self) -> tuple[Column, ...]:
        return (Column("valuation_date", DATE, "The date valued."), *self.own_columns)

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})
