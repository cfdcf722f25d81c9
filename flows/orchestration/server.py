"""Finding the user's Prefect server, or starting one."""

import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from dewitt.flows.run.progress import showing
from dewitt.schemas.errors import DewittError
from dewitt.transforms.temporary import temporary_folder

STARTUP_SECONDS = 300


@contextmanager
def prefect_server(home: Path | None = None, port: int = 0) -> Iterator[str]:
    """Yields the API's address. A server started here keeps its history in `home`, or nowhere."""
    if configured := get_current_settings().api.url:
        with get_client(sync_client=True) as client:
            if client.api_healthcheck():
                raise DewittError(
                    f"The Prefect server at {configured} does not answer. "
                    "Start it, unset PREFECT_API_URL, or value with --direct."
                )
        yield configured
        return
    with ExitStack() as stack:
        kind = "lasting" if home else "temporary"
        home = home or stack.enter_context(temporary_folder())
        url = stack.enter_context(_started(home, _free_port(port), kind))
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        # What Prefect has still to send must go before the server does.
        stack.callback(EventsWorker.drain_all, timeout=10)
        stack.callback(APILogWorker.drain_all, timeout=10)
        yield url


def _free_port(wanted: int) -> int:
    try:
        with socket.create_server(("127.0.0.1", wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        raise DewittError(f"Port {wanted} is not free. Choose another with --port.") from None


@contextmanager
def _started(home: Path, port: int, kind: str) -> Iterator[str]:
    home.mkdir(0o700, parents=True, exist_ok=True)
    url, log = f"http://127.0.0.1:{port}/api", home / "server.log"
    # A proxy cannot reach this machine's loopback.
    for name in ("no_proxy", "NO_PROXY"):
        os.environ[name] = ",".join(
            filter(None, (os.environ.get("no_proxy") or os.environ.get(name), "127.0.0.1"))
        )
    environment = os.environ | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home / 'prefect.db'}",
        "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(kind == "lasting"),
        "PREFECT_SERVER_UI_API_URL": url,
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_API_BLOCKS_REGISTER_ON_START": str(kind == "lasting"),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(kind == "lasting"),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    }
    command = [sys.executable, "-m", f"{__package__}.server_process", str(port), kind]
    with (
        log.open("wb") as stream,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=stream,
            stderr=stream,
            env=environment,
            start_new_session=True,
        ) as process,
    ):
        with showing("Starting a Prefect server"):
            deadline = time.monotonic() + STARTUP_SECONDS
            while not _answers(url):
                if process.poll() is not None or time.monotonic() > deadline:
                    last = log.read_text(errors="replace").strip().rpartition("\n")[2]
                    raise DewittError(
                        f"The Prefect server did not start ({last}). "
                        "Try again, or value with --direct."
                    )
                time.sleep(0.1)
        yield url


def _answers(url: str) -> bool:
    with suppress(OSError), urllib.request.urlopen(f"{url}/health", timeout=5):
        return True
    return False
