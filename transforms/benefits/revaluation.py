"""The growth of a deferred amount from the valuation date to the start."""

import polars as pl

from .annuity import INSTALMENT
from .contract import START, Contract
from .indices import Indices


def factor(indices: Indices, days: pl.Expr) -> pl.Expr:
    """So many days from now. It ends at the start."""
    return indices.at(
        indices.row("revaluation"), pl.min_horizontal(days, START).clip(lower_bound=0)
    )


def add(contract: Contract) -> Contract:
    if contract.lacks("revaluation"):
        return contract
    revalued = INSTALMENT * factor(contract.indices, START)
    return contract.with_amounts(opening=revalued, amount=revalued)
