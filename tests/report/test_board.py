"""No figure in a board's report, and no total less its shown parts, is that of a few people."""

import re
from itertools import combinations

import pytest
from conftest import Project
from pytest import approx

from dewitt.flows.run.context import Output
from dewitt.flows.run.record import published
from dewitt.transforms.report.exhibits import Chart, Figure, Total
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.sections import APPENDICES, BODY, sections

pytestmark = pytest.mark.xdist_group("board")
HEADER = "policy_id,birth_date,annual_amount,start_date,retirement_age,salary,insured_share,grade"
MANY = [f"P{n},{1950 + n % 2 * 6}-03-01,{9000 + 731 * n},2020-01-01,,,,staff" for n in range(14)]
ALONE = {
    "OLDEST": "1931-05-01,41234,1996-05-01,,,,staff",
    "INSURED": "1950-07-01,23456,2015-07-01,,,1,staff",
    "SERVING": "1980-02-01,7654,,65,88000,,staff",
    "CHIEF": "1956-09-01,98765,2021-09-01,,,,chief",
    "LEAVER": "1950-01-01,34567,2015-01-01,,,,staff",
    "ENTRANT": "1956-11-01,56789,2025-12-01,,,,staff",
}
BASIS = """actives = [{ accrual = "1/60" }]
assets.files = ["assets.csv"]
[[mortality]]
when.policy_id = "OLDEST"
table = "sult"
multiplier = 3.17
[[mortality]]
when.grade = "chief"
table = "sult"
multiplier = 2.63
"""


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("board"))
    project.write("assets.csv", "asset_id,kind,market_value\nC,cash,5000000\n")
    analyses = ["cash_flows", "sensitivities", "movements", "experience", "report", "board_report"]
    project.configure(policies='segments = ["grade"]', analyses=analyses)
    text = project.config.read_text()
    keys, entries = BASIS.split("[[", 1)
    project.write("valuation.toml", keys + text.replace("[[", f"[[{entries}[[", 1))
    for day, absent in (("2024-12-31", "ENTRANT"), ("2025-12-31", "LEAVER")):
        rows = [f"{name},{row}" for name, row in ALONE.items() if name != absent]
        project.write("policies.csv", "\n".join([HEADER, *MANY, *rows]))
        project.value(day)
    return project


def figures(project, document):
    """Those that are shown, and each total less the parts that are shown of it."""
    report = Report(published(Output.of(project.config).lake), document)
    for section in sections(report, (*BODY, *APPENDICES)):
        yield from (float(n.replace(",", "")) for n in re.findall(r"\d[\d,]{3,}", section.lead))
        for part in section.parts:
            if isinstance(part, Chart):
                values = [
                    row.get("value") or 0 for row in part.spec.get("data", {}).get("values", ())
                ]
                yield from (*values, report.reserve - sum(values))
                continue
            for column in zip(*part.rows, strict=True):
                amounts = [c.value or 0 if isinstance(c, Figure) else 0 for c in column]
                parts = sum(
                    a for a, r in zip(amounts, part.rows, strict=True) if type(r) is not Total
                )
                yield from (*amounts, *(amount - parts for amount in amounts))


def personal(project):
    values = project.sql("select epv from latest_policy_values where policy_id not like 'P%'")
    steps = project.sql(
        "select abs(amount) from movements where step in ('exits', 'new_business', 'service_cost')"
    )
    cost = project.sql("select service_cost from latest_portfolio").item()
    alone = [*values.to_series(), *steps.to_series(), cost]
    return [*alone, *map(sum, combinations(values.to_series(), 2))]


def given_away(project, document):
    shown = list(map(abs, figures(project, document)))
    return [amount for amount in personal(project) if approx(amount, abs=3) in shown]


def test_the_full_report_has_single_peoples_figures(book):
    assert len(given_away(book, "report")) >= 7


def test_the_boards_has_none(book):
    assert given_away(book, "board_report") == []
    page = (book.out / "reports/2025-12-31-board.html").read_text("utf-8")
    assert not re.search("OLDEST|317%|263%|chief", page) and "Deaths and other changes" in page


def test_nor_has_it_those_of_someone_who_was_erased(book):
    value = book.sql("select epv from latest_policy_values where policy_id = 'CHIEF'").item()
    assert book.run("erase", "--policy-id", "CHIEF").status == 0
    assert approx(value, abs=3) not in list(map(abs, figures(book, "board_report")))
