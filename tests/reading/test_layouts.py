"""Settings can state a file's whole layout, and `dewitt table` shows how a file was read."""

import csv
import re
import tomllib
from datetime import date

import pytest
from conftest import dewitt
from polars.testing import assert_frame_equal
from pytest import approx

from dewitt.schemas.basis_settings import CurveSettings, ImprovementSettings, MortalitySettings
from dewitt.schemas.choice_settings import AgeFile
from dewitt.schemas.file_settings import Layout
from dewitt.transforms.reading.basis import read_rates, read_table
from dewitt.transforms.reading.files.grids import letter_of, read_grids
from dewitt.transforms.reading.files.units import unit_in
from dewitt.transforms.reading.tables.by_age import read_by_age
from dewitt.transforms.reading.tables.finding import find
from dewitt.transforms.reading.tables.improvement import improvement_scale

AGE_QX, HMD = ["age", "qx"], ["year", "age", "", "qx"]
MALE = {"sheet": "Male"}


def blanked(source, keys, first, last, headings, folder):
    """The settings for a copy in which every row but the figures' own is blank."""
    grid = read_grids(source, Layout(sheet=keys.get("sheet")))[0]()
    kept = {row: texts for row, texts in zip(grid.rows, grid.texts, strict=True) if row >= first}
    with (folder / "bare.csv").open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows(kept.get(row, ["", ""]) for row in range(1, last + 1))
    own = {key: value for key, value in keys.items() if key not in ("sheet", "column")}
    return own | {"cells": f"A{first}:{letter_of(len(headings) - 1)}", "headings": headings}


@pytest.mark.parametrize(
    ("name", "keys", "first", "last", "headings"),
    [
        ("DAV1994T.csv", {"column": "qy"}, 2, 125, ["age", "", "qx"]),
        (
            "PerLifeTables_M_Hist_TR2020_trimmed.csv",
            {"where": {"year": 2006}},
            6,
            3365,
            ["year", *AGE_QX],
        ),
        ("Sterbetafel2022-2024.csv", {"column": "B"}, 11, 111, AGE_QX),
        (
            "TGF05-TGH05.xls",
            {"sheet": "TGH05", "years": "birth", "measure": "lx"},
            3,
            124,
            ["age", *range(1900, 2006)],
        ),
        ("ibge_ambos_os_sexos.xls", {"scale": 1000}, 7, 103, AGE_QX),
        ("lifelib_uk_f.csv", {}, 2, 130, AGE_QX),
        ("lifelib_uk_m.csv", {}, 2, 130, AGE_QX),
        ("lifelib_us_m.csv", {}, 2, 130, AGE_QX),
        (
            "nationallifetables3yearuk.xlsx",
            {"sheet": "2017-2019", "column": "C"},
            8,
            108,
            ["age", "", "qx"],
        ),
        (
            "pub-2010-amount-mort-rates.xlsx",
            {"sheet": "PubG-2010", "column": "E"},
            6,
            108,
            ["", "age", "", "", "qx"],
        ),
        ("t1595_rp2000_male_annuitant.xlsx", {}, 25, 130, AGE_QX),
        ("t17.csv", {}, 25, 130, AGE_QX),
        ("us2006.dat", {"column": "B", "scale": 100_000}, 2, 101, AGE_QX),
        ("us_2023_Table02.xlsx", {}, 4, 104, AGE_QX),
        ("usa_mltper_1x1.txt", {"where": {"year": 2006}}, 4, 12000, HMD),
    ],
)
def test_a_table_with_no_headings(shared, tmp_path, name, keys, first, last, headings):
    source = shared / "files" / name
    published = read_table(MortalitySettings(table=name, **keys), source.parent)
    stated = blanked(source, keys, first, last, headings, tmp_path)
    assert_frame_equal(
        read_table(MortalitySettings(table="bare.csv", **stated), tmp_path).rates, published.rates
    )


