"""The `dewitt` command. A command's module is imported only when it is asked for."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from dewitt.schemas.errors import DewittError, UsageError, is_interruption

from .startup import INTERRUPTED, quick_imports, reuse_memory, stoppable

# A command is the function of its name in its module.
COMMANDS = {
    "init": ("starting", "write a configuration for your extract, or a sample to start from"),
    "demo": ("starting", "value a synthetic book over a year"),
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
    "contributions": (
        "accounting",
        "find the contribution rate, and the payments that clear a deficit",
    ),
    "whatif": ("accounting", "value a stored date again with some changes, and store nothing"),
    "verify": ("results", "recompute a date from the lake and compare"),
    "rebuild": ("results", "make the database again from the lake"),
    "study": ("mortality", "compare an extract's deaths with those expected"),
    "trend": ("mortality", "fit the model of the trend in mortality"),
    "table": ("tables", "show a table, curve or index's history as it was understood"),
    "tables": ("tables", "search the bundled and SOA tables"),
    "quote": ("quoting", "value one annuity"),
    "factors": ("quoting", "print annuity factors by age"),
}


def _app() -> App:
    app = App(
        name="dewitt",
        help="Value a book of life annuities.",
        help_format="plaintext",
        version=lambda: f"dewitt {version('dewitt')}",
        default_parameter=Parameter(negative=(), allow_repeating=True),
    )
    for order, (name, (module, purpose)) in enumerate(COMMANDS.items()):
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        app.command(f"{__name__}.{module}:{name}", name=name, help=sentence, sort_key=order)
    return app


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
    reuse_memory()
    try:
        if not words:
            raise UsageError("Give a command.")
        with quick_imports():
            command, given, _ = _app().parse_args(words, print_error=False, exit_on_error=False)
        # Prefect's own runner stops a served flow, which takes longer.
        with nullcontext() if words[0] == "serve" else stoppable():
            command(*given.args, **given.kwargs)
        sys.stdout.flush()
    except (CycloptsError, UsageError) as error:
        name = f"dewitt {words[0]}" if words and words[0] in COMMANDS else "dewitt"
        print(f"Error: {error}\nSee `{name} --help`.", file=sys.stderr)
        return 2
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
