"""Deploying the flow on its schedule."""

import hashlib
import os
from pathlib import Path

from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from ...schemas.errors import DewittError, InputError
from ...transforms.reading.configuration import read_config
from ..run import Output
from .flow import notifier, valuation_flow
from .server import prefect_server


def serve(config_path: Path, port: int) -> None:
    """Runs until it is interrupted."""
    path, schedule = config_path.resolve(), read_config(config_path).schedule
    try:
        cron = Cron(schedule.cron, timezone=schedule.timezone)
    except ValueError:
        raise InputError(
            f'{config_path}: schedule.cron: not a cron expression. "0 2 * * *" is 02:00 each day.'
        ) from None
    with prefect_server(Output.of(config_path).root / ".prefect", port) as url:
        # Each scheduled run is a process of its own, which finds the server through this.
        os.environ["PREFECT_API_URL"] = url
        if schedule.notify:
            try:
                notifier(schedule.notify)
            except DewittError as error:
                print(f"Warning: {error}", flush=True)
        ui = get_current_settings().ui_url or url.removesuffix("/api")
        print(f'Valuing on "{schedule.cron}" ({schedule.timezone}). Prefect UI: {ui}', flush=True)
        valuation_flow.serve(
            # Two configurations with one name must not take each other's deployment.
            name=f"{path.parent.name}-{hashlib.sha256(bytes(path)).hexdigest()[:6]}".translate(
                str.maketrans("/%&><", "-----")
            ),
            schedule=cron,
            parameters={"config": str(path), "wait": True},
            limit=1,
            # Runs that fall due while this is stopped stay due, and are made up for.
            pause_on_shutdown=False,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
