"""The step that controls a valuation against its neighbours."""

import json
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from dewitt.flows.run.record import published_run
from dewitt.schemas.market_tables import FUNDING
from dewitt.schemas.results import CONTROLS, NOTICES, POLICY_VALUES, PORTFOLIO
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison.controls import (
    AHEAD,
    Control,
    Turnover,
    against_previous,
    comparison_note,
    is_against_another_date,
)

from .compare import Comparison, match


@dataclass
class Checked:
    """A date's controls, with a note of what it was compared with."""

    controls: list[Control] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [each.warning for each in self.controls if each.breached]

    def rows(self) -> pl.DataFrame:
        names = {column.name: CONTROLS.schema[column.name] for column in CONTROLS.own_columns}
        return pl.DataFrame([each[:-1] for each in self.controls], names, orient="row")


def control(pair: Comparison) -> Checked:
    """Of the later valuation. This matches the policies, where both dates have them."""
    earlier, later, turnover = pair.earlier, pair.later, None
    previous, current = map(_totals, (earlier, later))
    if pair.possible and earlier.day <= later.day:
        match(pair)
        turnover = _turnover(pair, current["policies"])
    identical = earlier.day != later.day and _extracts(earlier) == _extracts(later)
    return Checked(
        list(against_previous(later.config.controls, previous, current, identical, turnover)),
        [comparison_note(later.day, earlier.day, turnover)],
    )


def _totals(valuation: Valuation) -> dict[str, Any]:
    assets = valuation.read(FUNDING)["assets"].first()
    return valuation.read(PORTFOLIO).row(0, named=True) | {"assets": assets}


def _extracts(valuation: Valuation) -> list[str]:
    inputs = json.loads(published_run(valuation.lake, valuation.day)["inputs"])
    return sorted(entry["sha256"] for entry in inputs if entry["role"] == "policies")


def _turnover(pair: Comparison, policies: int) -> Turnover:
    matches, exits = pair.matches().collect(), 0
    for number in pair.earlier.partitions():
        in_force = pair.earlier.partition(POLICY_VALUES, number, "epv")["epv"] > 0
        stayed = matches.filter(earlier_part=number)["earlier_row"]
        exits += int(in_force.sum()) - int(in_force.gather(stayed).sum())
    return Turnover(exits, policies - matches["later_row"].count())


def restate_controls(stored: Valuation, target: Valuation, found: Checked) -> None:
    """Stage a published date's controls and notices, with these in place of its old comparison."""
    own = stored.read(CONTROLS).filter(control=AHEAD).drop("valuation_date")
    target.write(CONTROLS, pl.concat([found.rows(), own]))
    notices = stored.read(NOTICES).select("level", "message")
    kept = [row for row in notices.iter_rows() if not is_against_another_date(row[1])]
    rows = kept + [("note", n) for n in found.notes] + [("warning", w) for w in found.warnings]
    target.lake.write(NOTICES, stored.day, pl.DataFrame(rows, notices.schema, orient="row"))
