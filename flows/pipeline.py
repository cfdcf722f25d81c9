"""A valuation from start to finish: the steps, in order."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

from dewitt.schemas.analysis_tables import COMPARISONS, EXPERIENCE
from dewitt.schemas.errors import DamagedLakeError
from dewitt.schemas.notices import Notice, doubt, note
from dewitt.schemas.results import CONTROLS, NOTICES, PORTFOLIO, RUNS
from dewitt.schemas.tables import LOGS, TABLES
from dewitt.transforms.assumptions.changes import changes_of_bases
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison.controls import against_today
from dewitt.transforms.portfolio.comparison.doubts import (
    early_increases,
    lost_columns,
    retired_without_cash,
    unnamed_survivors,
)
from dewitt.transforms.portfolio.comparison.pairs import Comparison
from dewitt.transforms.temporary import temporary_folder

from .publishing.database import preparing
from .publishing.publish import Changes, expired_dates, publish
from .publishing.workspace import clear, locked, workspace
from .run.context import Output, Run, Runner, staged_in
from .run.record import Record, intact, notice_rows, published, published_run
from .run.summary import Result, result_of
from .steps.assets import ingest_assets
from .steps.basis import copy_basis, ingest_basis
from .steps.compare import compare, pair_in
from .steps.compute import compute
from .steps.controls import Checked, control, restate_controls
from .steps.ingest import ingest_policies
from .steps.mending import mend_after
from .steps.rejects import check_rejects
from .steps.transactions import ingest_transactions

RESULTS = [table for table in TABLES if table not in LOGS]
AGAINST_PREVIOUS = [*COMPARISONS, CONTROLS, NOTICES]


def run_valuation(run: Run, runner: Runner, record: Record) -> Result:
    lake = run.output.lake
    with record.kept_on_failure(), workspace(run, record), preparing(run.work):
        runner.call("Checking the lake", check_lake, lake, run.day)
        _ingest(run, runner, record)
        compute(runner, run.staged, run.id, record.rejected or 0)
        earlier, later = lake.neighbours(run.day)
        pair = _pair(lake, published(lake, earlier), run.staged, run.work) if earlier else None
        runner.call("Checking controls", check_controls, run, record, pair)
        changes: Changes = {run.day: RESULTS}
        pairs = [pair] if pair else []
        if later:
            pairs.append(_pair(lake, run.staged, published(lake, later), run.work))
            record.findings.notices += _control_next(runner, pairs[-1])
            changes[later] = AGAINST_PREVIOUS
        record.findings.notices += (notice for each in pairs for notice in _uncompared(each, lake))
        record.stop_at_doubts()

        for each in pairs:
            _compare(runner, each)
        if later:
            changes |= mend_after(runner, lake, pairs[-1].target, {run.day: run.staged})
        runner.call("Publishing", _publish, run, record, changes)
    return result_of(run, record)


def withdraw(output: Output, day: date) -> list[Notice]:
    """Remove a date, and compare the next with the one before instead."""
    lake, name = output.lake, f"withdrawal-{day}"
    work = output.work / f"{name}-{secrets.token_hex(4)}"
    notices: list[Notice] = []
    with locked(output) as finished:
        if finished.startswith(name):
            return notices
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
                    pair = _pair(lake, published(lake, earlier), following, work)
                    notices = [*_control_next(Runner(), pair), *_uncompared(pair, lake)]
                    _compare(Runner(), pair)
                else:
                    restate_controls(following, replace(following, lake=staged_in(work)), Checked())
                changes |= mend_after(
                    Runner(), lake, replace(following, lake=staged_in(work)), {day: None}
                )
            publish(output, work, changes)
        finally:
            clear(output, work)
    return notices


@contextmanager
def checked_inputs(run: Run, runner: Runner, record: Record) -> Iterator[Run]:
    """Read and validate, in a folder that is then thrown away."""
    with record.kept_on_failure(), temporary_folder() as folder:
        _ingest(run := replace(run, elsewhere=folder), runner, record)
        yield run


def check_lake(lake: Lake, day: date) -> None:
    """Before a date is replaced. Content is checked where it is read: all of the neighbours', and
    the report's history."""
    manifest, others = Manifest.of(lake), [other for other in lake.valued_dates() if other != day]
    manifest.check(set(others), in_full=[other for other in lake.neighbours(day) if other])
    manifest.check_content([PORTFOLIO, EXPERIENCE], others)


