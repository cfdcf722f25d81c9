"""A disk that is really full, and files that are damaged or missing."""

import shutil
import subprocess
from datetime import date

import duckdb
import polars as pl
import pytest
from conftest import BOOK, Project, in_database, thorough
from pytest import approx

from dewitt.flows.pipeline import check_lake
from dewitt.flows.publishing.database import check_totals
from dewitt.schemas.errors import DamagedLakeError
from dewitt.schemas.results import POLICY_VALUES, PORTFOLIO
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.portfolio.sql import catalog


@pytest.fixture
def small_disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def reserves(project):
    query = "select valuation_date::varchar, reserve from portfolio order by 1"
    assert project.sql(query).rows() == in_database(project, query)
    return project.sql(query).rows()


COMMANDS = {
    "rebuild": ["rebuild"],
    "value": ["value", "--direct", "--date", "2025-12-31"],
    "report": ["report"],
}


@pytest.mark.parametrize(
    ("command", "growth"),
    [
        ("rebuild", 3),
        ("value", 3),
        ("report", 3),
        ("value", 1.2),
        ("rebuild", 1.2),
    ],
)
@pytest.mark.thorough
def test_a_full_disk_loses_nothing(small_disk, command, growth):
    """With ever more room, so that each step that writes is in turn the one that fails."""
    project = Project(small_disk)
    project.configure(analyses=["movements", "report"] if command == "report" else ["movements"])
    project.value("2025-06-30")
    project.value()
    project.write("policies.csv", BOOK.replace("12000", "12100"))
    before, filler, room = reserves(project), small_disk / "filler", 0
    pages = {path: path.read_bytes() for path in project.out.glob("reports/*")}
    while True:
        filler.write_bytes(bytes(max(0, shutil.disk_usage(small_disk).free - room)))
        outcome = project.run(*COMMANDS[command])
        filler.unlink()
        if outcome.status == 0:
            break
        assert "is full" in outcome.err and reserves(project) == before
        assert all(path.read_bytes() == page for path, page in pages.items())
        room = int(room * growth) + 4096
    assert room and (reserves(project) == before) == (command in ("rebuild", "report"))
    project.value("2026-01-31")
    assert project.run("verify").status == 0


def test_an_export_to_a_full_disk_keeps_the_old_file(project, small_disk):
    project.value()
    (target := small_disk / "values.csv").write_text("old")
    (small_disk / "filler").write_bytes(bytes(shutil.disk_usage(small_disk).free))
    assert "No space left" in project.run("export", "policy_values", target).err
    assert target.read_text() == "old"


def flipped(content):
    middle = len(content) // 2
    return (
        content[:middle]
        + bytes(255 - byte for byte in content[middle : middle + 8])
        + content[middle + 8 :]
    )


@pytest.mark.parametrize(
    ("table", "harm"),
    [
        thorough("portfolio", "missing"),
        ("policies", "missing"),
        thorough("policy_values", "missing"),
        ("all_curve", "flipped"),
        thorough("runs", "missing"),
        thorough("all_totals", "flipped"),
    ],
)
def test_whichever_command_meets_a_bad_file_names_it(project, table, harm):
    project.value("2025-06-30")
    project.value()
    (path,) = project.out.glob(f"lake/{table}/*12-31/*")
    path.write_bytes(flipped(path.read_bytes())) if harm == "flipped" else shutil.rmtree(
        path.parent
    )
    commands = [
        ["verify"],
        ["rebuild"],
        ["report"],
        ["explain", "007"],
        ["value", "--direct", "--date", "2026-01-31"],
    ]
    for words in [*commands, ["sql", f"from {table}"]]:
        outcome = project.run(*words)
        assert outcome.status == 1 and str(path) in outcome.err, (words, outcome)
    project.value()
    assert project.run("verify").status == 0


@pytest.mark.parametrize("harm", [flipped, lambda content: content[:5000]])
def test_a_damaged_database_is_rebuilt(project, harm):
    project.value("2025-06-30")
    database = project.out / "valuations.duckdb"
    database.write_bytes(harm(database.read_bytes()))
    project.value()
    assert len(reserves(project)) == 2


@pytest.mark.thorough
def test_an_old_database_does_not_mix_its_totals_with_a_newer_lake(project, tmp_path):
    project.value("2025-06-30")
    project.value()
    old, query = (
        shutil.copy(project.out / "valuations.duckdb", tmp_path),
        "select sum(epv) from policy_values",
    )
    before = in_database(project, query, old)
    project.value("2026-01-31")
    assert in_database(project, query, old) == [approx(before[0])]
    project.value("2025-06-30")
    with pytest.raises(duckdb.Error, match="dewitt rebuild"):
        in_database(project, query, old)


DAYS = [date(2025, month, 1) for month in (1, 2, 3)]


@pytest.fixture
def lake(tmp_path):
    lake = Lake(tmp_path)
    for day in DAYS:
        lake.write(PORTFOLIO, day, pl.DataFrame({"policies": [1000]}))
        lake.write(POLICY_VALUES, day, pl.select(epv=pl.int_range(1000).sqrt()))
    Manifest.of(lake).record("", DAYS)
    return lake


def zero_some_bytes(lake, table, day):
    (path,) = lake.files(table, day)
    content = path.read_bytes()
    middle = len(content) // 2
    path.write_bytes(content[:middle] + bytes(64) + content[middle + 64 :])


@pytest.mark.parametrize(
    "source",
    ["policy_values", '"Policy_Values"', "latest_policy_values", "query_table('policy_values')"],
)
def test_a_query_checks_what_it_reads(lake, source):
    zero_some_bytes(lake, POLICY_VALUES, DAYS[-1])
    with pytest.raises(DamagedLakeError, match="2025-03-01"):
        catalog.query_frame(lake, f"select sum(epv) from {source}")


def test_a_query_warns_of_what_it_did_not_check(lake, monkeypatch, capsys):
    monkeypatch.setattr(catalog, "MOST_BYTES_CHECKED", 1)
    zero_some_bytes(lake, POLICY_VALUES, DAYS[0])
    catalog.query_frame(lake, "select policies as policy_values from portfolio")
    catalog.query_frame(lake, "select sum(epv) from latest_policy_values")
    assert not capsys.readouterr().err
    catalog.query_frame(lake, "select count(*) from policy_values")
    assert "2 of 3 dates, from 2025-01-01 to 2025-02-01" in capsys.readouterr().err
    with pytest.raises(DamagedLakeError):
        catalog.query_frame(lake, "from policy_values where valuation_date = '2025-01-01'")
    (lake.root / "_files.json").unlink()
    catalog.query_frame(lake, "from portfolio")
    assert "3 of 3 dates" in capsys.readouterr().err


def test_old_totals_are_checked_before_they_are_copied(lake):
    zero_some_bytes(lake, PORTFOLIO, DAYS[0])
    check_totals(lake, replaced=DAYS[:1])
    with pytest.raises(DamagedLakeError):
        check_totals(lake)
    with pytest.raises(DamagedLakeError):
        check_lake(lake, date(2025, 4, 1))
