"""One book in the many forms in which people save it."""

import csv
import gzip
import io
import random
from datetime import date

import polars as pl
import pytest
from conftest import Project, seeds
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


@pytest.mark.parametrize("seed", seeds(4, 60))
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
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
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
