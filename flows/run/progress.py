"""Showing that long work is moving. It goes to standard error, and short steps show none."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

QUIET_SECONDS = 5.0


@contextmanager
def showing(title: str, parts: int | None = None) -> Iterator[Callable[[], None]]:
    """A bar in a terminal, and in a log a line now and then. Call what it yields for each part."""
    if sys.stderr.isatty():
        columns = (
            progress.SpinnerColumn(),
            title,
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=parts)
            yield lambda: bar.advance(task)
        return
    done: list[bool] = []
    ended = threading.Event()

    def report() -> None:
        shown = None
        while not ended.wait(QUIET_SECONDS):
            if shown != len(done):
                shown = len(done)
                print(
                    f"{title}: {shown} of {parts} parts" if (parts or 0) > 1 else title,
                    file=sys.stderr,
                )

    threading.Thread(target=report, daemon=True).start()
    try:
        yield lambda: done.append(True)
    finally:
        ended.set()
