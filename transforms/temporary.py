"""Temporary folders. They may hold policies, so one that a killed command left is removed."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

# The system holds its lock while the folder is in use, and lets go however the process ends.
_LOCK = ".dewitt-lock"
_OURS: set[Path] = set()


@contextmanager
def temporary_folder(kind: str = "work") -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix=f"dewitt-{kind}-"))
    _OURS.add(folder)
    try:
        with FileLock(folder / _LOCK, thread_local=False):
            yield folder
    finally:
        _OURS.discard(folder)
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def stand_in(address: str) -> Iterator[Path]:
    """A path for an address on object storage. Messages show the address in its place."""
    scheme, _, rest = address.partition("://")
    with temporary_folder(scheme) as folder:
        yield folder / rest.strip("/")


def remove_ours() -> None:
    """For a process that is about to end without unwinding."""
    for folder in list(_OURS):
        shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned() -> None:
    # A run on a disk needs no temporary folder, and there may be none.
    with suppress(OSError):
        for lock in Path(tempfile.gettempdir()).glob(f"dewitt-*/{_LOCK}"):
            # A folder with nothing else in it may be about to be locked. A held lock is an OSError.
            with suppress(OSError):
                if any(path != lock for path in lock.parent.iterdir()):
                    with FileLock(lock, timeout=0):
                        shutil.rmtree(lock.parent, ignore_errors=True)
