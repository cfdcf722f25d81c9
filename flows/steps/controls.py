"""The step that controls a valuation against its neighbours."""

import json
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

from dewitt.flows.run.record import notice_rows, published_run
from dewitt.schemas.market_tables import FUNDING
from dewitt.schemas.notices import Notice
from dewitt.schemas.results import CONTROLS, NOTICES, POLICY_VALUES, PORTFOLIO
from dewitt.schemas.run_settings import Controls
from dewitt.transforms.assumptions.changes import could_move_by
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison.controls import (
    A_MONTH,
    AHEAD,
    COMPARED,
    Control,
    Turnover,
    comparison_note,
    of_extracts,
    of_totals,
    of_turnover,
)
from dewitt.transforms.portfolio.comparison.pairs import Comparison


@dataclass
class Checked:
    """A date's controls, the date that it was compared with, and what else that showed."""

    controls: list[Control] = field(default_factory=list)
    compared_with: date | None = None
    others: list[Notice] = field(default_factory=list)

    @property
    def notices(self) -> list[Notice]:
        return [*self.others, *(each.notice for each in self.controls if each.breached)]

    def rows(self) -> pl.DataFrame:
        names = {column.name: column.dtype for column in CONTROLS.own_columns}
        rows = [
            (*each[:-1], None if each.control == AHEAD else self.compared_with)
            for each in self.controls
        ]
        return pl.DataFrame(rows, names, orient="row")


def control(pair: Comparison) -> Checked:
    """Of the later valuation."""
    earlier, later, turnover = pair.earlier, pair.later, None
    limits, (previous, current) = later.config.controls, map(_totals, (earlier, later))
    basis_changed = could_move_by(limits.max_reserve_change, earlier.basis(), later.basis())
    controls = list(of_totals(limits, previous, current, basis_changed))
    controls.append(of_extracts(limits, later.day, _same_since(earlier, later)))
    if pair.possible and earlier.day <= later.day:
        turnover = _turnover(pair, current["policies"])
        controls += of_turnover(limits, previous, later.day, turnover)
    return Checked(controls, earlier.day, [comparison_note(later.day, earlier.day, turnover)])


def _totals(valuation: Valuation) -> dict[str, Any]:
    assets = valuation.read(FUNDING)["assets"].first()
    return valuation.read(PORTFOLIO).row(0, named=True) | {"assets": assets}


def _same_since(earlier: Valuation, later: Valuation) -> date | None:
    """The first of the dates up to the earlier that had the later one's extracts. A month back is
    far enough."""
    extracts, since = _extracts(later.lake, later.day), None
    before = [day for day in earlier.lake.dates() if day < min(earlier.day, later.day)]
    for day in reversed([*before, earlier.day] if earlier.day != later.day else []):
        if _extracts(earlier.lake, day) != extracts:
            break
        since = day
        if (later.day - since).days >= A_MONTH:
            break
    return since


def _extracts(lake: Lake, day: date) -> list[str]:
    inputs = json.loads(published_run(lake, day)["inputs"])
    return sorted(entry["sha256"] for entry in inputs if entry["role"] == "policies")


def _turnover(pair: Comparison, policies: int) -> Turnover:
    matches, exits = pair.matches, 0
    for number in pair.earlier.partitions():
        in_force = pair.earlier.partition(POLICY_VALUES, number, "epv")["epv"] > 0
        stayed = matches.filter(earlier_part=number)["earlier_row"]
        exits += int(in_force.sum()) - int(in_force.gather(stayed).sum())
    return Turnover(exits, policies - matches["later_row"].count())


def restate_controls(stored: Valuation, target: Valuation, found: Checked) -> None:
    """Stage a published date's controls and notices, with these in place of its old comparison."""
    own = stored.read(CONTROLS).filter(control=AHEAD).drop("valuation_date")
    target.write(CONTROLS, pl.concat([found.rows(), own]))
    replaced = pl.col("code").is_in([COMPARED, *(Controls.model_fields.keys() - {AHEAD})])
    kept = stored.read(NOTICES).filter(~replaced.fill_null(False)).drop("valuation_date")
    target.write(NOTICES, pl.concat([kept, notice_rows(found.notices)]))
