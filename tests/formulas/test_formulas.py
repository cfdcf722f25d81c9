"""A formula gives what a column prepared by hand would give, and can do nothing else."""

from datetime import date
from zipfile import ZipFile

import polars as pl
import pytest
from conftest import Project
from pytest import approx

import dewitt
from dewitt.schemas.formulas import FUNCTIONS, Formula, sandbox
from dewitt.transforms import formulas

UNTIDY = """Ref;DOB;Gender;Pay;Date joined;Band;Rise
1;24/03/1970;M;"£41.000,50";15/06/1995;A1;2,5%
2;02/11/1958;F;38.000,00;01/02/1988;07;0%
3;31/01/1980;F;52.250,25;31/12/2010;B;3%
"""
PREPARED = """policy_id,birth_date,sex,annual_amount,retirement_age,escalation_rate
1,1970-03-24,M,20841.920833333334,65,0.025
2,1958-11-02,F,23961.11111111111,70,0
3,1980-01-31,F,26125.125,65,0.03
"""
DERIVE = """columns.policy_id = "Ref"
[policies.derive]
years = "date_diff('month', \\"Date joined\\", valuation_date) / 12"
annual_amount = "Pay * years / case when Band = 'B' then 30 else 60 end"
retirement_age = "case when birth_date < date '1960-04-06' then 70 else 65 end"
escalation_rate = "Rise"
"""


def epvs(project, table="latest_policy_values"):
    return project.sql(f"select epv from {table} order by policy_id")["epv"].to_list()


def test_derived_columns_give_the_values_of_prepared_ones(project, tmp_path):
    project.write("policies.csv", UNTIDY)
    project.configure(policies=DERIVE)
    assert not project.doubts()
    prepared = Project(tmp_path / "prepared")
    prepared.write("policies.csv", PREPARED)
    prepared.value()
    assert epvs(project) == approx(epvs(prepared), rel=1e-12)
    stored = project.sql("select * from policies").columns
    assert not {"years", "Pay", "Band", "Date joined", "Rise"} & set(stored)
    assert "date_diff" in project.run("explain", "1").out
    assert project.run("verify").status == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Date joined\\", "Date joind\\", ["derive.years", "character 20", "mean Date joined?"]),
        ("Pay * years", "Pay * * years", ["derive.annual_amount", "character"]),
        ('"Rise"', '"birth_date"', ["derive.escalation_rate", "gives a date, and not a number"]),
        ('"Rise"', "0.02", ["derive.escalation_rate", "in quotes"]),
        ("escalation_rate =", "escalation_rat =", ["nothing uses it", "mean escalation_rate?"]),
        ('"Rise"', '"ln(Rise)"', ["policies.csv", "row 3", "escalation_rate", "its formula"]),
        ('"Rise"', '"least(0.01 / Rise, 0.05)"', ["row 3", "escalation_rate", "its formula"]),
        ('"Rise"', '"Band * 1"', ["row 2", '"Band"', "not a finite number"]),
        ('"Rise"', '"100 * Rise"', ["row 2", "escalation_rate"]),
    ],
)
def test_a_fault_is_told_by_key_or_by_row(project, old, new, words):
    project.write("policies.csv", UNTIDY)
    project.configure(policies=DERIVE.replace(old, new))
    message = project.refusal()
    assert [word for word in words if word not in message] == [], message


@pytest.mark.parametrize(
    "text",
    [
        "(select 1)",
        "(select count(*) from read_csv('policies.csv'))",
        "1 from policies",
        "1; select 2",
        "1;",
        "1, 2",
        "1) + (2",
        "Date joined",
        "1 where true",
        "1 union select 2",
        "sum(age)",
        "row_number() over ()",
        "random()",
        "now()",
        "age(birth_date)",
        "getenv('HOME')",
        "current_setting('threads')",
        "repeat('x', 2000000000)",
        "columns('.*')",
        "given.c0",
        "?",
        "1 + " * 600 + "1",
    ],
)
def test_only_one_expression_on_one_row_is_taken(text):
    with pytest.raises(ValueError, match="formula"):
        Formula(text)


