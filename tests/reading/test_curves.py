"""Curves in small files written for these tests."""

import json
import math
from datetime import date

import pytest
from conftest import dewitt as run
from pytest import approx
from spreadsheets import workbook

import dewitt
from dewitt.schemas.basis_settings import CurveSettings
from dewitt.transforms.assumptions.interest import discount_at
from dewitt.transforms.reading.basis import read_rates


def curve(tmp_path, content, day=date(2025, 3, 31), **options):
    (tmp_path / "curve.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return read_rates(CurveSettings(curve="curve.csv", **options), tmp_path, day)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("term,rate\n0.5,0.03\n10,0.04", {}),
        ("rate,term\n0.04,10\n0.03,0.5\n0.02,0", {}),
        ("0.5,0.03\n10,0.04", {}),
        ("term,rate\n5.0E-01,3.0E-02\n1.0E+01,4.0E-02", {}),
        (",2024,2025\n0.5,0.01,0.03\n10,0.01,0.04", {"column": "2025"}),
        (",Euro\n,EUR_31_03_2025\nLLP,20\nUFR,3.3\nalpha,0.11\nVA,\n0.5,0.03\n10,0.04", {}),
        ("Tenor;Spot\n6 Mo;3,0%\n10 Yr;4,0%", {}),
        ("months,rate (%)\n6,3\n120,4", {}),
        ("term,rate\n0.5,3\n10,4", {}),
        pytest.param(
            workbook([["Term", "Rate (%)"], [0.5, (0.03, "0%")], [10, (0.04, "0%")]]), {}, id="xlsx"
        ),
        ("months:,6,120\nyears:,0.5,10\n2025-03-31,0.03,0.04", {}),
        (f"term,continuously compounded\n0.5,{math.log(1.03)}\n10,{math.log(1.04)}", {}),
        ("term,rate\n0.5,0.02\n10,0.03", {"spread": 0.01}),
        (
            "\ufeffCountry,Euro,Japan\r\n 0.5 , 0.01 , 0.03 \r\n 10 , 0.01 , 0.04 ",
            {"column": "japan"},
        ),
        ("Date,6M,10Y\n2025-04-01,0.05,0.05\n2025-03-28,0.03,0.04\n2025-03-01,0.01,0.01", {}),
        ("date,term,rate\n28/03/2025,0.5,0.03\n28/03/2025,10,0.04\n01/04/2025,10,0.05", {}),
        (f"term,rate\n0.5,{math.log(1.03)}\n10,{math.log(1.04)}", {"compounding": "continuous"}),
        (
            f"term,rate\n0.5,{2 * 1.03**0.5 - 2}\n10,{2 * 1.04**0.5 - 2}",
            {"compounding": "semi-annual"},
        ),
    ],
)
def test_one_curve_in_many_layouts(tmp_path, content, options):
    found = curve(tmp_path, content, **options)
    assert found.terms == (0.5, 10) and found.rates == approx((0.03, 0.04))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("term,rate\n1,0.04\n2,4\n3,0.04", "row 3, rate: 4 may be a percentage"),
        ("term,rate\n1,0.1\n2,0.3", "`scale`"),
        ("term,rate\n1,0.04\n1,0.05", "two rates"),
        ("term,rate\n1,0.04\n2,x", "not a number"),
        ("term,rate\n1,0.04\n2,\n3,0.04", "row 3"),
        ("term,rate\n-1,0.04\n2,0.04", "row 2, term"),
        ("term,rate\n,0.04\n2,0.04", "row 2, term"),
        ("term,rate\none,4\n2,4", "row 2, term"),
        ("Country,Euro\nl,0.04\n2,0.04", "row 2, term"),
        ("term,a,b\n1,0.04,0.05", '`column`: "a", "b"'),
        ("term,discount factor\n1,0.96", "factor"),
        ("term,forward rate\n1,0.04", "forward"),
        ("Date,1Y,2Y\n2026-01-01,0.04,0.04", "no curve is dated on or before"),
        ("Date,1Y,2Y\n01/02/2025,0.04,0.04", "`date_format`"),
    ],
)
def test_curves_that_are_refused(tmp_path, content, words):
    with pytest.raises(dewitt.InputError, match=words):
        curve(tmp_path, content)


def test_treasury_par_yields_reprice_their_bonds(tmp_path):
    yields = {0.25: 5.2, 0.5: 5.1, 1: 4.9, 2: 4.5, 3: 4.3, 5: 4.2, 7: 4.4, 10: 4.7}
    header = "Date,3 Mo,6 Mo,1 Yr,2 Yr,3 Yr,5 Yr,7 Yr,10 Yr\n"
    found = curve(tmp_path, header + "03/04/2025," + ",".join(map(str, yields.values())))
    assert "2025-03-04" in found.source and "27 days" in found.notices[0].message
    assert discount_at(found, 90) == approx(1 / 1.013)
    for term, coupon in list(yields.items())[1:]:
        coupons = (
            sum(discount_at(found, 180 * n) for n in range(1, round(2 * term) + 1)) * coupon / 200
        )
        assert coupons + discount_at(found, 360 * term) == approx(1, abs=1e-12)


def test_unlikely_signs_get_a_notice(tmp_path):
    assert "down to -10.0%" in curve(tmp_path, "term,rate\n1,-0.1\n10,0.15").notices[0].message
    (tmp_path / "scale.csv").write_text("age,change\n60,-0.01\n61,-0.01")
    with pytest.warns(UserWarning, match="mostly negative"):
        dewitt.mortality("sult", improvement=str(tmp_path / "scale.csv"), base_year=2020)


def test_a_quote_can_choose_within_each_file(tmp_path):
    (path := tmp_path / "curves.csv").write_text("term,a,b\n1,0.01,0.05\n")
    quote = ("quote", "--age", 65, "--table", "sult", "--format", "json")
    chosen = run(*quote, "--curve", path, "--set", "curve.column=b")
    assert json.loads(chosen.out)["epv"] == approx(13.5498, abs=1e-4)
    borrowed = run(
        *quote, "--rate", 0.05, "--table-2", "sult", "--improvement", "g2_male", "--base-year", 2012
    )
    assert "--improvement-2" in borrowed.err


def test_a_table_padded_with_zeros_gets_a_notice(tmp_path):
    (tmp_path / "padded.csv").write_text("age,qx\n109,0.5\n110,0\n111,0")
    with pytest.warns(UserWarning, match="a rate of 0 at age 110"):
        dewitt.table(tmp_path / "padded.csv")


@pytest.mark.parametrize("heading", ["EUR_31_1_2016_SWP", "Spot curve at 2016-01-31"])
def test_a_curve_whose_heading_has_another_date(tmp_path, heading):
    content = f"term,{heading}\n1,0.03\n10,0.04"
    for day, warned in (
        (date(2025, 3, 31), True),
        (date(2015, 12, 31), True),
        (date(2016, 2, 2), False),
    ):
        notices = curve(tmp_path, content, day, compounding="annual").notices
        assert ["is of 2016-01-31" in notice.message for notice in notices] == [True] * warned


def test_a_column_of_years_beside_the_terms(tmp_path):
    found = curve(tmp_path, "Year,Term,Spot\n2026,1,0.03\n2027,2,0.04", column="Spot")
    assert (found.terms, found.rates) == ((1, 2), (0.03, 0.04))
