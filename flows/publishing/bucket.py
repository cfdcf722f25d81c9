"""An output folder on object storage, where there is no rename and no lock.

A command works on a temporary copy, in which the large files are stubs until they are read. What it
changes is uploaded under new keys. One conditional write of the record then commits it all, and
fails if another run has committed since the copy was made.

| Key | Holds |
| --- | --- |
| `lake.json` | The `Record` |
| `data/COMMIT/` | What that commit wrote: each large file, and all the small ones in one archive |
| `pending/NUMBER-COMMIT` | A mark that a run which read record NUMBER may have left objects |
| `valuations.duckdb`, `reports/`, `rejects/` | Copies under their usual names, for people |
"""

import json
import secrets
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from dewitt.flows.run.context import Output
from dewitt.schemas.errors import DewittError, StorageError, SupersededError, UnfinishedError
from dewitt.schemas.tables import FORMAT_VERSION, TABLES
from dewitt.transforms import storage
from dewitt.transforms.lake.files import folders_of
from dewitt.transforms.lake.manifest import checksum
from dewitt.transforms.threads import in_threads

from .workspace import FINISHED

RECORD, ARCHIVE = "lake.json", "totals.zip"
COMMITS_REMEMBERED = 50
_DETAILS = tuple(f"lake/{name}/" for table in TABLES if table.detail for name in folders_of(table))


@dataclass(frozen=True)
class Record:
    """`files` has each one's commit and checksum. The last two are what is left to do once it is
    committed, which the next run does again in case this one is killed."""

    version: int = FORMAT_VERSION
    number: int = 0
    commits: list[str] = field(default_factory=list)
    files: dict[str, tuple[str, int]] = field(default_factory=dict)
    to_copy: list[str] = field(default_factory=list)
    to_delete: list[str] = field(default_factory=list)

    def key(self, name: str) -> str:
        return f"data/{self.files[name][0]}/{name}"


