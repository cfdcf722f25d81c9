"""Withdrawals, reruns, controls and experience, over several dates."""

import polars as pl
import pytest
from conftest import BOOK, in_database, thorough
from pytest import approx

HEADER = "policy_id,birth_date,sex,annual_amount,start_date,death_date,birth_date_2,sex_2,survivor_share,previous_policy_id"
COUPLE = "A,1945-01-10,M,1000,2010-01-10,{},1950-05-05,F,0.5,"
OTHER = "B,1955-03-03,F,700,2015-03-03,,,,,"


def book(size, first=0, **columns):
    ids = pl.int_range(first, first + size)
    return pl.select(
        policy_id=ids, birth_date=pl.date(1940 + ids % 20, 1, 1), annual_amount=100, **columns
    )


@pytest.mark.thorough
def test_withdrawing_a_date_restates_nothing(project):
    project.configure(analyses=["movements", "experience", "report"])
    for day in ("2025-01-31", "2025-06-30", "2025-12-31"):
        project.value(day)
    reserve = project.reserve()
    project.configure(interest="rate = 0.01")
    (project.folder / "policies.csv").unlink()
    assert project.run("withdraw", "--date", "2025-06-30").status == 0
    assert project.reserve() == reserve and not (project.out / "reports/2025-06-30.html").exists()
    assert "From 31 January 2025" in (project.out / "reports/2025-12-31.html").read_text("utf-8")
    assert in_database(project, "select distinct previous_date::varchar from experience") == [
        ("2025-01-31",)
    ]
    runs = "select status, current from runs order by run_id"
    assert (
        in_database(project, runs)
        == project.sql(runs).rows()
        == [("published", True), ("published", False), ("published", True)]
    )
    assert project.run("verify").status == 0
    assert "no valuation for 2025-06-30" in project.run("withdraw", "--date", "2025-06-30").err
    project.run("withdraw", "--date", "2025-12-31")
    assert in_database(
        project, "select distinct valuation_date::varchar from latest_policy_values"
    ) == [("2025-01-31",)]
    assert project.run("withdraw", "--date", "2025-01-31").status == 0
    assert in_database(project, "select count(*) from policy_values") == [(0,)]


@pytest.mark.thorough
def test_a_rerun_says_what_changed_in_the_basis_or_keeps_the_stored_one(project):
    project.write("curve.csv", "term,rate\n1,0.03\n30,0.04")
    project.configure(interest='curve = "curve.csv"')
    project.value()
    reserve = project.reserve()
    assert "Warning" not in project.value()
    (project.folder / "curve.csv").unlink()
    project.write("policies.csv", BOOK.replace("12000", "12001"))
    project.configure('age_basis = "last"', mortality='table = "sult"\nmultiplier = 0.99')
    outcome = project.run(
        "backfill", "--from", "2025-12-30", "--to", "2025-12-31", "--direct", "--stored-basis"
    )
    assert "no valuation for 2025-12-30" in outcome.out and "Warning" not in outcome.out
    assert 1 < project.reserve() - reserve < 20 and project.run("verify").status == 0
    summary = project.value()
    for change in (
        "age_basis went from exact to last",
        "mortality[1].multiplier went from 1.0 to 0.99",
        "to 4% a year",
    ):
        assert change in summary
    assert project.sql("select current from runs order by run_id")["current"].to_list() == [
        False
    ] * 3 + [True]


@pytest.mark.parametrize(
    ("size", "day", "later", "keys"),
    [
        (1000, "2025-01-01", book(930), ["max_exits"]),
        (1000, "2025-01-01", book(1000, 5000), ["max_exits", "max_new_policies"]),
        (3, "2025-01-01", book(3, 20), ["max_exits"]),
        (1000, "2025-01-01", book(1000, 20, previous_policy_id=pl.int_range(1000)), []),
        (1000, "2025-12-31", book(1000, 70), []),
        (30, "2025-01-01", book(30, 2), []),
    ],
    ids=range(6),
)
def test_gross_exits_and_new_policies_are_controlled(project, size, day, later, keys):
    project.write("policies.csv", book(size))
    project.value("2024-12-31")
    project.write("policies.csv", later)
    summary = project.value(day)
    assert [key for key in ("max_exits", "max_new_policies") if f"`{key}`" in summary] == keys


