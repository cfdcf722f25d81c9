"""The `[trend]` section of the configuration."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from .basis import MAX_POPULATIONS
from .benefit_settings import Conditional
from .formulas import Formula
from .settings import Settings, codes_in


class Population(Conditional):
    name: str | None = None
    """Its name in the results. Default: its `when`."""
    history: str | None = None
    """A file with the columns year, age, deaths and exposure."""
    deaths: str | None = None
    """In place of `history`: a file of deaths, such as the Human Mortality Database's."""
    exposures: str | None = None
    """The central exposures that go with `deaths`."""
    column: str | None = None
    """The column of those two files, such as `Male`; or in `history`, the value of a column sex."""
    sheet: str | None = None
    """The sheet of a workbook."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [bool(self.history), bool(self.deaths), bool(self.exposures)] not in (
            [True, False, False],
            [False, True, True],
        ):
            raise ValueError("give `history`, or both `deaths` and `exposures`")
        return self

    @property
    def label(self) -> str:
        return (
            self.name
            or (isinstance(self.when, Formula) and str(self.when))
            or ", ".join(f"{key} = {wanted}" for key, wanted in codes_in(self.when).items())
            or "all"
        )


class TrendSettings(Settings):
    model: Literal["lee_carter", "cbd"] = "lee_carter"
    """`lee_carter`, or `cbd` for Cairns–Blake–Dowd."""
    ages: list[int] = [45, 100]
    """The first and last age to fit."""
    years: list[int] | None = None
    """The first and last year to fit. Default: all that every population has."""
    exclude_years: list[int] = []
    """Years to leave out, such as `[2020, 2021]`."""
    populations: list[Population] = Field(min_length=1, max_length=MAX_POPULATIONS)

    @field_validator("ages", "years")
    @classmethod
    def _is_a_range(cls, ends: list[int]) -> list[int]:
        if len(ends) != 2 or not 0 <= ends[0] <= ends[1] - 2:
            raise ValueError("give the first and the last, at least two apart, such as [45, 100]")
        return ends

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({population.label for population in self.populations}) < len(self.populations):
            raise ValueError("two populations have one `when` or name; remove or rename one")
        return self
