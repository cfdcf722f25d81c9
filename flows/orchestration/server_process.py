"""A Prefect server on loopback that lasts only while its parent holds its standard input open."""

import asyncio
import gc
import os
import sys
import threading
from typing import Any

from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.responses import PlainTextResponse

_HOSTS = ("127.0.0.1", "localhost")


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


async def _create_tables() -> None:
    """An empty database needs none of Prefect's migrations, which take most of its start."""
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    engine = await database.engine()
    async with engine.begin() as connection:
        for table in database.Base.metadata.tables.values():
            # The others are only for speed, and some share a name.
            table.indexes = {index for index in table.indexes if index.unique}
        await connection.run_sync(database.Base.metadata.create_all)
    await engine.dispose()


def _for_this_machine(app: Any, port: int) -> Any:
    """Any page in the user's browser can send to loopback. Such a request has that page's origin,
    or else its host's name."""
    own_origins = {f"http://{host}:{port}".encode() for host in _HOSTS}

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        origin = dict(scope.get("headers", ())).get(b"origin")
        if origin is None or origin in own_origins:
            await app(scope, receive, send)
        else:
            await refusal(scope, receive, send)

    refusal = PlainTextResponse("This server answers only its own pages.", 403)
    return TrustedHostMiddleware(guarded, _HOSTS)


def main(port: int, temporary: bool) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Imports make many objects and no garbage.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    if temporary:
        asyncio.run(_create_tables())
    app = _for_this_machine(create_app(ephemeral=temporary), port)
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning", timeout_keep_alive=300)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
