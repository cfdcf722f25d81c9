"""What changes an output folder, from the configuration to the warehouse."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import TypeVar

from dewitt.schemas.addresses import as_given, is_address
from dewitt.schemas.errors import DewittError, InputError
from dewitt.schemas.notices import Notice
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.reading.configuration import read_config
from dewitt.transforms.storage import fetched

from . import pipeline
from .publishing import database
from .publishing.access import at_address, with_output
from .publishing.warehouse import write_marts
from .publishing.workspace import locked
from .run.context import Output, Run, Runner
from .run.record import Record, intact, on_stored_basis
from .run.summary import Result

Returned = TypeVar("Returned")
_COPIED = ("lake", "reports", "rejects")


def value(
    config: Path,
    day: date,
    runner: Runner,
    record: Record,
    accept: bool = False,
    stored_basis: bool = False,
) -> Result:
    def work(output: Output) -> Result:
        # On object storage this may be a second try.
        vars(record).update(vars(Record()))
        run = Run.of(config, day, output, accept)
        return pipeline.run_valuation(on_stored_basis(run) if stored_basis else run, runner, record)

    with (
        record.kept_on_failure(),
        _followed(config, runner, f"The valuation at {day} is published"),
    ):
        return with_output(config, work, writes=True)


def withdraw(config: Path, day: date) -> list[Notice]:
    with _followed(config, Runner(), f"{day} is withdrawn"):
        return with_output(config, lambda output: pipeline.withdraw(output, day), writes=True)


def check(
    config: Path, day: date, record: Record, accept: bool, then: Callable[[Run], Returned]
) -> Returned:
    """Read and validate the inputs, and do something with them before they are thrown away."""

    def work(output: Output) -> Returned:
        vars(record).update(vars(Record()))
        with pipeline.checked_inputs(Run.of(config, day, output, accept), Runner(), record) as run:
            result = then(run)
            record.stop_at_doubts()
            return result

    return with_output(config, work, writes=True)


@contextmanager
def _followed(config: Path, runner: Runner, done: str) -> Iterator[None]:
    """By any warehouse, which hears of a failure too."""
    wanted = read_config(config).publish
    try:
        yield
    except DewittError:
        with suppress(DewittError):
            if wanted:
                publish(config)
        raise
    try:
        if wanted:
            runner.call("Writing the warehouse", publish, config)
    except DewittError as error:
        raise DewittError(
            f"{done} in the lake, but the warehouse is behind. {error}\n"
            "Mend that, and run `dewitt publish`."
        ) from None


def publish(config: Path) -> int:
    """Bring the warehouse level with the lake. Returns the number of dates written."""
    if not (settings := read_config(config).publish):
        raise InputError(f"{config} has no [publish] section. Add one, with `database`.")

    def work(output: Output) -> int:
        # An empty lake would empty the warehouse.
        if not output.lake.root.is_dir():
            raise InputError(f"{output.lake.root} has no results. Run `dewitt value` first.")
        with locked(output):
            return write_marts(output.lake, settings)

    return with_output(config, work)


def rebuild(output: Output) -> Path:
    with locked(output):
        Manifest.of(output.lake).check()
        intact(output.lake, None)
        database.rebuild(output)
    return output.database


def copy(config: Path, target: str) -> None:
    """To an empty folder or address, checking each file on the way."""

    def from_source(source: Output) -> None:
        inside = f"{as_given(source.root).rstrip('/')}/"
        place = target if is_address(target) else Path(target).resolve()
        if f"{place}/".startswith(inside) or Path(place).is_relative_to(source.root):
            raise InputError(
                f"{target} is within the output folder, where `dewitt erase` would not find the "
                "copy. Choose another place."
            )
        with locked(source):
            if is_address(target):
                at_address(target, partial(_copy_into, source), writes=True)
            else:
                _copy_into(source, Output(Path(place)))

    with_output(config, from_source)


def _copy_into(source: Output, output: Output) -> None:
    def empty() -> None:
        for name in _COPIED:
            shutil.rmtree(output.root / name, ignore_errors=True)
        output.database.unlink(missing_ok=True)

    # It stands until the copy is whole, so what lies beside it is ours to remove.
    begun = output.copy_in_progress
    if output.is_unfinished and Manifest.of(output.lake).files == Manifest.of(source.lake).files:
        return
    if begun.exists():
        print("An earlier copy was cut short, and is made again.", file=sys.stderr)
        empty()
    if any(output.root.glob("[!.]*")):
        raise InputError(f"{output.root} is not empty, and is left as it is. Choose another.")
    output.make()
    begun.touch()
    try:
        for name in _COPIED:
            if (source.root / name).exists():
                shutil.copytree(source.root / name, output.root / name, copy_function=_copy)
        Manifest.of(output.lake).check(in_full=output.lake.valued_dates())
        rebuild(output)
    except BaseException:
        empty()
        raise
    finally:
        begun.unlink()


def _copy(source: str, target: str) -> None:
    shutil.copy(fetched(Path(source)), target)
