"""Spouses that are assumed, left out or dead."""

import json

import polars as pl
import pytest
from conftest import dewitt as run
from pytest import approx

import dewitt

BASIS = dewitt.basis("sult", 0.04)
MEMBER = {"age": 65, "sex": "M", "annual_amount": 1000}
ASSUMED = 'spouses = [{ when.marital = "married", survivor_share = 0.9 }]'


def epv(**terms):
    return dewitt.Annuity(BASIS, **MEMBER | terms).epv


def valued(project, *rows):
    book = [{"policy_id": n} | MEMBER | row for n, row in enumerate(rows)]
    project.write("policies.csv", pl.DataFrame(book))
    said = project.value()
    return project.sql("select epv from policy_values order by policy_id")["epv"].to_list(), said


def test_a_default_share_is_the_rows_own(project):
    project.configure(ASSUMED, "defaults.survivor_share = 0.75")
    values, _ = valued(project, {"marital": "married"}, {"marital": "single"})
    assert values == approx([epv(age_2=65, survivor_share=0.75), epv()])


def test_an_assumed_spouses_share_is_no_filler_unless_it_is_0(project):
    project.configure(ASSUMED, "ignore_fillers = true")
    shares = (("married", 0.25), ("married", 0.0), ("single", 0.5))
    values, said = valued(project, *({"marital": m, "survivor_share": s} for m, s in shares))
    assert values == approx([*(epv(age_2=65, survivor_share=s) for s in (0.25, 0.9)), epv()])
    assert "shares were ignored: 2" in said


def test_a_basis_for_the_first_life_only(project):
    project.configure(ASSUMED, rest="[bases.lump_sum]\nfirst_life_only = true")
    couple = {"marital": "", "age_2": 62, "survivor_share": 0.5}
    reversion = couple | {"joint_share": 0, "member_share": 0}
    rows = [couple | {"member_share": 1.1}, {"marital": "married"}, reversion]
    valued(project, *rows, couple | {"death_date": "2020-01-01"})
    found = project.sql("select epv from basis_values order by policy_id")["epv"].to_list()
    assert found == approx([epv(), epv(), 0, epv(age=62) / 2])


@pytest.mark.parametrize(
    ("setting", "paid"),
    [
        ("", (1.1, 0.8)),
        ("member_share_applied = false", (1.1, 0.8)),
        ("member_share_applied = true", (1, 1)),
    ],
)
def test_the_amount_after_a_spouses_death(project, setting, paid):
    project.configure(policies=setting)
    widower = {"age_2": 62, "survivor_share": 0.5, "death_date_2": "2020-05-17"}
    values, said = valued(project, *(widower | {"member_share": share} for share in (1.1, 0.8)))
    assert values == approx([share * epv() for share in paid])
    assert ("amount before any pop-up" in said) == (not setting)


def test_a_quote_shows_an_assumed_spouse_and_keeps_the_lifes_own_expectancy(project):
    def quote(top):
        project.configure(top)
        flags = ("--config", project.config, "--age", 65, "--sex", "M", "--format", "json")
        return json.loads(run("quote", *flags).out)

    alone, married = quote(""), quote("spouses = [{ probability = 0.8, survivor_share = 0.5 }]")
    assert married["epv"] > alone["epv"] and married["life_expectancy"] == alone["life_expectancy"]
    assert (
        married["assumed_spouse_probability"] == 0.8 and "assumed_spouse_probability" not in alone
    )


def test_a_pop_up_with_an_assumed_spouse():
    basis = dewitt.basis("sult", 0.04, spouses=[{"survivor_share": 0.5}])
    found = dewitt.Annuity(basis, member_share=1.1, **MEMBER).epv
    assert found == approx(epv(age_2=65, survivor_share=0.5, member_share=1.1))
