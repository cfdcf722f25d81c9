"""The one fund that the summary, the report and the dashboard lead with."""

from typing import NamedTuple

import polars as pl

CONFIDENCE = 0.95
# By method: how many kinds of risk it allows for, and what it does not.
_CHANCE_ALONE = "the level and the trend of mortality, interest and inflation"
_METHODS = {
    "normal": (0, _CHANCE_ALONE),
    "exact": (1, _CHANCE_ALONE),
    "systematic": (2, "the trend of mortality, interest and inflation"),
    "trend": (2, "the level of mortality, interest and inflation"),
    "market": (2, "the level and the trend of mortality"),
    "all": (3, "defaults, errors in the data and changes in expenses or in law"),
}


class Headline(NamedTuple):
    method: str
    fund: float
    leaves_out: str


def headline(funds: pl.DataFrame, normal_fund: float) -> Headline:
    """The widest of the whole book's funds, which may be none. Of two as wide, the larger."""
    rows = funds.filter(confidence=CONFIDENCE).select("method", "fund").rows()
    found = {"normal": normal_fund} | dict(rows)
    method = max(found, key=lambda name: (_METHODS[name][0], found[name]))
    left_out = _METHODS[method][1]
    if method == "all" and "trend" not in found:
        left_out = f"the trend of mortality, {left_out}"
    return Headline(method, found[method], f"It leaves out the risks of {left_out}.")
