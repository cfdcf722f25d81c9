"""Doing something with an output folder, whether that is on a disk or on object storage."""

import random
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from dewitt.flows.run.context import Output
from dewitt.schemas.addresses import is_address
from dewitt.schemas.errors import DewittError, StorageError, SupersededError, UnfinishedError
from dewitt.transforms.reading.configuration import read_config
from dewitt.transforms.temporary import remove_abandoned, stand_in

from .bucket import Checkout

Returned = TypeVar("Returned")
TRIES = 10


def with_output(
    config: Path, work: Callable[[Output], Returned], *, writes: bool = False
) -> Returned:
    remove_abandoned()
    place = read_config(config).output
    return at_address(place, work, writes) if is_address(place) else work(Output.of(config))


def at_address(address: str, work: Callable[[Output], Returned], writes: bool) -> Returned:
    """If another run commits first, the work is done again on what that one left."""
    seen = None
    for attempt in range(1, TRIES + 1):
        checkout = None
        try:
            with stand_in(address) as folder:
                checkout = Checkout(address, folder)
                return _committed(checkout, work) if writes else _read(checkout, work)
        except SupersededError:
            number = checkout and checkout.record.number
            if checkout:
                checkout.abandon()
            # With no new record, an object that has gone is lost and not replaced.
            if attempt == TRIES or (attempt > 1 and number == seen):
                raise
            seen = number
            time.sleep(random.uniform(0, attempt / 2))
    raise AssertionError


def _read(checkout: Checkout, work: Callable[[Output], Returned]) -> Returned:
    if checkout.output.is_unfinished:
        # A reader may have no right to write.
        with suppress(UnfinishedError):
            checkout.finish()
    return work(replace(checkout.output, is_unfinished=False))


def _committed(checkout: Checkout, work: Callable[[Output], Returned]) -> Returned:
    try:
        result = work(checkout.output)
    except (SupersededError, StorageError):
        raise
    except Exception:
        # A failed run still has its row in `runs`, and its rejects.
        try:
            checkout.commit()
        except UnfinishedError as error:
            print(f"Warning: {error}", file=sys.stderr)
        except DewittError:
            pass
        raise
    checkout.commit()
    return result
