"""The valuation as a Prefect flow, with a task for each step and each partition."""

import html
import textwrap
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

from prefect import Task, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.blocks.core import Block
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ...schemas.config import Config
from ...schemas.errors import DewittError, MissingInputError
from ...transforms.reading.configuration import read_config
from ..pipeline import run_valuation
from ..progress import showing
from ..record import Record
from ..run import WORKERS, Result, Run, Runner
from ..summary import run_summary


def _task(step: Callable[..., Any]) -> Task[..., Any]:
    return Task(step, name=step.__name__.strip("_"), cache_policy=NO_CACHE, persist_result=False)


class PrefectRunner(Runner):
    def __init__(self, scheduler: str | None) -> None:
        self.scheduler = scheduler

    def call(self, title: str, step: Callable[..., Result], *arguments: Any) -> Result:
        return super().call(title, cast(Callable[..., Result], _task(step)), *arguments)

    def each(
        self, title: str, step: Callable[..., None], numbers: Sequence[int], *arguments: Any
    ) -> None:
        names = step.__code__.co_varnames[: step.__code__.co_argcount]
        with self._task_runner() as pool, showing(title, len(numbers)) as advance:
            task = _task(step)
            for future in [
                pool.submit(task, dict(zip(names, (*arguments, number), strict=True)))
                for number in numbers
            ]:
                future.result()
                advance()

    def _task_runner(self) -> TaskRunner[Any]:
        if not self.scheduler:
            return ThreadPoolTaskRunner(max_workers=WORKERS)
        try:
            from distributed import Client
            from prefect_dask.task_runners import DaskTaskRunner
        except ImportError:
            raise DewittError(
                "`dask_scheduler` needs the `dask` extra: pip install prefect-dask"
            ) from None
        try:
            with Client(self.scheduler, timeout=10) as client:
                client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError):
            raise DewittError(
                f"No Dask scheduler with workers answers at {self.scheduler}. "
                "Start one, or remove `dask_scheduler`."
            ) from None
        return DaskTaskRunner(address=self.scheduler)


def scheduled_date(config: Config) -> date:
    """The date on which this flow run was due, however late it starts and however often."""
    due = flow_run.scheduled_start_time.astimezone(ZoneInfo(config.schedule.timezone))
    return date(due.year, due.month, due.day) - timedelta(config.schedule.days_back)


@flow(name="dewitt", persist_result=False)
def valuation_flow(
    config: str, valuation_date: date | None = None, accept: bool = False, wait: bool = False
) -> str:
    """Value one date, by default the scheduled one. With `wait`, wait for missing inputs."""
    settings = read_config(Path(config))
    day = valuation_date or scheduled_date(settings)
    deadline = time.monotonic() + settings.schedule.wait_minutes * 60 * wait
    while True:
        run, record = Run.of(Path(config), day, accept), Record()
        try:
            run_valuation(run, PrefectRunner(settings.dask_scheduler), record)
        except Exception as error:
            if isinstance(error, MissingInputError) and (left := deadline - time.monotonic()) > 0:
                get_run_logger().info("Waiting. %s", error)
                time.sleep(min(settings.schedule.retry_minutes * 60, left))
                continue
            reason = str(error) if isinstance(error, DewittError) else type(error).__name__
            _announce(run, record, f"The valuation at {day} failed.\n{reason}", failed=True)
            raise
        summary = run_summary(run, record)
        _announce(run, record, summary, failed=False)
        return summary


def _announce(run: Run, record: Record, text: str, *, failed: bool) -> None:
    """Trouble here must not hide the run's own outcome."""
    slug = run.config.schedule.notify
    try:
        # Indented, the text is a code block whatever it holds.
        create_markdown_artifact(
            textwrap.indent(text, "    "), key="dewitt-summary", description=str(run.day)
        )
        if record.first_faults:
            rows = [{"fault": html.escape(fault)} for fault in record.first_faults]
            create_table_artifact(rows, key="dewitt-rejects", description=str(run.day))
    except Exception as error:
        get_run_logger().warning("The artifacts were not saved: %s", type(error).__name__)
    if failed and slug:
        try:
            notifier(slug).notify(text, subject=f"dewitt failed for {run.day}")
        except Exception as error:
            get_run_logger().error("%s was not notified: %s", slug, type(error).__name__)


def notifier(slug: str) -> Any:
    with suppress(ValueError):
        if hasattr(block := Block.load(slug), "notify"):
            return block
    raise DewittError(
        f'schedule.notify: the Prefect server has no notification block "{slug}". '
        "Create it, and name it as type/name."
    )
