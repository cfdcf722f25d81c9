"""Policy extracts as people save them, and the faults in them."""

import csv
import gzip
import io
import random
import zipfile
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest
from conftest import BOOK, ROOT, Project, seeds
from pytest import approx
from spreadsheets import workbook

from dewitt.transforms import sample
from dewitt.transforms.reading.files import opening

HEADER = "policy_id,birth_date,annual_amount"
CLEAN = sample.synthetic_book(60, date(2025, 12, 31), seed=3)


@pytest.fixture(scope="module")
def clean_reserve(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("clean"))
    project.write("policies.csv", CLEAN)
    project.value()
    return project.reserve()


def as_people_write(rng):
    """The clean book as rows of text, in one of many styles."""
    comma, sign = rng.random() < 0.5, rng.choice(["", "", "£", "€ ", "USD "])
    grouping = rng.choice(["", " ", "\xa0", "'", "." if comma else ","])
    form = rng.choice(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d-%b-%Y",
            "%Y%m%d",
            "%B %d, %Y",
            "%Y-%m-%d 00:00:00",
            "excel",
        ]
    )
    percent, words, case = (
        rng.random() < 0.5,
        rng.random() < 0.5,
        rng.choice([str.lower, str.upper, str.title]),
    )

    def number(value, places=None):
        text = f"{value:,.{places}f}" if places else f"{value:g}"
        return text.translate({ord(","): grouping, ord("."): "," if comma else "."})

    def cell(name, value):
        if value is None:
            return ""
        if isinstance(value, date):
            return (
                str((value - date(1899, 12, 30)).days) if form == "excel" else value.strftime(form)
            )
        if name == "annual_amount":
            return sign + number(value, 2)
        if name in ("escalation_rate", "survivor_share") and percent:
            return number(value * 100) + "%"
        spelt = {
            "M": "Male",
            "F": "female",
            12: "Monthly",
            4: "quarterly",
            2: "half-yearly",
            1: "Annual",
            "arrears": "In arrears",
        }
        if words and name in ("sex", "sex_2", "frequency", "timing"):
            return case(str(spelt.get(value, value)))
        return number(value) if isinstance(value, float) else str(value)

    synonyms = {
        "birth_date": "DOB",
        "sex": "Gender",
        "policy_id": "Policy No.",
        "birth_date_2": "Spouse DOB",
    }
    header = [
        case(rng.choice([name, name.replace("_", " "), synonyms.get(name, name)]))
        for name in CLEAN.columns
    ]
    rows = [
        [cell(name, value) for name, value in row.items()] for row in CLEAN.iter_rows(named=True)
    ]
    if rng.random() < 0.5:
        rows.insert(30, [])
    if rng.random() < 0.5:
        total = cell("annual_amount", CLEAN["annual_amount"].sum())
        rows.append(
            [
                rng.choice(["Total", "TOTAL:", ""]),
                *(total if name == "annual_amount" else "" for name in CLEAN.columns[1:]),
            ]
        )
    return [["Pensioners at year end, café scheme"], []] * (rng.random() < 0.5) + [header, *rows]


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_one_book_in_many_forms_has_one_reserve(project, clean_reserve, seed):
    rng = random.Random(seed)
    rows, text = as_people_write(rng), io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=quoting,
    ).writerows(rows)
    content = text.getvalue().encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    )
    project.write(
        "policies.csv", rng.choice([content, content, gzip.compress(content), workbook(rows)])
    )
    assert "Rows read 60, valued 60" in project.value()
    assert project.reserve() == approx(clean_reserve, rel=1e-13)


def test_typed_formats_and_many_files(project, clean_reserve):
    project.write("in/a.xlsx", workbook([CLEAN.columns, *CLEAN[:20].rows()]))
    CLEAN[20:40].cast({"start_date": pl.Datetime, "frequency": pl.Float32}).write_parquet(
        project.folder / "in/b.parquet"
    )
    project.write("in/c.csv", CLEAN[40:])
    project.write("in/~$a.xlsx", "lock")
    project.configure("partition_size = 25", files="in/*")
    project.value()
    assert project.reserve() == clean_reserve


