"""The sizes beyond which a run is refused at once, rather than left to run out of memory."""

from pathlib import Path

import polars as pl

from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError
from dewitt.schemas.own_columns import named

MOST_ENTRIES = 1000
MOST_EXTRACTS = 50_000
MOST_COMBINATIONS, MOST_WITH_MARKETS = 30_000, 500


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


def check_segments(config: Config, policies: pl.LazyFrame) -> None:
    """Each combination of segment values has a cash flow for every month, and a value on every
    path."""
    bases = map(config.on_basis, config.basis_names)
    if config.segments and (
        any("cash_flows" in basis.analyses for basis in bases) or config.markets
    ):
        columns = policies.collect_schema().names()
        segments = policies.select(named(name, columns) for name in config.segments)
        _refuse_over(
            MOST_WITH_MARKETS if config.markets else MOST_COMBINATIONS,
            segments.unique().select(pl.len()).collect().item(),
            f"Combinations of the values of {', '.join(config.segments)}",
            "Move a column from `segments` to `keep`, or leave out cash_flows and any [markets].",
        )
