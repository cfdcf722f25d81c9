"""Time the working tree against a commit: python benchmarks/compare.py COMMIT

It takes about two minutes, and fails if any run has become more than `SLOWER` times as long.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import workloads
from measuring import process, show
from workloads import DAY

ROOT = Path(__file__).parents[1]
NEXT_DAY = DAY + timedelta(1)
SLOWER, REPEATS = 1.15, 2
# The kind of book, its size, and whether it is a second night with the default analyses.
RUNS = {
    "100 mixed, second night": ("mixed", 100, True),
    "200,000 mixed, no analyses": ("mixed", 200_000, False),
    "200,000 pension, no analyses": ("pension", 200_000, False),
    "100,000 pension, second night": ("pension", 100_000, True),
}
_COMMAND = "import sys; from dewitt.flows.cli import main; sys.exit(main(sys.argv[1:]))"


def package_at(commit: str) -> Path:
    """A folder from which that commit's dewitt is imported. It is kept, with its compiled code."""
    git = ["git", "-C", str(ROOT)]
    name = subprocess.check_output([*git, "rev-parse", "--short", commit], text=True).strip()
    folder = ROOT / ".venv" / "commits" / name
    if not folder.exists():
        for tree in ([f"{name}:api"], [name, "data", "flows", "schemas", "transforms"]):
            files = io.BytesIO(subprocess.check_output([*git, "archive", *tree]))
            with tarfile.open(fileobj=files) as archive:
                archive.extractall(folder / "dewitt", filter="data")
    return folder


class Run:
    """Of one version of dewitt, with a lake of its own."""

    def __init__(self, folder: Path, package: str, kind: str, size: int, is_second: bool) -> None:
        self.package, self.day = package, NEXT_DAY if is_second else DAY
        self.config = workloads.write(folder, kind, size, analyses=is_second)
        if is_second:
            shutil.copy(folder / f"{DAY}.csv", folder / f"{NEXT_DAY}.csv")
            self.seconds(DAY)

    def seconds(self, day: object = None) -> float:
        options = "--direct", "--accept", "--date", day or self.day
        with patch.dict(os.environ, PYTHONPATH=self.package):
            return process(sys.executable, "-c", _COMMAND, "value", self.config, *options).seconds


def compare(commit: str, folder: Path) -> bool:
    packages, as_fast = (str(package_at(commit)), ""), True
    for number, (title, book) in enumerate(RUNS.items()):
        runs = [Run(folder / f"{number}-{at}", each, *book) for at, each in enumerate(packages)]
        # They take turns, as a machine's speed drifts. The least time leaves out any compiling.
        turns = [[run.seconds() for run in runs] for _ in range(REPEATS)]
        then, now = map(min, zip(*turns, strict=True))
        result = f"{now:.1f} s against {then:.1f} s, {now / then:.2f} ×"
        show(title, result, f"{SLOWER} ×", now <= SLOWER * then)
        as_fast &= now <= SLOWER * then
    return as_fast


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory(prefix="dewitt-") as name:
        sys.exit(not compare(sys.argv[1], Path(name)))
