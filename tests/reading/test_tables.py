"""Mortality tables and scales in small files written for these tests."""

import io
import json
import math

import polars as pl
import pytest
from conftest import ROOT
from conftest import dewitt as run
from pytest import approx
from spreadsheets import workbook

import dewitt
from dewitt.transforms.reading.tables import catalogue

RATES = {108: 0.1, 109: 0.2, 110: 0.25, 111: 1.0}


def xtbml(values, content="Annuitant Mortality", head=""):
    axis = "<MetaData><ScalingFactor>0</ScalingFactor><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>"
    cells = "".join(f'<Y t="{age}">{rate}</Y>' for age, rate in values.items())
    return f"{head}<XTbML><ContentClassification><ContentType>{content}</ContentType></ContentClassification><Table>{axis}<Values><Axis>{cells}</Axis></Values></Table></XTbML>"


def lines(header, form, rates=RATES):
    return header + "".join(
        "\n" + form.format(age=age, next=age + 1, q=q, mille=q * 1000, cent=q * 100)
        for age, q in rates.items()
    )


def table(tmp_path, content, *words):
    path = tmp_path / "table.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return run("table", path, "--format", "csv", *words)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lines("age,qx", "{age},{q}"), ""),
        (lines("", "{age},{q}"), ""),
        (lines("age,qx", "{age},{q}", dict(reversed(RATES.items()))), ""),
        (lines("Life table\n\nx\tq(x)\te(x)", "{age}\t{q}\t3.5").encode("utf-16"), ""),
        (
            lines("Alter;Sterbewahrscheinlichkeit", "{age} Jahre;{q}").replace(".", ",")
            + "\n© Amt",
            "",
        ),
        (lines("Age (years),qx per 1000", "{age}–{next},{mille}").encode("cp1252"), ""),
        (lines("age,qx (%)", "{age},{cent}"), ""),
        (lines("age,rate", "{age},{cent}%"), ""),
        (lines('"age" "a" "b"', '"{age}-{next}" 7 {mille}'), "--column b --scale 1000"),
        ("age,lx,Lx\n108,1000,9\n109,900,9\n110,720,9\n111,540,9\n112,0,9", ""),
        ('Age,Survivors\n108,"100,000"\n109,"90,000"\n110,"72,000"\n111,"54,000"\n112,0', ""),
        (
            f"Title, men\n\n Year Age mx\n{lines('', '2000 {age} 0.5')}\n2001 108 {0.1 / 0.95}\n2001 109 {0.2 / 0.9}\n2001 110 {0.25 / 0.875}\n2001 111+ 2",
            "--where Year=2001",
        ),
        (lines("sex,age,qx", "F,{age},0.5") + lines("", "M,{age},{q}"), "--where gender=male"),
        (
            lines("Females\nage,qx", "{age},0.5") + lines("\n\nMales\nage,qx", "{age},{q}"),
            "--where sex=M",
        ),
        (lines(",Males,,Females,\nAge,qx,ex,qx,ex", "{age},0.5,2,{q},2"), "--column female"),
        (lines("Age,qx,,Age,qx", "{age},0.5,,{age},{q}"), "--column E"),
        (lines("age,2019,2020", "{age},0.5,{q}"), "--where year=2020"),
        ("age,108,109,110,111\nqx,0.1,0.2,0.25,1", ""),
        (
            lines(
                "Table Name:,Mine\nContent Type:,Annuitant Mortality\n\nTable # ,1\nRow\\Column,1",
                "{age},{q}",
            ),
            "",
        ),
        (
            workbook([["A table"], [], ["Age", "qx"], *map(list, RATES.items())], ["Other"]),
            "--sheet other",
        ),
        ((ROOT / "tests/fixtures/rates.xls").read_bytes(), ""),
        (xtbml({107: "", **RATES}), ""),
        ("age,qx 100%\n108,0.1\n109,0.2\n110,0.25\n111,1", ""),
        (
            "Male age,Male qx,Female age,Female qx\n100,0.3,108,0.1\n101,0.3,109,0.2\n102,0.3,110,0.25\n103,1,111,1",
            "--column female",
        ),
        (
            "x,qx,y,qy\n100,0.3,108,0.1\n101,0.3,109,0.2\n102,0.3,110,0.25\n103,1,111,1",
            "--column qy",
        ),
        (workbook([["Age", "qx (%)"], *([age, (q, "0.00%")] for age, q in RATES.items())]), ""),
        ("Age,Survival probability\n108,0.9\n109,0.8\n110,0.75\n111,0", ""),
        ("Age,Males\n108,1\n109,0.9\n110,0.72\n111,0.54\n112,0", ""),
        (
            "Indicator,,Surviving (px)\n\nAge,2022,2023\n108,0.9,1\n109,0.8,1\n110,0.75,1\n111,0,1",
            "--column 2022",
        ),
        (
            "Leeftijd (op 31 december);Sterftekans\n108 jaar;0,1\n109 jaar;0,2\n110 jaar;0,25\n111 jaar;1",
            "",
        ),
        (
            "age,sex,qx 2022\n108 years,men,0.1\n109 years,men,0.2\n110 years,men,0.25\n111 years,men,1",
            "",
        ),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_one_table_in_many_layouts(tmp_path, content, words):
    outcome = table(tmp_path, content, *words.split())
    assert outcome.out.startswith("age,qx\n"), outcome.err
    assert dict(pl.read_csv(io.StringIO(outcome.out)).rows()) == approx(RATES, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("age,qx\n60,0.1\n61,0.1\n63,0.1\n64,1", "row 4: a gap: age 62"),
        ("age,qx\n60,0.1\n61,\n62,0.1\n63,1", "a gap: age 61"),
        ("age,qx\n60,0.1\n61,1.2\n62,1", "row 3: the rate 1.2 at age 61 is outside 0 to 1"),
        ("age,qx\n60,-0.1\n61,1", "outside 0 to 1"),
        ("age,qx\n60,0.1\n61,O.2\n62,1", "is not a number"),
        ("age,qx\n60,0.1\n61,0.2\n6Z,0.3", "row 4"),
        ("age,qx\n60,0.1\n60.5,0.2\n61,1", "not a whole age"),
        ("age,qx\n60,0.1\n60,0.2\n61,1", "two different figures"),
        ("age,qx\n0,0.1\n1-4,0.1\n5-9,0.1\n10-14,0.1\n15+,1", "abridged"),
        ("age,lx\n60,100\n61,101\n62,0", "survivors rise"),
        ("age,Force of mortality\n60,0.01\n61,0.02", "not death rates"),
        ("age,males\n" + "".join(f"{age},0.99\n" for age in range(50, 70)), "too high"),
        ("Period and cohort tables\nage,1990,1991\n60,0.1,0.2\n61,1,1", "`where` year="),
        ("age,ex\n60,0.9\n61,0.5", "not death rates"),
        ("age,male,female\n60,0.1,0.2\n61,1,1", '`column`: "male", "female"'),
        ("Year Age qx\n2000 60 0.1\n2000 61\n2000 62 1", "row 3"),
        ("nothing, here", "no column of ages"),
        (xtbml(RATES, "Termination Voluntary"), "not mortality"),
        (xtbml({60: "&a;"}, head='<!DOCTYPE x [<!ENTITY a "0.5">]>'), "never expanded"),
        ("<?xml version='1.0'?>" + "<a>" * 100, "limit of 50"),
        (xtbml(RATES)[:-20], "not well-formed"),
    ],
    ids=lambda value: value[:24],
)
def test_tables_that_are_refused(tmp_path, content, words):
    outcome = table(tmp_path, content)
    assert outcome.status == 1 and words in outcome.err and "table.dat" in outcome.err


