"""The benefits alone at one date, with what the accounts need to know of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.config import Scenario
from dewitt.schemas.results import POLICIES
from dewitt.transforms.assumptions.calendar import YEAR
from dewitt.transforms.assumptions.interest import discount_at
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.projection.cash_flows import equivalent_rates
from dewitt.transforms.portfolio.projection.projection import components_of, project
from dewitt.transforms.portfolio.sql.queries import sums_by
from dewitt.transforms.portfolio.valuing.values import PolicyBatch, epvs, shared_batches
from dewitt.transforms.threads import in_threads

YEARS_SHOWN = 10


class Obligation:
    def __init__(self, valuation: Valuation) -> None:
        self.valuation, self.basis = valuation, replace(valuation.basis(), expenses=())
        self.epv = float(valuation.totals["reserve"] - valuation.totals["expenses"])

    def _batches(self) -> Iterator[pl.DataFrame]:
        for number in self.valuation.partitions():
            policies = self.valuation.partition(POLICIES, number)
            parts = shared_batches(policies, self.basis, self.valuation.day)
            yield from (policies[rows] for rows in parts)

    def on(self, basis: Basis) -> float:
        values = in_threads(lambda rows: epvs(rows, basis, self.valuation.day), self._batches())
        return float(sum(each.to_numpy().sum() for each in values))

    def service_cost(self, years: float) -> float:
        def cost(policies: pl.DataFrame) -> float:
            described = PolicyBatch(policies, self.basis, self.valuation.day)
            return float(described.service_costs(years).to_numpy().sum())

        return sum(in_threads(cost, self._batches() if self.basis.actives else ()))

    def _projection(self, scenarios: Sequence[Scenario] = ()) -> dict[str, pl.DataFrame]:
        def projected(policies: pl.DataFrame) -> dict[str, pl.DataFrame]:
            described = PolicyBatch(policies, self.basis, self.valuation.day)
            none = pl.zeros(policies.height, pl.UInt32, eager=True)
            return project(described, components_of(described, none, none), scenarios)

        found = defaultdict(list)
        for sums in in_threads(projected, self._batches()):
            for name, rows in sums.items():
                found[name].append(rows)
        return {name: pl.concat(frames) for name, frames in found.items()}

    def accumulation(self, years: float) -> float:
        """Of a pension that has yet to start, on the basis's own curve."""
        return 1 / discount_at(self.basis.curve.before_start or self.basis.curve, years * YEAR)

    def rate(self, years: float) -> float:
        """The one that gives the EPV. With nothing yet earned, it is the curve's for the period."""
        curve = self.basis.curve
        if not self.epv or not (curve.terms[1:] or curve.before_start or self.basis.rate_column):
            return float(self.accumulation(years) ** (1 / years) - 1)
        months = sums_by(self._projection()["months"], ["group", "month"])
        months = months.filter(pl.col("expected_payment") > 0).with_columns(
            present_value=self.epv / pl.len()
        )
        return float(equivalent_rates(months, ["group"])["equivalent_rate"].item())

    def disclosures(self) -> dict[str, float]:
        """The duration, each scenario's change in the EPV, and the next years' payments. With a
        rate for each policy there are only the payments."""
        scenarios = [] if self.basis.rate_column else self.valuation.config.all_scenarios
        sums, found = self._projection(scenarios), {}
        timed, value = (sums["risks"][name].to_numpy().sum() for name in ("timed", "present_value"))
        if scenarios and value:
            stressed = dict(
                sums_by(sums["scenarios"].select("scenario", "epv"), ["scenario"]).rows()
            )
            found = {
                f"sensitivity_{s.name}": stressed[at] - value for at, s in enumerate(scenarios)
            }
            found = {"duration": timed / value} | found
        paid = dict(sums_by(sums["years"].select("year", "expected_payment"), ["year"]).rows())
        return found | {f"payments_year_{at + 1}": paid.get(at, 0.0) for at in range(YEARS_SHOWN)}
