"""Extracts that could give a wrong reserve with no word said."""

import tomllib
from datetime import date

import polars as pl
import pytest
from spreadsheets import written

import dewitt
from dewitt.transforms.lake.exports import WRITERS

HEADER = "policy_id,age,annual_amount"


def checked(project, content):
    project.write("policies.csv", content)
    outcome = project.run("check", "--date", "2025-12-31")
    return " ".join((outcome.out + outcome.err).split())


@pytest.mark.parametrize(
    ("years", "frequency", "instalments"),
    [
        (7.416667, 12, 89),
        (7.42, 12, 89),
        (7.41, 12, 89),
        (7.0833335, 12, 85),
        (0.167, 12, 2),
        (2.75, 4, 11),
    ],
)
def test_a_rounded_term_is_its_whole_periods(years, frequency, instalments, recwarn):
    terms = {"term_years": years, "guarantee_years": years, "frequency": frequency}
    annuity = dewitt.Annuity(dewitt.basis("sult", 0), age=65, annual_amount=frequency, **terms)
    assert annuity.epv == pytest.approx(instalments) and UserWarning not in [
        own.category for own in recwarn
    ]


@pytest.mark.parametrize(("years", "frequency"), [(0.5, 1), (2.6, 12), (7.44, 12), (0.01, 1)])
def test_any_other_part_period_gets_a_warning(years, frequency):
    with pytest.warns(UserWarning, match="guarantee_years is not a whole number of periods"):
        dewitt.Annuity(dewitt.basis("sult", 0), age=65, guarantee_years=years, frequency=frequency)


def test_meaning_in_an_ignored_column(project):
    rows = f"{HEADER},kind,pols_if,country,name\nA,65,5,life,1,2,Jo Lumpkin\nB,65,7,Ada's RPI plan,3,4,Al Cola-Smith\n"
    project.configure(policies='ignore = ["name"]')
    said = checked(project, rows)
    assert "Ada" not in said and '"name"' not in said.partition("Under")[0]
    assert '"kind" says "RPI" in row 3; "pols_if" holds numbers' in said


@pytest.mark.parametrize(
    ("column", "stored", "read"),
    [("annual_amount", 0, False), ("annual_amount", 1200, True), ("note", 0, True)],
)
def test_a_formula_counts_only_once_calculated(project, column, stored, read):
    names = [*HEADER.split(","), "note"]
    project.configure(policies='ignore = ["note"]')

    def fill(sheet):
        sheet.write_row(0, 0, names)
        sheet.write_row(1, 0, ["A", 65, 1200, 1])
        sheet.write_formula(1, names.index(column), "=100*12", None, stored)

    assert ("can be valued" if read else "row 2: a formula has no stored value") in checked(
        project, written(fill)
    )


def test_day_numbers_of_1904_and_hidden_rows(project):
    def fill(sheet):
        for at, row in enumerate(
            [["id", "dob", "annual_amount"], ["A", 20819, 1], ["B", 20820, 1]]
        ):
            sheet.write_row(at, 0, row)
        for at in (2, 7):
            sheet.set_row(at, options={"hidden": True})

    project.write("policies.csv", written(fill, date_1904=True))
    assert "row 3: 1 row is hidden" in project.value()
    assert project.sql("select birth_date from policies")["birth_date"].to_list() == [
        "1960-12-31",
        "1961-01-01",
    ]


@pytest.mark.parametrize(
    ("usual", "odd", "words"),
    [
        ("03/04/1950;5", "21/01/1950;5", "`date_format`"),
        ("1950-01-01;12.000", "1950-01-01;12.00", "`decimal`"),
        ("1950-01-01;5", "19503;5", "row 12, birth_date: not a real date"),
        ("24/03/1950;5", "19503;5", "row 12, birth_date: not a real date"),
    ],
)
def test_one_cell_does_not_decide_for_all(project, usual, odd, words):
    rows = "".join(f"P{at};{row}\n" for at, row in enumerate([usual] * 10 + [odd]))
    assert words in checked(project, f"policy_id;birth_date;annual_amount\n{rows}")


