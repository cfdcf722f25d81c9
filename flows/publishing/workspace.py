"""One writer at a time in an output folder, and clearing up after one that failed or was killed."""

import errno
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
import polars as pl
from filelock import FileLock, Timeout

from dewitt.flows.run.context import Output, Run
from dewitt.flows.run.record import Record
from dewitt.schemas.errors import DamagedLakeError, DewittError, is_interruption
from dewitt.schemas.results import RUNS
from dewitt.transforms.lake.files import Lake, make_folder
from dewitt.transforms.lake.manifest import Manifest, damaged

from . import database
from .disk import flush, move
from .publish import finish, restore_lake

LOCK_HOURS = 12
FINISHED = "An earlier command was cut short, and its work is now finished."
# Failures of the machine, not of the input or of dewitt.
_SYSTEM_ERRORS = (OSError, duckdb.IOException, duckdb.TransactionException)
_READING_ERRORS = (OSError, duckdb.Error, pl.exceptions.PolarsError, pl.exceptions.PanicException)


@contextmanager
def locked(output: Output) -> Iterator[str]:
    """The system holds the lock, so it ends with the process however that ends.

    Yields the name of any commit that was cut short, and that this command finishes.
    """
    output.make()
    make_folder(output.work)
    lock = FileLock(output.root / ".lock", mode=output.root.stat().st_mode & 0o666)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"Waiting for another run in {output.root}", file=sys.stderr)
        try:
            lock.acquire(timeout=LOCK_HOURS * 3600)
        except Timeout:
            raise DewittError(
                f"Another run has held {output.root} for {LOCK_HOURS} hours. Stop it."
            ) from None
    try:
        with explaining(output):
            output.lake.check_format()
            yield _clear_earlier(output)
    finally:
        lock.release()


def _clear_earlier(output: Output) -> str:
    left = sorted(output.work.glob("*"))
    for work in left:
        clear(output, work)
    if not (left or output.is_unfinished):
        return ""
    # It may hold the files that were replaced.
    shutil.rmtree(output.spare.root, ignore_errors=True)
    last = Manifest.of(output.lake).commit
    if output.work / last in left:
        print(FINISHED, file=sys.stderr)
        return last
    return last if output.is_unfinished else ""


@contextmanager
def workspace(run: Run, record: Record) -> Iterator[None]:
    """Whatever becomes of the run, it has a row in `runs` and leaves no files about."""
    with locked(run.output):
        try:
            # Stands until the run ends, for the next one to find.
            Lake(run.work / "pending").write(RUNS, run.day, record.row(run, "interrupted"), run.id)
            yield
        except BaseException as error:
            shown = explained(error, run.output)
            with suppress(DewittError, *_READING_ERRORS):
                status = (
                    "failed"
                    if isinstance(error, Exception) and not is_interruption(error)
                    else "interrupted"
                )
                # An unforeseen error's text might quote a policy.
                reason = str(shown) if isinstance(shown, DewittError) else type(error).__name__
                _record_failure(run, record.row(run, status, reason))
            if shown is error:
                raise
            raise shown from error
        shutil.rmtree(run.work)


@contextmanager
def explaining(output: Output) -> Iterator[None]:
    try:
        yield
    except _READING_ERRORS as error:
        raise explained(error, output) from None


def explained(error: BaseException, output: Output) -> BaseException:
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or any(
        words in str(error) for words in ("No space left", "File too large", "quota exceeded")
    )
    if full and not isinstance(error, DewittError):
        return DewittError(
            f"The disk that holds {output.root} is full. "
            "Free some space and run again; the published results are whole."
        )
    if isinstance(error, _READING_ERRORS) and (path := output.lake.damaged()):
        return damaged(path)
    if isinstance(error, _SYSTEM_ERRORS):
        return DewittError(
            f"{error}. Check {output.root} and run again; the published results are whole."
        )
    return error


def _record_failure(run: Run, row: pl.DataFrame) -> None:
    output = run.output
    restore_lake(output, run.work)
    if not (output.lake.folder(RUNS, run.day) / f"{run.id}.parquet").exists():
        # Clearing first makes room on a full disk.
        for folder in (run.work, output.spare.root):
            shutil.rmtree(folder, ignore_errors=True)
        Lake(run.work / "pending").write(RUNS, run.day, row, run.id)
        clear(output, run.work)
    shutil.rmtree(run.work, ignore_errors=True)


def clear(output: Output, work: Path) -> None:
    """Finish a run or withdrawal that had committed. Record a run that had not."""
    restore_lake(output, work)
    if Manifest.of(output.lake).commit == work.name:
        finish(output, work)
    for row in list(work.glob("pending/*/*/*.parquet")):
        target = output.lake.root / row.relative_to(work / "pending")
        if target.exists():
            continue
        flush(row)
        output.lake.stamp()
        move(row, target, "Close it and run again.")
        if output.database.exists():
            # The run that follows makes it again, or else says why it cannot.
            with suppress(DamagedLakeError, *_READING_ERRORS):
                database.rebuild(output)
    shutil.rmtree(work)
