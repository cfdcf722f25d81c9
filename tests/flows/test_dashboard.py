"""The dashboard in a real Superset and a real browser."""

import shutil
import subprocess
import urllib.request
from contextlib import contextmanager

import pytest
from conftest import BOOK, ROOT, Project, in_database
from pytest import approx
from servers import free_port, until_it_works

SUPERSET = ROOT / ".venv/superset/bin/python"
pytestmark = [
    pytest.mark.thorough,
    pytest.mark.xdist_group("dashboard"),
    pytest.mark.skipif(
        not (SUPERSET.exists() and shutil.which("chromium")), reason="no Superset or Chromium"
    ),
]
ANALYSES = ["fund", "cash_flows", "movements", "experience"]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("superset")


@contextmanager
def shown(project, home):
    """A page that shows the project's dashboard. Its `answers` are those to its charts' queries."""
    from playwright.sync_api import sync_playwright

    port, database = free_port(), project.out / "valuations.duckdb"
    url = f"http://127.0.0.1:{port}"
    server = subprocess.Popen(
        [SUPERSET, ROOT / "dashboard/start.py", database, "--port", str(port), "--home", home]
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
            page = browser.new_page(viewport={"width": 1500, "height": 1090})
            page.answers = []
            page.on("response", lambda r: "chart/data" in r.url and page.answers.append(r))
            page.goto(f"{url}/login/?next=/superset/dashboard/dewitt/")
            page.fill("#username", "admin")
            page.fill("#password", (home / "password").read_text())
            page.keyboard.press("Enter")
            yield page
    finally:
        server.kill()


def shows_reserve(page, project, condition="basis = 'main'"):
    from playwright.sync_api import expect

    latest = "valuation_date = (select max(valuation_date) from bi.reserves)"
    ((reserve,),) = in_database(
        project, f"select sum(reserve) from bi.reserves where {latest} and {condition}"
    )
    expect(page.get_by_text(f"{reserve:,.0f}").first).to_be_visible(timeout=120_000)


def choose(page, number, value):
    page.get_by_role("combobox").nth(number).click(force=True)
    page.get_by_title(value).last.click()
    page.get_by_role("button", name="Apply filters").click()


def test_two_books_one_after_the_other(tmp_path, home):
    first, second = Project(tmp_path / "first"), Project(tmp_path / "second")
    first.configure(analyses=ANALYSES)
    first.value()
    with shown(first, home) as page:
        shows_reserve(page, first)

    book = BOOK.replace("product", "year").replace("12000", "77000")
    for project in (second, first):
        project.write("policies.csv", book := book.replace("2400", "24000"))
        project.configure(
            "bases.low.interest.rate = 0.02", 'segments = ["year"]', analyses=ANALYSES
        )
        project.value("2026-01-31")
        with shown(project, home) as page:
            shows_reserve(page, project)
            page.wait_for_load_state("networkidle")
            rows = [row for answer in page.answers for row in answer.json()["result"][0]["data"]]
            payments = {row["dewitt_year"]: row["Payments"] for row in rows if "Payments" in row}
            query = "select year(month), sum(expected_payment) from latest_cash_flows group by 1"
            assert payments == approx(dict(in_database(project, query)))
            assert page.get_by_text("Latest reserve").count() == 1

            choose(page, 1, "gold")
            shows_reserve(page, project, "basis = 'main' and year = 'gold'")
            choose(page, 0, "low")
            shows_reserve(page, project, "basis = 'low' and year = 'gold'")
            page.get_by_text("Clear all").click()
            shows_reserve(page, project)
