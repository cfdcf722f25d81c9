"""Arguments that several commands share."""

import argparse
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from dewitt.schemas.addresses import is_address
from dewitt.schemas.config import not_a_url

Parser = argparse.ArgumentParser
Parse = Callable[[], argparse.Namespace]


def day(text: str) -> date:
    try:
        parsed = date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not a date; write YYYY-MM-DD") from None
    if not 1900 <= parsed.year <= 2200:
        raise argparse.ArgumentTypeError(f"{text} is not between 1900 and 2200")
    return parsed


def destination(text: str) -> Path:
    """A file or folder to write."""
    try:
        return Path(not_a_url(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def destination_or_address(text: str) -> Path | str:
    return text if is_address(text) else destination(text)


def add_config(parser: Parser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the configuration file")


def add_date(parser: Parser, *, latest: bool = False) -> None:
    default, shown = (None, "the latest") if latest else (date.today(), "today")
    parser.add_argument(
        "--date",
        type=day,
        default=default,
        metavar="YYYY-MM-DD",
        help=f"the valuation date (default: {shown})",
    )


def add_accept(parser: Parser) -> None:
    parser.add_argument(
        "--accept", action="store_true", help="go on despite any doubts, on today's readings"
    )


def add_period(parser: Parser) -> None:
    for flag, name in (("--from", "first"), ("--to", "last")):
        parser.add_argument(
            flag, dest=name, type=day, required=True, metavar="YYYY-MM-DD", help=f"the {name} date"
        )


def add_format(parser: Parser) -> None:
    parser.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="table for people; csv and json carry full precision",
    )


def key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write {text} as KEY=VALUE")
    return key.strip(), value.strip()


def add_table_choice(parser: Parser) -> None:
    group = parser.add_argument_group("choosing a table in a file")
    group.add_argument("--sheet", help="the sheet of a workbook")
    group.add_argument("--column", help="the column's heading, some of its words, or ultimate")
    group.add_argument(
        "--where",
        type=key_and_value,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="such as year=2006",
    )
    group.add_argument("--scale", help="what rates are divided by, such as 1000 or percent")
    group.add_argument(
        "--years", choices=("calendar", "birth"), help="what the years of a two-way table are"
    )
    group.add_argument(
        "--select-by", choices=("selection_age", "attained_age"), help="a select table's rows"
    )
    group.add_argument("--measure", choices=("qx", "mx"), help="chances of death, or central rates")
    group.add_argument(
        "--extend-to", type=int, metavar="AGE", help="fit a Kannisto tail up to this age"
    )


def table_choice(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("sheet", "column", "scale", "years", "select_by", "measure", "extend_to")
    return {name: getattr(arguments, name) for name in names} | {"where": dict(arguments.where)}
