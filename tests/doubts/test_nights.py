"""What stops a night's run, and what must not."""

import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from conftest import BOOK

UNSURE = "policy_id,age,annual_amount,guarantee_years,XS\nA,70,1000,5,12\n"
FIRST = date(2025, 3, 10)


def stopped(project, *words):
    outcome = project.run(*words, "--format", "json")
    assert outcome.status == 1 and not list(project.out.glob("lake/portfolio/*"))
    return {doubt["code"] for doubt in json.loads(outcome.out)["doubts"]}


@pytest.mark.parametrize("words", [("value", "--direct"), ("check",)])
def test_all_the_doubts_come_at_once(project, words):
    project.write("policies.csv", UNSURE)
    project.write("c.csv", "Date,1,30\n2025-06-30,3%,4%\n")
    project.configure(interest='curve = "c.csv"')
    assert stopped(project, *words, "--date", "2025-12-31") == {
        "unread_column",
        "no_start_date",
        "stale_curve",
        "curve_compounding",
    }


def test_a_list_accepts_its_codes_alone(project):
    project.write("policies.csv", UNSURE)
    project.configure('accept = ["unread_column"]\ncontrols.action = "warn"')
    assert stopped(project, "value", "--direct") == {"no_start_date"}
    project.configure('accept = ["unread_colum"]')
    assert "Did you mean unread_column?" in project.refusal()


def test_what_was_accepted_is_stored_and_signed_for(project):
    project.write("policies.csv", UNSURE)
    project.configure('accept = ["unread_column"]', analyses=["report"])
    outcome = project.run("value", "--direct", "--accept", "--date", FIRST, "--format", "json")
    assert len(json.loads(outcome.out)["warnings"]) == 2
    accepted = project.sql("select code from notices where level = 'warning' order by 1")
    assert accepted["code"].to_list() == ["no_start_date", "unread_column"]
    page = (project.out / f"reports/{FIRST}.html").read_text("utf-8")
    signatures = page.partition('id="signatures"')[2].partition("</section>")[0]
    assert "With no start_date" in signatures and "XS" in signatures
    # The flag was for that once.
    assert list(project.doubts(FIRST + timedelta(1))) == ["no_start_date"]


def test_controls_alone_can_be_made_to_warn(project):
    project.configure('controls.action = "warn"')
    assert not project.doubts("2025-12-30")
    project.write("policies.csv", BOOK.replace("12000", "1000"))
    assert not project.doubts()
    accepted = project.sql("select code from notices where level = 'warning'")
    assert accepted["code"].to_list() == ["max_reserve_change"]


def test_names_and_addresses_are_no_doubt(project):
    project.write(
        "policies.csv",
        "Policy No,Title,Forename,Surname,Address 1,Town,Postcode,Email,DOB,Sex,Annual Pension\n"
        "1,Mr,Al,Lumpkin,12 High Street,Ely,CB7 4DL,al@example.org,1950-03-24,M,1200\n"
        "2,Dr,May,March,Flat 3,Wells,BA5 2UE,mm@example.org,1948-11-02,F,900\n",
    )
    assert not project.doubts()


def pensioners(count, draws, first=0):
    births = pl.Series(draws.integers(-13_000, -4_000, count)).cast(pl.Date)
    return pl.DataFrame(
        {
            "policy_id": [f"P{first + at}" for at in range(count)],
            "birth_date": births,
            "annual_amount": draws.lognormal(8.5, 0.8, count).round(2),
            "start_date": pl.Series(draws.integers(14_000, 20_000, count)).cast(pl.Date),
            "escalation_rate": draws.choice([0, 0.03], count),
            "increases": None,
            "death_date": pl.Series([None] * count, dtype=pl.Date),
        }
    ).with_columns(
        increases=pl.when(pl.col("escalation_rate") == 0).then(pl.lit("april")),
        birth_date_2=pl.when(pl.int_range(count) % 3 == 0).then(births + timedelta(900)),
        survivor_share=pl.when(pl.int_range(count) % 3 == 0).then(0.5),
    )


def a_day_later(book, day, draws):
    """With the day's increases. On a working day there are deaths and new policies too."""
    start, amount = pl.col("start_date").dt, pl.col("annual_amount")
    anniversary = (start.month() == day.month) & (start.day() == day.day)
    rise = pl.when(anniversary).then("escalation_rate").otherwise(0)
    if (day.month, day.day) == (4, 1):
        rise += pl.col("increases").is_not_null() * 0.05
    book = book.with_columns((amount * (1 + rise)).round(2))
    if day.weekday() >= 5:
        return book
    dies = pl.Series(draws.random(book.height) < 0.002)
    death = pl.col("death_date").fill_null(pl.when(dies).then(day - timedelta(6)))
    new = pensioners(draws.poisson(1), draws, book.height).with_columns(start_date=day)
    return pl.concat([book.with_columns(death), new], how="vertical_relaxed")


def test_a_month_of_ordinary_nights_never_stops(project):
    project.configure(
        'increases.april = { rate = 0.05, on = "04-01" }',
        "survivor_share_applied = false",
        analyses=["movements", "experience"],
    )
    draws = np.random.default_rng(5)
    book = pensioners(400, draws)
    for day in (FIRST + timedelta(days) for days in range(31)):
        book = a_day_later(book, day, draws)
        # No extract is made at a weekend, so Friday's stands.
        if day.weekday() < 5:
            project.write("policies.csv", book)
        assert not project.doubts(day), day
    assert book["death_date"].count() > 5 and book.height > 410


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda book: book.head(365), "max_exits"),
        (lambda book: book.with_columns(pl.col("annual_amount") / 12), "max_reserve_change"),
    ],
)
@pytest.mark.parametrize("days", [1, 91])
def test_a_spoilt_extract_is_not_published(project, spoil, code, days):
    book = pensioners(400, np.random.default_rng(5)).drop("increases")
    project.write("policies.csv", book)
    assert not project.doubts(FIRST)
    project.write("policies.csv", spoil(book))
    assert code in project.doubts(FIRST + timedelta(days))
    assert project.sql("select count(*) from portfolio").item() == 1
