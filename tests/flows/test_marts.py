"""The schema `bi`, in the database, in a real PostgreSQL and on a real dashboard."""

import json
import shutil
import subprocess
import urllib.request
from datetime import date

import polars as pl
import pytest
from conftest import ROOT, Project, in_database
from conftest import dewitt as run
from pytest import approx
from servers import free_port, running_postgresql, until_it_works

from dewitt.transforms import sample
from dewitt.transforms.reading.extracts.databases import connect_postgresql

pytestmark = pytest.mark.xdist_group("marts")
SUPERSET = ROOT / ".venv/superset/bin/python"
SUMS = {
    "select sum(reserve), sqrt(sum(variance)), sum(policies) from bi.reserves": "select reserve, std_dev, policies from portfolio",
    "select sum(present_value), sum(expected_payment) from bi.cash_flows": "select sum(present_value), sum(expected_payment) from cash_flows",
    "select sum(amount * step_order) from bi.movements": "select sum(amount * step_order) from movements",
    "select sum(actual_deaths), sum(expected_deaths), sum(actual_amount) from bi.experience": "select sum(actual_deaths), sum(expected_deaths), sum(actual_amount) from experience",
    "select sum(reserve), sum(change) from bi.sensitivities": "select sum(reserve), sum(change) from sensitivities",
}


def test_every_measure_sums_to_the_released_tables(project):
    """The first date has one segment, the second has two more, and the third has none."""
    book = sample.synthetic_book(300, date(2023, 12, 31)).with_columns(
        life_id=pl.int_range(300) // 2, basis=pl.lit("it's")
    )
    for day, segments in (
        ("2023-12-31", '["sex"]'),
        ("2024-12-31", '["sex", "product", "basis", "life_id"]'),
        ("2025-12-31", "[]"),
    ):
        project.write("policies.csv", book := sample.a_year_later(book, date.fromisoformat(day)))
        top = 'name = "Ours"\nbases.low = { interest.rate = 0.03, analyses = ["cash_flows"] }'
        project.configure(
            top,
            f"segments = {segments}",
            analyses=["cash_flows", "sensitivities", "movements", "experience"],
        )
        project.value(day)
        for mart, released in SUMS.items():
            ours, theirs = (
                in_database(project, f"{query} where valuation_date = '{day}'")
                for query in (
                    f"select * exclude valuation_date from ({mart.replace('select', 'select valuation_date,')} where basis = 'main' group by 1)",
                    released,
                )
            )
            assert ours == [approx(row) for row in theirs if row[0] is not None], mart
    crossed = "select product, sex, segment_basis, name, reserve from bi.reserves where valuation_date = '2024-12-31' and basis = 'low' order by all"
    assert (
        project.sql(crossed).rows() == in_database(project, crossed)
        and len(in_database(project, crossed)) >= 6
    )
    columns = dict(
        in_database(
            project, "select column_name, comment from duckdb_columns() where schema_name = 'bi'"
        )
    )
    assert all(columns.values()) and "life_id" not in columns
    low = in_database(project, "select sum(present_value) from bi.cash_flows where basis = 'low'")
    assert low == [
        approx(row)
        for row in in_database(
            project, "select sum(reserve) from basis_totals where basis = 'low' and segment = 'all'"
        )
    ]


@pytest.fixture(scope="module")
def warehouse():
    own = "create schema own; create table own.cash_flows as select current_date as valuation_date"
    with running_postgresql(own) as address:
        yield address


def queried(address, query):
    with (
        connect_postgresql(address.partition("://")[2], 10) as connection,
        connection.cursor() as cursor,
    ):
        cursor.execute(query)
        return cursor.fetchall()


def test_a_warehouse_follows_runs_failures_and_withdrawals(project, warehouse):
    def in_warehouse(query):
        return queried(warehouse, query.replace("bi.", '"My marts".'))

    def configure(database, segments="[]"):
        project.configure(
            f'publish = {{ database = "{database}", schema = "My marts" }}',
            f"segments = {segments}",
        )

    query = "select valuation_date, sum(reserve) from bi.reserves group by 1 order by 1"
    configure(warehouse)
    project.value("2025-12-30")
    configure(warehouse.replace("s3cr%40et", "wr0ng"), '["product"]')
    said = project.refusal()
    assert "is published in the lake" in said and "dewitt publish" in said and "wr0ng" not in said
    assert in_warehouse(query) == in_database(project, query)[:1]
    configure(warehouse)
    assert "Dates written: 1" in project.run("publish").out
    assert in_warehouse("select product from bi.reserves order by 1") == [
        ("gold",),
        ("silver",),
        (None,),
    ]
    assert project.run("withdraw", "--date", "2025-12-30").status == 0
    project.write("policies.csv", "nonsense")
    project.refusal()
    assert (
        dict(in_warehouse(query)) == approx(dict(in_database(project, query)))
        and len(in_warehouse(query)) == 1
    )
    assert in_warehouse("select status from bi.runs order by run_id desc limit 1") == [("failed",)]
    assert (
        not project.sql("select configuration from runs")["configuration"]
        .str.contains("s3cr|wr0ng")
        .any()
    )


