"""The SHA-256 of each input, and noticing one that changes while it is read."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dewitt.schemas.addresses import as_given
from dewitt.schemas.errors import InputError, MissingInputError


def shown(path: Path, folder: Path) -> str:
    if (address := as_given(path)) != str(path):
        return address
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _state(path: Path) -> tuple[int, ...] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


@contextmanager
def watching(
    inputs: Sequence[tuple[str, str, Path]], record: list[dict[str, str]]
) -> Iterator[None]:
    """Add each input's role, name and hash to a record, and check afterwards that none changed."""
    before = [_state(path) for _, _, path in inputs]

    def check() -> None:
        for (_, _, path), state in zip(inputs, before, strict=True):
            if _state(path) != state:
                raise MissingInputError(
                    f"{path} changed while it was being read. Run again once it is complete."
                )

    for role, name, path in inputs:
        # The reader explains a file that cannot be opened.
        with suppress(OSError), path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
            record.append({"role": role, "file": name, "sha256": digest})
    try:
        yield
    except InputError:
        # Half a file looks like a bad one.
        check()
        raise
    check()
