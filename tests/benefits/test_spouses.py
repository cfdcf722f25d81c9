"""Spouses that are assumed, left out or dead."""

import polars as pl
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
