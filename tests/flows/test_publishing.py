"""Crashes, rivals, full disks and readers: the results are always whole."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import duckdb
import polars as pl
import pytest
from conftest import BOOK, DEWITT, KILLER, Project, in_database, thorough
from pytest import approx

from dewitt.flows.publishing import database, disk
from dewitt.flows.run.context import Output
from dewitt.schemas.tables import DATABASE_TABLES, views_of

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")


def seen(project):
    """The reserve as plain Parquet readers, and as database clients, find it in each table."""
    folder = "valuation_date=2025-12-31"
    sums = {
        "portfolio": "reserve",
        "policy_values": "epv",
        "cash_flows": "present_value",
        "segments": "reserve",
    }
    lake = [
        pl.read_parquet(list((project.out / "lake" / table / folder).iterdir()), glob=False)
        .filter(condition)[column]
        .sum()
        for table, column, condition in (
            ("portfolio", "reserve", True),
            ("policy_values", "epv", True),
            ("all_cash_flows", "present_value", pl.col("segment") == "all"),
            ("all_totals", "reserve", pl.col("segment") == "product"),
        )
    ]
    stored = [
        in_database(
            project, f"select sum({column}) from {table} where valuation_date = '2025-12-31'"
        )[0][0]
        for table, column in sums.items()
    ]
    return lake, stored


@pytest.fixture
def rerun(project):
    """Two published dates, and an extract that would double the latest reserve."""
    project.configure(policies='segments = ["product"]', analyses=["cash_flows"])
    project.value("2025-06-30")
    project.value()
    project.write(
        "policies.csv",
        pl.read_csv(BOOK.encode(), infer_schema_length=0).with_columns(
            pl.col("annual_amount").cast(float) * 2
        ),
    )
    return project


def value_command(project, day="2025-12-31"):
    return ["value", str(project.config), "--direct", "--date", day]


@posix
@pytest.mark.parametrize(
    ("place", "when", "lake_is_new", "database_is_new"),
    [
        thorough("pipeline:compute", "after", False, False),
        thorough("publishing.publish:mirror", "before", False, False),
        thorough("publishing.publish:mirror", "after", False, False),
        thorough("publishing.publish:move", "after", False, False),
        thorough("publishing.database:_load_marts", "after", False, False),
        thorough("publishing.database:build", "after", False, False),
        thorough("publishing.publish:exchange", "before", False, False),
        ("publishing.publish:exchange", "after", True, False),
        ("publishing.database:move", "after", True, True),
        thorough("publishing.publish:finish", "after", True, True),
    ],
)
def test_a_killed_run_leaves_the_old_result_or_the_new(
    rerun, place, when, lake_is_new, database_is_new
):
    old = rerun.reserve()
    killed = subprocess.run(
        [sys.executable, "-c", KILLER, place, when, "yes", *value_command(rerun)]
    )
    assert killed.returncode == -signal.SIGKILL
    assert seen(rerun) == (
        approx([old * (1 + lake_is_new)] * 4),
        approx([old * (1 + database_is_new)] * 4),
    )
    rerun.value("2026-01-31")
    assert seen(rerun) == (approx([old * (1 + lake_is_new)] * 4),) * 2
    statuses = [
        status for (status,) in in_database(rerun, "select status from runs order by run_id")
    ]
    assert statuses[2:] == ["published" if lake_is_new else "interrupted", "published"]
    assert not any((rerun.out / ".work").iterdir())


@posix
@pytest.mark.thorough
def test_a_kill_between_the_two_renames_is_mended(rerun):
    old = rerun.reserve()
    subprocess.run(
        [
            sys.executable,
            "-c",
            KILLER,
            "publishing.publish:move",
            "after",
            "no",
            *value_command(rerun),
        ]
    )
    assert not (rerun.out / "lake").exists()
    rerun.value("2026-01-31")
    assert seen(rerun) == (approx([old] * 4),) * 2


def test_publishing_with_no_exchange_and_no_hard_links(rerun, monkeypatch):
    def refuse(*_):
        raise OSError

    old = rerun.reserve()
    monkeypatch.setattr("dewitt.flows.publishing.publish.exchange", lambda *_: False)
    monkeypatch.setattr(os, "link", refuse)
    rerun.value()
    rerun.value("2026-01-31")
    assert (
        seen(rerun) == (approx([2 * old] * 4),) * 2
        and rerun.sql("select count(*) from portfolio").item() == 3
    )


def test_files_with_no_inode_numbers_are_told_apart(tmp_path):
    (tmp_path / "old").write_text("1")
    (tmp_path / "new").write_text("22")
    old, new = (SimpleNamespace(inode=lambda: 0, stat=path.stat) for path in tmp_path.iterdir())
    assert disk._same(old, old) and not disk._same(old, new)


@posix
def test_only_a_folder_that_cannot_be_flushed_is_let_pass(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(code, "refused")

    monkeypatch.setattr(os, "fsync", refuse)
    (file := tmp_path / "file").touch()
    code = errno.EINVAL
    disk.flush(tmp_path)
    with pytest.raises(OSError, match="refused"):
        disk.flush(file)
    code = errno.EIO
    with pytest.raises(OSError, match="refused"):
        disk.flush(tmp_path)


def test_earlier_cash_flows_by_segment_are_read_from_the_lake(rerun):
    query = "select valuation_date, value, round(sum(present_value), 4) from {} group by all order by all"
    ours = in_database(rerun, query.format("segment_cash_flows"))
    assert [row[1:] for row in ours] == rerun.sql(query.format("segment_cash_flows"))[:, 1:].rows()
    assert len(ours) == 4 and len(in_database(rerun, query.format("kept_cash_flows"))) == 4


@posix
@pytest.mark.parametrize("limit", [thorough(6000), 100_000, *map(thorough, range(0, 16_000, 1100))])
def test_a_full_disk(rerun, limit):
    """A limit on the size of files fails the first write, a Parquet file, or the database."""
    old = rerun.reserve()
    limited = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); {DEWITT[-1]}"
    outcome = subprocess.run(
        [sys.executable, "-B", "-c", limited, *value_command(rerun)], capture_output=True, text=True
    )
    assert (
        outcome.returncode == 1
        and "is full" in outcome.stderr
        and "Traceback" not in outcome.stderr
    )
    assert seen(rerun) == (approx([old] * 4),) * 2
    rerun.value()
    assert seen(rerun) == (approx([2 * old] * 4),) * 2


def test_runs_at_once_take_turns(project):
    days = ["2025-01-31", "2025-02-28", "2025-02-28"]
    runs = [
        subprocess.Popen([*DEWITT, *value_command(project, day)], stdout=subprocess.DEVNULL)
        for day in days
    ]
    assert [run.wait() for run in runs] == [0, 0, 0]
    assert in_database(
        project, "select (select count(*) from runs), count(*) from policy_values"
    ) == [(3, 6)]


def test_an_open_dashboard_neither_blocks_nor_breaks(rerun):
    old = rerun.reserve()
    with duckdb.connect(rerun.out / "valuations.duckdb") as dashboard:
        dashboard.execute("create table scribbles as select 1")
        assert subprocess.run([*DEWITT, *value_command(rerun)]).returncode == 0
        assert dashboard.sql("select reserve from latest_portfolio").fetchall() == [(old,)]
    assert seen(rerun) == (approx([2 * old] * 4),) * 2


WRITER = """import contextlib, duckdb, sys
connection = duckdb.connect(sys.argv[1])
for statement in sys.stdin:
    with contextlib.suppress(duckdb.Error):
        connection.execute(statement)
    print(flush=True)"""


@posix
@pytest.mark.parametrize("before", ["select 1", "insert into totals values (50)"])
def test_an_old_clients_writes_never_reach_a_new_database(tmp_path, before):
    def publish(reserve):
        path = tmp_path / "new.duckdb"
        with duckdb.connect(path, config={"storage_compatibility_version": "v1.0.0"}) as new:
            new.execute(f"create table totals as select {reserve} as reserve")
        database.install(output, path)

    output = Output(tmp_path)
    publish(1)
    assert not list(tmp_path.glob("*.wal"))
    command = [sys.executable, "-c", WRITER, output.database]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as old:
        for statement in (before, "checkpoint"):
            print(statement, file=old.stdin, flush=True)
            old.stdout.readline()
            publish(2)
        print("insert into totals values (99)", file=old.stdin, flush=True)
        old.stdout.readline()
        old.kill()
    assert in_database(None, "from totals", output.database) == [(2,)]


def test_a_database_that_cannot_be_replaced(rerun, monkeypatch):
    old, replace, refusals = rerun.reserve(), Path.replace, []

    def as_on_windows(source, target):
        if Path(target) == rerun.out / "valuations.duckdb":
            refusals.append(target)
            raise PermissionError
        return replace(source, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", as_on_windows)
        patched.setattr(disk, "PAUSES", (0, 0))
        assert (
            "safe in the lake. Close it and run `dewitt rebuild`" in rerun.refusal()
            and len(refusals) == 3
        )
    assert seen(rerun) == (approx([2 * old] * 4), approx([old] * 4))
    assert rerun.run("rebuild").status == 0 and seen(rerun)[1] == approx([2 * old] * 4)


@pytest.mark.thorough
def test_the_database_equals_the_lake(project):
    for day, segments in (
        ("2025-06-30", "[]"),
        ("2025-12-31", '["product"]'),
        ("2025-01-31", '["sex"]'),
        ("2025-06-30", "[]"),
    ):
        project.configure(policies=f"segments = {segments}", analyses=["movements", "experience"])
        project.value(day)

    def content():
        return {
            name: in_database(project, f"select * from {name} order by all")
            for table in DATABASE_TABLES
            for name in [view.name for view in views_of(table)] or [table.name]
        }

    updated = content()
    assert {name: len(rows) for name, rows in updated.items()} == {
        name: project.sql(f"select count(*) from {name}").item() for name in updated
    }
    (project.out / "valuations.duckdb").write_bytes(b"damaged")
    assert project.run("rebuild").status == 0 and content() == updated
    uncommented = """select table_name from duckdb_columns() where not internal and comment is null
        union all select table_name from duckdb_tables() where comment is null
        union all select view_name from duckdb_views() where not internal and comment is null"""
    assert in_database(project, uncommented) == []


def test_a_copied_database_and_a_moved_folder(rerun, tmp_path):
    copy = shutil.copy(rerun.out / "valuations.duckdb", tmp_path / "copy.duckdb")
    moved = Project(tmp_path / "moved")
    rerun.out.rename(moved.out)
    assert in_database(
        rerun, "select (select count(*) from portfolio), count(*) from latest_policy_values", copy
    ) == [(2, 3)]
    moved.value("2026-01-31")
    assert in_database(moved, "select count(*) from policy_values") == [(9,)]


def test_an_old_client_opens_the_database(project, tmp_path):
    if not (library := os.environ.get("OLD_DUCKDB")):
        pytest.skip("set OLD_DUCKDB to a folder that holds DuckDB 1.1")
    project.configure(
        policies='segments = ["product"]', analyses=["fund", "movements", "experience"]
    )
    project.value("2025-06-30")
    project.value()
    script = """import duckdb, json, sys
