"""Showing that long work is moving. It goes to standard error, and short steps show none."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.text import Text

from dewitt.transforms.threads import COMPILING

QUIET_SECONDS = 5.0


class _Title(progress.ProgressColumn):
    def render(self, task: progress.Task) -> Text:
        return Text(_explained(task.description))


def _explained(title: str) -> str:
    return f"{title} (compiling, which is done once)" if COMPILING.is_set() else title


@contextmanager
def showing(title: str, parts: int | None = None) -> Iterator[Callable[[], None]]:
    """A bar in a terminal, and in a log a line now and then. Call what it yields for each part."""
    if sys.stderr.isatty():
        columns = (
            progress.SpinnerColumn(),
            _Title(),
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
            line = _explained(
                f"{title}: {len(done)} of {parts} parts" if (parts or 0) > 1 else title
            )
            if line != shown:
                print(shown := line, file=sys.stderr)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield lambda: done.append(True)
    finally:
        ended.set()
