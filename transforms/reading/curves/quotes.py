"""A curve as its file writes it, before anything is assumed about it."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Quote:
    term: float
    text: str
    value: float | None
    row: int


@dataclass(frozen=True)
class Quotes:
    """`label` chooses it among the file's others. `heading` is all that the file says about it.

    `term_headings` are the headings of its terms, where those lie across the page.
    """

    points: list[Quote]
    label: str
    heading: str
    dated: date | None = None
    term_headings: tuple[str, ...] = ()
