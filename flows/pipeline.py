"""A valuation from start to finish: the steps, in order."""

import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

from dewitt.schemas.analysis_tables import COMPARISONS
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import NOTICES, PORTFOLIO, RUNS
from dewitt.schemas.tables import TABLES
from dewitt.transforms.lake import Lake
from dewitt.transforms.manifest import Manifest
from dewitt.transforms.portfolio.controls import breaches

from .compare import Comparison, compare
from .compute import compute
from .ingest import check_rejects, ingest_basis, ingest_policies
from .publish import Changes, expired_dates, publish
from .record import Record, published, published_run
from .run import Run, Runner
from .scratch import Scratch
from .workspace import workspace

_ACCEPT = "Nothing was published. If this is right, run again with --accept."


def run_valuation(run: Run, runner: Runner, record: Record) -> None:
    with workspace(run, record):
        runner.call("Checking the lake", check_lake, run.output.lake, run.day)
        _ingest(run, runner, record)
        compute(runner, run.staged, Scratch(run.work / "scratch"), run.id, record.rejected or 0)
        runner.call("Checking controls", check_controls, run, record)
        changes: Changes = {run.day: [table for table in TABLES if table != RUNS]}
        for pair in _comparisons(run):
            changes.setdefault(pair.later.day, list(COMPARISONS))
            if pair.possible:
                compare(runner, pair)
            else:
                _go_without(pair, run, record)
        runner.call("Publishing", _publish, run, record, changes)


def check_inputs(run: Run, runner: Runner, record: Record) -> None:
    """Read and validate, in a folder that is then thrown away."""
    with tempfile.TemporaryDirectory(prefix="dewitt-") as folder:
        _ingest(replace(run, elsewhere=Path(folder)), runner, record)


def check_lake(lake: Lake, day: date) -> None:
    """Before a date is replaced. Its neighbours are read, so their content is checked too."""
    others = [other for other in lake.valued_dates() if other != day]
    Manifest.of(lake).check(others, in_full=[other for other in lake.neighbours(day) if other])


def _ingest(run: Run, runner: Runner, record: Record) -> None:
    runner.call("Reading tables and curve", ingest_basis, run, record)
    runner.call("Reading and validating policies", ingest_policies, run, record)
    runner.call("Checking rejects", check_rejects, run, record)


def _comparisons(run: Run) -> Iterator[Comparison]:
    """This date with the one before; and the one after with this, which is its new past."""
    lake = run.output.lake
    earlier = [day for day in lake.dates() if day < run.day][-1:]
    later = [day for day in lake.dates() if day > run.day][:1]
    pairs = [(published(lake, day), run.staged) for day in earlier]
    pairs += [(run.staged, published(lake, day)) for day in later]
    for old, new in pairs:
        pair = Comparison(
            old, new, replace(new, lake=run.staged.lake), Scratch(run.work / f"to-{new.day}")
        )
        if pair.wanted:
            yield pair


def _go_without(pair: Comparison, run: Run, record: Record) -> None:
    text = (
        f"{pair.later.day} is not compared with {pair.earlier.day}: "
        "`keep_detail_days` dropped the policies."
    )
    if any(run.output.lake.files(table, pair.later.day) for table in COMPARISONS):
        text += " The movements and experience stored for it no longer hold, and are deleted."
        if not run.accept:
            raise InputError(
                f"This would delete the movements and experience of {pair.later.day}, and they "
                "cannot be made again, as `keep_detail_days` dropped the policies.\n" + _ACCEPT
            )
    record.findings.warnings.append(text)


def check_controls(run: Run, record: Record) -> None:
    lake, current = run.output.lake, run.staged.read(PORTFOLIO).row(0, named=True)
    record.reserve = current["reserve"]
    if current["policies"] + current["rejected"] != record.rows_read:
        raise AssertionError("rows read are not rows valued plus rows rejected")
    if not (dates := lake.dates()):
        return
    # The first date is checked against the run that it replaces, or else against the next date.
    other = max((day for day in dates if day < run.day), default=dates[0])

    def extracts(inputs: list[dict[str, str]]) -> list[str]:
        return sorted(entry["sha256"] for entry in inputs if entry["role"] == "policies")

    identical = other != run.day and extracts(record.inputs) == extracts(
        json.loads(published_run(lake, other)["inputs"])
    )
    previous = lake.read(PORTFOLIO, other).row(0, named=True)
    found = list(breaches(run.config.controls, previous, current, identical))
    if found and run.config.controls.action == "stop" and not run.accept:
        raise InputError("\n".join([*found, _ACCEPT]))
    record.findings.warnings += found


def _publish(run: Run, record: Record, changes: Changes) -> None:
    if run.day in run.output.lake.dates():
        record.replaced_run_id = published_run(run.output.lake, run.day)["run_id"]
    if expired := expired_dates(run):
        span = " to ".join(dict.fromkeys(map(str, (expired[0], expired[-1]))))
        record.findings.notes.append(f"Per-policy rows dropped by `keep_detail_days`: {span}")
    run.staged.lake.write(NOTICES, run.day, record.notices())
    run.staged.lake.write(RUNS, run.day, record.row(run, "published"), run.id)
    publish(run.output, run.work, changes, expired)
