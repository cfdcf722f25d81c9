"""Printing results for people, or as CSV or JSON for programs."""

import json
import math
import sys
from collections.abc import Mapping

import polars as pl
from rich.cells import cell_len

from dewitt.schemas.notices import Notice

ROWS_SHOWN = 2000


def text_of(value: object, decimals: int | None = None) -> str:
    if isinstance(value, float):
        decimals = (2 if abs(value) >= 1000 else 6) if decimals is None else decimals
        return (
            f"{value:.2e}"
            if 0 < abs(value) < 10.0**-decimals and decimals > 2
            else f"{value:z,.{decimals}f}"
        )
    text = "" if value is None else str(value)
    # A control character in a user's text could drive the terminal.
    return "".join(character if character.isprintable() else " " for character in text)


def print_table(rows: pl.DataFrame) -> None:
    """Columns are never cut to fit, as a cut figure would be a wrong one."""
    columns = []
    for column in rows.head(ROWS_SHOWN):
        largest = (
            max((abs(x) for x in column.drop_nulls()), default=0) if column.dtype.is_float() else 0
        )
        decimals = 2 if largest >= 1000 else 4 if largest >= 2 else 6
        texts = [text_of(column.name), *(text_of(value, decimals) for value in column)]
        width = max(map(cell_len, texts))
        texts.insert(1, "─" * width)
        gaps = (" " * (width - cell_len(text)) for text in texts)
        right = column.dtype.is_numeric()
        columns.append(
            [gap + text if right else text + gap for gap, text in zip(gaps, texts, strict=True)]
        )
    for cells in zip(*columns, strict=True):
        print("  ".join(cells).rstrip())
    if rows.height > ROWS_SHOWN:
        print(f"… and {rows.height - ROWS_SHOWN:,} more rows; --format csv prints them all.")


def print_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts)) + 2
    for name, value in facts.items():
        if value is not None:
            print(f"{text_of(name):<{width}}{text_of(value)}")


def print_json(content: object) -> None:
    def plain(value: object) -> object:
        if isinstance(value, pl.DataFrame):
            return plain(value.to_dicts())
        if isinstance(value, Notice):
            return {key: item for key, item in vars(value).items() if key != "level"}
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(content), default=str, ensure_ascii=False))


def print_rows(rows: pl.DataFrame, form: str) -> None:
    if form == "json":
        print_json(rows)
    elif form == "csv":
        for number, part in enumerate(rows.iter_slices(100_000) if rows.height else [rows]):
            sys.stdout.write(part.write_csv(include_header=number == 0))
    else:
        print_table(rows)


def print_warning(message: object, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def print_notice(notice: Notice) -> None:
    """For a command that has no summary, and goes on despite a doubt."""
    print(f"{'Warning' if notice.level == 'doubt' else 'Note'}: {notice}", file=sys.stderr)
