"""A Prefect server on loopback that lasts only while its parent holds its standard input open."""

import os
import sys
import threading

import uvicorn
from prefect.server.api.server import create_app


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    app = create_app(ephemeral=sys.argv[2] == "temporary")
    uvicorn.run(
        app, host="127.0.0.1", port=int(sys.argv[1]), log_level="warning", timeout_keep_alive=300
    )
