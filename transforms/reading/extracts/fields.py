"""A column of an extract, read as one of the policy columns."""

from dataclasses import dataclass

import polars as pl

from dewitt.schemas.columns import NUMBER, TEXT, WHOLE, Column
from dewitt.schemas.policy_settings import UNITS, PolicySettings
from dewitt.schemas.settings import Code
from dewitt.transforms.reading.files.wording import code_text

from .cells import HEADING


@dataclass(frozen=True)
class Field:
    """Tranches that read a column alike have one field, so that it is read once."""

    column: Column
    at: int
    heading: str
    codes: tuple[tuple[str, Code], ...]
    unit: str | None

    @classmethod
    def of(cls, column: Column, at: int, heading: str, settings: PolicySettings) -> "Field":
        codes = tuple(settings.values.get(column.name, {}).items())
        return cls(column, at, heading, codes, settings.units.get(column.name))

    @property
    def label(self) -> str:
        is_ours = self.column.name != HEADING
        return in_words(self.column.name, self.heading) if is_ours else f'"{self.heading}"'

    @property
    def is_numeric(self) -> bool:
        return self.column.dtype in (NUMBER, WHOLE)

    @property
    def scale(self) -> float:
        return UNITS.get(self.unit or "", 1)

    @property
    def text(self) -> pl.Expr:
        """Its cells, with the user's codes translated, whatever their case and spaces."""
        text = pl.col(str(self.at))
        if not self.codes:
            return text
        ours = {" ".join(theirs.lower().split()): self._cell(code) for theirs, code in self.codes}
        words = text.str.strip_chars().str.to_lowercase().str.replace_all(r"\s+", " ")
        key = words.str.replace(r"^(.*\d)e0$", "${1}")
        return key.replace_strict(ours, default=text, return_dtype=TEXT)

    def _cell(self, code: Code) -> str | None:
        """A number of ours is put in the column's unit, and reads so with either decimal mark."""
        if isinstance(code, str) or not self.is_numeric:
            return code_text(code) or None
        return f"{code / self.scale:.16e}"


def in_words(name: str, heading: str | None) -> str:
    """A column as a message names it: with the file's own heading, where that is another."""
    return name if heading in (None, name) else f'{name} ("{heading}")'
