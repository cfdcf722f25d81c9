"""The commands that give a newcomer something to run."""

from pathlib import Path

from dewitt.schemas.errors import InputError
from dewitt.transforms import sample

from .arguments import Parse, Parser, destination
from .running import add_direct, valuer


def init(parser: Parser, parse: Parse) -> None:
    parser.add_argument("folder", type=destination, metavar="DIR", help="where to write them")
    folder = parse().folder
    config, book = folder / "valuation.toml", folder / "policies.csv"
    for path in (config, book, folder / sample.HISTORY):
        if path.exists():
            raise InputError(f"{path} exists already, and is left as it is. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    config.write_bytes((sample.FILES / "valuation.toml").read_bytes())
    sample.write_history(folder)
    sample.synthetic_book(1000, sample.DATES[-1]).write_csv(book)
    print(f"Wrote {config}, {book} and {folder / sample.HISTORY}.")
    print(f"Value the sample with:\n  dewitt value {config}")


def demo(parser: Parser, parse: Parse) -> None:
    parser.add_argument(
        "folder",
        type=destination,
        nargs="?",
        default=Path("demo"),
        metavar="DIR",
        help="default: demo",
    )
    add_direct(parser)
    arguments = parse()
    config, ours = arguments.folder / "valuation.toml", (sample.FILES / "demo.toml").read_bytes()
    if not config.exists() and not any(arguments.folder.glob("*")):
        sample.write_demo(arguments.folder)
        config.write_bytes(ours)
    if not config.exists() or config.read_bytes() != ours:
        raise InputError(
            f"{arguments.folder} holds other files, and is left as it is. Choose another folder."
        )
    with valuer(config, arguments.direct) as value_at:
        summaries = [value_at(valuation_date).summary for valuation_date in sample.DATES]
    print(summaries[-1])
