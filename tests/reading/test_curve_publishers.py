"""Curves with coded headings, and conventions that their files leave unsaid."""

import math
from datetime import date

import pytest
from pytest import approx
from spreadsheets import workbook

import dewitt
from dewitt.schemas.basis_settings import CurveSettings
from dewitt.transforms.reading.basis import read_rates

ECB = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM"


def curve(tmp_path, content, **options):
    (tmp_path / "c.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_rates(CurveSettings(curve="c.csv", **options), tmp_path, date(2025, 3, 31))


@pytest.mark.parametrize(
    "header",
    [
        "Date,1,10",
        "Date,1.0,10.0",
        "DATE,SPOT1,SPOT10",
        "day,y1,y10",
        "Date,zc_12m,zc_10y",
        "Date,1-year spot rate,10-year spot rate",
        "Months,12,120",
    ],
)
@pytest.mark.parametrize("index", ["", "7,"])
def test_terms_across(tmp_path, header, index):
    if index and header.startswith("Months"):
        index = ""
    content = (
        f"{',' * bool(index)}{header}\n{index}2025-03-28,0.01,0.02\n{index}2025-03-31,0.03,0.04\n"
    )
    found = curve(tmp_path, content)
    assert (found.terms, found.rates) == ((1, 10), (0.03, 0.04))
    assert found.notices[0].code == "curve_compounding"
    assert not curve(tmp_path, content, compounding="annual").notices


@pytest.mark.parametrize(
    ("content", "publisher", "options"),
    [
        (
            "observation_date,DGS1,DGS10\n2025-03-31,3,4\n2025-04-01,,",
            "Federal Reserve",
            {"kind": "par", "compounding": "semi-annual"},
        ),
        (
            "Unit:,Percent,Percent\nMultiplier:,1,1\nTime Period,RIFLGFCM12_N.B,RIFLGFCY10_N.B\n2025-03-28,3,4\n2025-03-31,ND,ND",
            "Federal Reserve",
            {"kind": "par", "compounding": "semi-annual"},
        ),
        ("Date,SVENY01,SVENY10\n2025-03-31,3,4", "Federal Reserve", {"compounding": "continuous"}),
        (
            f"DATE,TIME PERIOD,Spot rate 1 year ({ECB}.SR_1Y),AAA 10-year ({ECB}.SR_10Y)\n2025-03-31,31 Mar 2025,3,4",
            "ECB",
            {"compounding": "continuous"},
        ),
        (
            f"KEY,TIME_PERIOD,OBS_VALUE,DECIMALS\n{ECB}.SR_1Y,2025-03-31,3,6\n{ECB}.SR_10Y,2025-03-31,4,6\n{ECB}.BETA0,2025-03-31,9,6",
            "ECB",
            {"compounding": "continuous"},
        ),
        (
            workbook(
                [
                    ["", "UK nominal spot curve"],
                    ["Maturity"],
                    ["years:", 1, 10],
                    ["#VALUE!", 9, 9],
                    ["2025-03-31", 3, 4],
                ]
            ),
            "Bank of England",
            {"compounding": "continuous"},
        ),
        (
            "The Treasury High Quality Market (HQM) Curve\n,,2024,2025,,\nMaturity,,Dec,Jan,Mar,Dec\n1,,9,9,3,9\n10,,9,9,4,9",
            "US Treasury",
            {"compounding": "semi-annual"},
        ),
    ],
    ids=range(7),
)
def test_a_publishers_conventions(tmp_path, content, publisher, options):
    found = curve(tmp_path, content)
    assert found == curve(tmp_path, "term,rate\n1,0.03\n10,0.04", **options)
    assert publisher in found.source and not found.notices


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Date,short,long\n2025-03-28,1.5,4\n2025-03-31,1.6,4", "change from date to date"),
        ("Date,short,long\n2025-03-31,0.03,0.04", "no terms"),
        (
            "maturity date,term,rate\n2024-03-31,1,0.03\n2025-03-31,2,0.04",
            "change from date to date",
        ),
        ("Date,R12,R360\n2025-03-31,0.03,0.04", '"R360" is not a term'),
        ("Date,DGS1,DGS10\n2025-03-31,0.03,0.04", "`scale`"),
        ("Date,1Y,2Y\n2025-03-31,0.03,0.04\n2025-03-31,0.05,0.04", "rows 2 and 3"),
        (
            "Date,1Y,2Y\n2025-O3-31,0.03,0.04\n2025-03-28,0.05,0.04\n2025-03-27,0.05,0.04",
            "row 2, date",
        ),
    ],
)
def test_refused(tmp_path, content, words):
    with pytest.raises(dewitt.InputError, match=words):
        curve(tmp_path, content)


def test_a_short_curve_is_a_doubt(project):
    project.configure(interest='curve = "c.csv"')
    for content, words in (
        ("Date,DGS10\n2025-12-31,4", "has one point, at term 10"),
        ("term,rate\n1,0.03\n5,0.04", "stops at 5 years"),
        ("term,rate\n1,0.03\n20,0.04", None),
    ):
        project.write("c.csv", content)
        said = project.run("check", "--date", "2025-12-31")
        assert words in said.err if words else said.status == 0


@pytest.mark.parametrize(
    ("name", "day", "quoted", "annual"),
    [
        ("fred_dgs_2026_trimmed.csv", "2026-08-20", 4.69, "par"),
        ("FRB_H15_trimmed.csv", "2019-03-27", 2.39, "par"),
        ("treasury_real_trimmed.csv", "2026-10-23", 2.66, 2.7025),
        ("tnc_13_17.xls", "2017-12-31", 2.43, 100 * 1.01215**2 - 100),
        ("boe_nominal.xlsx", "2026-05-08", 4.954535, 5.079324),
        ("boe_inflation.xlsx", "2025-10-09", 3.088260, 100 * math.expm1(0.0308826)),
    ],
)
def test_publishers_own_files_at_ten_years(shared, name, day, quoted, annual):
    def read(**options):
        sheet = "4. spot curve" if "boe" in name else None
        settings = CurveSettings(curve=name, sheet=sheet, **options)
        found = read_rates(settings, shared / "files", date.fromisoformat(day))
        assert "recognised as" in found.source and day in found.source and not found.notices
        return 100 * found.rates[found.terms.index(10)]

    assert read(kind="spot", compounding="annual") == approx(quoted, abs=5e-7)
    expected = read(kind="par", compounding="semi-annual") if annual == "par" else annual
    assert read() == approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    "content",
    [
        "Maturity in months\nDate,12,120\n2025-03-31,0.03,0.04",
        "term,unit,rate\n12,M,0.03\n10,Y,0.04",
        "Term (days),rate\n365,0.03\n3650,0.04",
        "Plazo (meses),tasa\n12,0.03\n120,0.04",
        "term,rate (bps)\n1,300\n10,400",
        "Date,ZC100YR,ZC1000YR\n2025-03-31,0.03,0.04",
        "Date,BD.CDN.1YR.DQ,BD.CDN.10YR.DQ\n2025-03-31,0.03,0.04",
    ],
)
def test_units_wherever_they_are_stated(tmp_path, content):
    found = curve(tmp_path, content)
    assert (found.terms, found.rates) == ((1, 10), (0.03, 0.04))
