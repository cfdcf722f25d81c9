"""Taking a step's files to a worker that shares no disk, and bringing back what it wrote."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from dewitt.flows.run.scratch import Scratch
from dewitt.flows.steps.compare import Comparison
from dewitt.transforms import storage
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.temporary import temporary_folder

# A file up to this size goes with the task. A larger one goes through object storage, and is
# fetched only by a worker that reads it.
SMALL = 2**18
# By its place in the output folder: a file's content, or its address.
Files = dict[str, bytes | str]


@dataclass(frozen=True)
class Parcel:
    step: Callable[..., None]
    arguments: Sequence[Any]
    root: Path
    exchange: str
    files: Files


class Courier:
    def __init__(self, root: Path, exchange: str) -> None:
        self.root, self.exchange = root, exchange
        self._sent: dict[tuple[Path, int], bytes | str] = {}

    def parcel(self, step: Callable[..., Any], arguments: Sequence[Any]) -> Parcel:
        files = {}
        for path in (path for argument in arguments for path in _paths_of(argument)):
            if (key := (path, path.stat().st_mtime_ns)) not in self._sent:
                self._sent[key] = _packed(path, self.exchange)
            files[path.relative_to(self.root).as_posix()] = self._sent[key]
        return Parcel(step, arguments, self.root, self.exchange, files)

    def collect(self, files: Files) -> None:
        for path, content in _unpack(files, self.root):
            self._sent[path, storage.fetched(path).stat().st_mtime_ns] = content


def unpacked(parcel: Parcel, number: int) -> Files:
    """Carry out a step in a folder of the worker's own."""
    with temporary_folder() as root:
        given = {path for path, _ in _unpack(parcel.files, root)}
        parcel.step(*(_moved(each, parcel.root, root) for each in parcel.arguments), number)
        written = set(root.rglob("*.parquet")) - given
        return {
            path.relative_to(root).as_posix(): _packed(path, parcel.exchange) for path in written
        }


def _packed(path: Path, exchange: str) -> bytes | str:
    if path.stat().st_size <= SMALL:
        return path.read_bytes()
    storage.write(address := f"{exchange}/work/{secrets.token_hex(8)}", path)
    return address


def _unpack(files: Files, root: Path) -> Iterator[tuple[Path, bytes | str]]:
    for name, content in files.items():
        (path := root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            storage.write_stub(path, content)
        else:
            path.write_bytes(content)
        yield path, content


def _paths_of(argument: object) -> Iterator[Path]:
    if isinstance(argument, Valuation):
        yield from argument.lake.root.glob(f"*/*={argument.day}/*.parquet")
    elif isinstance(argument, Scratch):
        yield from argument.root.rglob("*.parquet")
    elif isinstance(argument, Comparison):
        yield from (path for part in vars(argument).values() for path in _paths_of(part))


def _moved(argument: Any, old: Path, new: Path) -> Any:
    if isinstance(argument, Lake | Scratch):
        return replace(argument, root=new / argument.root.relative_to(old))
    if isinstance(argument, Valuation | Comparison):
        parts = {
            part.name: _moved(getattr(argument, part.name), old, new) for part in fields(argument)
        }
        return replace(argument, **parts)
    return argument