@pytest.mark.parametrize(
    ("name", "keys", "first", "last", "headings"),
    [
        ("mp-2018-rates.xlsx", MALE, 3, 103, ["age", *range(1951, 2035)]),
        ("t2583.csv", {}, 25, 130, ["age", "improvement"]),
        (
            "txtrs_improvement_scale.csv",
            {"where": {"gender": "male"}},
            2,
            40000,
            ["age", "year", "gender", "improvement"],
        ),
    ],
)
def test_a_scale_with_no_headings(shared, tmp_path, name, keys, first, last, headings):
    def rates(folder, **settings):
        choice = ImprovementSettings(**settings)
        return improvement_scale(find(choice.table, choice, folder), choice).rates

    stated = blanked(shared / "files" / name, keys, first, last, headings, tmp_path)
    assert_frame_equal(
        rates(tmp_path, table="bare.csv", **stated), rates(shared / "files", table=name, **keys)
    )


TREASURY = [
    "date",
    "1 Mo",
    "3 Mo",
    "6 Mo",
    "1 Yr",
    "2 Yr",
    "3 Yr",
    "5 Yr",
    "7 Yr",
    "10 Yr",
    "20 Yr",
    "30 Yr",
]
PAR = {"kind": "par", "compounding": "semi-annual", "scale": "percent"}


@pytest.mark.parametrize(
    ("name", "keys", "first", "last", "headings"),
    [
        (
            "eiopa_Curves_no_VA.csv",
            {"column": "Euro", "compounding": "annual"},
            2,
            151,
            ["term", "rate"],
        ),
        ("FRB_H15_trimmed.csv", PAR, 7, 66, TREASURY),
        ("treasury_real_trimmed.csv", PAR, 2, 18, ["date", *TREASURY[7:]]),
    ],
)
def test_a_curve_with_no_headings(shared, tmp_path, name, keys, first, last, headings):
    day, source = date(2027, 12, 31), shared / "files" / name
    published = read_rates(CurveSettings(curve=name, **keys), source.parent, day)
    stated = blanked(source, keys, first, last, headings, tmp_path)
    curve = read_rates(CurveSettings(curve="bare.csv", **stated), tmp_path, day)
    assert (curve.terms, curve.rates) == (approx(published.terms), approx(published.rates))


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Value (£m)", "millions"),
        ("Market value, EUR million", "millions"),
        ("Pension £'000", "thousands"),
        ("Salary ($k)", "thousands"),
        ("Coupon (%)", "percent"),
        ("Rate, per cent", "percent"),
        ("Deaths per thousand", "per mille"),
        ("Spouse 50% pension", None),
        ("Pension over £1,000", None),
    ],
)
def test_the_unit_of_a_heading(heading, unit):
    assert unit_in(heading) == unit


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Age,Factor\n55,0.7\n60,0.85\n65,1\n", {}),
        ("Factor (%);Age at retirement\n100;65\n85;60\n70;55\n", {}),
        ("Age,Early retirement reduction (%)\n55,30\n60,15\n65,0\n", {"measure": "reduction"}),
        ("x,55,0.7\nx,60,0.85\nx,65,1\n", {"cells": "B1:C", "headings": ["age", "factors"]}),
    ],
)
def test_one_table_of_factors_in_several_forms(tmp_path, text, keys):
    (tmp_path / "f.csv").write_text(text)
    read = read_by_age("factors", AgeFile(table="f.csv", **keys), tmp_path)
    assert read == approx({55: 0.7, 60: 0.85, 65: 1})


def test_the_settings_that_are_shown_pin_the_reading(tmp_path):
    rows = "".join(f"{age},{age % 7},{age / 10}\n" for age in range(20, 65))
    (path := tmp_path / "t.csv").write_text(f"Service table\nAge,Lives,Withdrawal (%)\n{rows}")
    shown = dewitt("table", path, "--as", "withdrawal").out
    pinned = tomllib.loads("it = " + re.search(r"\{.*\}", shown)[0])["it"]
    path.write_text(f"Other words\nA,B,C\n{rows}")
    read = read_by_age("withdrawal", AgeFile(**pinned), tmp_path)
    assert read == approx({age: age / 1000 for age in range(20, 65)})
