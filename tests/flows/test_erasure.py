"""Removing a person from the results."""

import subprocess
import sys
from datetime import date

import polars as pl
import pytest
from conftest import KILLER, Project, in_database, thorough
from pytest import approx

from dewitt.flows import erasure
from dewitt.flows.run.context import Output
from dewitt.schemas.analysis_tables import POLICY_MOVEMENTS
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import POLICIES, PORTFOLIO, REJECTS
from dewitt.transforms.lake.files import Lake

HEADER = "policy_id,previous_policy_id,life_id,birth_date,annual_amount,product\n"
OTHERS = "A,,,1950-01-01,100,gold\nB,,,1952-01-01,200,gold\n"
TRACES = ("ZEBRA", "1947-07-17")


@pytest.fixture
def book(project):
    settings = 'segments = ["product"]\nkeep = ["birth_date"]\nmax_rejected = 0.5'
    project.configure(
        "partition_size = 2",
        settings,
        analyses=["movements", "report"],
        rest="[bases.b]\ninterest.rate = 0.03",
    )
    for day, own in (
        ("2025-06-30", "ZEBRA1,,ZEBRA,1947-07-17,900,gold\nZEBRA2,,ZEBRA,1947-07-17,50,gold\n"),
        ("2025-12-31", "ZEBRA3,ZEBRA1,,1947-07-17,900,gold\nZEBRA2,,ZEBRA,1947-07-17,-5,gold\n"),
    ):
        project.write("policies.csv", HEADER + OTHERS + own)
        project.value(day)
    return project


def traces(project):
    for path in filter(lambda path: path.is_file(), project.out.rglob("*")):
        content = (
            pl.read_parquet(path.read_bytes()).write_csv().encode()
            if path.suffix == ".parquet"
            else path.read_bytes()
        )
        yield from (path for trace in TRACES if trace.encode() in content)


@pytest.mark.parametrize("person", [("--policy-id", "ZEBRA3"), thorough(("--life-id", "ZEBRA"))])
def test_a_person_goes_and_the_totals_stand(book, person):
    totals = book.sql("select * from portfolio order by valuation_date")
    assert {path.suffix for path in traces(book)} == {".parquet", ".csv", ".html", ".duckdb"}
    assert "from 2 dates" in book.run("erase", *person).out
    assert list(traces(book)) == []
    assert book.sql("select * from portfolio order by valuation_date").equals(totals)
    assert in_database(book, "select policies from erasures order by valuation_date") == [
        (2,),
        (1,),
    ]
    assert in_database(book, "select count(*) from policy_values") == [(4,)]
    checked = book.run("verify")
    assert (
        checked.status == 0
        and "a person who was erased" in checked.out
        and "identical" in checked.out
    )
    assert "Nothing in" in book.run("erase", *person).err

    book.write("policies.csv", HEADER + OTHERS)
    book.value("2026-01-31")
    steps = dict(book.sql("select step, amount from latest_segment_movements").rows())
    assert steps["opening"] == approx(totals["reserve"][1]) and steps["exits"] < -900
    assert sum(steps.values()) == approx(2 * steps["closing"]) and steps["unexplained"] == approx(
        0, abs=1e-8
    )


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(("when", "left"), [("before", 7), ("after", 4)])
def test_a_killed_erasure_is_whole_or_nothing_and_can_be_finished(book, when, left):
    words = ["erase", book.config, "--life-id", "ZEBRA"]
    assert (
        subprocess.run(
            [sys.executable, "-c", KILLER, "publishing.publish:exchange", when, "yes", *words]
        ).returncode
        == -9
    )
    assert book.sql("select count(*) from policies").item() == left
    outcome = book.run("erase", "--life-id", "ZEBRA")
    assert outcome.status == 0 and ("now finished" in outcome.err) == (when == "after")
    assert list(traces(book)) == []


