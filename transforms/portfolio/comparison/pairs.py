"""Two valuations side by side."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import polars as pl

from dewitt.schemas.ledger_tables import ABSENT, TRANSACTIONS
from dewitt.schemas.results import LISTED_EXITS, POLICIES, POLICY_VALUES, REJECTS
from dewitt.transforms.lake.corrections import corrections
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.sql.queries import match_policies
from dewitt.transforms.portfolio.valuing.values import epvs

from .links import Links, links
from .roll_forward import Period


@dataclass(frozen=True)
class Comparison:
    """`target` is where the results go: the later date, in a lake that is being staged.

    `stored` opens any of the `stored_dates`. `ledger` is where the earlier date's ledger is, if not
    with it. `exits` are known beside those that the later date lists.
    """

    earlier: Valuation
    later: Valuation
    target: Valuation
    stored_dates: list[date]
    stored: Callable[[date], Valuation]
    ledger: Valuation | None = None
    exits: pl.DataFrame | None = None

    def on(self, name: str) -> "Comparison":
        earlier, later, target = (each.on(name) for each in (self.earlier, self.later, self.target))
        pair = replace(self, earlier=earlier, later=later, target=target)
        # These need no basis, so they are found once.
        vars(pair).update(matches=self.matches, links=self.links)
        return pair

    @property
    def wanted(self) -> list[str]:
        """The bases on which the dates are to be compared."""
        asked = {"movements", "experience"}
        return [each.name for each in self.later.each_basis() if asked & set(each.config.analyses)]

    @property
    def possible(self) -> bool:
        return bool(self.earlier.partitions() and self.later.partitions())

    @cached_property
    def period(self) -> Period:
        earlier, later = self.earlier, self.later
        return Period(earlier.day, later.day, earlier.basis(), later.basis())

    @cached_property
    def matches(self) -> pl.DataFrame:
        files = (each.files(POLICIES) for each in (self.earlier, self.later))
        return match_policies(*files, start=self.earlier.day, end=self.later.day)

    @cached_property
    def absent(self) -> pl.DataFrame:
        return (self.ledger or self.earlier).read(ABSENT)

    @cached_property
    def links(self) -> Links:
        return links(self.earlier, self.later, self.matches, self.absent)

    @cached_property
    def listed_exits(self) -> pl.DataFrame:
        listed = self.later.read(LISTED_EXITS)
        both = pl.concat(
            [listed, listed.clear() if self.exits is None else self.exits], how="diagonal"
        )
        return both.unique("policy_id", keep="first", maintain_order=True)

    @cached_property
    def transactions(self) -> pl.DataFrame:
        return self.later.read(TRANSACTIONS)

    @cached_property
    def rejected(self) -> pl.Series:
        return self.later.read(REJECTS)["policy_id"]

    def later_rows(self, number: int, size: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """For each row of an earlier partition, the later policy and its `values`, or nulls if it
        has gone."""
        matches = self.matches.filter(earlier_part=number).drop_nulls()
        found = matches.partition_by("later_part", as_dict=True) or {(0,): matches}
        policies, figures = [], []
        for (part,), rows in found.items():
            policies.append(self.later.partition(POLICIES, part)[rows["later_row"]])
            figures.append(values(self.later, part)[rows["later_row"]])
        earlier_rows = pl.concat(rows["earlier_row"] for rows in found.values())
        order = pl.Series(dtype=pl.Int64).clear(size)
        order.scatter(earlier_rows, pl.int_range(len(earlier_rows), eager=True))
        new, closing = (
            pl.concat(each).select(pl.all().gather(order)) for each in (policies, figures)
        )
        return new, closing


def values(valuation: Valuation, number: int) -> pl.DataFrame:
    """Each `epv` is by today's rules. The `correction` is what it has gained on the stored one."""
    stored = valuation.partition(POLICY_VALUES, number, "^(epv|expenses)$")
    if all(each.tables for each in corrections(valuation)):
        return stored.with_columns(correction=0.0)
    epv = epvs(valuation.partition(POLICIES, number), valuation.basis(), valuation.day)
    return stored.with_columns(epv=epv, correction=epv - stored["epv"])
