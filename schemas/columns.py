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


def polars_schema(columns: tuple[Column, ...]) -> pl.Schema:
    return pl.Schema({column.name: column.dtype for column in columns})