def test_blocks_and_line_numbers_survive_any_cut(project, clean_reserve, monkeypatch):
    monkeypatch.setattr(opening, "BLOCK_BYTES", 701)
    lines = (
        CLEAN.with_columns(note=pl.lit("é"))
        .write_csv(line_terminator="\r\n")
        .splitlines(keepends=True)
    )
    lines[30] = lines[30].replace("é", '"two\r\nlines"')
    project.write("policies.csv", "".join([*lines, "X,Retail,1950-02-30,M,1,,,,,,,,,,\r\n"]))
    project.configure(policies="max_rejected = 0.1")
    assert "row 63, birth_date" in project.value()
    assert project.reserve() == clean_reserve


@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_footer_is_seen_whole_however_the_file_ends(project, ending):
    footer = ",,12\nSource: the payroll system\nEnd of report"
    project.write("policies.csv", f"{HEADER}\nA,1950-01-01,5\nB,1950-01-01,7\n{footer}{ending}")
    summary = project.value()
    assert "valued 2, rejected 0" in summary and "the total in row 4 agrees" in summary


FAULTS = [
    ({"birth_date": "1950-02-30"}, "birth_date", "not a real date"),
    ({"birth_date": "1950"}, "birth_date", "not a real date"),
    ({"birth_date": "2030-01-01"}, "birth_date", "after the valuation date"),
    ({"birth_date": ""}, "birth_date", "empty"),
    ({"birth_date": "2015-01-01"}, "birth_date", "ages 20 to 130"),
    ({"age_rating": "60"}, "birth_date", "ages 20 to 130"),
    ({"age": "30"}, "age", "disagrees"),
    ({"annual_amount": "-5"}, "annual_amount", "negative"),
    ({"annual_amount": "(5.00)"}, "annual_amount", "negative"),
    ({"annual_amount": "inf"}, "annual_amount", "not a finite number"),
    ({"annual_amount": "NaN"}, "annual_amount", "not a finite number"),
    ({"annual_amount": "1O0"}, "annual_amount", "not a finite number"),
    ({"annual_amount": "5%"}, "annual_amount", "not a finite number"),
    ({"annual_amount": ""}, "annual_amount", "empty"),
    ({"sex": "X"}, "sex", "unknown code"),
    ({"sex": ""}, "sex", "no mortality entry"),
    ({"frequency": "3"}, "frequency", "unknown code"),
    ({"timing": "soon"}, "timing", "unknown code"),
    ({"age_rating": "1.5"}, "age_rating", "whole number"),
    ({"term_years": "5", "guarantee_years": "10"}, "guarantee_years", "longer than"),
    ({"term_years": "0"}, "term_years", "not above 0"),
    ({"escalation_rate": "3"}, "escalation_rate", "write 3%"),
    ({"escalation_rate": "0.03", "escalation_amount": "5"}, "escalation_amount", "keep one"),
    ({"mortality_multiplier": "125"}, "mortality_multiplier", "at most 50"),
    ({"age_2": "70", "sex_2": "F"}, "survivor_share", "second life"),
    ({"age_2": "70", "sex_2": "F", "survivor_share": "50"}, "survivor_share", "0 to 1"),
    ({"age_2": "70", "survivor_share": "0.5"}, "sex_2", "no mortality entry"),
    ({"survivor_share": "0.5"}, "survivor_share", "no second life"),
    ({"start_date": "1940-01-01"}, "start_date", "before the birth"),
    ({"death_date": "1900-01-01"}, "death_date", "before the birth"),
    ({"policy_id": ""}, "policy_id", "empty"),
]


def test_every_fault_is_reported_in_one_go(project):
    sound = {"birth_date": "1950-01-01", "annual_amount": "100.5", "sex": "M", "name": "Ada Secret"}
    rows = [
        {"policy_id": f"P{at}"} | sound | changes
        for at, (changes, _, _) in enumerate([*FAULTS, ({}, "", "")])
    ]
    project.write("policies.csv", pl.DataFrame(rows))
    mortality = 'when = { sex = ["M", "F"] }\ntable = "sult"'
    project.configure(mortality=mortality)
    message = project.refusal()
    assert (
        f"{len(FAULTS)} of {len(rows)} rows" in message
        and "policies.csv, row 2, birth_date" in message
    )
    assert pl.read_csv(next((project.out / "rejects").iterdir()), glob=False).height == len(FAULTS)
    project.configure(policies="max_rejected = 1", mortality=mortality)
    assert f"Rows read {len(rows)}, valued 1, rejected {len(FAULTS)}" in project.value()
    found = project.sql("select row, field, reason from rejects order by row").rows()
    for at, ((row, field, reason), (_, expected_field, words)) in enumerate(
        zip(found, FAULTS, strict=True)
    ):
        assert (row, field) == (at + 2, expected_field) and words in reason
    stored = [
        pl.read_parquet(path, glob=False).write_csv() for path in project.out.rglob("*.parquet")
    ]
    assert not any("Secret" in text for text in [message, *stored])


