"""The keys that pick one series of figures out of a file."""

import codecs
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, field_validator, model_validator

from .settings import Code, Settings

_DIVISORS = {"decimal": 1.0, "percent": 100.0, "permille": 1000.0}


# Such as B5:D120. The last row may be left out.
CELLS = re.compile(r"([A-Z]{1,3})([1-9]\d*):([A-Z]{1,3})([1-9]\d*)?")


def known_encoding(name: str) -> str:
    try:
        b"".decode(name) or "a".encode(name)
    except LookupError:
        raise ValueError("not a known encoding; use a name such as cp1250") from None
    return codecs.lookup(name).name


class Layout(Settings):
    """Where a file's figures are, and what they are. With these, any rectangular file is read."""

    sheet: str | None = None
    """The sheet of a workbook."""
    cells: str | None = None
    """The block to read, such as `B5:D120`, or `B5:D` to the end. The rest is unread."""
    headings: list[Code] | None = None
    """What each of its columns is, as in `["age", "", "qx"]`. The block then has no row of them."""
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    """The text encoding, where it is not UTF-8 or Windows-1252 and has no byte-order mark."""

    @field_validator("cells")
    @classmethod
    def _is_a_range(cls, cells: str | None) -> str | None:
        if cells and not CELLS.fullmatch(cells := re.sub(r"[\s$]", "", cells.upper())):
            raise ValueError('give the first cell and the last, such as "B5:D120"')
        return cells

    @model_validator(mode="after")
    def _headings_have_a_block(self) -> Self:
        if self.headings and not self.cells:
            raise ValueError("`headings` needs `cells`, the block that they stand over")
        return self


class FileChoice(Layout):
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
