"""Tables known by name: the bundled ones, and the SOA's where `pymort` is installed."""

import html
import importlib.util
import re
import tomllib
from functools import cache
from pathlib import Path

import polars as pl

from dewitt import data
from dewitt.schemas.errors import InputError, MissingInputError
from dewitt.schemas.settings import nearest
from dewitt.transforms.storage import located

from .series import words

BUNDLED = Path(data.__file__).parent / "tables"
SOA_REMEDY = "Install the `soa` extra: pip install pymort"


@cache
def bundled() -> dict[str, dict[str, str]]:
    """The `name`, `source` and `content` of each bundled table, and any `soa` number."""
    return tomllib.loads((BUNDLED / "index.toml").read_text("utf-8"))


def soa_folder() -> Path | None:
    # Found without importing pymort, which would bring in pandas.
    package = importlib.util.find_spec("pymort")
    return Path(package.origin).parent / "table_xml" if package and package.origin else None


def locate(source: str, folder: Path) -> tuple[Path, dict[str, str]]:
    """The file that a name or path means, and what is known about it if it is bundled."""
    for name, about in bundled().items():
        if source.lower() in (name, f"soa:{about.get('soa')}"):
            return BUNDLED / f"{name}.csv", about
    if source.lower().startswith("soa:"):
        if (tables := soa_folder()) is None:
            raise InputError(f"{source} is not bundled. {SOA_REMEDY}")
        number = source[4:].strip()
        if not number.isdecimal() or not (path := tables / f"t{int(number)}.xml").is_file():
            raise InputError(
                f"{source}: there is no such SOA table. Search with `dewitt tables WORD`."
            )
        return path, {"source": f"Society of Actuaries, table {int(number)}"}
    if not (path := located(folder, source)).exists():
        hint = "" if path.suffix else f" Nor is it a bundled table.{nearest(source, bundled())}"
        raise MissingInputError(f"{path}: no such file. Check the path.{hint}")
    return path, {}


def search(query: str) -> pl.DataFrame:
    """The tables in whose name every word of the query begins a word."""
    tables = [(key, about["name"], about["content"]) for key, about in bundled().items()]
    folder = soa_folder()
    for path in sorted(folder.glob("t*.xml"), key=lambda p: int(p.stem[1:])) if folder else ():
        text = path.read_text("utf-8")
        name, content = (
            html.unescape(match[1]).strip()
            if (match := re.search(f"<{tag}[^>]*>([^<]*)", text))
            else ""
            for tag in ("TableName", "ContentType")
        )
        tables.append((f"soa:{path.stem[1:]}", name, content))

    def matches(table: tuple[str, str, str]) -> bool:
        own = words(" ".join(table))
        return all(any(word.startswith(wanted) for word in own) for wanted in words(query))

    schema = dict.fromkeys(("table", "name", "content"), pl.String)
    return pl.DataFrame(list(filter(matches, tables)), schema, orient="row")
