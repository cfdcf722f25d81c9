"""A Prefect server on loopback that lasts only while its parent holds its standard input open."""

import asyncio
import gc
import os
import sys
import threading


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


def main(port: int, temporary: bool) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Imports make many objects and no garbage.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    if temporary:
        asyncio.run(_create_tables())
    app = create_app(ephemeral=temporary)
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning", timeout_keep_alive=300)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
