"""Mortality measured from one extract."""

import io
import math
from datetime import date, timedelta

import numpy as np
import polars as pl
from bases import SULT
from pytest import approx

PERIOD = ("--from", "2020-12-31", "--to", "2025-12-31")


def study(project):
    outcome = project.run("study", *PERIOD, "--accept", "--format", "csv")
    assert outcome.status == 0, outcome.err
    return pl.read_csv(io.StringIO(outcome.out))


def force(*ages):
    return -sum(math.log(1 - SULT[age]) for age in ages)


def test_three_lives_by_hand(project):
    rows = [
        "1,a,1952-12-31,M,100,2010-01-01,,",
        "2,a,1952-12-31,M,200,2024-01-01,,",
        "3,b,1950-12-31,F,600,2021-12-31,2023-12-31,2022-12-31",
        "4,c,1940-12-31,F,900,2000-01-01,2020-06-01,",
        "5,d,1970-12-31,F,900,2035-01-01,,",
    ]
    project.write(
        "policies.csv",
        "policy_id,life_id,birth_date,sex,annual_amount,start_date,death_date,death_date_2\n"
        + "\n".join(rows),
    )
    project.configure(mortality='table = "sult"\nwidowed = { multiplier = 2 }')
    found, woman = study(project), force(71) - math.log(1 - 2 * SULT[72])
    man = force(68, 69, 70, 71, 72)
    assert found.filter(sex="M").select("age_band", "exposure", "expected_deaths").rows() == [
        ("60-69", 2, approx(force(68, 69))),
        ("70-79", 3, approx(force(70, 71, 72))),
        ("all", 5, approx(man)),
    ]
    # His second pension begins at the age of 71 and a day.
    later = -math.log((1 - SULT[71]) / (1 - SULT[71] / 360)) + force(72)
    weighted, squared = (100**n * (man - later) + 300**n * later + 600**n * woman for n in (1, 2))
    total = found.row(-1, named=True)
    assert (total["exposure"], total["actual_deaths"], total["amount_ratio"]) == approx(
        (7, 1, 600 / weighted)
    )
    spread = (man + woman) * squared / weighted**2
    credibility = math.sqrt(1 / (1082 * spread))
    assert (total["credibility"], total["suggested_multiplier"]) == approx(
        (credibility, credibility * total["amount_ratio"] + 1 - credibility)
    )


def test_the_multiplier_of_a_simulated_scheme_is_recovered(project):
    draws, size, first = np.random.default_rng(3), 60_000, date(2020, 12, 31)
    ages, deaths = draws.integers(65, 90, size), [None] * size
    for year in reversed(range(5)):
        dying = draws.random(size) > np.array([1 - SULT[age + year] for age in ages]) ** 0.8
        for life in np.flatnonzero(dying):
            deaths[life] = first + timedelta(1 + int(365.2 * (year + draws.random())))
    book = {
        "policy_id": range(size),
        "age": ages + 5,
        "annual_amount": draws.lognormal(8, 0.5, size),
        "death_date": pl.Series(deaths, dtype=pl.Date),
    }
    project.write("policies.csv", pl.DataFrame(book))
    total = study(project).row(-1, named=True)
    assert total["deaths_ratio_low"] < 0.8 < total["deaths_ratio_high"] < 0.84
    assert (total["credibility"], total["suggested_multiplier"]) == (1, approx(0.8, abs=0.025))


def test_an_extract_with_no_deaths_says_why_it_will_not_do(project):
    outcome = project.run("study", *PERIOD)
    assert (
        outcome.status == 1 and "records no deaths" in outcome.err and "mean nothing" in outcome.err
    )


def test_exposure_ends_with_the_last_term(project):
    rows = [
        "ended,,1940-12-31,1,2005-12-31,5,",
        "died later,,1940-12-31,1,2011-12-31,10,2023-12-31",
        "short,a,1940-12-31,1,2011-12-31,10,2022-12-31",
        "long,a,1940-12-31,1,2012-12-31,12,2022-12-31",
    ]
    header = "policy_id,life_id,birth_date,annual_amount,start_date,term_years,death_date"
    project.write("policies.csv", "\n".join([header, *rows]))
    total = study(project).select("exposure", "actual_deaths", "expected_deaths").row(-1)
    assert total == approx((3, 1, force(80, 80, 81)))


def test_a_life_that_its_table_does_not_cover_is_left_out(project):
    project.write("table.csv", "age,qx\n" + "".join(f"{x},{SULT[x]}\n" for x in range(60, 101)))
    rows = "A,1940-12-31,1,2021-12-31\nold,1920-12-31,1,2023-12-31\nyoung,1962-12-31,1,\n"
    project.write("policies.csv", f"policy_id,birth_date,annual_amount,death_date\n{rows}")
    project.configure(mortality='table = "table.csv"\nextend_to = 100')
    total = study(project).select("exposure", "actual_deaths", "expected_deaths").row(-1)
    assert total == approx((1, 1, force(80)))
    assert "policies.csv, rows 3 and 4" in project.run("study", *PERIOD).err


def test_a_widow_is_exposed_too(project):
    header = "policy_id,birth_date,annual_amount,start_date,birth_date_2,survivor_share,death_date,death_date_2"
    rows = [
        "A,1940-12-31,1000,2010-01-01,1944-12-31,0.5,2018-06-01,2024-12-31",
        "B,1945-12-31,1000,2010-01-01,,,,",
    ]
    project.write("policies.csv", "\n".join([header, *rows]))
    widow, other = force(76, 77, 78, 79), force(75, 76, 77, 78, 79)
    total = study(project).select("exposure", "actual_deaths", "expected_deaths", "amount_ratio")
    assert total.row(-1) == approx((9, 1, widow + other, 500 / (500 * widow + 1000 * other)))


def test_exposure_is_weighted_by_the_pension_as_it_was_then(project):
    """Both had 1,000 in the first year. The dead one's row still shows what was last paid."""
    header = "policy_id,birth_date,annual_amount,start_date,escalation_rate,death_date"
    rows = [
        f"A,1940-12-31,{1000 * 1.1**5},2020-12-31,0.1,",
        "D,1940-12-31,1100,2020-12-31,0.1,2022-06-30",
    ]
    project.write("policies.csv", "\n".join([header, *rows]))
    alive = sum(1000 * 1.1**year * force(80 + year) for year in range(5))
    dead = 1000 * force(80) - 1100 * math.log(1 - SULT[81] / 2)
    assert study(project)["amount_ratio"][-1] == approx(1100 / (alive + dead))
