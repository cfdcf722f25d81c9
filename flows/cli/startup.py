"""Starting quickly, which is most of the time that a small book takes, and stopping at a signal."""

import atexit
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import MetaPathFinder

from dewitt.transforms.temporary import remove_ours


class _NoPandas(MetaPathFinder):
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("No module named 'pandas'", name=name)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and no garbage, so collecting them is wasted, then and at exit.

    Pandera loads pandas wherever it is installed, which takes half a second and is never used.
    """
    gc.disable()
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def reuse_memory() -> None:
    """Before polars is imported. Its allocator otherwise hands freed memory back at once, and a
    tenth of a run goes on getting it again."""
    arenas = max(1, (os.cpu_count() or 1) // 2)
    settings = f"narenas:{arenas},dirty_decay_ms:10000,oversize_threshold:0"
    os.environ.setdefault("_RJEM_MALLOC_CONF", settings)


def quieten_prefect() -> None:
    """For dewitt's own commands, before Prefect is imported. It reports home unless told not to,
    and it prints tracebacks for failures that dewitt explains itself."""
    for name, value in {
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    }.items():
        os.environ.setdefault(name, value)


# A command gets so long to record that it was interrupted. A kill at any point is safe.
GRACE_SECONDS = 3.0
INTERRUPTED = 130


@contextmanager
def stoppable() -> Iterator[None]:
    """Python hears a signal only between its own instructions, and a query or a request may take
    long. So a thread listens too, and ends the process if the command does not."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    ended = threading.Event()
    listener, bell = socket.socketpair()
    bell.setblocking(False)

    def listen() -> None:
        with listener:
            while number := listener.recv(1):
                if number[0] in (signal.SIGINT, signal.SIGTERM) and not ended.wait(GRACE_SECONDS):
                    remove_ours()
                    os.write(2, b"Interrupted.\n")
                    os._exit(INTERRUPTED)

    threading.Thread(target=listen, daemon=True).start()
    usual_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    usual_bell = signal.set_wakeup_fd(bell.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(usual_bell)
        signal.signal(signal.SIGTERM, usual_handler)
        ended.set()
        bell.close()
