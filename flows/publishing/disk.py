"""File operations that survive a crash."""

# The mirror visits every file of the lake, where pathlib would double its time.
# ruff: noqa: PTH103, PTH108, PTH118

import ctypes
import errno
import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

from dewitt.schemas.errors import DewittError
from dewitt.transforms.lake.files import make_folder, replace_file

# Seconds to wait, in turn, for another program to let go of a file.
PAUSES = (0.1, 0.4, 1.5, 3.0, 5.0)
_AT_WORKING_FOLDER, _EXCHANGE = -100, 2
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF)


def flush(path: Path) -> None:
    """Make a file, or a folder's list of names, reach the disk. Windows cannot flush a folder."""
    if path.is_dir() and sys.platform == "win32":
        return
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Nor can some network drives.
        if error.errno not in _UNSUPPORTED or not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def move(source: Path, target: Path, remedy: str) -> None:
    """Rename over any file at `target`. Windows refuses while a program has either open."""
    make_folder(target.parent)
    for pause in (*PAUSES, None):
        try:
            replace_file(source, target)
            break
        except PermissionError:
            if pause is None:
                raise DewittError(
                    f"{target} cannot be replaced, as another program has it open. {remedy}"
                ) from None
            time.sleep(pause)
    flush(target.parent)


def exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, if the system and the file system can."""
    names = (os.fsencode(one), os.fsencode(other))
    library = None if sys.platform == "win32" else ctypes.CDLL(None)
    if linux := getattr(library, "renameat2", None):
        return bool(
            linux(_AT_WORKING_FOLDER, names[0], _AT_WORKING_FOLDER, names[1], _EXCHANGE) == 0
        )
    if macos := getattr(library, "renamex_np", None):
        return bool(macos(*names, _EXCHANGE) == 0)
    return False


def mirror(source: Path | str, target: Path | str) -> None:
    """Make `target` hold the same files as `source`, as hard links where those are possible.

    Files are never changed in place, so two links to one file cannot come apart.
    """
    os.makedirs(target, exist_ok=True)
    _mirror(source, target)


def _mirror(source: Path | str, target: Path | str) -> None:
    with suppress(OSError):
        shutil.copymode(source, target)
    with os.scandir(source) as wanted, os.scandir(target) as present:
        entries, extra = list(wanted), {entry.name: entry for entry in present}
    for entry in entries:
        twin = extra.pop(entry.name, None)
        path = twin.path if twin else os.path.join(target, entry.name)
        if entry.is_dir():
            (_mirror if twin else mirror)(entry.path, path)
        elif twin is None or not _same(entry, twin):
            if twin:
                os.unlink(path)
            try:
                os.link(entry.path, path)
            except OSError:
                shutil.copy2(entry.path, path)
                flush(Path(path))
    for entry in extra.values():
        (shutil.rmtree if entry.is_dir() else os.unlink)(entry.path)


def _same(one: os.DirEntry[str], other: os.DirEntry[str]) -> bool:
    # A network drive may give every file the number 0.
    if one.inode() == other.inode() != 0:
        return True
    # Where there are no hard links, the twin is a copy.
    sizes = {(entry.stat().st_size, entry.stat().st_mtime_ns) for entry in (one, other)}
    return len(sizes) == 1
