"""The valuation that a document reports on, and the terms in which it does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from dewitt.schemas.basis import MAIN
from dewitt.schemas.basis_settings import Document
from dewitt.schemas.config import Scenario
from dewitt.schemas.market_tables import ASSET_VALUES, FUNDING
from dewitt.schemas.policies import INSURED_SHARE, IS_IN_SERVICE
from dewitt.schemas.results import PORTFOLIO, RUNS
from dewitt.transforms.benefits.derived import derived
from dewitt.transforms.benefits.matching import matches
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.reading.basis import read_when

from .exhibits import Figure, short
from .privacy import FEWEST_PEOPLE, FOLLOWS_A_RULE, in_force, is_personal, names_anyone, people
from .wording import WORDS, Words, dated


@dataclass(frozen=True)
class Report:
    valuation: Valuation
    document: Document

    @cached_property
    def book(self) -> dict[str, Any]:
        return self.valuation.read(PORTFOLIO).row(0, named=True)

    @cached_property
    def funding(self) -> dict[str, Any] | None:
        """On the main basis, if there are assets."""
        if self.hides_insured and self.valuation.read(ASSET_VALUES).is_empty():
            return None
        return next(self.valuation.read(FUNDING).filter(basis=MAIN).iter_rows(named=True), None)

    @cached_property
    def run(self) -> dict[str, Any]:
        return self.valuation.read(RUNS).filter(run_id=self.book["run_id"]).row(0, named=True)

    @property
    def reserve(self) -> float:
        return float(self.book["reserve"])

    @property
    def words(self) -> Words:
        return WORDS[self.valuation.config.wording]

    @property
    def name(self) -> str:
        return self.valuation.config.name or f"Valuation of the {self.words.book}"

    @property
    def day(self) -> str:
        return dated(self.valuation.day)

    @property
    def fewest_people(self) -> int:
        return FEWEST_PEOPLE if self.is_for_board else 0

    @property
    def is_for_board(self) -> bool:
        return self.document == "board_report"

    @cached_property
    def policies(self) -> pl.DataFrame:
        return in_force(self.valuation)

    def hides(self, group: pl.Expr) -> bool:
        """Whether a figure of some policies must be left out, as a few people hold them. Where the
        policies have been dropped, that cannot be known."""
        if not self.is_for_board:
            return False
        return self.policies.is_empty() or 0 < people(self.policies.filter(group)) < FEWEST_PEOPLE

    @cached_property
    def scenarios_shown(self) -> list[Scenario]:
        """The user's own. The board is not shown one that changes only a few people's values."""

        def is_of_a_few(scenario: Scenario) -> bool:
            policies, day = self.policies, self.valuation.day
            if not (scenario.when or scenario.derive):
                return False
            if policies.is_empty() or is_personal(read_when(scenario), policies, day):
                return True
            before = policies.filter(matches(policies, read_when(scenario), day))
            after = derived(before, scenario.derive, day)
            changed = [after[name].ne_missing(before[name]) for name in scenario.derive]
            names = (name for formula in scenario.derive.values() for name in formula.names)
            moved = people(before.filter(pl.any_horizontal(not scenario.derive, *changed)))
            return names_anyone(names) or 0 < moved < FEWEST_PEOPLE

        scenarios = self.valuation.config.scenarios
        return [each for each in scenarios if not (self.is_for_board and is_of_a_few(each))]

    @cached_property
    def scenarios_of_a_few(self) -> list[str]:
        """The names of all that move only a few people's values."""
        config = self.valuation.config
        names = [each.name for each in config.scenarios if each not in self.scenarios_shown]
        for key, group in (("inflation_shift", FOLLOWS_A_RULE), ("pay_shift", IS_IN_SERVICE)):
            if self.hides(group):
                names += [each.name for each in config.all_scenarios if each.changes == {key}]
        return names

    @cached_property
    def hides_insured(self) -> bool:
        if not self.valuation.read(FUNDING)["insured"].sum():
            return False
        return self.hides(INSURED_SHARE > 0) or self.hides(INSURED_SHARE < 1)

    def money(self, amount: float | None, *, signed: bool = False) -> Figure:
        # A book of unit annuities would otherwise be all zeros and ones.
        return Figure(amount, 2 if self.reserve < 10_000 else 0, signed)

    def amount(self, amount: float, *, roughly: bool = False) -> str:
        """For a sentence."""
        text = short(amount) if roughly else str(self.money(amount))
        return "\N{NO-BREAK SPACE}".join(filter(None, (self.valuation.config.currency, text)))

    def in_money(self, title: str) -> str:
        """For a table or an axis."""
        currency = self.valuation.config.currency
        return title[0].upper() + title[1:] + ((f", in {currency}") if (currency) else "")
