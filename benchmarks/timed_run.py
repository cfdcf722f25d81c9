"""One `dewitt value --direct`, which writes the seconds of each step to a file as JSON."""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dewitt.flows import cli
from dewitt.flows.run import progress

seconds: Counter[str] = Counter()


@contextmanager
def timing(title: str, parts: int | None = None) -> Iterator[Callable[[], None]]:
    began = time.perf_counter()
    yield lambda: None
    seconds.update({title: time.perf_counter() - began})


if __name__ == "__main__":
    progress.showing = timing
    # Invented books have doubts, and looking for them is part of the time.
    status = cli.main(["value", "--direct", "--accept", *sys.argv[2:]])
    Path(sys.argv[1]).write_text(json.dumps(seconds))
    sys.exit(status)