def test_duplicates_within_and_across_files(project):
    project.write(
        "a.csv", f"{HEADER}\n1,1950-01-01,5\n01,1950-01-01,5\n2,1950-01-01,5\n2,1950-01-01,x\n"
    )
    project.write("b.csv", f"{HEADER}\n1,1950-01-01,5\n")
    project.configure("partition_size = 2", "max_rejected = 0.8", "?.csv")
    assert "Rows read 5, valued 1, rejected 4" in project.value()
    assert project.sql("select policy_id from policy_values").item() == "01"
    assert (
        "duplicate of a.csv row 2"
        in project.sql("select reason from rejects where file = 'b.csv'").item()
    )


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B,1950-01-01", "has 2 cells"),
        ("B,1950-01-01,1,200.50", "has 4 cells"),
        ('"B,1950-01-01,1\nC",1950-01-01,1', "swallows"),
    ],
)
def test_ragged_rows_are_never_padded(project, row, words):
    project.write("policies.csv", f"{HEADER}\nA,1950-01-01,5\n{row}\nD,1950-01-01,5\n")
    message = project.refusal()
    assert "row 3" in message and words in message


@pytest.mark.parametrize(
    ("row", "named", "setting", "born", "amount"),
    [
        ("03/04/1950,5", "date_format", 'date_format = "%m/%d/%Y"', "1950-03-04", 5),
        (
            "24-Mar-50,5",
            "century_start",
            'date_format = "%d-%b-%y"\ncentury_start = 1926',
            "1950-03-24",
            5,
        ),
        (
            "24/03/24,5",
            "century_start",
            'date_format = "%d/%m/%y"\ncentury_start = { birth_date = 1910 }',
            "1924-03-24",
            5,
        ),
        ("1950-01-01,1.234", "decimal", 'decimal = ","', "1950-01-01", 1234),
        ('1950-01-01,"1,234"', "decimal", 'decimal = "."', "1950-01-01", 1234),
    ],
)
def test_ambiguity_is_refused_until_a_setting_settles_it(
    project, row, named, setting, born, amount
):
    project.write("policies.csv", f"{HEADER}\nA,{row}\n")
    assert f"`{named}`" in project.refusal()
    project.configure(policies=setting)
    project.value()
    assert project.sql("select birth_date, annual_amount from policies").row(0) == (born, amount)


