"""Comparing the names that people give things, and listing them in messages."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from dewitt.schemas.settings import Code


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """Lower-case words with no accents, joined by underscores."""
    letters = unicodedata.normalize("NFKD", name.replace("%", " percent ")).casefold()
    if not letters.isascii():
        letters = "".join(c for c in letters if not unicodedata.combining(c))
    return "_".join(re.findall(r"[^\W_]+", letters))


def squeezed(name: str) -> str:
    return plain(name).replace("_", "")


def listed(choices: Iterable[object], most: int = 24) -> str:
    names = [f'"{choice}"' for choice in dict.fromkeys(choices)]
    if len(names) > most:
        names = [*names[: most - 4], "…", *names[-3:]]
    return ", ".join(names)


def code_text(code: Code | date) -> str:
    return f"{code:.15g}" if isinstance(code, float) else str(code)