def test_a_stray_byte_does_not_change_the_encoding(project):
    rows = f"{HEADER},town\nA,65,5,Zürich\nB,65,7,Bern".encode()
    assert "row 3: a character is not utf-8" in checked(project, rows + b"\x92\n")
    assert "read as Windows-1252" in checked(project, rows.decode().encode("cp1252"))


@pytest.mark.parametrize(
    ("amounts", "row"),
    [([1, 2, 4, 7], 5), ([7, 1, 2, 4], 2), ([1, 2, 4, 7, 30, 50, 80], 5), ([2, 3, 5], None)],
)
def test_a_total_with_no_label_stops_the_run(project, amounts, row):
    said = checked(project, HEADER + "".join(f"\nP{at},65,{n}00" for at, n in enumerate(amounts)))
    assert (
        f"policies.csv, row {row}" in said and "a total" in said if row else "can be valued" in said
    )


def test_nan_in_parquet_is_empty(project):
    nan = float("nan")
    book = {"policy_id": ["A", "B"], "age": 65, "annual_amount": [1, nan], "term_years": [nan, 5]}
    pl.DataFrame(book, strict=False).write_parquet(project.folder / "policies.csv")
    said = project.refusal()
    assert "1 of 2 rows" in said and "row 2, annual_amount: empty" in said


def test_fillers_can_be_ignored(project):
    rows = f"{HEADER},age_2,sex_2,survivor_share\nA,65,5,,F,0.5\nB,65,5,60,F,0.5\n"
    assert "`ignore_fillers = true`" in checked(project, rows)
    project.configure(policies="ignore_fillers = true")
    assert "shares were ignored: 1" in project.value()
    assert project.sql("select sex_2, survivor_share from policies").rows() == [
        (None, None),
        ("F", 0.5),
    ]


def test_odd_spaces_in_the_configuration_count_only_within_quotes(project):
    project.write("a\xa0b.csv", f"{HEADER}\nA,65,5\n")
    project.configure(files="a\xa0b.csv", interest="\u2003rate\xa0=\u202f0.04\xa0# it's 4%")
    assert project.run("check").status == 0


@pytest.mark.parametrize("years", [0.5, 1, 10.5])
def test_a_deferral_is_the_same_from_any_date(years):
    basis, terms = dewitt.basis("iam2012_male", 0.04), {"age": 60, "frequency": 12}
    usual = dewitt.Annuity(basis, date(2025, 3, 15), deferred_years=years, **terms).epv
    frame = pl.DataFrame({"annual_amount": 1, "deferred_years": [years, None], **terms})
    for day in (date(2024, 2, 29), date(2025, 8, 31), date(2025, 2, 28)):
        assert dewitt.Annuity(basis, day, deferred_years=years, **terms).epv == usual
        deferred, immediate = dewitt.value(frame, basis, day)["epv"]
        assert deferred == usual < immediate


COUPLES = "policy_id,birth_date,sex,annual_amount,start_date,death_date,birth_date_2,sex_2,survivor_share\n"
DEAD = "A,1945-01-01,M,900,2010-01-01,2025-06-15,1948-05-05,F,0.5\n"
REFUNDS = f"{HEADER},start_date,refund,refund_amount,Paid To Date\nA,70,9000,2020-01-01,cash,99000,"
MODAL = 'columns = { annual_amount = "Modal Payment" }'


