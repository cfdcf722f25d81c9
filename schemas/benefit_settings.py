"""The rules for increases, the assumed spouses and the expenses."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from .formulas import Formula
from .policies import CHANGEABLE, POLICY_NAMES
from .settings import Condition, Rate, Settings, as_decimal, day_of_year, nearest

Probability = Annotated[float, Field(ge=0, le=1)]
MAX_SHARE = 2


class IncreaseRule(Settings):
    index: str | None = None
    """The `[inflation]` index that it follows."""
    rate: Rate | None = None
    """A fixed yearly rate, in place of `index`."""
    floor: Rate | None = None
    """The least increase of an index."""
    cap: Rate | None = None
    """The greatest increase of an index."""
    on: str | None = None
    """A common increase date, such as `04-01`. Default: each anniversary of the start."""
    first: Literal["full", "proportionate"] = "full"
    """`proportionate` scales the first increase by the whole months since the start, over 12."""
    declared: dict[Annotated[int, Field(ge=1850, le=2400)], Rate] = {}
    """Increases already announced, by calendar year, such as `{ 2026 = 0.038 }`."""

    revalues: Literal["daily", "whole_years"] | None = None
    """Before the start: `daily`, or its `rate` for each of the `whole_years` from `on`."""

    @field_validator("on")
    @classmethod
    def _is_in_every_year(cls, on: str) -> str:
        return day_of_year(on)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.index is None) == (self.rate is None):
            raise ValueError("give one of `index` and `rate`")
        if self.index is None and (self.floor, self.cap) != (None, None):
            raise ValueError("`floor` and `cap` are for an `index`; leave them out")
        if self.floor is not None and self.cap is not None and self.floor > self.cap:
            raise ValueError("`floor` is above `cap`; correct one of them")
        if self.revalues == "whole_years" and (self.index or self.declared or not self.on):
            raise ValueError("whole_years needs `rate` and `on`, and nothing `declared`")
        return self

    @property
    def common_date(self) -> date | None:
        """Its `on`, in a year that is not a leap year."""
        return date.fromisoformat(f"2001-{self.on}") if self.on else None


def _may_be_changed(formulas: dict[str, Formula]) -> dict[str, Formula]:
    for name in formulas:
        if name not in CHANGEABLE:
            hint = (
                "Derive it under [policies]." if name in POLICY_NAMES else nearest(name, CHANGEABLE)
            )
            raise ValueError(f"{name} is not a term that can be changed here. {hint.strip()}")
    return formulas


# Formulas for the policies as they are stored.
Changes = Annotated[dict[str, Formula], AfterValidator(_may_be_changed)]


class Conditional(Settings):
    when: Condition = {}
    """Policy columns and the value, or list of values, that each must have; or a formula."""


class Spouse(Conditional):
    probability: Probability | dict[Annotated[float, Field(ge=0)], Probability] = 1.0
    """That there is a spouse; or by the first life's age, such as `{ 60 = 0.85, 90 = 0.5 }`."""
    age_difference: int = Field(default=0, ge=-50, le=50)
    """The spouse's age less the first life's, in whole years."""
    survivor_share: float | None = Field(default=None, ge=0, le=MAX_SHARE)
    """For a policy that gives none."""

    @field_validator("probability", mode="wrap")
    @classmethod
    def _one_message(cls, given: object, check: Callable[[object], object]) -> object:
        with suppress(ValueError):
            if (probability := check(given)) != {}:
                return probability
        raise ValueError("give a number from 0 to 1, or one for each age: { 60 = 0.85, 90 = 0.5 }")


class Expense(Conditional):
    per_policy: float = Field(default=0.0, ge=0, le=1e9)
    """A yearly amount for each person, while any of their policies runs."""
    inflation: float | str = 0.0
    """The yearly growth of `per_policy`, or the name of an index."""
    share: float = Field(default=0.0, ge=0, lt=0.5)
    """A share of the benefits' EPV."""

    @field_validator("inflation")
    @classmethod
    def _is_a_rate_or_a_name(cls, growth: float | str) -> float | str:
        return growth if isinstance(growth, str) else as_decimal(growth)