def test_late_rows_decide_the_whole_column(project, monkeypatch):
    monkeypatch.setattr(opening, "BLOCK_BYTES", 200)
    early = "".join(f"{n};03/04/1950;1.234\n" for n in range(40))
    project.write(
        "policies.csv", f"{HEADER.replace(',', ';')}\n{early}Y;04/14/1950;2,5\nZ;04/13/1950;7,5\n"
    )
    project.value()
    assert project.sql("select birth_date, annual_amount from policies limit 1").row(0) == (
        "1950-03-04",
        1234,
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (f"{HEADER}\n", "the book is empty"),
        ("A,1950-01-01,5\n", "no header row"),
        ("policy_id,age,pension\nA,65,5\n", "columns = { annual_amount"),
        ("policy_id,dob,born,annual_amount\nA,1,1,5\n", "2 columns could be birth_date"),
        (f"{HEADER}\nA,1950-01-01,£5\nB,1950-01-01,€5\n", "mixed currencies"),
        (f"{HEADER},currency\nA,1950-01-01,5,GBP\nB,1950-01-01,5,usd\n", "mixed currencies"),
        (f"{HEADER}\nA,1950-01-01,5\nTotal,,12\n", "add up to 5.00"),
        (f"{HEADER}\nA,1950-01-01,1000000000\nTotal,,1000000020\n", "Rows may be missing"),
        (f"{HEADER}\nA,13/01/1950,5\nB,01/13/1950,5\nC,01/02/1950,5\n", "opposite ways"),
        (f'{HEADER}\nA,1950-01-01,5\n"B,1950-01-01,5\n', "row 3: a quotation mark"),
        (
            f"{HEADER},start_date\nA,28/01/1950,5,01/05/2020\nB,29/01/1950,5,01/13/2020\n",
            "row 3 is written the opposite way",
        ),
        (
            f'{HEADER},escalation_rate\nA,1950-01-01,"12,345",0.03\nB,1950-01-01,"12,50",0.03\n',
            "row 3 is written the opposite way",
        ),
        (f"{HEADER}\nA,1950-01-01,5\npolicy_id,annual_amount,birth_date\n", "row 3"),
        ("policy_id,age,annual_amount\nA,70,5\nScheme total,70,12\n", "add up to 5.00"),
        (gzip.compress(BOOK.encode())[:-20], "cut short"),
        (b"PK\x03\x04 not a zip", "cannot be read as a workbook"),
        (b"PAR1 and no more", "cut short"),
        (bytes(range(256)) * 20, "policies.csv"),
        ("," * 3000 + "\n", "limit of 2,000"),
        ("x" * 9_000_000, "limit of 1 MB"),
        (gzip.compress(b"\n" * 80_000_000), "policies.csv"),
        (workbook([HEADER.split(","), ["A", datetime(1950, 1, 1), "=1+1"]]), "no stored value"),
        (
            workbook(
                [[*HEADER.split(","), "term_years"], [], ["A", datetime(1950, 1, 1), 5, "#N/A"]]
            ),
            "row 3, term_years",
        ),
        (
            workbook([HEADER.split(","), ["A", datetime(1950, 1, 1), 5]], ["Copy"]),
            '`sheet` under [policies] to one of "Sheet", "Copy"',
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_files_that_are_refused(project, content, words):
    project.write("policies.csv", content)
    assert words in project.refusal()


def test_entities_in_a_workbook_are_not_expanded(project):
    original, content = (
        zipfile.ZipFile(io.BytesIO(workbook([HEADER.split(","), ["A", "1950-01-01", 5]]))),
        io.BytesIO(),
    )
    with zipfile.ZipFile(content, "w") as changed:
        for name in original.namelist():
            entity = b'<!DOCTYPE x [<!ENTITY e "5">]>' * name.endswith("sheet1.xml")
            changed.writestr(name, entity + original.read(name).replace(b"<v>5<", b"<v>&e;<"))
    project.write("policies.csv", content.getvalue())
    assert "cannot be read as a workbook" in project.refusal()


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
    summary = project.value()
    for words in (
        "DOB → birth_date",
        "frequency = 12 (1)",
        "Refund, Town",
        "looks like escalation_rate",
        '"RPI linked" is ignored but may change',
    ):
        assert words in summary
    assert '"Refund" is' not in summary and '"Town" is' not in summary
    assert project.sql(
        "select sex, annual_amount, guarantee_years, survivor_share from policies"
    ).row(0) == ("M", 1200, 5, None)


def test_published_policy_files_need_only_configuration(shared, project):
    lifelib = """columns = { age = "annuitant_age", sex = "annuitant_sex", mortality_multiplier = "rating_multiplier", mortality_multiplier_2 = "dependant_rating", survivor_share = "dependant_pct", guarantee_years = "guarantee_months" }
units = { guarantee_years = "months" }"""
    project.configure(
        policies=lifelib, files=(shared / "files/lifelib_uk_pension_annuity.csv").as_posix()
    )
    assert '"vp_pct" is ignored' in project.value()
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
    assert "Warning" not in project.value()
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


def test_what_is_valid_but_unlikely_gets_a_warning(project):
    project.write(
        "policies.csv",
        "policy_id,life_id,birth_date,sex,annual_amount,birth_date_2,survivor_share,scheme\n"
        "A,1,1950-01-01,M,5,1900-01-01,0.5,Works\nB,1,1970-01-01,M,5,,,Works\nC,2,1970-01-01,F,5,,,Staff\n",
    )
    project.configure(
        policies='units.survivor_share = "percent"',
        mortality='when = { sex = "M", scheme = ["Staff", "works"] }\ntable = "sult"\n[[mortality]]\ntable = "sult"',
    )
    summary = project.value()
    assert summary.count("Warning") == 5
    for words in (
        'No policy has scheme = "works"',
        "survivor_share is as low as 0.5%",
        "birth_date_2 may be a placeholder: policies.csv, row 2.",
        "With no sex_2",
        "whether the person is dead: policies.csv, row 2, and 1 more.",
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
