"""A file of records in any format, as its headers and batches of text cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl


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