@pytest.mark.thorough
@pytest.mark.skipif(
    not (SUPERSET.exists() and shutil.which("chromium")), reason="no Superset or Chromium"
)
def test_the_dashboard_in_a_browser(tmp_path):
    from playwright.sync_api import expect, sync_playwright

    assert run("demo", tmp_path / "demo", "--direct").status == 0
    demo, port, home = Project.__new__(Project), free_port(), tmp_path / "home"
    demo.config, demo.out = tmp_path / "demo/valuation.toml", tmp_path / "demo/out"
    url = f"http://127.0.0.1:{port}"
    server = subprocess.Popen(
        [
            SUPERSET,
            ROOT / "dashboard/start.py",
            demo.out / "valuations.duckdb",
            "--port",
            str(port),
            "--home",
            home,
        ]
    )
    try:
        until_it_works(
            lambda: server.poll() or urllib.request.urlopen(f"{url}/health").close(), 300
        )
        assert server.returncode is None
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
            )
            page, answers = browser.new_page(viewport={"width": 1500, "height": 1090}), []
            page.on(
                "response", lambda answer: "chart/data" in answer.url and answers.append(answer)
            )
            page.goto(f"{url}/login/?next=/superset/dashboard/dewitt/")
            page.fill("#username", "admin")
            page.fill("#password", (home / "password").read_text())
            page.keyboard.press("Enter")

            def shows(condition):
                ((reserve,),) = in_database(
                    demo, f"select sum(reserve) from bi.reserves where {condition}"
                )
                expect(page.get_by_text(f"{reserve:,.0f}")).to_be_visible(timeout=120_000)

            shows("valuation_date = '2025-12-31' and basis = 'main'")
            expect(page.locator("canvas")).to_have_count(5, timeout=60_000)
            page.wait_for_timeout(2000)
            page.screenshot(path=tmp_path / "dashboard.png")
            rows = [row for answer in answers for row in answer.json()["result"][0]["data"]]
            for metric, query in (
                (
                    "Change",
                    "select sum(amount) from movements where step not in ('opening', 'closing')",
                ),
                ("Payments", "select sum(expected_payment) from latest_cash_flows"),
                ("Expected", "select sum(expected_deaths) from experience"),
                (
                    "95% fund, all",
                    "select sum(fund) from fund_requirements where segment = 'all' and method = 'all' and confidence = 0.95",
                ),
            ):
                assert sum(row.get(metric) or 0 for row in rows) == approx(
                    in_database(demo, query)[0][0]
                ), metric
            page.get_by_role("combobox").nth(1).click()
            page.get_by_title("Bulk").last.click()
            page.get_by_role("button", name="Apply filters").click()
            shows("valuation_date = '2025-12-31' and basis = 'main' and product = 'Bulk'")
            for folder in ("extracts", "assets"):
                shutil.copy(
                    demo.config.parent / folder / "2025-12-31.csv",
                    demo.config.parent / folder / "2026-01-01.csv",
                )
            demo.value("2026-01-01")
            page.goto(f"{url}/superset/dashboard/dewitt/")
            shows("valuation_date = '2026-01-01' and basis = 'main'")
    finally:
        server.kill()


def test_a_warehouse_keeps_what_is_not_this_books(project, warehouse, tmp_path):
    def publishing(book, schema):
        book.configure(f'publish = {{ database = "{warehouse}", schema = "{schema}" }}')
        return book

    publishing(project, "first").value()
    rows = queried(warehouse, "select * from first.reserves")
    second = publishing(Project(tmp_path / "second"), "first")
    assert "the results of another output folder" in second.refusal("2025-12-30")
    assert queried(warehouse, "select * from first.reserves") == rows
    assert "a table cash_flows that dewitt did not make" in publishing(second, "own").refusal()
    assert queried(warehouse, "select count(*) from own.cash_flows") == [(1,)]
    assert publishing(second, "second").run("publish").status == 0


def test_any_segment_can_be_published(project, warehouse):
    long = "é" * 40
    for day, product in (("2025-12-30", "product"), ("2025-12-31", "Product")):
        names = [product, "xmin", "basis", "segment_basis", "month", f"{long}1", f"{long}2"]
        project.write(
            "policies.csv",
            f"policy_id,age,annual_amount,{','.join(names)}\n"
            "A,70,1,gold,a\0b,2,3,4,5,6\nB,70,1,gold,c,2,3,4,5,6\n",
        )
        project.configure(
            f'publish = {{ database = "{warehouse}", schema = "odd" }}',
            f"segments = {json.dumps(names)}",
            analyses=["cash_flows", "movements"],
        )
        project.value(day)
    for words in (["erase", "--policy-id", "B"], ["rebuild"], ["publish"]):
        assert project.run(*words).status == 0
    query = "select distinct product, segment_xmin, segment_basis, segment_segment_basis, segment_month from bi.reserves order by 2"
    expected = [("gold", "a\ufffdb", "2", "3", "4"), ("gold", "c", "2", "3", "4")]
    assert in_database(project, query) == expected
    assert queried(warehouse, query.replace("bi.", "odd.")) == expected
    assert project.run("export", "bi.reserves", project.folder / "out.csv").status == 0
