"""What every section of the configuration has in common."""

import difflib
from collections.abc import Iterable

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Unknown keys are refused. Each field's docstring is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known name most like a mistyped one."""
    known = list(known)
    close = difflib.get_close_matches(name.lower(), known, 1, 0.5)
    return f" Did you mean {close[0]}?" if close else f" The choices are {', '.join(known)}."
