"""Stopping a command at Ctrl-C or SIGTERM."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dewitt.transforms.temporary import remove_ours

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
