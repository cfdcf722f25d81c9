"""Deploying the flow on its schedule."""

import asyncio
import hashlib
import os
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType

from dewitt.flows.publishing.access import with_output
from dewitt.flows.run.context import Output
from dewitt.schemas.addresses import is_address
from dewitt.schemas.errors import DewittError, InputError
from dewitt.schemas.run_settings import Schedule
from dewitt.transforms.reading.configuration import read_config

from .flow import notifier, scheduled_date, valuation_flow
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
    # A server of our own keeps its records on a disk.
    home = path.parent
    if not is_address(read_config(path).output):
        output = Output.of(path)
        output.make()
        home = output.root
    with prefect_server(home / ".prefect", port) as url:
        # Each scheduled run is a process of its own, which finds the server through this.
        os.environ["PREFECT_API_URL"] = url
        if schedule.notify:
            try:
                notifier(schedule.notify)
            except DewittError as error:
                print(f"Warning: {error}", flush=True)
        ui = get_current_settings().ui_url or url.removesuffix("/api")
        print(f'Valuing on "{schedule.cron}" ({schedule.timezone}). Prefect UI: {ui}', flush=True)
        # Two configurations with one name must not take each other's deployment.
        name = f"{path.parent.name}-{hashlib.sha256(bytes(path)).hexdigest()[:6]}"
        name = name.translate(str.maketrans("/%&><", "-----"))
        _resume_unfinished(name, path)
        _make_up_missed(name, path)
        valuation_flow.serve(
            name=name,
            schedule=cron,
            parameters={"config": str(path), "served": True, "notify": schedule.notify},
            limit=1,
            # Runs that fall due while this is stopped stay due, and are made up for.
            pause_on_shutdown=False,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def _published_dates(config: Path) -> list[date]:
    return with_output(config, lambda output: output.lake.dates())


def _resume_unfinished(deployment: str, path: Path) -> None:
    """A stop or a reboot ends the run in progress, whose date would otherwise be skipped."""
    config, published = read_config(path), _published_dates(path)
    kinds = ["PENDING", "RUNNING", "CRASHED", "CANCELLING", "CANCELLED"]
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"name": {"any_": [deployment]}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": kinds}}}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        ):
            state, due = run.state, run.expected_start_time
            assert state and due
            # What a person cancelled, or started for a date of their own, is left to them.
            cancelled = state.type.name.startswith("CANCEL")
            if cancelled and "shutting down" not in (state.message or ""):
                continue
            day = scheduled_date(config, due)
            if day not in published and not run.parameters.get("valuation_date"):
                client.set_flow_run_state(run.id, Scheduled(scheduled_time=due), force=True)
                print(f"The valuation at {day} was cut short, and will run again.", flush=True)


def _make_up_missed(deployment: str, path: Path) -> None:
    """A server that is stopped schedules nothing, beyond the few runs that it had put in hand."""
    config, now = read_config(path), datetime.now(UTC)
    named = DeploymentFilter.model_validate({"name": {"any_": [deployment]}})
    with get_client(sync_client=True) as client:
        for known in client.read_deployments(deployment_filter=named):
            runs = client.read_flow_runs(
                deployment_filter=named,
                flow_run_filter=FlowRunFilter.model_validate(
                    {"expected_start_time": {"before_": now}}
                ),
                sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            )
            times = [
                run.expected_start_time for run in runs if not run.parameters.get("valuation_date")
            ]
            if known.paused or not (last := times[0] if times else known.created):
                continue
            done = {
                *_published_dates(path),
                *([scheduled_date(config, last)] if times else []),
            }
            for due in _due_times(config.schedule, last, now):
                if (day := scheduled_date(config, due)) not in done:
                    done.add(day)
                    client.create_flow_run_from_deployment(
                        known.id, state=Scheduled(scheduled_time=due)
                    )
                    print(f"The valuation at {day} was missed, and will run now.", flush=True)


def _due_times(schedule: Schedule, after: datetime, until: datetime) -> Iterator[datetime]:
    """Prefect's own reading of the cron expression, a page at a time."""
    cron = CronSchedule(cron=schedule.cron, timezone=schedule.timezone)
    while found := asyncio.run(cron.get_dates(100, after + timedelta(seconds=1), until)):
        yield from (due for due in found if due <= until)
        if (after := found[-1]) >= until:
            break