def test_tables_and_scales_are_not_confused():
    with pytest.raises(dewitt.InputError, match="an improvement scale, not"):
        dewitt.table("g2_male")
    with pytest.raises(dewitt.InputError, match="a mortality table, not"):
        dewitt.mortality("sult", improvement="sult", base_year=2000)


@pytest.mark.parametrize(
    "content",
    [
        "Issue age,1,2,Ultimate\n60,0.1,0.2,0.5\n61,0.15,0.25,0.6\n62,0.17,0.3,1",
        "Age x,Duration 0,Duration 1,Durations 2+\n60,0.1,,\n61,0.15,0.2,\n62,0.17,0.25,0.5\n63,,0.3,0.6\n64,,,1",
        "x,q[x],q[x]+1,qx+2\n60,0.1,0.2,0.5\n61,0.15,0.25,0.6\n62,0.17,0.3,1",
        "Age x,q[x],q[x-1]+1,qx\n60,0.1,,\n61,0.15,0.2,\n62,0.17,0.25,0.5\n63,,0.3,0.6\n64,,,1",
        "Table # ,1\nRow\\Column,1,2\n60,0.1,0.2\n61,0.15,0.25\n62,0.17,0.3\n\nTable # ,2\nRow\\Column,1,\n62,0.5,\n63,0.6,\n64,1,",
    ],
)
def test_select_tables_are_valued(project, content):
    project.write("select.csv", content)
    project.write(
        "policies.csv",
        "policy_id,age,annual_amount,start_date,selection_date\nnew,61,1,,\nold,61,1,2024-12-31,\nmoved,61,1,,2024-12-31\n",
    )
    project.configure(interest="rate = 0", mortality='table = "select.csv"')
    project.value()
    old = 1 + 0.8 * (1 + 0.5 * (1 + 0.4))
    assert project.sql("select epv from policy_values")["epv"].to_list() == approx(
        [1 + 0.85 * (1 + 0.75 * (1 + 0.4)), old, old]
    )


