"""The user's own columns that have the name of one of ours.

Names such as `refund` and `status` were free for such use before they were ours, and still are. In
a file the user's column stands in the place of ours. In memory ours is there too, empty, and the
user's has a prefix; so only what reads the user's columns need know of them, through `named`.
"""

from collections.abc import Collection, Iterable
from typing import TypeVar

import polars as pl

from .columns import Column
from .policies import BENEFIT_NAMES, MEMBER_NAMES, POLICY_NAMES, RULE_COLUMNS
from .results import LATER_NAMES

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
_PREFIX = "#own "


def own_columns(names: Iterable[str], has_rules: bool, has_members: bool = False) -> list[str]:
    """Of the columns that a configuration names, those that are the user's own text. The names of
    rules are surely ours once there are rules, and a member's once the book is surely a scheme's.
    """
    free = set(BENEFIT_NAMES) - set(RULE_COLUMNS if has_rules else ())
    free |= set(() if has_members else MEMBER_NAMES)
    return [name for name in dict.fromkeys(names) if name in free or name not in POLICY_NAMES]


def named(name: str, columns: Collection[str]) -> str:
    """The column of a frame that a configuration means by a name."""
    return _PREFIX + name if _PREFIX + name in columns else name


def as_written(name: str) -> str:
    return name.removeprefix(_PREFIX)


def set_apart(rows: Frame, own: Iterable[str], ours: Iterable[Column]) -> Frame:
    """From the columns of a file to those in memory."""
    types = rows.collect_schema()
    theirs = [name for name in own if name in LATER_NAMES and types.get(name) == pl.String]
    rows = rows.rename({name: _PREFIX + name for name in theirs})
    return rows.with_columns(
        pl.lit(c.default, c.dtype).alias(c.name) for c in ours if c.name in theirs
    )


def in_place_of_ours(rows: pl.DataFrame, ours: Collection[str]) -> pl.DataFrame:
    """From the columns in memory to those of a file. SQL ignores case, and so does this."""
    taken = {as_written(name).lower() for name in rows.columns if name not in ours}
    return rows.drop(taken & set(ours)).rename(as_written)
