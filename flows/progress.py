"""Showing that long work is moving. It goes to standard error, and short runs show none."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

QUIET_SECONDS = 3.0


class Progress:
    def __init__(self) -> None:
        self._began = time.monotonic()

    @contextmanager
    def step(self, title: str, parts: int | None = None) -> Iterator[Callable[[], None]]:
        """Yields a function to call as each part is done."""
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
        done, shown = 0, time.monotonic()

        def advance() -> None:
            nonlocal done, shown
            done += 1
            if time.monotonic() - shown > QUIET_SECONDS:
                shown = time.monotonic()
                print(f"{title}: {done} of {parts} parts", file=sys.stderr)

        if shown - self._began > QUIET_SECONDS:
            print(title, file=sys.stderr)
        yield advance
