"""The sizes beyond which a run is refused at once, rather than left to run out of memory."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError
from dewitt.schemas.notices import Notice, note
from dewitt.transforms.portfolio.sql import queries

MOST_ENTRIES = 1000
MOST_EXTRACTS = 50_000
MOST_COMBINATIONS, MOST_WITH_MARKETS = 30_000, 500
MOST_PATH_VALUES = 5_000_000


def _refuse_over(most: int, count: int, what: str, remedy: str) -> None:
    if count > most:
        raise InputError(f"{what}: there are {count:,}, and the limit is {most:,}. {remedy}")


def check_entries(config: Config) -> None:
    for basis in map(config.on_basis, config.basis_names):
        for key in ("mortality", "increases", "spouses", "expenses"):
            remedy = "Merge those that are alike, or value the book in parts."
            _refuse_over(MOST_ENTRIES, len(getattr(basis, key)), f"Entries of `{key}`", remedy)


def check_extracts(paths: list[Path]) -> None:
    remedy = "Join them into fewer, or narrow the pattern."
    _refuse_over(MOST_EXTRACTS, len(paths), "Files that match `files` under [policies]", remedy)


def check_segments(config: Config, policies: pl.LazyFrame, paths: int) -> Iterator[Notice]:
    """Each combination of segment values has a cash flow for every month, and a value on every
    path. Yields a note if there are too many for the marts."""
    what = f"Combinations of the values of {', '.join(config.segments)}"
    segments = policies.select(config.segments)
    count = segments.unique().select(pl.len()).collect().item() if config.segments else 0
    if config.markets or any(
        "cash_flows" in config.on_basis(n).analyses for n in config.basis_names
    ):
        _refuse_over(
            MOST_WITH_MARKETS if config.markets else MOST_COMBINATIONS,
            count,
            what,
            "Move a column from `segments` to `keep`, or leave out cash_flows and any [markets].",
        )
    if config.markets:
        remedy = "Use fewer paths, or move a column from `segments` to `keep`."
        _refuse_over(MOST_PATH_VALUES, count * paths, f"{what}, times the paths", remedy)
    if count > queries.MOST_COMBINATIONS:
        yield note(
            f"{what}: {count:,} are too many for the schema bi, which has the whole book alone."
        )
