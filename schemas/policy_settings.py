"""The `[policies]` section of the configuration."""

from pydantic import Field

from .basis import Code
from .settings import Settings


class PolicySettings(Settings):
    files: list[str] = Field(min_length=1)
    """Paths or patterns of the policy extracts."""
    segments: list[str] = []
    """Columns to total by."""
    keep: list[str] = []
    """Other columns to carry to the results."""
    max_rejected: float = Field(0.0, ge=0, le=1)
    """Share of rows that may be rejected with the run still published."""
    columns: dict[str, str] = {}
    """Our column name = the header in the file."""
    values: dict[str, dict[str, Code]] = {}
    """For each column, the file's code = ours."""
    defaults: dict[str, Code] = {}
    """Values for an absent column or an empty cell."""
    date_format: str | None = None
    """How dates are written, such as `%d/%m/%Y`. Needed only where the file is ambiguous."""