@pytest.mark.thorough
def test_a_person_goes_from_dropped_dates_and_from_rejects(project):
    project.configure(
        "keep_detail_days = 1", "max_rejected = 0.5", analyses=["movements", "report"]
    )
    stays = "ZEBRA1,,ZEBRA,1947-07-17,900,gold\n"
    for day, own in (
        ("2025-12-31", "ZEBRA2,,ZEBRA,1947-07-17,50,gold\nZEBRA3,,ZEBRA,1947-07-17,-5,gold\n"),
        ("2026-01-31", "ZEBRA4,,ZEBRA,1947-07-17,5,gold\n" * 2),
        ("2026-02-28", "ZEBRA5,ZEBRA2,,1947-07-17,-5,gold\n,,ZEBRA,1947-07-17,5,gold\n"),
    ):
        project.write("policies.csv", HEADER + OTHERS + stays + own + f"C{day},,,1950-01-01,1,x\n")
        project.value(day)
    assert "Erased the person from 3 dates" in project.run("erase", "--life-id", "ZEBRA").out
    assert list(traces(project)) == []
    assert project.sql("select count(*) from policy_movements where event = 'left'").item() == 2
    assert "The largest policies" in (project.out / "reports/2025-12-31.html").read_text("utf-8")
    assert project.run("verify").status == 0


DAY = date(2026, 1, 31)


@pytest.fixture
def unlinked(tmp_path):
    """A date after a dropped one, whose movements and rejects have no `life_id`."""
    lake = Output(tmp_path).lake
    for day in (date(2025, 12, 31), DAY):
        lake.write(PORTFOLIO, day, pl.DataFrame({"run_id": ["run"]}))
    lake.write(POLICIES, DAY, pl.DataFrame({"policy_id": ["P1", "P2"], "life_id": ["L1", "L2"]}))
    for table, ids in ((POLICY_MOVEMENTS, ["P1", "P3"]), (REJECTS, ["P1", "P4"])):
        lake.folder(table, DAY).mkdir(parents=True)
        pl.DataFrame({"policy_id": ids}).write_parquet(lake.folder(table, DAY) / "part.parquet")
    return Output(tmp_path)


def test_what_cannot_be_traced_is_removed_or_warned_of(unlinked, tmp_path):
    found, staged = erasure._traces(unlinked), Lake(tmp_path / "staged")
    person = erasure._person(unlinked.lake, found, "life_id", "L2")
    erasure._stage(unlinked.lake, staged, person)
    assert staged.read(POLICY_MOVEMENTS, DAY)["policy_id"].to_list() == ["P1"]
    (warning,) = erasure._doubts(unlinked.lake, found, person)
    assert "could be the person's: 1." in warning


@pytest.mark.parametrize(
    ("rejects", "person", "refusal"),
    [
        ("policy_id\nP5\n", ("life_id", "L9"), r"(?s)Nothing in.*could be the person's: 2"),
        ("policy_id,life_id\n'-5,L1\n'-5,L2\n", ("policy_id", "-5"), "several people"),
        ("policy_id;life_id\nP5;L2\n", ("life_id", "L2"), "Delete it"),
    ],
)
def test_an_erasure_in_doubt_changes_nothing(unlinked, rejects, person, refusal):
    (unlinked.root / "rejects").mkdir()
    (unlinked.root / "rejects/run.csv").write_text(rejects)
    with pytest.raises(InputError, match=refusal):
        erasure.erase(unlinked, *person)
    assert unlinked.lake.read(POLICY_MOVEMENTS, DAY).height == 2


def test_no_copy_is_hidden_in_the_output_folder(project):
    project.value()
    for place in ("backup", "lake/more", ".work/../reports"):
        assert "within the output folder" in project.run("copy", project.out / place).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_copy_is_not_used_and_is_made_again(project, tmp_path):
    project.value()
    words = ["copy", project.config, tmp_path / "copy"]
    subprocess.run([sys.executable, "-c", KILLER, "operations:_copy", "after", "yes", *words])
    copy = Project(tmp_path / "other")
    copy.configure(f"output = '{tmp_path / 'copy'}'")
    assert "a copy that was cut short" in copy.refusal()
    assert "is made again" in project.run("copy", tmp_path / "copy").err
    assert copy.reserve() == project.reserve()


def test_once_the_only_person_is_erased_that_is_given_as_the_cause(project):
    project.write("policies.csv", HEADER + "A,,,1950-01-01,100,gold\n")
    project.configure("bases.b.interest.rate = 0.03")
    project.value("2025-12-30")
    project.value()
    project.run("erase", "--policy-id", "A")
    period = ["--from", "2025-12-30", "--to", "2025-12-31"]
    for words in (
        ["verify"],
        ["explain", "A"],
        ["movements", *period],
        ["accounts", *period],
        ["bridge", "--from", "main", "--to", "b"],
    ):
        assert "everyone in it was erased" in project.run(*words).err, words
