"""Arguments that several commands share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, Token

from dewitt.schemas.addresses import is_address
from dewitt.schemas.config import not_a_url
from dewitt.schemas.errors import UsageError


def _day(_: type, tokens: Sequence[Token]) -> date:
    text = tokens[-1].value
    try:
        parsed = date.fromisoformat(text)
    except ValueError:
        raise UsageError(f"{text} is not a date. Write YYYY-MM-DD.") from None
    if not 1900 <= parsed.year <= 2200:
        raise UsageError(f"{text} is not between 1900 and 2200.")
    return parsed


def a_date(meaning: str, flag: str | None = None) -> Parameter:
    return Parameter(name=flag, converter=_day, help=f"{meaning}, as YYYY-MM-DD.")


def destination(text: str) -> Path:
    """A file or folder to write."""
    try:
        return Path(not_a_url(text))
    except ValueError as error:
        raise UsageError(str(error)) from None


def destination_or_address(text: str) -> Path | str:
    return text if is_address(text) else destination(text)


def keys_and_values(texts: Sequence[str]) -> dict[str, str]:
    for text in (text for text in texts if "=" not in text):
        raise UsageError(f"Write {text} as KEY=VALUE.")
    return {key.strip(): value.strip() for key, _, value in (t.partition("=") for t in texts)}


ConfigFile = Annotated[Path, Parameter(help="The configuration file.")]
Today = Annotated[date | None, a_date("The valuation date, by default today", "--date")]
Latest = Annotated[date | None, a_date("The valuation date, by default the latest", "--date")]
First = Annotated[date, a_date("The first date", "--from")]
Last = Annotated[date, a_date("The last date", "--to")]
BasisName = Annotated[str, Parameter(name="--basis", help="A named basis.")]
Accept = Annotated[bool, Parameter(help="Go on despite any doubts, on today's readings.")]
Direct = Annotated[bool, Parameter(help="Run the same steps with no Prefect.")]
Format = Annotated[
    Literal["table", "csv", "json"],
    Parameter(name="--format", help="A table is for people. The others carry full precision."),
]
Picture = Annotated[str | None, Parameter(help="A file to draw it in, ending in .svg or .png.")]


@Parameter(name="*", group="Choosing a table in a file")
@dataclass(frozen=True, kw_only=True)
class TableChoice:
    sheet: str | None = None
    """The sheet of a workbook."""
    cells: str | None = None
    """The block to read, such as B5:D120."""
    headings: str | None = None
    """What each of its columns is, such as age,,qx."""
    encoding: str | None = None
    """Of a text file."""
    column: str | None = None
    """The column's heading, some of its words, or ultimate."""
    where: list[str] = field(default_factory=list)
    """KEY=VALUE, such as year=2006."""
    scale: str | None = None
    """What rates are divided by, such as 1000 or percent."""
    years: Literal["calendar", "birth"] | None = None
    """What the years of a two-way table are."""
    select_by: Literal["selection_age", "attained_age"] | None = None
    """What a select table's rows are."""
    measure: str | None = None
    """What the figures are, such as qx, mx, reduction or rise."""
    extend_to: int | None = None
    """Fit a Kannisto tail up to this age."""

    @property
    def settings(self) -> dict[str, Any]:
        given = vars(self) | {"where": keys_and_values(self.where)}
        given["headings"] = self.headings and self.headings.split(",")
        return {key: value for key, value in given.items() if value not in (None, {})}


NO_CHOICE = TableChoice()