def test_the_clock_is_no_column_and_files_are_out_of_reach(tmp_path):
    with pytest.raises(dewitt.InputError, match='no column "current_date"'):
        formulas.typed(Formula("current_date"), {}, pl.Date())
    (tmp_path / "a.csv").write_text("a\n1\n")
    with pytest.raises(Exception, match="disabled"), sandbox().cursor() as cursor:
        cursor.sql(f"from read_csv('{tmp_path / 'a.csv'}')").fetchall()


def test_a_formula_that_takes_too_long_is_stopped(monkeypatch):
    monkeypatch.setattr(formulas, "MOST_SECONDS", 0.05)
    slow = Formula(" + ".join(f"length(upper(t || '{at}'))" for at in range(60)))
    texts = pl.int_range(1_000_000, eager=True).cast(pl.String).str.pad_start(100, "é")
    with pytest.raises(dewitt.InputError, match="Make it simpler"):
        formulas.typed(slow, {"t": pl.String()}, pl.Float64()).on([texts], len(texts), date.today())


def test_every_function_of_the_manual_exists():
    with sandbox().cursor() as cursor:
        known = {
            name
            for (name,) in cursor.sql("select function_name from duckdb_functions()").fetchall()
        }
    assert set(" ".join(FUNCTIONS.values()).split()) - known <= {"coalesce", "ifnull"}


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x = 'a'", pl.String),
        ("x in ('01', '02')", pl.String),
        ("x like '0%'", pl.String),
        ("x is null", pl.String),
        ("x > 'M'", pl.String),
        ("x = 3", pl.Float64),
        ("x > annual_amount", pl.Float64),
        ("x between 1 and 2", pl.Float64),
        ("coalesce(x, 0) > 1", pl.Float64),
        ("x::double > 1", pl.Float64),
        ("x < '1997-04-06'", pl.Date),
        ("x = date '1997-04-06'", pl.Date),
        ("x < valuation_date", pl.Date),
        ("year(x) = 2000", pl.Date),
    ],
)
def test_text_is_read_as_the_formula_uses_it(text, kind):
    known = {"x": pl.String(), "annual_amount": pl.Float64()}
    assert formulas.typed(Formula(text), known, pl.Boolean()).reads["x"] == kind


def test_each_tranche_has_its_own_formula_and_none_is_valued_twice(project):
    project.write("policies.csv", "policy_id,age,Total,GMP weekly\nA,70,5000,20\nB,71,3000,0\n")
    parts = """tranches.gmp.derive.annual_amount = '"GMP weekly" * 52'
tranches.excess.derive.annual_amount = 'Total - "GMP weekly" * 52'"""
    project.configure(policies=parts)
    assert not project.doubts()
    rows = project.sql("select policy_id, annual_amount from policies order by 1").rows()
    assert rows == [("A/excess", 3960), ("A/gmp", 1040), ("B/excess", 3000)]
    project.configure(policies="derive.annual_amount = 'Total'\ntranches = { a = {}, b = {} }")
    assert "more than once" in project.refusal()


def test_a_formula_chooses_each_lifes_table_by_its_own_sex_and_age():
    light = dewitt.mortality("sult", multiplier=0.5, when="sex = 'M' and age >= 65")
    basis, day = dewitt.basis([light, dewitt.mortality("sult")], 0.04), date(2025, 12, 31)
    couples = pl.DataFrame(
        {
            "birth_date": [date(1960, 12, 31), date(1961, 1, 1), date(1950, 1, 1)],
            "sex": ["M", "M", "F"],
            "age_2": [70, 66, 64],
            "sex_2": ["F", "M", "M"],
        }
    ).with_columns(annual_amount=1000, survivor_share=0.5)
    by_hand = couples.with_columns(
        mortality_multiplier=pl.Series([0.5, 1.0, 1.0]),
        mortality_multiplier_2=pl.Series([1.0, 0.5, 1.0]),
    )
    expected = dewitt.value(by_hand, dewitt.basis("sult", 0.04), day)["epv"]
    assert dewitt.value(couples, basis, day)["epv"].to_list() == approx(expected.to_list())