def test_a_date_far_ahead_is_a_breach(project):
    project.configure(rest='[controls]\naction = "stop"')
    assert "`max_days_ahead`" in project.refusal("2055-12-31")


@pytest.mark.thorough
def test_the_next_dates_warnings_follow_its_past(project):
    def warned():
        return project.sql(
            "select count(*) from latest_notices where message like '%max_exits%'"
        ).item()

    for day, size in (("2025-01-01", 200), ("2025-01-03", 185)):
        project.write("policies.csv", book(size))
        project.value(day)
    assert warned()
    project.write("policies.csv", book(186))
    project.value("2025-01-02")
    assert not warned()
    assert "For 2025-01-03" in project.run("withdraw", "--date", "2025-01-02").out and warned()
    project.run("withdraw", "--date", "2025-01-01")
    assert not warned()


def play(project, *nights, policies="", analyses=("movements", "experience")):
    """The first lives' and second lives' deaths over some extracts, a month apart."""
    project.configure(policies=policies, analyses=analyses)
    for month, rows in enumerate(nights, start=1):
        project.write("policies.csv", "\n".join([HEADER, *rows]))
        project.value(f"2025-0{month}-28")
    assert (
        project.sql("select max(abs(amount)) from movements where step = 'unexplained'").item()
        < 1e-6
    )
    return dict(
        project.sql("select life, sum(actual_deaths) from experience_to_date group by 1").rows()
    )


@pytest.mark.parametrize(
    ("nights", "deaths"),
    [
        ([COUPLE.format("2025-02-01"), COUPLE.format("")], (0, 0)),
        thorough(["A,1950-05-05,F,500,2010-01-10,,,,,"], (1, 0)),
        (["W,1950-05-05,F,500,2010-01-10,,,,,"], (1, 0)),
        thorough(["W,1950-05-05,F,5000,2010-01-10,,,,,"], (0, 0)),
        thorough(
            [COUPLE.format("2025-02-01"), "A,1950-05-05,F,500,2010-01-10,2025-03-15,,,,"], (1, 1)
        ),
        thorough([COUPLE.format("2025-02-01"), "A,1950-05-05,F,500,2010-01-10,,,,,"], (1, 0)),
        (["N" + COUPLE.format("2025-02-01") + "A"], (1, 0)),
    ],
    ids=[
        "reversed",
        "spouse's row",
        "spouse's new id",
        "a stranger",
        "then the spouse",
        "once only",
        "renumbered",
    ],
)
def test_each_death_counts_once(project, nights, deaths):
    found = play(project, *([row, OTHER] for row in [COUPLE.format(""), *nights]))
    assert (found["first"], found["second"]) == deaths


@pytest.mark.thorough
def test_ids_that_shift_and_a_column_that_stays(project):
    shifted = ["B" + COUPLE.format("")[1:] + "A", "C" + OTHER[1:] + "B"]
    play(project, [COUPLE.format(""), OTHER], shifted, shifted)
    assert project.sql("select count(*) from policy_movements").item() == 0


@pytest.mark.parametrize("counted", [False, True])
def test_exits_as_deaths(project, counted):
    setting = f"exits_are_deaths = {str(counted).lower()}\nmax_rejected = 0.5"
    rows = [COUPLE.format(""), OTHER, "C" + OTHER[1:]]
    later = [rows[0], rows[2].replace("700", "x")]
    assert (
        play(
            project, rows, later, policies=setting, analyses=["movements", "experience", "report"]
        )["first"]
        == counted
    )
    events = dict(project.sql("select policy_id, event from policy_movements").rows())
    assert events == {"B": "died" if counted else "left", "C": "rejected"}
    assert (
        project.sql("select exits from policy_movements where policy_id = 'B'").item() == approx(0)
    ) == counted
    page = (project.out / "reports/2025-02-28.html").read_text("utf-8")
    assert ("Exits outnumber deaths" in page) != counted
