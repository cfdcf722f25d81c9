"""The `dewitt` command. A command's module is imported only when it is asked for."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from dewitt.schemas.errors import DewittError, is_interruption

from .startup import quick_imports, reuse_memory
from .stopping import INTERRUPTED, stoppable

# A command is the function of its name in its module. It declares its arguments on a parser,
# calls for them to be parsed, and then does its work.
COMMANDS = {
    "init": ("starting", "write a configuration for your extract, or a sample to start from"),
    "demo": ("starting", "value a synthetic book at two dates"),
    "check": ("running", "read and validate the inputs, and publish nothing"),
    "value": ("running", "value the book at one date and publish the results"),
    "backfill": ("running", "value a range of dates"),
    "withdraw": ("running", "remove a date from the results"),
    "erase": ("running", "remove one person from the results, and keep the totals"),
    "publish": ("running", "bring the warehouse level with the lake"),
    "copy": ("running", "copy the results to another folder, or to or from object storage"),
    "serve": ("running", "value the book on its schedule"),
    "sql": ("results", "query the results of all dates"),
    "export": ("results", "write a table or a query as CSV, Parquet or xlsx"),
    "report": ("accounting", "write a date's report or workbook"),
    "explain": ("explaining", "show how a policy's or a member's stored value came about"),
    "movements": ("accounting", "show why the reserve changed between any two dates"),
    "accounts": ("accounting", "reconcile the obligation for the year-end accounts"),
    "bridge": ("accounting", "show why the reserve differs between two bases"),
    "verify": ("results", "recompute a date from the lake and compare"),
    "rebuild": ("results", "make the database again from the lake"),
    "study": ("mortality", "compare an extract's deaths with those expected"),
    "trend": ("mortality", "fit the model of the trend in mortality"),
    "table": ("tables", "show a mortality table or improvement scale as it was understood"),
    "tables": ("tables", "search the bundled and SOA tables"),
    "quote": ("quoting", "value one annuity"),
    "factors": ("quoting", "print annuity factors by age"),
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"dewitt {version('dewitt')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<10}{purpose}" for name, (_, purpose) in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="dewitt",
        usage="dewitt COMMAND ...",
        description=f"Value a book of life annuities.\n\ncommands:\n{listing}",
        epilog="`dewitt COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """0: done. 1: bad input or a failed run. 2: wrong usage."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # On Windows, a pipe would get a code page that lacks some of our characters.
            stream.reconfigure(encoding="utf-8")
    # They have no say in our checks, and a mistyped one would stop pandera's import.
    for variable in [name for name in os.environ if name.startswith("PANDERA_")]:
        del os.environ[variable]
    name = _parser().parse_args(words[:1]).command
    module, purpose = COMMANDS[name]
    description = f"{purpose[0].upper()}{purpose[1:]}."
    parser = argparse.ArgumentParser(f"dewitt {name}", description=description, allow_abbrev=False)
    reuse_memory()
    try:
        with quick_imports():
            command = getattr(import_module(f"{__name__}.{module}"), name)
        # Prefect's own runner stops a served flow, which takes longer.
        with nullcontext() if name == "serve" else stoppable():
            command(parser, lambda: parser.parse_args(words[1:]))
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DewittError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except (KeyboardInterrupt, RuntimeError) as error:
        if not is_interruption(error):
            raise
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    return 0
