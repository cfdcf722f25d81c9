"""The valuation as a Prefect flow, with a task for each step and each partition."""

import html
import pickle
import sys
import textwrap
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

from prefect import Task, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.blocks.core import Block
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from dewitt.flows import operations
from dewitt.flows.run.context import Item, Returned, Runner
from dewitt.flows.run.progress import showing
from dewitt.flows.run.record import Record
from dewitt.flows.run.summary import Result
from dewitt.schemas.config import Config
from dewitt.schemas.errors import DewittError, MissingInputError
from dewitt.transforms.reading.configuration import read_config
from dewitt.transforms.threads import WORKERS


def _task(step: Callable[..., Any]) -> Task[..., Any]:
    """Whatever the user's defaults are, a step runs once: publishing must not be tried twice."""
    name = step.__name__.strip("_")
    return Task(step, name=name, cache_policy=NO_CACHE, persist_result=False, retries=0)


def _carry_out(work: Callable[[], Returned]) -> Returned:
    """Prefect would search a partition for futures, were it an argument."""
    return work()


def _unpack_and_carry_out(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))()


def _for_a_cluster(work: Callable[[], Returned]) -> Callable[[], Returned]:
    """Most columns of a partition are empty, so it travels in a thirtieth of the bytes."""
    return partial(_unpack_and_carry_out, zlib.compress(pickle.dumps(work), level=1))


class PrefectRunner(Runner):
    def __init__(self, scheduler: str | None) -> None:
        self.scheduler = scheduler

    def call(self, title: str, step: Callable[..., Returned], *arguments: Any) -> Returned:
        return super().call(title, cast(Callable[..., Returned], _task(step)), *arguments)

    def map(
        self, title: str, step: Callable[[Item], Returned], items: Iterable[Item], count: int
    ) -> Iterator[Returned]:
        task, pending = _task(_carry_out).with_options(name=step.__name__), deque[Any]()
        task_runner, workers = self._task_runner()
        with task_runner as pool, showing(title, count) as advance:
            for number, item in enumerate(items, start=1):
                work: Callable[[], Returned] = partial(step, item)
                work = _for_a_cluster(work) if self.scheduler else work
                pending.append(pool.submit(task, {"work": work}))
                # Only a few partitions are in memory at once.
                while len(pending) > (workers if number < count else 0):
                    yield pending.popleft().result()
                    advance()

    def _task_runner(self) -> tuple[TaskRunner[Any], int]:
        """With the number of tasks that it can run at once."""
        if not self.scheduler:
            return ThreadPoolTaskRunner(max_workers=WORKERS), WORKERS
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
                threads = sum(client.nthreads().values())
        except (OSError, ValueError):
            raise DewittError(
                f"No Dask scheduler with workers answers at {self.scheduler}. "
                "Start one, or remove `dask_scheduler`."
            ) from None
        return DaskTaskRunner(address=self.scheduler), threads


def scheduled_date(config: Config, due: datetime) -> date:
    """The date to value for a flow run, however late it starts and however often."""
    due = due.astimezone(ZoneInfo(config.schedule.timezone))
    return date(due.year, due.month, due.day) - timedelta(config.schedule.days_back)


def _tell_of_crash(flow: object, flow_run: FlowRun, state: object) -> None:
    """The process that serves the flow calls this when the one that ran it was killed."""
    text = f"The valuation due at {flow_run.expected_start_time} was killed. Is memory short?"
    _notify(flow_run.parameters.get("notify"), text)


@flow(name="dewitt", persist_result=False, retries=0, on_crashed=[_tell_of_crash])
def valuation_flow(
    config: str | Path,
    valuation_date: date | None = None,
    accept: bool = False,
    served: bool = False,
    notify: str | None = None,
    stored_basis: bool = False,
) -> Result:
    """Value one date, by default the scheduled one.

    A `served` run waits for missing inputs and prints its outcome. `notify` is the block to tell
    when the configuration cannot say.
    """
    began, day = time.monotonic(), valuation_date
    while True:
        record, patience, pause = Record(), 0.0, 0.0
        try:
            settings = read_config(Path(config))
            schedule, notify = settings.schedule, settings.schedule.notify
            patience, pause = schedule.wait_minutes * 60 * served, schedule.retry_minutes * 60
            day = day or scheduled_date(settings, flow_run.scheduled_start_time)
            runner = PrefectRunner(settings.dask_scheduler)
            result = operations.value(Path(config), day, runner, record, accept, stored_basis)
        except Exception as error:
            left = began + patience - time.monotonic()
            if isinstance(error, MissingInputError) and left > 0:
                get_run_logger().info("Waiting. %s", error)
                time.sleep(min(pause, left))
                continue
            reason = str(error) if isinstance(error, DewittError) else type(error).__name__
            text = f"The valuation{f' at {day}' if day else ''} failed.\n{reason}"
            _announce(text, record, served)
            _notify(notify, text)
            raise
        _announce(result.summary, record, served)
        if warnings := result.warnings:
            for warning in warnings:
                get_run_logger().warning("%s", warning)
            title = f"The valuation at {day} was published with warnings."
            _notify(notify, "\n".join([title, *warnings]))
        return result


def _announce(text: str, record: Record, aloud: bool) -> None:
    """Trouble here, or in `_notify`, must not hide the run's own outcome."""
    title = text.partition("\n")[0]
    if aloud:
        print(text, end="\n\n", flush=True)
    try:
        # Indented, the text is a code block whatever it holds.
        create_markdown_artifact(
            textwrap.indent(text, "    "), key="dewitt-summary", description=title
        )
        if record.first_faults:
            rows = [{"fault": html.escape(fault)} for fault in record.first_faults]
            create_table_artifact(rows, key="dewitt-rejects", description=title)
    except Exception as error:
        get_run_logger().warning("The artifacts were not saved: %s", type(error).__name__)


def _notify(slug: str | None, text: str) -> None:
    try:
        if slug:
            notifier(slug).notify(text, subject="dewitt: " + text.partition("\n")[0])
    except Exception as error:
        print(f"Warning: {slug} was not notified: {type(error).__name__}", file=sys.stderr)


def notifier(slug: str) -> Any:
    with suppress(ValueError):
        if hasattr(block := Block.load(slug), "notify"):
            return block
    raise DewittError(
        f'schedule.notify: the Prefect server has no notification block "{slug}". '
        "Create it, and name it as type/name."
    )
