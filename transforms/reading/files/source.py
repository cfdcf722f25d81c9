"""A file of records in any format, as its headers and batches of text cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from .dates import EPOCH_1900


@dataclass(frozen=True)
class Source:
    """`batches` takes the positions of the numeric columns. It can be called more than once.

    A number that the file holds as a number is written there with an exponent, such as `1.234e0`,
    so that nobody need wonder whether its point separates thousands.
    """

    headers: Sequence[str]
    batches: Callable[[frozenset[int]], Iterator[pl.DataFrame]]
    encoding: str = "utf-8"
    # Named only where several are read.
    sheet: str = ""
    unread_sheets: Sequence[str] = ()
    is_workbook: bool = False
    hidden_rows: Sequence[int] = ()
    epoch: date = EPOCH_1900
