"""The list of a lake's files, by which one that is missing or damaged is named."""

import json
import os
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dewitt.schemas.errors import DamagedLakeError
from dewitt.schemas.tables import TABLES

from .files import Lake, write_whole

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
                        path.stat().st_size,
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
            for name, (size, expected) in listed.items():
                # Text is much quicker than a path, and every run comes here for every file.
                path = f"{self.lake.root}/{name}"
                try:
                    resized = os.stat(path).st_size != size  # noqa: PTH116
                    if resized or (day in in_full and checksum(Path(path)) != expected):
                        yield damaged(Path(path))
                except (FileNotFoundError, NotADirectoryError):
                    yield damaged(Path(path), "missing")

    def check(self, days: Collection[date] | None = None, in_full: Collection[date] = ()) -> None:
        for fault in self.faults(days, in_full):
            raise fault


def damaged(path: Path, state: str = "damaged") -> DamagedLakeError:
    return DamagedLakeError(
        path,
        f"{state}. Restore it from a backup, or delete the folders {path.parent.name} "
        "from the lake and value that date again.",
    )
