"""A period as the sum of the nights in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from dewitt.schemas.analysis_tables import EXITS, MOVEMENTS, STEPS
from dewitt.schemas.ledger_tables import ACCRUALS
from dewitt.transforms.lake.valuation import Valuation


@dataclass(frozen=True)
class Night:
    """The totals of the ledger from one stored date to the next, however far apart they are."""

    start: date
    end: date
    steps: dict[str, float]
    exits: pl.DataFrame
    accruals: dict[str, float]

    @classmethod
    def stored_in(cls, valuation: Valuation) -> "Night | None":
        accruals = valuation.read(ACCRUALS)
        if accruals.is_empty():
            return None
        rows = valuation.read(MOVEMENTS)
        steps = dict(rows.select("step", "amount").rows())
        return cls(
            rows["previous_date"][0],
            valuation.day,
            steps,
            valuation.read(EXITS),
            accruals.row(0, named=True),
        )


def steps_over(nights: Sequence[Night]) -> dict[str, float]:
    """In order, with any step that one of the nights has."""
    found = {
        step: sum(night.steps.get(step, 0.0) for night in nights)
        for step in STEPS
        if any(step in night.steps for night in nights)
    }
    return found | {"opening": nights[0].steps["opening"], "closing": nights[-1].steps["closing"]}