@pytest.mark.parametrize(
    ("suspect", "sound", "settings", "warning"),
    [
        (
            f"{HEADER},start_date\nA,50,1,\nB,70,1,2020-01-01\n",
            f"{HEADER},start_date\nA,50,1,\nB,70,1,\n",
            "",
            "With no start_date",
        ),
        (
            COUPLES + DEAD + "W,1948-05-05,F,450,2025-07-01,,,,\n",
            COUPLES + DEAD + "W,1948-05-05,F,450,2012-07-01,,,,\n",
            "survivor_share_applied = false",
            "is valued twice",
        ),
        (REFUNDS + "20251201\n", REFUNDS + "54000\n", "", "If it is a date"),
        (
            f"{HEADER},Post 97 Pension pa\nA,70,1,2\n",
            f"{HEADER},Post\nA,70,1,X\n",
            "",
            "holds numbers",
        ),
        (f"{HEADER},Joint Gender\nA,70,1,F\n", f"{HEADER}\nA,70,1\n", "", "names a benefit"),
        (
            f"{HEADER},rate\nA,70,1,0.00%\n",
            f"{HEADER},rate\nA,70,1,2%\n",
            '[bases.own]\ninterest.rate_column = "rate"',
            "rate is 0",
        ),
    ],
)
def test_layouts_that_would_misstate_the_reserve(project, suspect, sound, settings, warning):
    project.configure(policies=settings)
    assert warning in checked(project, suspect)
    said = checked(project, sound)
    assert "can be valued" in said and "Warning" not in said


def test_a_modal_payment(project):
    rows = "policy_id,age,Modal Payment,frequency\nA,70,100,Q\nB,70,100,M\n"
    project.configure(policies=MODAL)
    assert "is read as a yearly amount" in checked(project, rows)
    project.configure(policies=MODAL + '\nunits = { annual_amount = "instalment" }')
    said = project.value()
    assert "annual_amount (instalment)" in said and "Warning" not in said
    assert project.sql("select annual_amount from portfolio").item() == 1600


@pytest.mark.parametrize("units", ["", 'units = { guarantee_years = "months" }'])
def test_years_and_months_in_words(project, units):
    rows = '"71 yrs, 6 mos",5 years\nB,1,80y 3m,60 Months\nC,1,65 years and 9 months,5Y\n'
    project.write("policies.csv", f"policy_id,annual_amount,age,guarantee_years\nA,1,{rows}")
    project.configure(policies=units)
    project.value()
    found = project.sql("select age, guarantee_years from policies")
    assert found.rows() == [(71.5, 5), (80.25, 5), (65.75, 5)]


@pytest.mark.parametrize(
    ("heading", "cell", "is_in_doubt"),
    [
        ("GtdYrs", "5", True),
        ("SPS Amt", "£1200", True),
        ("dth dt", "01/02/2024", True),
        ("Gtee", "5 years", True),
        ("Option", "50% J&S", True),
        ("Spouse name", "Jo", True),
        ("Surname", "Lumpkin", False),
        ("Address", "12 High Street", False),
        ("Postcode", "CB7 4DL", False),
        ("NI number", "QQ123456C", False),
        ("Balance", "", False),
    ],
)
def test_an_unread_column(project, heading, cell, is_in_doubt):
    said = checked(project, f"{HEADER},{heading}\nA,70,1,{cell}\n")
    assert ("Doubt unread_column" if is_in_doubt else "can be valued") in said


def test_the_unread_columns_of_all_files_are_one_doubt(project):
    project.write("a.csv", "policy_id;age;annual_amount;Element B\nA;65;5;420,50")
    project.write("b.csv", "policy_id;age;annual_amount;XS\nC;65;5;1.000,25")
    project.configure(files="?.csv")
    line = project.doubts()["unread_column"]["setting"]
    assert sorted(tomllib.loads(line)["ignore"]) == ["Element B", "XS"]


def test_a_mapped_column_that_is_wholly_empty(project):
    project.configure(policies='columns = { guarantee_years = "G" }')
    assert 'empty in every row: "G"' in checked(project, f"{HEADER},G\nA,65,5,\nB,65,5, \n")
    assert "can be valued" in checked(project, f"{HEADER},G\nA,65,5,\nB,65,5,0\n")


@pytest.mark.parametrize("kind", ["parquet", "xlsx"])
def test_a_typed_date_is_not_read_by_the_format(project, kind):
    book = pl.DataFrame({"policy_id": ["A"], "annual_amount": 1, "birth_date": date(1950, 3, 4)})
    WRITERS[f".{kind}"](book, project.folder / "policies.csv")
    project.configure(policies='date_format = "%Y-%d-%m"')
    project.value()
    assert project.sql("select birth_date from policies").item() == "1950-03-04"
