"""The one fund that the summary, the report and the dashboard lead with."""

from typing import NamedTuple

import polars as pl

CONFIDENCE = 0.95
_CHANCE_ALONE = "the level and the trend of mortality, interest and inflation"


class Method(NamedTuple):
    """`width` ranks the methods by how many kinds of risk they allow for."""

    width: int
    allows_for: str
    leaves_out: str


METHODS = {
    "normal": Method(0, "Chance in who dies when, with a normal distribution", _CHANCE_ALONE),
    "exact": Method(1, "The same risk, with the total's true distribution", _CHANCE_ALONE),
    "systematic": Method(
        2,
        "Chance, and the risk that the table is too high or too low for everyone",
        "the trend of mortality, interest and inflation",
    ),
    "trend": Method(
        2,
        "Chance, and the risk that mortality improves faster or more slowly than assumed",
        "the level of mortality, interest and inflation",
    ),
    "market": Method(
        2, "Chance, and the risks of interest and inflation", "the level and the trend of mortality"
    ),
    "all": Method(
        3,
        "All of these risks together",
        "defaults, errors in the data and changes in expenses or in law",
    ),
}


class Headline(NamedTuple):
    method: str
    fund: float
    leaves_out: str


def headline(funds: pl.DataFrame, normal_fund: float) -> Headline:
    """The widest of the whole book's funds, which may be none. Of two as wide, the larger."""
    rows = funds.filter(confidence=CONFIDENCE).select("method", "fund").rows()
    found = {"normal": normal_fund} | dict(rows)
    method = max(found, key=lambda name: (METHODS[name].width, found[name]))
    left_out = METHODS[method].leaves_out
    if method == "all" and "trend" not in found:
        left_out = f"the trend of mortality, {left_out}"
    return Headline(method, found[method], f"It leaves out the risks of {left_out}.")