def _ingest(run: Run, runner: Runner, record: Record) -> None:
    record.accepted = run.accepted
    runner.call("Reading the basis", copy_basis if run.stored_basis else ingest_basis, run, record)
    runner.call("Reading and validating policies", ingest_policies, run, record)
    if run.config.assets:
        runner.call("Reading and validating assets", ingest_assets, run, record)
    if run.config.transactions:
        runner.call("Reading and validating transactions", ingest_transactions, run, record)
    runner.call("Checking rejects", check_rejects, run, record)


def _pair(lake: Lake, earlier: Valuation, later: Valuation, work: Path) -> Comparison:
    return pair_in(lake, earlier, later, replace(later, lake=staged_in(work)))


def _control_next(runner: Runner, pair: Comparison) -> list[Notice]:
    """A published date has a new past. Its own figures stay as they are, so this only notes."""
    found = runner.call("Checking the next date's controls", control, pair)
    restate_controls(pair.later, pair.target, found)
    breaches = (each.notice for each in found.controls if each.breached)
    return [note(f"For {pair.later.day}: {breach.message}") for breach in breaches]


def _compare(runner: Runner, pair: Comparison) -> None:
    if pair.wanted and pair.possible:
        compare(runner, pair)


def _uncompared(pair: Comparison, lake: Lake) -> Iterator[Notice]:
    """Wherever the dates should be compared and cannot be."""
    earlier, later = pair.earlier.day, pair.later.day
    if pair.wanted and not pair.possible:
        text = f"{later} is not compared with {earlier}, as the policies of one have gone."
        if any(lake.files(table, later) for table in COMPARISONS):
            text += " The movements and experience stored for it are deleted by this."
            yield doubt("lost_comparison", text, place="keep_detail_days")
        else:
            yield note(text)
        return
    for name in pair.wanted:
        if name not in pair.earlier.config.basis_names:
            yield note(
                f"bases.{name} is not compared with {earlier}, which was valued without it. "
                "`dewitt movements` can apply it to that date's policies."
            )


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
        pair = _pair(lake, other, run.staged, run.work)
    found = control(pair) if pair else Checked()
    found.controls.append(against_today(run.config.controls, run.day, date.today()))
    run.staged.write(CONTROLS, found.rows())
    record.findings.notices += found.notices
    if pair and pair.possible and pair.earlier.day < run.day:
        for doubts in (lost_columns, early_increases, retired_without_cash, unnamed_survivors):
            record.findings.notices += doubts(pair.earlier, pair.later)


def _replaced(run: Run, record: Record) -> Valuation | None:
    """The valuation that this one replaces, unless that is too damaged to compare with."""
    if run.day not in run.output.lake.valued_dates():
        return None
    try:
        replaced = intact(run.output.lake, run.day)
    except DamagedLakeError as error:
        record.findings.note(f"This replaces results that were not whole: {error.path}")
        return None
    record.replaced_run_id = published_run(replaced.lake, run.day)["run_id"]
    if changes := changes_of_bases(replaced.bases(), run.staged.bases()):
        record.findings.note(
            f"This restates {run.day} on another basis: {'; '.join(changes)}. To value corrected "
            "extracts on a date's own basis, use --stored-basis."
        )
    return replaced


def _publish(run: Run, record: Record, changes: Changes) -> None:
    if expired := expired_dates(run):
        span = " to ".join(dict.fromkeys(map(str, (expired[0], expired[-1]))))
        record.findings.note(f"Per-policy rows dropped by `keep_detail_days`: {span}")
    run.staged.lake.write(NOTICES, run.day, notice_rows(record.notices()))
    run.staged.lake.write(RUNS, run.day, record.row(run, "published"), run.id)
    publish(run.output, run.work, changes, expired)