connection = duckdb.connect(sys.argv[1], read_only=True)
names = [name for (name,) in connection.sql("show tables").fetchall()]
print(json.dumps([duckdb.__version__, {name: len(connection.sql(f"from {name}").fetchall()) for name in names}]))"""
    command = [sys.executable, "-c", script, project.out / "valuations.duckdb"]
    outcome = subprocess.run(
        command,
        env=os.environ | {"PYTHONPATH": library},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 0, outcome.stderr
    version, rows = json.loads(outcome.stdout)
    assert (
        version.startswith("1.1.")
        and rows["policy_values"] == 6
        and rows["experience_to_date"] == 3
    )


def test_retention_drops_detail_and_keeps_totals(project):
    project.configure("keep_detail_days = 0", analyses=["movements"])
    for day in range(1, 5):
        project.value(f"2025-12-0{day}")
    assert in_database(project, "select count(distinct valuation_date) from policy_values") == [
        (2,)
    ]
    assert in_database(project, "select count(distinct valuation_date) from movements") == [(3,)]
    assert "keep_detail_days" in project.run("verify", "--date", "2025-12-01").err
    assert "not checked" in project.run("verify", "--date", "2025-12-03").out
    assert "lost_comparison" in project.doubts("2025-12-03")
    assert in_database(project, "select count(distinct valuation_date) from movements") == [(3,)]
    assert "not compared with 2025-12-02" in project.value("2025-12-03", "--accept")
    assert project.run("report", "--date", "2025-12-01").status == 0
    assert len(list((project.out / ".spare/policies").iterdir())) <= 2


@pytest.mark.thorough
def test_one_mistaken_date_far_ahead_drops_nothing(project):
    project.configure("keep_detail_days = 30")
    for day in ("2025-12-01", "2025-12-02", "2035-12-03"):
        assert "dropped" not in project.value(day)
    assert "`keep_detail_days`: 2025-12-01 to 2025-12-02" in project.value("2035-12-04")


def test_a_damaged_file_is_named_and_the_remedy_works(rerun):
    (path,) = rerun.out.glob("lake/policy_values/*06-30/*")
    path.write_bytes(path.read_bytes()[:500])
    for error in (
        rerun.refusal(),
        rerun.run("rebuild").err,
        rerun.run("verify", "--date", "2025-06-30").err,
        rerun.run("explain", "007", "--date", "2025-06-30").err,
        rerun.run("sql", "select sum(epv) from policy_values").err,
    ):
        assert f"{path}: damaged" in error
    for folder in list(rerun.out.glob("lake/*/valuation_date=2025-06-30")):
        shutil.rmtree(folder)
    rerun.value("2025-06-30")
    assert in_database(rerun, "select count(*) from policy_values") == [(6,)]


def test_a_date_deleted_by_hand_stays_deleted(rerun):
    for folder in list(rerun.out.glob("lake/*/valuation_date=2025-06-30")):
        shutil.rmtree(folder)
    rerun.value()
    assert (
        in_database(rerun, "select count(*) from portfolio")
        == [(1,)]
        == rerun.sql("select count(*) from portfolio").rows()
    )


def test_a_newer_format_is_refused(rerun):
    (rerun.out / "lake/_format.json").write_text('{"version": 99}')
    for outcome in (rerun.refusal(), rerun.run("sql", "select 1").err, rerun.run("rebuild").err):
        assert "format version 99" in outcome and "Upgrade" in outcome


@pytest.mark.skipif(sys.platform == "win32", reason="needs permissions")
@pytest.mark.parametrize("closed", [".", "lake", "valuations.duckdb"])
def test_permissions_are_kept(project, closed):
    def open_to(mask, folder):
        return [path for path in (folder, *folder.rglob("*")) if path.stat().st_mode & mask]

    project.configure(policies="max_rejected = 0.5")
    project.value("2025-12-30")
    assert not open_to(0o007, project.out)
    subprocess.run(["chmod", "-R", "go-rwx", project.out / closed], check=True)
    project.write("policies.csv", BOOK + "short,row\n")
    project.value()
    for words in (["erase", "--policy-id", "A1"], ["report"], ["rebuild"]):
        assert project.run(*words).status == 0
        assert not open_to(0o077, project.out / closed)