def test_a_mistyped_name_in_a_condition_gets_its_key(project):
    project.configure(mortality='table = "sult"\nwhen = "anual_amount > 5"')
    message = project.refusal()
    assert "mortality[1].when" in message and "mean annual_amount?" in message
    project.configure(mortality='table = "sult"\nwhen = "annual_amount"')
    assert "mortality[1].when: `annual_amount`: it gives a number" in project.refusal()
    project.configure(mortality='table = "sult"\nwhen = "product > 5"')
    assert "row 2, product: a `when` cannot be worked out" in project.refusal()


def steps(project, basis="main"):
    rows = project.sql(
        f"select step, amount from latest_all_movements where basis = '{basis}' and segment = 'all'"
    )
    return dict(rows.rows())


def test_growing_into_another_entry_is_a_change_of_basis(project):
    rest = """[[mortality]]
table = "sult"
[[spouses]]
when = "age < 75.9"
survivor_share = 0.5"""
    old = 'table = "sult"\nmultiplier = 2\nwhen = "age > 77.25"'
    project.configure(mortality=old, rest=rest, analyses=["movements"])
    for day in ("2025-12-31", "2026-03-31"):
        project.value(day)
    found = steps(project)
    assert found["mortality_basis"] < -10_000
    assert (found["unexplained"], found["data_changes"]) == approx((0, 0), abs=1e-6)


def test_a_change_of_formula_is_a_change_of_basis(project):
    named = '[bases.cut]\nanalyses = ["movements"]\nderive.annual_amount = "annual_amount * {}"'
    for day, guarantee, share in (("2025-12-31", 0, 0.9), ("2026-01-31", 20, 0.8)):
        derive = f'derive.guarantee_years = "{guarantee}"'
        project.configure(policies=derive, rest=named.format(share), analyses=["movements"])
        project.value(day)
    main, cut = steps(project), steps(project, "cut")
    assert main["mortality_basis"] > 1000 and cut["closing"] == approx(0.8 * main["closing"])
    for found in (main, cut):
        assert (found["unexplained"], found["data_changes"]) == approx((0, 0), abs=1e-6)
    assert project.run("verify").status == 0


def test_the_board_is_shown_no_formula_that_could_name_anyone(project):
    lives = pl.select(policy_id=pl.int_range(40), age=pl.int_range(40) % 20 + 60)
    project.write("policies.csv", lives.with_columns(annual_amount=1000 + pl.col("policy_id")))
    scenarios = """[[scenarios]]
name = "the_largest"
when = "annual_amount = 1039"
age_shift = -5
[[scenarios]]
name = "one_more"
derive.annual_amount = "case when annual_amount = 1038 then 5000 else annual_amount end"
[[scenarios]]
name = "the_young"
when = "age < 70"
age_shift = -5"""
    derive = "derive.mortality_multiplier = \"case when policy_id = '7' then 2.5 else 1 end\""
    project.configure(
        "", derive, analyses=["sensitivities", "report", "board_report"], rest=scenarios
    )
    project.value()
    full, board = (
        p.read_text("utf-8")
        for p in sorted((project.out / "reports").glob("*.html"), key=lambda p: len(p.name))
    )
    for words in ("= 1039", "= 1038", "then 2.5", "the_largest", "one_more"):
        assert words in full and words not in board, words
    assert "the_young" in board


def test_an_empty_cell_loses_no_pension(project):
    project.write("policies.csv", "policy_id,age,Total,GMP,Post\nA,70,5000,20,1\nB,71,3000,,5\n")
    parts = """tranches.gmp.derive.annual_amount = 'GMP * 52'
tranches.post.columns.annual_amount = "Post"
tranches.excess.derive.annual_amount = 'Total - {} * 52'"""
    project.configure(policies=parts.format("GMP"))
    message = project.refusal()
    assert "row 3" in message and 'coalesce("GMP", 0)' in message
    project.configure(policies=parts.format("coalesce(GMP, 0)"))
    project.value()
    assert project.sql("select sum(annual_amount) from policies").item() == 8006


