"""The list of a lake's files, by which one that is missing or damaged is named."""

import json
import math
import os
import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dewitt.schemas.columns import Table
from dewitt.schemas.errors import DamagedLakeError
from dewitt.schemas.tables import TABLES
from dewitt.transforms.storage import fetched, stub_address

from .files import Lake, folders_of, write_whole

MANIFEST_FILE = "_files.json"


def checksum(path: Path) -> int:
    total = 0
    with path.open("rb") as stream:
        while block := stream.read(2**22):
            total = zlib.crc32(block, total)
    return total


@dataclass(frozen=True)
class Manifest:
    """`files` has each date's paths, with size and checksum. `commit` names what last wrote them.

    A lake of format 1 has an empty one, until its next run.
    """

    lake: Lake
    commit: str
    files: dict[str, dict[str, list[int]]]

    @classmethod
    def of(cls, lake: Lake) -> "Manifest":
        path = lake.root / MANIFEST_FILE
        if not path.exists():
            return cls(lake, "", {})
        try:
            stored = json.loads(path.read_text())
            return cls(lake, stored["commit"], stored["files"])
        except (ValueError, KeyError, TypeError):
            raise DamagedLakeError(
                path, "damaged. Restore it from a backup, or delete it; the next run writes it."
            ) from None

    def record(self, commit: str, changed: Collection[date]) -> None:
        """Write the manifest anew, for a lake in which these dates have changed."""
        files = {}
        for day in self.lake.valued_dates():
            if day in changed or str(day) not in self.files:
                paths = (path for table in TABLES for path in self.lake.files(table, day))
                files[str(day)] = {
                    path.relative_to(self.lake.root).as_posix(): [
                        fetched(path).stat().st_size,
                        checksum(path),
                    ]
                    for path in paths
                }
            else:
                files[str(day)] = self.files[str(day)]
        text = json.dumps({"commit": commit, "files": files})
        write_whole(self.lake.root / MANIFEST_FILE, text.encode())

    def faults(
        self, days: Collection[date] | None = None, in_full: Collection[date] = ()
    ) -> Iterator[DamagedLakeError]:
        """Of these dates, or of all. Sizes are compared, and for some dates the content too."""
        for day in self.lake.valued_dates():
            listed = self.files.get(str(day), {}) if days is None or day in days else {}
            for name, (size, crc) in listed.items():
                if fault := self._fault(name, size, crc, day in in_full):
                    yield fault

    def _fault(self, name: str, size: int, crc: int, in_full: bool) -> DamagedLakeError | None:
        # Text is much quicker than a path, and every run comes here for every file.
        path = f"{self.lake.root}/{name}"
        try:
            if in_full and checksum(fetched(Path(path))) != crc:
                return damaged(Path(path))
            if os.stat(path).st_size != size and not stub_address(Path(path)):  # noqa: PTH116
                return damaged(Path(path))
        except (FileNotFoundError, NotADirectoryError):
            return damaged(Path(path), "missing")
        return None

    def check(self, days: Collection[date] | None = None, in_full: Collection[date] = ()) -> None:
        for fault in self.faults(days, in_full):
            raise fault

    def check_content(
        self,
        tables: Collection[Table],
        days: Iterable[date],
        most_bytes: float = math.inf,
        but: str | None = None,
    ) -> list[date]:
        """Of some tables, date by date, `but` for the files of one name. Returns the dates
        that have no checksums, or that came after the bytes were used up."""
        folders = tuple(f"{name}/" for table in tables for name in folders_of(table))
        unchecked = []
        for day in days:
            listed = self.files.get(str(day), {})
            wanted = {
                name: entry
                for name, entry in listed.items()
                if name.startswith(folders) and not (but and but in name)
            }
            if not listed or (wanted and most_bytes <= 0):
                unchecked.append(day)
                continue
            for name, (size, crc) in wanted.items():
                most_bytes -= size
                if fault := self._fault(name, size, crc, in_full=True):
                    raise fault
        return unchecked


def damaged(path: Path, state: str = "damaged") -> DamagedLakeError:
    return DamagedLakeError(
        path,
        f"{state}. Restore it from a backup, or delete the folders {path.parent.name} "
        "from the lake and value that date again.",
    )