def test_tables_by_birth_year_are_valued(project):
    project.write(
        "cohorts.csv",
        ",Year of birth,\nAge,1960,1961\n63,0,100\n64,100,90\n65,80,45\n66,20,0\n67,0,0",
    )
    project.write(
        "policies.csv",
        "policy_id,birth_date,annual_amount\nA,1960-12-31,1\nB,1961-12-31,1\nC,1959-12-31,1\n",
    )
    project.configure(
        policies="max_rejected = 0.5", interest="rate = 0", mortality='table = "cohorts.csv"'
    )
    assert "born 1960 to 1961" in project.value()
    assert project.sql("select epv from policy_values")["epv"].to_list() == approx([1.25, 1.5])


def test_two_way_scales_wide_and_long(project):
    project.write(
        "wide.xlsx",
        workbook(
            [
                ["MP-2000"],
                ["", 2025, "2026+"],
                ["≤ 20", 0.01, 0.02],
                [21, 0.01, 0.02],
                [22, 0.01, 0.02],
            ],
            ["Female"],
        ),
    )
    project.write(
        "long.csv", "age,year,sex,improvement\n70,2025,F,1\n70,2026,F,2\n70,2025,M,0\n70,2026,M,0\n"
    )
    reserves = []
    for choice in (
        'table = "wide.xlsx", sheet = "Female"',
        'table = "long.csv", where = { sex = "F" }, scale = "percent"',
    ):
        project.configure(
            mortality=f'table = "sult"\nbase_year = 2020\nimprovement = {{ {choice} }}'
        )
        project.value()
        reserves.append(project.reserve())
    project.configure()
    project.value()
    assert reserves[0] == reserves[1] > project.reserve()


def test_a_table_that_stops_early_gets_a_notice_or_a_tail(tmp_path):
    def kannisto(age):
        return 1 - math.exp(-1 / (1 + math.exp(11 - 0.11 * age)))

    content = lines("age,qx", "{age},{q}", {age: kannisto(age) for age in range(60, 100)})
    assert "stops after age 99, and is carried on" in table(tmp_path, content).err
    assert "stops after age 99" in table(tmp_path, content + "\n100 and older,1").err
    outcome = table(tmp_path, content + "\n100 and older,1", "--extend-to", 120)
    rates = dict(pl.read_csv(io.StringIO(outcome.out)).rows())
    assert not outcome.err and rates == approx(
        {age: kannisto(age) for age in range(60, 120)} | {120: 1}
    )


def test_one_missing_age_is_bridged_only_at_the_very_end(tmp_path):
    outcome = table(tmp_path, "age,qx\n108,0.2\n109,0.3\n111,0.5\n112,1")
    assert "110,0.4" in outcome.out and "no figure at age 110" in outcome.err


def test_showing_and_searching(monkeypatch):
    shown = run("table", "sult").out
    assert (
        "20 to 130" in shown
        and f"{dewitt.Lifetime(dewitt.basis('sult', 0), age=65).complete_expectancy:.4f}" in shown
    )
    assert "improvement scale" in run("table", "g2_male").out
    found = [
        row["table"]
        for row in json.loads(run("tables", "2012", "iam", "male", "--format", "json").out)
    ]
    assert {"iam2012_male", "soa:2585"} <= set(found) and "soa:2586" not in found
    monkeypatch.setattr(catalogue, "soa_folder", lambda: None)
    assert (
        "pip install pymort" in run("table", "soa:887").err and run("table", "soa:2585").status == 0
    )


@pytest.mark.parametrize(
    "name", [name for name, about in catalogue.bundled().items() if "soa" in about]
)
def test_bundled_tables_equal_the_soa_files(name):
    original = catalogue.soa_folder() / f"t{catalogue.bundled()[name]['soa']}.xml"
    assert (
        run("table", name, "--format", "csv").out
        == run("table", original, "--format", "csv").out
        != ""
    )
