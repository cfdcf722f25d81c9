"""The rules corrected since a date was stored, where they could change its figures."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import polars as pl

from dewitt.schemas.analysis_tables import COMPARISONS
from dewitt.schemas.basis import Basis
from dewitt.schemas.columns import Table
from dewitt.schemas.market_tables import ASSETS
from dewitt.schemas.policies import IS_IN_SERVICE
from dewitt.schemas.results import POLICIES, PORTFOLIO
from dewitt.schemas.settings import codes_in
from dewitt.schemas.tables import TABLES
from dewitt.transforms.benefits.commutation import is_waiting
from dewitt.transforms.benefits.matching import codes_of, entries_wanting

from .earlier import OWN
from .valuation import Valuation

# The first format in which all of these were right.
CORRECTED_IN = 4
_COMPARED = tuple(table.name for table in COMPARISONS)
_BY_SEGMENT = tuple(table.name for table in TABLES if table.by_segment)
_OF_ASSETS = ("asset_values", "funding", "hedging", "path_values", "adequacy", "surplus_movements")

_TIES = "ties that a last digit decided"
_OF_FUNDS = ("fund_requirements", "total_distribution", "adequacy", "capital")
# A book of so many policies was its own model points.
_ALL_TAKEN_UP_TO = 4000


class Correction(NamedTuple):
    """One with no `tables` changes the policies' values, and so every table. It can move a figure
    by at most the share `within`."""

    rule: str
    tables: Collection[str] = ()
    within: float = float("inf")

    def explains(self, table: Table, gap: float) -> bool:
        return (not self.tables or table.name in self.tables) and gap <= self.within


def corrections(stored: Valuation) -> list[Correction]:
    if stored.format() >= CORRECTED_IN:
        return []
    found = (each for basis in stored.bases().values() for each in _on_basis(stored, basis))
    return list(dict.fromkeys(found))


def _on_basis(stored: Valuation, basis: Basis) -> Iterator[Correction]:
    config, policies = stored.main.config, stored.scan(POLICIES)
    yield Correction("each event on its own date", _COMPARED)
    if any(name.startswith(OWN) for name in config.segments):
        yield Correction("a segment with the name of a policy column", _BY_SEGMENT)

    def has(condition: pl.Expr) -> bool:
        return bool(policies.select(condition.any()).collect().item())

    if has(pl.col("increases").is_in(basis.rules_with_history)):
        yield Correction("an increase that is partly known")
    is_temporary = pl.coalesce("term_years", "end_age").is_not_null()
    if basis.commutation and has(is_waiting(stored.day) & (is_temporary | basis.limits_cash)):
        yield Correction("cash at retirement")
    if basis.actives and has(IS_IN_SERVICE & (pl.col("late_increase") > 0)):
        yield Correction("a late increase in service")
    if _matches_despite_punctuation(policies, basis):
        yield Correction("a `when` that differs by punctuation")
    may_fall = pl.coalesce("death_benefit", "refund_amount", "joint_share").is_not_null()
    may_fall |= pl.col("survivor_share") > pl.col("member_share")
    if config.capital and (basis.risk_free != basis.curve or has(may_fall)):
        yield Correction("the capital and the risk margin", ("run_off", "capital"))
    if config.capital and any("fund" not in each.config.analyses for each in stored.each_basis()):
        yield Correction("the confidence of a margin with no funds", ("capital",))
    yield Correction(_TIES, _OF_FUNDS, 1e-3)
    if stored.read(PORTFOLIO)["policies"].item() > _ALL_TAKEN_UP_TO:
        yield Correction(_TIES, (*_OF_FUNDS, "run_off"), 0.05)
    if basis.spread and any(scenario.rate is not None for scenario in config.scenarios):
        yield Correction("a scenario's rate", ("sensitivities",))
    maturity = stored.read(ASSETS)["maturity_date"]
    if (maturity == maturity.dt.month_end()).any():
        yield Correction("the coupons of a month-end bond", (*_OF_ASSETS, "sensitivities"))


def _matches_despite_punctuation(policies: pl.LazyFrame, basis: Basis) -> bool:
    whens = [codes_in(when) for entries in basis.conditions.values() for when in entries]
    for name in basis.matched_columns:
        codes = [c for when in whens for c in codes_of(when.get(name, [])) if isinstance(c, str)]
        column = pl.col(name).cast(pl.String)
        values = policies.select(column.unique()).collect().to_series()
        written = {code.lower() for code in codes}
        for value, found in zip(values, entries_wanting(values, [[*codes]]), strict=True):
            if found and value.lower() not in written:
                return True
    return False
