"""A valuation from start to finish: the steps, in order."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

from dewitt.schemas.analysis_tables import EXPERIENCE
from dewitt.schemas.errors import DamagedLakeError, InputError
from dewitt.schemas.results import CONTROLS, NOTICES, PORTFOLIO, RUNS
from dewitt.schemas.tables import COMPARISONS, LOGS, TABLES
from dewitt.transforms.assumptions.changes import changes_of_bases
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison.controls import against_today

from .publishing.publish import Changes, expired_dates, publish
from .publishing.workspace import clear, locked, workspace
from .run.context import Output, Run, Runner, staged_in
from .run.record import Record, intact, published, published_run
from .run.result import Result, result_of
from .run.scratch import Scratch
from .steps.assets import ingest_assets
from .steps.basis import copy_basis, ingest_basis
from .steps.compare import Comparison, compare
from .steps.compute import compute
from .steps.controls import Checked, control, restate_controls
from .steps.ingest import ingest_policies
from .steps.rejects import check_rejects

_ACCEPT = "Nothing was published. If this is right, run again with --accept."
RESULTS = [table for table in TABLES if table not in LOGS]
AGAINST_PREVIOUS = [*COMPARISONS, CONTROLS, NOTICES]


def run_valuation(run: Run, runner: Runner, record: Record) -> Result:
    lake = run.output.lake
    with record.kept_on_failure(), workspace(run, record):
        runner.call("Checking the lake", check_lake, lake, run.day)
        _ingest(run, runner, record)
        compute(runner, run.staged, Scratch(run.work / "scratch"), run.id, record.rejected or 0)
        earlier, later = lake.neighbours(run.day)
        pair = _pair(published(lake, earlier), run.staged, run.work) if earlier else None
        runner.call("Checking controls", check_controls, run, record, pair)
        changes: Changes = {run.day: RESULTS}
        if pair:
            record.findings.warnings += _compare(runner, pair, lake, run.accept)
        if later:
            pair = _pair(run.staged, published(lake, later), run.work)
            record.findings.warnings += _restate_next(runner, pair, lake, run.accept)
            changes[later] = AGAINST_PREVIOUS
        runner.call("Publishing", _publish, run, record, changes)
    return result_of(run, record)


def withdraw(output: Output, day: date) -> list[str]:
    """Remove a date, and compare the next with the one before instead. Returns any warnings."""
    lake, work, warnings = output.lake, output.work / f"withdrawal-{secrets.token_hex(4)}", []
    with locked(output):
        if day not in lake.valued_dates():
            published_run(lake, day)
        check_lake(lake, day)
        changes: Changes = {day: RESULTS}
        earlier, later = lake.neighbours(day)
        work.mkdir(parents=True)
        try:
            if later:
                following, changes[later] = published(lake, later), AGAINST_PREVIOUS
                if earlier:
                    pair = _pair(published(lake, earlier), following, work)
                    warnings = _restate_next(Runner(), pair, lake, accept=True)
                else:
                    restate_controls(following, replace(following, lake=staged_in(work)), Checked())
            publish(output, work, changes)
        finally:
            clear(output, work)
    return warnings


@contextmanager
def checked_inputs(run: Run, runner: Runner, record: Record) -> Iterator[Run]:
    """Read and validate, in a folder that is then thrown away."""
    with record.kept_on_failure(), tempfile.TemporaryDirectory(prefix="dewitt-") as folder:
        _ingest(run := replace(run, elsewhere=Path(folder)), runner, record)
        yield run


def check_lake(lake: Lake, day: date) -> None:
    """Before a date is replaced. Content is checked where it is read: all of the neighbours', and
    the report's history."""
    manifest, others = Manifest.of(lake), [other for other in lake.valued_dates() if other != day]
    manifest.check(set(others), in_full=[other for other in lake.neighbours(day) if other])
    manifest.check_content([PORTFOLIO, EXPERIENCE], others)


def _ingest(run: Run, runner: Runner, record: Record) -> None:
    runner.call("Reading the basis", copy_basis if run.stored_basis else ingest_basis, run, record)
    runner.call("Reading and validating policies", ingest_policies, run, record)
    runner.call("Checking rejects", check_rejects, run, record)
    if run.config.assets:
        runner.call("Reading and validating assets", ingest_assets, run, record)


