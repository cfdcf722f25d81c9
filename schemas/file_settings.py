"""The keys that pick one series of figures out of a file."""

import re
from typing import Literal

from pydantic import field_validator

from .settings import Code, Settings

_DIVISORS = {"decimal": 1.0, "percent": 100.0, "permille": 1000.0}


class FileChoice(Settings):
    sheet: str | None = None
    """The sheet of a workbook."""
    column: str | None = None
    """The column: its heading or letter; for a table, some of its words, or `ultimate`."""
    scale: float | str | None = None
    """What figures are divided by: a number, `percent`, `per mille` or `decimal`."""

    @field_validator("scale")
    @classmethod
    def _is_a_scale(cls, scale: float | str | None) -> float | None:
        if scale is None:
            return None
        text = re.sub(r"[\s_,]|(?<=r)-", "", str(scale).lower())
        try:
            number = _DIVISORS.get(text) or float(text.removeprefix("per"))
        except ValueError:
            number = 0.0
        if not 0 < number < float("inf"):
            raise ValueError("use a number such as 1000, or percent, per mille or decimal")
        # 0.001 can only mean what 1000 does.
        return number if number >= 1 else float(f"{1 / number:.12g}")

    @property
    def divisor(self) -> float | None:
        return None if self.scale is None else float(self.scale)


class TableChoice(FileChoice):
    where: dict[str, Code] = {}
    """Values that pick one table out of a long file, such as `{ year = 2006 }`."""
    select_by: Literal["selection_age", "attained_age"] | None = None
    """Whether a select table's rows are by `selection_age` or `attained_age`."""
