"""Rows that are rejected, and files that are refused."""

import gzip
import io
import zipfile
from datetime import datetime

import polars as pl
import pytest
from conftest import BOOK
from spreadsheets import workbook

from dewitt.transforms.reading.files import opening

HEADER = "policy_id,birth_date,annual_amount"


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
    ({"age_2": "70", "sex_2": "F", "survivor_share": "50"}, "survivor_share", "0 to 2"),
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


def test_small_files_keep_their_own_rows_styles_and_totals(project):
    header = "policy_id,birth_date,annual_amount\n"
    project.configure("partition_size = 3", "max_rejected = 0.5", files="?.csv")
    project.write("a.csv", header + "A,1950-01-02,1\nB,1950-01-02,2\n")
    project.write("b.csv", header + "C,1950-01-02,3\nD,1950-01-02,x\nE,1950-01-02,5\n")
    project.value()
    assert project.sql("select file, row from rejects").rows() == [("b.csv", 3)]
    assert project.sql("select file, row from policies where policy_id = 'E'").rows() == [
        ("b.csv", 4)
    ]
    project.write("c.csv", header + "F,1950-01-02,7\nTotal,,7\n")
    assert "c.csv: the total in row 3 agrees" in project.value()
    project.write("a.csv", header + "".join(f"A{n},25/03/1950,1\n" for n in range(30)))
    project.write("c.csv", header + "F,01/02/1950,7\n")
    assert "c.csv, birth_date: row 2 can be read in two ways" in project.refusal()
