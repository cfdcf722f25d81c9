"""The commands that give a newcomer something to run."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from dewitt.schemas.errors import InputError
from dewitt.transforms import sample
from dewitt.transforms.reading.extracts.outline import outline
from dewitt.transforms.sample.demo import MONTH_ENDS, write_demo

from .arguments import (
    Direct,
    destination,
)
from .output import text_of
from .running import valuer


def init(
    place: Annotated[
        str, Parameter(name="FILE|DIR", help="Your extract, or a folder for a sample.")
    ],
    /,
    *,
    scheme: Annotated[bool, Parameter(help="The sample is a scheme's workbook.")] = False,
) -> None:
    path = destination(place)
    if path.is_file():
        _outline(path)
    elif path.suffix.lower() in (".csv", ".xlsx", ".xls", ".parquet", ".gz"):
        raise InputError(f"{path}: no such file. Check the path.")
    else:
        (_sample_scheme if scheme else _sample_book)(path)


def _make_room(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.exists():
            raise InputError(f"{path} exists already, and is left as it is. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)


def _outline(extract: Path) -> None:
    config = extract.with_name("valuation.toml")
    _make_room(extract.parent, config.name)
    sources, said = outline(extract)
    config.write_text((sample.FILES / "outline.toml").read_text("utf-8") + sources, "utf-8")
    print(f"Wrote {config}.", *(f"  {text_of(line)}" for line in said), sep="\n")
    print("Settle its commented lines and replace its stand-in basis. Then run:")
    print(f"  dewitt check {config}")


def _sample_scheme(folder: Path) -> None:
    _make_room(folder, *sample.SCHEME)
    for name in sample.SCHEME:
        (folder / name).write_bytes((sample.FILES / name).read_bytes())
    print(f"Wrote {' and '.join(str(folder / name) for name in sample.SCHEME)}.")
    print(f"Begin a configuration with:\n  dewitt init {folder / sample.SCHEME[0]}")


def _sample_book(folder: Path) -> None:
    config, book = folder / "valuation.toml", folder / "policies.csv"
    _make_room(folder, config.name, book.name, sample.HISTORY)
    config.write_bytes((sample.FILES / "valuation.toml").read_bytes())
    sample.write_history(folder)
    sample.synthetic_book(1000, sample.DATES[-1]).write_csv(book)
    print(f"Wrote {config}, {book} and {folder / sample.HISTORY}.")
    print(f"Value the sample with:\n  dewitt value {config}")


def demo(
    place: Annotated[str, Parameter(name="DIR", help="A folder for it.")] = "demo",
    /,
    *,
    month_ends: Annotated[bool, Parameter(help="Value each month end between them too.")] = False,
    direct: Direct = False,
) -> None:
    folder = destination(place)
    config, ours = folder / "valuation.toml", (sample.FILES / "demo.toml").read_bytes()
    if not config.exists() and not any(folder.glob("*")):
        write_demo(folder)
        config.write_bytes(ours)
    if not config.exists() or config.read_bytes() != ours:
        raise InputError(
            f"{folder} holds other files, and is left as it is. Choose another folder."
        )
    *earlier, last = MONTH_ENDS if month_ends else sample.DATES
    with valuer(config, direct) as value_at:
        for day in earlier:
            print(f"Reserve at {day}: {value_at(day).reserve:,.2f}", file=sys.stderr)
        print(value_at(last).summary)