@pytest.mark.parametrize(
    "text",
    ["x < '06/04/1997'", "x = '6 Apr 1997'", "x between '1' and '20'", "x > 'April 6, 1997'"],
)
def test_a_date_or_a_number_is_never_compared_as_text(text):
    with pytest.raises(ValueError, match="write a date as"):
        Formula(text)


def test_a_formula_reads_no_amount_that_has_yet_to_be_worked_out(project):
    by_size = 'derive.escalation_rate = "if(annual_amount > 1000, 0.03, 0)"\n'
    project.write("policies.csv", "policy_id,age,Weekly\nA,70,50\n")
    project.configure(policies=by_size + 'tranches.a.derive.annual_amount = "Weekly * 52"')
    assert "a later formula gives annual_amount" in project.refusal()
    deferred = (
        "policy_id,age,amount_at_leaving,leaving_date,retirement_age\nA,50,5000,2010-01-31,65"
    )
    project.write("policies.csv", deferred)
    project.configure(policies=by_size)
    assert "worked out later for this row" in project.refusal()


def test_a_text_that_nobody_has_is_not_passed_over(project):
    project.write("policies.csv", "policy_id,age,sex,annual_amount,kind\nA,70,M,100,Enh\n")
    entries = 'table = "sult"\nwhen = "{}"\n[[mortality]]\ntable = "sult"'
    project.configure(mortality=entries.format("sex = 'Male'"))
    assert "sex holds 'Male' as 'M'" in project.refusal()
    project.configure(mortality=entries.format("kind = 'ENH'"))
    assert "unmatched_when" in project.doubts()
    project.configure(rest='[[scenarios]]\nname = "a"\nwhen = "kind in (\'Ehn\')"\nage_shift = 1')
    assert "unmatched_when" in project.doubts()
    project.configure(mortality=entries.format("kind = 'Enh' or sex = 'F'"))
    assert not project.doubts()


def test_a_cut_in_the_pension_leaves_its_holder_on_the_same_table(project):
    project.write(
        "policies.csv",
        "policy_id,birth_date,annual_amount,start_date\n"
        + "".join(
            f"{amount},1950-03-31,{amount},2015-03-31\n" for amount in (20_000, 20_000.01, 30_000)
        ),
    )
    rest = """[[mortality]]
table = "sult"
[bases.cut]
analyses = ["movements", "cash_flows", "sensitivities"]
derive.annual_amount = "annual_amount * 0.3"
[[scenarios]]
name = "cut"
derive.annual_amount = "annual_amount * 0.3"
"""
    light = 'table = "sult"\nmultiplier = 0.5\nwhen = "annual_amount > 20000"'
    project.configure(mortality=light, rest=rest, analyses=["movements", "sensitivities"])
    for day in ("2025-12-31", "2026-06-30"):
        project.value(day)
    main = steps(project)
    assert steps(project, "cut") == approx({k: 0.3 * v for k, v in main.items()}, abs=1e-6)
    changed = project.sql(
        "select reserve from latest_all_sensitivities where scenario = 'cut' and segment = 'all' "
        "order by 1"
    )
    assert changed["reserve"].to_list() == approx([0.09 * main["closing"], 0.3 * main["closing"]])


def test_the_workbook_names_no_policy(project):
    named = 'table = "sult"\nwhen.policy_id = "Z771"\n[[mortality]]\ntable = "sult"'
    project.write("policies.csv", "policy_id,age,annual_amount\nZ771,70,100\nZ772,71,100\n")
    derive = "derive.mortality_multiplier = \"if(policy_id = 'Z772', 2, 1)\""
    project.configure(policies=derive, mortality=named, analyses=["workbook"])
    project.value()
    with ZipFile(project.out / "reports" / "2025-12-31.xlsx") as workbook:
        texts = b"".join(map(workbook.read, workbook.namelist()))
    assert b"For named policies" in texts and b"Z77" not in texts


def test_stored_policies_come_back_through_pandas(project):
    project.value()
    stored = dewitt.stored(project.config)
    values = dewitt.value(stored.policies.to_pandas(), stored.basis)
    assert sorted(values["epv"]) == approx(sorted(epvs(project)))