class Checkout:
    def __init__(self, address: str, folder: Path) -> None:
        self.address, self.commit_id = address.rstrip("/"), secrets.token_hex(8)
        self.record, self._version = self._read_record()
        self._marked, self._archived = False, {}
        self._others_marks = storage.names_in(f"{self.address}/pending")
        # A command clears its mark last of all.
        last = tuple(self.record.commits[-1:])
        is_unfinished = any(mark.endswith(last) for mark in self._others_marks)
        self.output = Output(folder, is_unfinished=is_unfinished)
        folder.mkdir(parents=True)
        for name in self.record.files:
            if not (folder / name).resolve().is_relative_to(folder.resolve()):
                raise DewittError(f"{self.address}/{RECORD}: damaged. Restore it from a backup.")
            storage.write_stub(folder / name, f"{self.address}/{self.record.key(name)}")
        if self.record.files:
            if checksum(storage.fetched(folder / ARCHIVE)) != self.record.files[ARCHIVE][1]:
                raise DewittError(
                    f"{self.address}/{self.record.key(ARCHIVE)}: damaged. Restore it."
                )
            with zipfile.ZipFile(folder / ARCHIVE) as archive:
                archive.extractall(folder)
                self._archived = {entry.filename: entry.CRC for entry in archive.infolist()}

    def _read_record(self) -> tuple[Record, dict[str, Any] | str]:
        try:
            content, version = storage.read(f"{self.address}/{RECORD}")
        except FileNotFoundError:
            return Record(), "create"
        try:
            stored = json.loads(content)
            if stored["version"] > FORMAT_VERSION:
                raise DewittError(
                    f"{self.address} has a later format. Upgrade dewitt; nothing was changed."
                )
            return Record(**stored), version
        except (ValueError, KeyError, TypeError):
            raise DewittError(
                f"{self.address}/{RECORD}: damaged. Restore it from a backup."
            ) from None

    def _own_folder(self) -> str:
        """Where this run may write. If it never commits, a later run clears it."""
        if not self._marked:
            storage.write(
                f"{self.address}/pending/{self.record.number}-{self.commit_id}", b"pending"
            )
            self._marked = True
        return f"{self.address}/data/{self.commit_id}"

    def _files(self) -> Iterator[tuple[str, Path]]:
        for path in self.output.root.rglob("*"):
            name = path.relative_to(self.output.root).as_posix()
            if path.is_file() and name != ARCHIVE and not name.startswith("."):
                yield name, path

    def commit(self) -> None:
        old, files, small = self.record, dict[str, tuple[str, int]](), {}
        for name, path in self._files():
            if name.startswith("lake/") and not name.startswith(_DETAILS):
                small[name] = checksum(path)
            elif storage.stub_address(path):
                files[name] = old.files[name]
            else:
                crc, (commit, known) = checksum(path), old.files.get(name, ("", None))
                files[name] = (commit if crc == known else self.commit_id, crc)
        files[ARCHIVE] = old.files.get(ARCHIVE, ("", 0))
        if small != self._archived or not old.files:
            files[ARCHIVE] = (self.commit_id, self._archive(sorted(small)))
        new = [name for name, (commit, _) in files.items() if commit == self.commit_id]
        gone = [name for name in old.files if name in new or name not in files]
        # A new record also lets go of what killed commands have left.
        if not (new or gone or self._others_marks):
            return
        folder = self._own_folder()
        list(
            in_threads(
                lambda name: storage.write(f"{folder}/{name}", self.output.root / name), new, 4
            )
        )
        left = old if self.output.is_unfinished else Record()
        public = {
            name
            for name in (*new, *gone, *left.to_copy)
            if name != ARCHIVE and not name.startswith("lake/")
        }
        record = Record(
            number=old.number + 1,
            commits=[*old.commits[-COMMITS_REMEMBERED:], self.commit_id],
            files=files,
            to_copy=sorted(public & files.keys()),
            to_delete=[*map(old.key, gone), *sorted({*public, *left.to_delete} - files.keys())],
        )
        self._write_record(record)
        self.finish()

    def finish(self) -> None:
        """Do what is left to do once the record is committed."""
        try:
            self._tidy(self.record)
            self._clear_pending(self.record)
        except (StorageError, FileNotFoundError) as error:
            if self._read_record()[0].number == self.record.number:
                raise UnfinishedError(
                    "The results are published, but objects that should have gone remain, and the "
                    f"database and reports may be the old ones. Run the command again. {error}"
                ) from None
        else:
            if self.output.is_unfinished:
                print(FINISHED, file=sys.stderr)

    def _archive(self, names: list[str]) -> int:
        with zipfile.ZipFile(self.output.root / ARCHIVE, "w") as archive:
            for name in names:
                archive.write(self.output.root / name, name)
        return checksum(self.output.root / ARCHIVE)

    def _write_record(self, record: Record) -> None:
        try:
            storage.write(
                f"{self.address}/{RECORD}", json.dumps(asdict(record)).encode(), self._version
            )
        except (StorageError, SupersededError):
            # The write may have succeeded, and only its answer been lost.
            if self.commit_id not in self._read_record()[0].commits:
                raise
        self.record = record

    def _tidy(self, record: Record) -> None:
        storage.delete(self.address, record.to_delete)
        for name in record.to_copy:
            storage.copy(f"{self.address}/{record.key(name)}", f"{self.address}/{name}")

    def _clear_pending(self, record: Record) -> None:
        """A run that read an earlier record than this has either committed, or never can."""
        for mark in storage.names_in(f"{self.address}/pending"):
            if int(mark.partition("-")[0]) < record.number:
                self._clear(mark, record)

    def _clear(self, mark: str, record: Record) -> None:
        folder, kept = f"data/{mark.partition('-')[2]}", set(map(record.key, record.files))
        keys = (f"{folder}/{name}" for name in storage.names_in(f"{self.address}/{folder}"))
        storage.delete(self.address, [key for key in keys if key not in kept])
        storage.delete(self.address, [f"pending/{mark}"])

    def abandon(self) -> None:
        """Give the upload up, but only once the record has moved on. Until then, a write whose
        answer was lost may still land, and name these objects."""
        with suppress(DewittError):
            now = self._read_record()[0]
            if (
                self._marked
                and now.number > self.record.number
                and self.commit_id not in now.commits
            ):
                self._clear(f"{self.record.number}-{self.commit_id}", now)
