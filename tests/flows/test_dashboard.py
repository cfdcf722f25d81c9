"""The dashboard in a real Superset and a real browser."""

import json
import os
import shutil
import socket
import subprocess
import urllib.request
from contextlib import contextmanager
from zipfile import ZipFile

import pytest
from conftest import BOOK, ROOT, Project, in_database
from pytest import approx
from servers import free_port, running_postgresql, until_it_works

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


def shows(page, words):
    from playwright.sync_api import expect

    expect(page.get_by_text(words).first).to_be_visible(timeout=120_000)


def shows_reserve(page, project, condition="basis = 'main'"):
    latest = "valuation_date = (select max(valuation_date) from bi.reserves)"
    ((reserve,),) = in_database(
        project, f"select sum(reserve) from bi.reserves where {latest} and {condition}"
    )
    shows(page, f"{reserve:,.0f}")


def choose(page, number, value):
    page.get_by_role("combobox").nth(number).click(force=True)
    page.get_by_title(value).last.click()
    page.get_by_role("button", name="Apply").click()


def test_two_books_one_after_the_other(tmp_path, home):
    first, second = Project(tmp_path / "first"), Project(tmp_path / "second")
    first.configure(analyses=ANALYSES)
    first.value()
    with shown(first, home) as page:
        shows_reserve(page, first)
        for words in ("No assets were given", "once 30 deaths", "the latest figures"):
            shows(page, words)
        first.value("2026-01-15")
        assert first.run("withdraw", "--date", "2026-01-15").status == 0
        page.reload()
        shows(page, "STALE: 2026-01-15 was withdrawn")
        first.write("policies.csv", "nonsense")
        assert first.run("value", "--direct", "--date", "2026-01-20").status == 1
        page.reload()
        shows(page, "STALE: the run for 2026-01-20 did not publish")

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
            payments = {
                int(row["dewitt_year"]): row["Payments"] for row in rows if "Payments" in row
            }
            query = "select year(month), sum(expected_payment) from latest_cash_flows group by 1"
            assert payments == approx(dict(in_database(project, query)))
            assert page.get_by_text("The segments chosen").count() == 1

            choose(page, 1, "gold")
            shows_reserve(page, project, "basis = 'main' and year = 'gold'")
            choose(page, 0, "low")
            shows_reserve(page, project, "basis = 'low' and year = 'gold'")
            page.get_by_text("Clear All").click()
            shows_reserve(page, project)


def test_two_books_of_a_warehouse_in_one_superset(tmp_path, home):
    books = {name: Project(tmp_path / name) for name in ("first", "Second book")}
    books["first"].write("policies.csv", BOOK.replace("12000", "55000"))
    with running_postgresql() as warehouse:
        for name, project in books.items():
            publish = f'publish = {{ database = "{warehouse}", schema = "{name}" }}'
            project.configure(publish, 'segments = ["product"]', analyses=ANALYSES)
            for day in ("2025-12-31", "2026-01-31"):
                project.value(day)
        with shown(books["first"], home) as page:
            shows_reserve(page, books["first"])
            site = page.url.partition("/superset")[0]
            token = page.request.get(f"{site}/api/v1/security/csrf_token/").json()["result"]
            slugs = {}
            for name in books:
                archive, address = tmp_path / f"{name}.zip", warehouse.replace(":s3cr%40et", "")
                words = [
                    ROOT / "dashboard/start.py",
                    address,
                    "--schema",
                    name,
                    "--export",
                    archive,
                ]
                environment = os.environ | {"PGPASSWORD": "s3cr@et"}
                subprocess.run([SUPERSET, *words], env=environment, check=True)
                content = archive.read_bytes()
                assert b"s3cr" not in content
                with ZipFile(archive) as files:
                    slugs[name] = json.loads(files.read("dewitt/dashboards/dewitt.yaml"))["slug"]
                form = {
                    "formData": {"name": "a.zip", "mimeType": "application/zip", "buffer": content},
                    "passwords": json.dumps({"databases/dewitt.yaml": "s3cr@et"}),
                }
                answer = page.request.post(
                    f"{site}/api/v1/dashboard/import/",
                    multipart=form,
                    headers={"X-CSRFToken": token},
                )
                assert answer.ok, answer.text()
            for name, project in books.items():
                page.goto(f"{site}/superset/dashboard/{slugs[name]}/")
                shows_reserve(page, project)
                for words in ("Net change", "All ages", "the latest figures", "It leaves out"):
                    shows(page, words)


def test_a_busy_port_is_told_at_once(project, tmp_path):
    project.value()
    with socket.create_server(("127.0.0.1", port := free_port())):
        words = [
            project.out / "valuations.duckdb",
            "--port",
            str(port),
            "--home",
            tmp_path / "home",
        ]
        ended = subprocess.run(
            [SUPERSET, ROOT / "dashboard/start.py", *words], capture_output=True, text=True
        )
    assert ended.returncode == 1 and "PORT=" in ended.stderr and not ended.stdout
