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


# The `segment` of the whole book's rows, and of those for each combination of segment values.
WHOLE_BOOK, COMBINED = "all", "*"
EMPTY_SEGMENT = "(empty)"
VALUATION_DATE = Column("valuation_date", DATE, "The date valued.")
BASIS = Column("basis", TEXT, "The name of the basis.")
SEGMENT = (
    Column("segment", TEXT, "The column that the book is split by."),
    Column("value", TEXT, f"Its value; `{EMPTY_SEGMENT}` where a policy has none."),
)


@dataclass(frozen=True)
class Table:
    """A table of the lake. A `detail` table grows with the book.

    One that is `by_basis` has the rows of every basis. One that is `by_segment` too has those of
    the whole book, of each segment's values, and perhaps of their combinations.

    `derived` columns are added in SQL, and are not in the files. Dates stored before the lake's
    format `since` lack the table.
    """

    name: str
    description: str
    own_columns: tuple[Column, ...]
    detail: bool = False
    by_basis: bool = False
    by_segment: bool = False
    derived: tuple[Column, ...] = ()
    since: int = 1

    @property
    def folder(self) -> str:
        """Its plain name is a view of the main basis's whole book, which is safe to add up."""
        return f"all_{self.name}" if self.by_basis else self.name

    @property
    def columns(self) -> tuple[Column, ...]:
        basis = [BASIS] if self.by_basis else []
        return (VALUATION_DATE, *basis, *(SEGMENT if self.by_segment else ()), *self.own_columns)

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})
