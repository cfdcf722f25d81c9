"""What every section of the configuration has in common."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, WrapValidator

from .formulas import Formula

Code = str | bool | int | float
When = Mapping[str, Code | list[Code]] | Formula


def codes_in(when: When) -> Mapping[str, Code | list[Code]]:
    """A formula lists none."""
    return {} if isinstance(when, Formula) else when


def _table_or_formula(given: object, as_table: Callable[[object], object]) -> object:
    return Formula(str(given)) if isinstance(given, str | Formula) else as_table(given)


if TYPE_CHECKING:
    Condition = When
else:
    # A union would give two messages for each fault.
    Condition = Annotated[
        dict[str, Code | list[Code]],
        WrapValidator(_table_or_formula),
        PlainSerializer(lambda when: str(when) if isinstance(when, Formula) else when),
    ]

# A yearly rate this large is taken for a percentage typed as a number.
RATE_LIMIT = 0.5


def as_decimal(rate: float) -> float:
    if abs(rate) >= RATE_LIMIT:
        raise ValueError(f"{rate:g} would be {rate:.0%} a year; write {rate:g}% as {rate / 100:g}")
    return rate


Rate = Annotated[float, Field(strict=True), AfterValidator(as_decimal)]


def in_percent(rate: float) -> str:
    return f"{rate * 100:.6g}%"


class Settings(BaseModel):
    """Unknown keys are refused. Each field's docstring is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known name most like a mistyped one."""
    known = list(known)
    spelt = {each.lower(): each for each in known}
    close = difflib.get_close_matches(name.lower(), spelt, 1, 0.5)
    return f" Did you mean {spelt[close[0]]}?" if close else f" The choices are {', '.join(known)}."


def day_of_year(text: str) -> str:
    try:
        return f"{date.fromisoformat(f'2001-{text}'):%m-%d}"
    except ValueError:
        raise ValueError('write a month and day that every year has, such as "04-01"') from None
