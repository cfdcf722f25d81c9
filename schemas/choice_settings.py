"""The `[[commutation]]` and `[[actives]]` entries, and the tables by age that they hold."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .benefit_settings import Conditional, Probability
from .file_settings import TableChoice

# Each is more likely to be a slip, such as a percentage, than to be meant.
MAX_ACCRUAL, MAX_FACTOR, MAX_SCALING = 0.5, 100, 10
MAX_AGE = 120
UK_LUMP_SUM_ALLOWANCE = 268_275.0
AgeTable = dict[float, float]


class AgeFile(TableChoice):
    table: str
    measure: Literal["factor", "reduction", "level", "rise"] | None = None
    """For `factors`, `factor` or `reduction`. For `salary_scale`, `level` or a yearly `rise`."""
    beyond: Literal["level", "zero"] | None = None
    """What the figure is at ages beyond the table's ends."""


def _by_age(given: Any) -> AgeTable | AgeFile:
    if isinstance(given, str | Path):
        return AgeFile(table=str(given))
    if isinstance(given, AgeFile) or (isinstance(given, dict) and "table" in given):
        return AgeFile.model_validate(given)
    try:
        points = given.items() if isinstance(given, dict) else [(0, given)]
        return dict(sorted((float(age), float(figure)) for age, figure in points))
    except (TypeError, ValueError):
        raise ValueError(
            'give a number, a file, or a figure for each age: { 60 = 0.3, "62.5" = 0.2 }'
        ) from None


ByAge = Annotated[AgeTable | AgeFile, BeforeValidator(_by_age)]


def fault_in(key: str, table: AgeTable) -> tuple[float, str] | None:
    """The first age at which the table for a key is wrong, and how."""
    most = {"factor": MAX_FACTOR, "factors": MAX_SCALING, "salary_scale": float("inf")}.get(key)
    for age, figure in table.items():
        if not 0 <= age <= MAX_AGE:
            return age, f"{age:g} is not an age; correct it"
        if most is None and not 0 <= figure <= 1:
            return age, (
                f"the chance {figure:g} at age {age:g} is outside 0 to 1; write 5% as 0.05, "
                "divide a service table's counts by lx, or give a file's `scale`"
            )
        if most and not 0 < figure < most:
            return age, f"{figure:g} at age {age:g} is not above 0 and below {most:g}; correct it"
    if not table:
        return 0, "there is no figure; give at least one age"
    if key == "retirement" and (table[last := max(table)] < 1 or not last):
        return last, "the last age must have a chance of 1, as in { 60 = 0.3, 65 = 1 }"
    return None


class WithAgeTables(Conditional):
    """Once a basis has been read, no table is an `AgeFile`."""

    TABLES: ClassVar[tuple[str, ...]]

    @model_validator(mode="after")
    def _tables_are_sound(self) -> Self:
        for key in self.TABLES:
            if isinstance(table := getattr(self, key), dict) and (fault := fault_in(key, table)):
                raise ValueError(f"`{key}`: {fault[1]}")
        return self

    def table(self, key: str) -> AgeTable:
        return dict(getattr(self, key) or {})


class Commutation(WithAgeTables):
    TABLES = ("factor",)

    share: Probability | Literal["maximum"]
    """Of the pension, given up. 1 is a lump-sum election. `maximum` is 20 / (20 + 3 × factor)."""
    factor: ByAge
    """Cash for each 1 a year given up: a number, a table by age at the start, or a file."""
    probability: Probability = 1.0
    """That the member takes the cash."""
    limit: float | None = Field(default=None, gt=0)
    """The most cash for one person. Default: 268,275 with `maximum`, and otherwise none."""

    @property
    def most_cash(self) -> float | None:
        return self.limit or (UK_LUMP_SUM_ALLOWANCE if self.share == "maximum" else None)

    @field_validator("share", mode="before")
    @classmethod
    def _is_a_share(cls, share: object) -> object:
        if share != "maximum" and not (isinstance(share, int | float) and 0 <= share <= 1):
            raise ValueError('give a number from 0 to 1, such as 0.25, or "maximum"')
        return share


class Actives(WithAgeTables):
    TABLES = ("salary_scale", "retirement", "withdrawal", "factors")

    accrual: float | None = None
    """The part of `salary` earned in a year, such as `"1/80"`. The column `accrual` comes first."""
    growth: str | None = None
    """The `[increases]` rule by which pay grows. Without one, it does not."""
    salary_scale: ByAge | None = None
    """Pay by age from promotion, in any unit."""
    average_years: int = Field(default=1, ge=1, le=40)
    """The pension is on the mean of the rates of pay at leaving and whole years before."""
    average_lag: float = Field(default=0.0, ge=0, le=10)
    """Years by which those dates are moved back. 0.5 averages each year's earnings."""
    member_rate: float = Field(default=0.0, ge=0, lt=0.5)
    """The share of pay that the member contributes."""
    retirement: ByAge | None = None
    """The chance of retiring on each listed birthday. Default: 1 at `retirement_age`."""
    withdrawal: ByAge | None = None
    """The chance of leaving with a deferred pension at each whole age. Default: none."""
    factors: ByAge | None = None
    """Scales the pension by the age at its start, against that at `retirement_age`."""

    @field_validator("accrual", mode="before")
    @classmethod
    def _is_a_fraction(cls, accrual: str | float | None) -> float | None:
        try:
            number = None if accrual is None else float(Fraction(accrual))
        except (TypeError, ValueError, ArithmeticError):
            number = -1.0
        if number is not None and not 0 <= number < MAX_ACCRUAL:
            raise ValueError('write the part of pay earned in a year, such as "1/80" or 0.0125')
        return number
