"""A file of records in any format, as its headers and batches of text cells."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from .dates import EPOCH_1900

# Where files are joined, the rows of each are numbered from a multiple of this.
FILE_ROWS = 2**32


@dataclass(frozen=True)
class Source:
    """`batches` takes the positions of the numeric columns. It can be called more than once.

    A number that the file holds as a number is written there with an exponent, such as `1.234e0`,
    so that nobody need wonder whether its point separates thousands.
    """

    headers: Sequence[str]
    batches: Callable[[frozenset[int]], Iterator[pl.DataFrame]]
    encoding: str = "utf-8"
    # Counted only for text that is held in memory.
    rows: int = 0
    # The positions of dates that the file holds as dates, known once its batches have been read.
    typed_dates: Collection[int] = ()
    # Named only where several are read.
    sheet: str = ""
    unread_sheets: Sequence[str] = ()
    is_workbook: bool = False
    # Unless the settings say what to do with them.
    hidden_rows: Sequence[int] = ()
    epoch: date = EPOCH_1900
