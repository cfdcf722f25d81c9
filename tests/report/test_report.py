"""The report, in a real browser."""

import re
import shutil

import polars as pl
import pytest
from conftest import thorough

from dewitt.transforms import sample
from dewitt.transforms.report.drawing import RED

ODD = '<img src=x onerror="document.title=1"> & {{7*7}}'
SECTIONS = [
    "movement",
    "movers",
    "history",
    "distribution",
    "cash-flows",
    "sensitivities",
    "ages",
    "concentration",
    "experience",
    "basis",
]


def sections(project, day="2025-12-31"):
    return re.findall(
        r'<section id="([\w-]+)"', (project.out / f"reports/{day}.html").read_text("utf-8")
    )


def test_in_a_browser(project):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (browser_path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on the path")
    playwright = pytest.importorskip("playwright.sync_api")
    first = sample.synthetic_book(1500, sample.DATES[0]).with_columns(
        pl.col("product").replace("Bulk", ODD)
    )
    project.write("2024-12-31.csv", first)
    project.write(
        "2025-12-31.csv", sample.a_year_later(first, sample.DATES[1]).write_csv() + "short,row\n"
    )
    scenario = f"[[scenarios]]\nname = '{ODD}'\nrate = 0.01"
    project.configure(
        f"name = '{ODD}'\ncurrency = 'GBP'",
        'segments = ["product"]\nmax_rejected = 0.1',
        "{date}.csv",
        mortality='table = "iam2012_male"',
        analyses=None,
        rest=scenario,
    )
    for day in sample.DATES:
        project.value(day)
    path = project.out / "reports/2025-12-31.html"
    assert sections(project) == SECTIONS and path.stat().st_size < 300_000
    published = path.read_text("utf-8")
    path.unlink()
    assert project.run("report").status == 0
    assert re.sub(r"clip\d+", "", path.read_text("utf-8")) == re.sub(r"clip\d+", "", published)

    with playwright.sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = driver.chromium.launch(executable_path=browser_path, args=flags).new_page()
        complaints, requests = [], []
        page.on("console", complaints.append)
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        for width in (1200, 360):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(path.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator(".answer").count() == 4
            for box in (own.bounding_box() for own in page.locator(".answer, .alert").all()):
                assert box["y"] + box["height"] <= 800
            charts = page.locator("figure svg").all()
            assert len(charts) == 8
            for chart in charts:
                assert (
                    chart.bounding_box()["height"] > 100 and chart.locator(".role-mark > *").count()
                )
        text, rise = page.inner_text("body"), page.locator("#movement .mark-rect path").first
        assert rise.get_attribute("fill") == RED and page.inner_text("h1") == ODD
        assert (
            complaints == []
            and len(set(requests)) == 1
            and page.locator("img, script").count() == 0
        )
        assert text.count(ODD) >= 2 and f"{project.reserve():,.0f}" in text and "1 of 1,5" in text
        assert not re.search(r"\b(nan|None|null|undefined)\b", text)


@pytest.mark.parametrize(
    ("row", "analyses", "expected"),
    [
        ("A,65,1,,", None, ["distribution", "cash-flows", "sensitivities", "basis"]),
        ("A,65,1,,", ["report"], ["basis"]),
        thorough("A,65,1,5,5", None, ["cash-flows", "sensitivities", "basis"]),
        thorough("A,65,0,,", None, ["basis"]),
    ],
)
def test_sections_with_nothing_to_show_are_left_out(project, row, analyses, expected):
    project.write(
        "policies.csv", f"policy_id,age,annual_amount,term_years,guarantee_years\n{row}\n"
    )
    project.configure(analyses=analyses)
    project.value()
    assert sections(project) == expected
    project.value("2026-01-31")
    assert "history" in sections(project, "2026-01-31")


def test_a_rerun_with_no_report_removes_the_stale_one(project):
    project.configure(analyses=["report"])
    project.value()
    project.configure()
    project.value()
    assert not any((project.out / "reports").iterdir())


def words(project, day):
    page = (project.out / f"reports/{day}.html").read_text("utf-8")
    return " ".join(re.sub(r"<(style|svg).*?</\1>|<.*?>", " ", page, flags=re.DOTALL).split())


def test_the_first_screen_over_three_dates(project):
    book = "policy_id,birth_date,annual_amount,start_date,death_date\nA,1950-01-01,1000,2020-06-01,{}\nB,1950-01-01,{},2020-06-01,\n"
    project.configure(analyses=["movements", "experience", "report"])
    for day, death, amount in (("2025-12-29", "", 50), ("2025-12-30", "", 51)):
        project.write("policies.csv", book.format(death, amount))
        project.value(day)
    assert "Controls not run" in words(project, "2025-12-29")
    assert "Controls passed Against 2025-12-29" in words(project, "2025-12-30")

    project.write("policies.csv", book.format("2025-12-31", 60))
    project.value()
    text = words(project, "2025-12-31")
    assert "In force: 1 policy, for 60.00 a year" in text
    assert (
        text.index("1 control breached") < text.index("max_reserve_change") < text.index("Opening")
    )
    assert re.search(r"Closing Change A Died [\d,.]+ 0.00 −[\d,.]+ B Changed annual amount", text)
    assert "since 2025-12-29, with" in text and "All 1 0.00 – –" in text

    project.configure('name = "Acme"')
    assert project.run("report").status == 0 and "Acme Valued at" in words(project, "2025-12-31")
    assert project.run("withdraw", "--date", "2025-12-29").status == 0
    assert "Controls not run" in words(project, "2025-12-30")
