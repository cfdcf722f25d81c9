"""What a report is made of. The page and the workbook show the same parts, so they agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .drawing import Spec

MINUS = "−"


@dataclass(frozen=True)
class Figure:
    """A number, and how it is written. A `signed` one is a change, and shows its plus."""

    value: float | None
    decimals: int = 0
    signed: bool = False
    in_percent: bool = False
    grouped: bool = True

    def __str__(self) -> str:
        if self.value is None:
            return "–"
        form = f"{',' if self.grouped else ''}.{self.decimals}{'%' if self.in_percent else 'f'}"
        text = format(abs(self.value), form)
        is_zero = not any(digit in text for digit in "123456789")
        return (
            text
            if is_zero
            else (MINUS if self.value < 0 else (("+") if (self.signed) else "")) + text
        )


def percent(
    part: float | None, whole: float = 1.0, decimals: int = 1, *, signed: bool = False
) -> Figure:
    return Figure(part / whole if whole and part is not None else None, decimals, signed, True)


def chance_of(probability: float) -> str:
    """A model should never be read as giving a certainty."""
    ends = {probability > 0.999: "over 99.9%", probability < 0.001: "under 0.1%"}
    return ends.get(True) or str(percent(probability))


def short(value: float, signed: bool = False) -> str:
    """Such as 1.23bn."""
    units = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))
    size, unit = next(((size, unit) for size, unit in units if abs(value) >= size), (1, ""))
    scaled = value / size
    decimals = 0 if abs(scaled) >= 100 else 1 if abs(scaled) >= 10 and unit else 2
    return f"{Figure(scaled, decimals, signed)}{unit}"


Row = Sequence[str | Figure]


class Total(list[str | Figure]):
    """A row that is shown in bold."""


@dataclass(frozen=True)
class Table:
    """`style` is `people` if each row is about one person, and `pairs` for a long, narrow list."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    style: str = ""

    def is_text(self, column: int) -> bool:
        return not column or not any(isinstance(row[column], Figure) for row in self.rows)

    def with_columns(self, columns: Sequence[int]) -> "Table":
        rows = [
            (Total if isinstance(row, Total) else list)(row[at] for at in columns)
            for row in self.rows
        ]
        return replace(self, headings=[self.headings[at] for at in columns], rows=rows)


@dataclass(frozen=True)
class Chart:
    title: str
    spec: Spec


@dataclass(frozen=True)
class Section:
    """`key` is its anchor on the page and, with a capital, the name of its sheet."""

    key: str
    title: str
    lead: str
    parts: Sequence[Table | Chart] = ()

    @property
    def tables(self) -> list[Table]:
        return [part for part in self.parts if isinstance(part, Table)]
