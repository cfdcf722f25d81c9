"""Removing a person from the results."""

import subprocess
import sys

import polars as pl
import pytest
from conftest import KILLER, in_database, thorough
from pytest import approx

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
    book.run("erase", "--life-id", "ZEBRA")
    assert list(traces(book)) == []
