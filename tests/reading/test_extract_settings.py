"""Mapping an extract's headers, codes and sheets."""

import openpyxl
import polars as pl
from conftest import BOOK, ROOT
from spreadsheets import workbook

HEADER = "policy_id,birth_date,annual_amount"


def test_mapping_defaults_and_warnings_are_shown(project):
    project.write(
        "policies.csv",
        "Ref,DOB,Code,Pension p.m.,Gtee months,escalaton_rate,RPI linked,Refund,Town\n7,1950-01-01,1,100,60,0.03,Y,Y,Ely\nEnd of report\n",
    )
    mapping = """columns = { policy_id = "ref", sex = "Code", annual_amount = "Pension p.m.", guarantee_years = "Gtee months" }
values = { sex = { "1" = "M" } }
defaults = { frequency = 12, survivor_share = 0.5 }
ignore = ["Refund"]
"""
    project.configure(policies=mapping)
    assert (
        "`units`" not in (message := project.refusal())
        and 'units = { guarantee_years = "months"' in message
    )
    project.configure(
        policies=mapping + 'units = { guarantee_years = "months", annual_amount = "instalment" }'
    )
    project.value()
    summary = " ".join(project.run("check", "--accept").out.split())
    for words in (
        "DOB → birth_date",
        "frequency = 12 (1)",
        "Refund, Town",
        '"escalaton_rate" holds numbers',
        '"RPI linked" names a benefit',
    ):
        assert words in summary
    assert '"Refund"' not in summary and '"Town"' not in summary
    assert project.sql(
        "select sex, annual_amount, guarantee_years, survivor_share from policies"
    ).row(0) == ("M", 1200, 5, None)


def test_published_policy_files_need_only_configuration(shared, project):
    lifelib = """columns = { age = "annuitant_age", sex = "annuitant_sex", mortality_multiplier = "rating_multiplier", mortality_multiplier_2 = "dependant_rating", survivor_share = "dependant_pct", guarantee_years = "guarantee_months" }
units = { guarantee_years = "months" }"""
    project.configure(
        policies=lifelib, files=(shared / "files/lifelib_uk_pension_annuity.csv").as_posix()
    )
    assert '"vp_pct" holds numbers' in project.value()
    assert project.sql(
        "select count(*), sum(annual_amount), max(guarantee_years), count(age_2) from policies"
    ).row(0) == (10, 57757, 10, 8)
    project.configure(
        policies='columns = { annual_amount = "SUM_INSURED" }',
        files=(shared / "files/pyprotolinc_annuity_small.xlsx").as_posix(),
    )
    project.value()
    assert project.sql("select birth_date, sex, annual_amount from latest_policies").row(0) == (
        "1942-04-23",
        "F",
        1200,
    )


def test_check_publishes_nothing(project):
    outcome = project.run("check")
    assert outcome.status == 0 and "Rows read 3" in outcome.out and not project.out.exists()
    project.write("policies.csv", BOOK + "B,x,M,1,,1,gold\n")
    assert project.run("check").status == 1 and not (project.out / "lake").exists()


def test_an_old_workbook_has_nothing_ambiguous(project):
    project.write("policies.csv", (ROOT / "tests/fixtures/policies.xls").read_bytes())
    project.value()
    assert project.sql("select policy_id, birth_date, annual_amount, row from policies").row(0) == (
        "7",
        "1950-04-03",
        1.234,
        3,
    )


def test_a_percentage_is_scaled_once(project):
    rates = [(0.025, "0.0%"), (2.5, '0.0"%"'), 2.5, "2,5", "2,5%", "LPI", None]
    rows = [[n, 65, 1, rate] for n, rate in enumerate(rates)]
    project.write(
        "policies.csv", workbook([["id", "age", "annual_amount", "escalation_rate"], *rows])
    )
    project.configure(
        policies='units = { escalation_rate = "percent" }\nvalues.escalation_rate.LPI = 0.025\ndefaults.escalation_rate = 0.025'
    )
    assert list(project.doubts()) == ["no_start_date"]
    project.value()
    assert project.sql("select escalation_rate from policies").to_series().to_list() == [0.025] * 7


def test_no_sheet_is_left_out_unannounced(project):
    book = openpyxl.Workbook()
    book.active.append(["id", "age", "annual_amount"])
    book.active.append(["A", 65, 1])
    widows = book.create_sheet("Widows")
    widows.append(["Widows' pensions"])
    book.save(project.folder / "policies.csv")
    assert 'not read: "Widows"' in project.value()
    for row in (["age", "annual_amount", "id"], [70, 2, "B"], [70, -2, "C"]):
        widows.append(row)
    book.save(project.folder / "policies.csv")
    assert "several sheets hold policies" in project.refusal()
    project.configure(policies='sheet = ["Sheet", "Widows"]\nmax_rejected = 0.5')
    assert "valued 2, rejected 1 policies.csv, sheet Widows, row 4" in project.value()


def test_the_rules_and_repeated_headers_of_a_listing(project):
    rows = f"{HEADER}\n-----,---,--\nA,1950-01-01,5\n{HEADER}\n--,1950-01-01,5\n"
    project.write("policies.csv", rows)
    assert "Rows read 2, valued 2" in project.value()


def test_when_reads_codes_as_the_extract_does(project):
    entries = 'when.sex = "{}"\ntable = "iam2012_male"\n[[mortality]]\ntable = "sult"'
    project.configure(mortality=entries.format("M"))
    project.value()
    expected = project.reserve()
    project.configure(mortality=entries.format("male"))
    project.value()
    assert project.reserve() == expected
    project.configure(mortality=entries.format("1"))
    assert 'sex is never "1"' in project.refusal()


def test_what_is_valid_but_unlikely_is_a_doubt(project):
    project.write(
        "policies.csv",
        "policy_id,life_id,birth_date,sex,annual_amount,birth_date_2,survivor_share,scheme\n"
        "A,1,1950-01-01,M,5,1900-01-01,0.5,Works\nB,1,1970-01-01,M,5,,,Works\nC,2,1970-01-01,F,5,,,Staff\n",
    )
    project.configure(
        policies='units.survivor_share = "percent"',
        mortality='when = { sex = "M", scheme = ["Staff", "Work"] }\ntable = "sult"\n[[mortality]]\ntable = "sult"',
    )
    summary = project.value()
    assert summary.count("Warning") == 5
    for words in (
        'No policy has scheme = "Work"',
        "survivor_share is as low as 0.5%",
        "policies.csv, row 2: Valued as alive at over 116.",
        "With no sex_2",
        "policies.csv, rows 2 and 3: Policies with one life_id disagree",
    ):
        assert words in summary


def test_neither_bytes_nor_nulls_join_lives(project):
    lives = [b"a", b"b", b"NULL", b"n/a"]
    book = pl.DataFrame(
        {"policy_id": list("ABCD"), "life_id": lives, "age": 65, "annual_amount": 1}
    )
    book.with_columns(key=pl.lit(b"\xff")).write_parquet(project.folder / "policies.csv")
    project.value()
    assert project.sql("select life_id from policies")["life_id"].to_list() == [
        "a",
        "b",
        None,
        None,
    ]
