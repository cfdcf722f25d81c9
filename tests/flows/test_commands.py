"""What the commands write and where, and how they end."""

import subprocess
import sys
from datetime import datetime

import openpyxl
import polars as pl
import pytest
from conftest import dewitt, thorough

from dewitt.schemas.config import Config, not_a_url
from dewitt.transforms.lake.exports import export
from dewitt.transforms.reading.configuration import read_config


def in_a_sheet(rows, folder):
    export(pl.DataFrame(rows), folder / "a.xlsx")
    return list(openpyxl.load_workbook(folder / "a.xlsx").active.rows)


def test_text_that_looks_like_markup_stays_text(tmp_path):
    texts = ["<r><t>A1</t></r>", "<r>&</r>"]
    rows = in_a_sheet({texts[0]: texts[1:]}, tmp_path)
    assert [cell.value for (cell,) in rows] == texts


def test_a_timestamp_shows_its_time_in_a_sheet(tmp_path):
    moment = datetime(2025, 12, 31, 2, 30, 15)
    timed, day = in_a_sheet({"started_at": [moment], "day": [moment.date()]}, tmp_path)[1]
    assert (timed.value, timed.number_format) == (moment, "yyyy-mm-dd hh:mm:ss")
    assert day.number_format == "yyyy-mm-dd"


@pytest.mark.parametrize(
    "url",
    ["https://me:s3cr@host/a", "s3://me:s3cr@bucket/a", "s3:/bucket/a", "abfss://a", "file:///a"],
)
def test_nothing_is_written_to_a_url(project, monkeypatch, url):
    monkeypatch.chdir(project.folder)
    project.configure(f'output = "{url}"')
    for outcome in (
        project.run("value"),
        project.run("export", "portfolio", f"{url}.csv"),
        project.run("trend", "--chart", f"{url}.svg"),
        dewitt("quote", "--chart", f"{url}.svg"),
        dewitt("init", url),
        dewitt("demo", url),
    ):
        assert outcome.status and "is a URL" in outcome.err and "s3cr" not in outcome.err
    assert len(list(project.folder.iterdir())) == 2


@pytest.mark.parametrize("path", ["C:/x", "C://x", r"C:\x", r"\\host\x", "//host/x", "./s3:/x"])
def test_a_drive_or_a_share_is_no_url(path):
    assert not_a_url(path) == path


def test_results_that_were_stored_under_a_url_still_load(project):
    stored = read_config(project.config).model_dump(exclude_unset=True) | {"output": "s3://a"}
    assert Config.model_validate(stored).output == "s3://a"


@pytest.mark.parametrize(
    "line",
    [
        "name = " + "[" * 600 + "]" * 600,
        "name = " + "{a=" * 600 + "1" + "}" * 600,
        "bases." * 600 + "a = 1",
    ],
    ids=["lists", "tables", "keys"],
)
def test_deeply_nested_toml_is_refused(project, line):
    project.configure(line)
    assert "valuation.toml: " in project.refusal()


# Runs a command, and presses Ctrl-C once DuckDB has a long query in hand.
CTRL_C = """
import os, signal, sys, threading
import duckdb
from dewitt.flows import pipeline
from dewitt.flows.cli import main, results

def pressed(step):
    def run(*arguments):
        threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT]).start()
        return step(*arguments)
    return run

def slow_step(*_):
    duckdb.connect(config={"threads": 1}).sql("select sum(hash(range)) from range(1e12::bigint)").fetchall()

signal.signal(signal.SIGINT, signal.default_int_handler)
results.query_frame, pipeline.check_lake = pressed(results.query_frame), pressed(slow_step)
sys.exit(main(sys.argv[1:]))
"""
LONG = "select sum(hash(a.range + b.range)) from portfolio right join range(1000000) a on true, range(1000000) b"


@pytest.mark.parametrize(
    "words",
    [["sql", LONG], thorough(["export", LONG, "a.csv"]), ["value", "--direct"]],
    ids=lambda words: words[0],
)
def test_ctrl_c_in_a_query(project, words):
    project.value()
    command = [sys.executable, "-c", CTRL_C, words[0], project.config, *words[1:]]
    outcome = subprocess.run(
        command, capture_output=True, text=True, timeout=60, cwd=project.folder
    )
    assert (outcome.returncode, outcome.stderr) == (130, "Interrupted.\n")


# Runs a command, and sends it a signal once it has read the policies.
SIGNALLED = """
import os, sys, time
from dewitt.flows import pipeline
from dewitt.flows.cli import main

pipeline.check_rejects = lambda *_: os.kill(os.getpid(), int(sys.argv[1])) or time.sleep(60)
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("number", "status"), [(15, 130), (9, -9)])
def test_no_policies_stay_in_the_temporary_folder(project, tmp_path, monkeypatch, number, status):
    (folder := tmp_path / "temporary").mkdir()
    (folder / "dewitt-of-the-user").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    words = [sys.executable, "-c", SIGNALLED, str(number), "check", project.config]
    assert subprocess.run(words).returncode == status
    assert any(folder.rglob("*.parquet")) == (number == 9)
    project.run("sql", "select 1")
    assert [path.name for path in folder.iterdir()] == ["dewitt-of-the-user"]
