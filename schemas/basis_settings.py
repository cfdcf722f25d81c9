"""The `[interest]` and `[[mortality]]` sections of the configuration."""

from pydantic import Field

from .basis import Code
from .settings import Settings


class InterestSettings(Settings):
    rate: float | None = None
    """A flat annual effective rate, such as 0.04."""
    curve: str | None = None
    """A file of rates by term, in place of `rate`."""
    spread: float = 0.0
    """Added to the rate, or to every spot rate."""


class MortalitySettings(Settings):
    when: dict[str, Code | list[Code]] = {}
    """Policy columns and the value, or list of values, that each must have."""
    table: str
    """A file, a bundled name such as `sult`, or `soa:2585`."""
    improvement: str | None = None
    """An improvement scale, named like a table."""
    base_year: int | None = None
    """The calendar year that the table's rates are for. Needed with `improvement`."""
    multiplier: float = Field(1.0, gt=0)
    """Scales the table's rates."""