def _pair(earlier: Valuation, later: Valuation, work: Path) -> Comparison:
    target = replace(later, lake=staged_in(work))
    return Comparison(earlier, later, target, Scratch(work / f"to-{later.day}"))


def _restate_next(runner: Runner, pair: Comparison, lake: Lake, accept: bool) -> list[str]:
    """A published date has a new past. Its own figures stay as they are."""
    found = runner.call("Checking the next date's controls", control, pair)
    restate_controls(pair.later, pair.target, found)
    breaches = [f"For {pair.later.day}: {text}" for text in found.warnings]
    return breaches + _compare(runner, pair, lake, accept)


def _compare(runner: Runner, pair: Comparison, lake: Lake, accept: bool) -> list[str]:
    """Returns a warning wherever the dates should be compared and cannot be."""
    if pair.wanted and pair.possible:
        compare(runner, pair)
    if pair.possible or not pair.wanted:
        return [
            f"bases.{name} is not compared with {pair.earlier.day}, which was valued without it. "
            "`dewitt movements` can apply it to that date's policies."
            for name in pair.wanted
            if name not in pair.earlier.config.basis_names
        ]
    text = (
        f"{pair.later.day} is not compared with {pair.earlier.day}: "
        "`keep_detail_days` dropped the policies."
    )
    if any(lake.files(table, pair.later.day) for table in COMPARISONS):
        text += " The movements and experience stored for it no longer hold, and are deleted."
        if not accept:
            raise InputError(
                f"This would delete the movements and experience of {pair.later.day}, and they "
                "cannot be made again, as `keep_detail_days` dropped the policies.\n" + _ACCEPT
            )
    return [text]


def check_controls(run: Run, record: Record, pair: Comparison | None) -> None:
    """`pair` is this date with the one before, if there is one."""
    lake, current = run.output.lake, run.staged.read(PORTFOLIO).row(0, named=True)
    record.reserve = current["reserve"]
    if current["policies"] != record.policies:
        raise AssertionError("the policies valued are not those that were validated")
    run.staged.lake.write(RUNS, run.day, record.row(run, "published"), run.id)
    replaced = _replaced(run, record)
    # The first date is checked against the run that it replaces, or else against the next date.
    later = lake.neighbours(run.day)[1]
    if not pair and (other := replaced or (published(lake, later) if later else None)):
        pair = _pair(other, run.staged, run.work)
    found = control(pair) if pair else Checked()
    found.controls.append(against_today(run.config.controls, run.day, date.today()))
    run.staged.write(CONTROLS, found.rows())
    if (breaches := found.warnings) and run.config.controls.action == "stop" and not run.accept:
        raise InputError("\n".join([*breaches, _ACCEPT]))
    record.findings.notes += found.notes
    record.findings.warnings += breaches


def _replaced(run: Run, record: Record) -> Valuation | None:
    """The valuation that this one replaces, unless that is too damaged to compare with."""
    if run.day not in run.output.lake.valued_dates():
        return None
    try:
        replaced = intact(run.output.lake, run.day)
    except DamagedLakeError as error:
        record.findings.notes.append(f"This replaces results that were not whole: {error.path}")
        return None
    record.replaced_run_id = published_run(replaced.lake, run.day)["run_id"]
    if changes := changes_of_bases(replaced.bases(), run.staged.bases()):
        record.findings.warnings.append(
            f"This restates {run.day} on another basis: {'; '.join(changes)}. To value corrected "
            "extracts on a date's own basis, use --stored-basis."
        )
    return replaced


def _publish(run: Run, record: Record, changes: Changes) -> None:
    if expired := expired_dates(run):
        span = " to ".join(dict.fromkeys(map(str, (expired[0], expired[-1]))))
        record.findings.notes.append(f"Per-policy rows dropped by `keep_detail_days`: {span}")
    run.staged.lake.write(NOTICES, run.day, record.notices())
    run.staged.lake.write(RUNS, run.day, record.row(run, "published"), run.id)
    publish(run.output, run.work, changes, expired)
