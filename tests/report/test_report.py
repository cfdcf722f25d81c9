"""The report in a real browser, its version for a board, and the workbook."""

import html
import re
import shutil

import openpyxl
import polars as pl
import pytest
from conftest import Project, thorough
from pytest import approx

import dewitt
from dewitt.transforms import sample
from dewitt.transforms.report.drawing import RED

pytestmark = pytest.mark.xdist_group("report")
ODD = '=1+1 </style><img src=x onerror="document.title=1"> & {{7*7}}'
ALWAYS = ["controls", "signatures", "basis"]
CUT_OFF = """[...document.querySelectorAll("td, th, p, b, h1, h2, h3, svg")].filter(each =>
    each.getBoundingClientRect().right > innerWidth || each.scrollWidth > each.clientWidth + 1
).map(each => each.textContent)"""
SMALLEST = """Math.min(...[...document.querySelectorAll("body *")].map(each =>
    parseFloat(getComputedStyle(each).fontSize) * (each.tagName == "text" ? each.ownerSVGElement.getScreenCTM().a : 1)))"""


def page_of(project, day="2025-12-31"):
    return (project.out / f"reports/{day}.html").read_text("utf-8")


def sections(project, day="2025-12-31"):
    return re.findall(r'<section id="([\w-]+)"', page_of(project, day))


def words(project, day="2025-12-31"):
    text = re.sub(r"<(style|svg).*?</\1>|<.*?>", " ", page_of(project, day), flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """A scheme with a warning, a rejected row, a breached control and a segment of one member."""
    project = Project(tmp_path_factory.mktemp("report"))
    first = sample.synthetic_book(600, sample.DATES[0]).with_columns(
        pl.when(pl.int_range(600) == 7)
        .then(pl.lit("Chair"))
        .otherwise(pl.col("product").replace("Bulk", ODD))
        .alias("product"),
        pl.col("annual_amount") * 1000,
        life_id=pl.int_range(600).clip(upper_bound=597),
    )
    later = sample.later(first, sample.DATES[1]).with_columns(lump_sum=5.25)
    project.write("2024-12-31.csv", first)
    project.write("2025-12-31.csv", later.write_csv() + "short,row\n")
    bases = "\n".join(f"bases.b{n}.interest.rate = 0.0{n}" for n in (2, 3, 5))
    project.configure(
        f"name = '{ODD}'\ncurrency = 'GBP'\nwording = 'scheme'\ncontrols.max_new_policies = 0.01\n{bases}",
        'segments = ["product"]\nmax_rejected = 0.1',
        "{date}.csv",
        mortality='table = "iam2012_male"',
        analyses=[
            "fund",
            "cash_flows",
            "sensitivities",
            "movements",
            "experience",
            "report",
            "board_report",
            "workbook",
        ],
        rest=f"[[scenarios]]\nname = '{ODD}'\nrate = 0.01",
    )
    for day in sample.DATES:
        project.value(day)
    return project


def test_in_a_browser(troubled):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (browser_path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on the path")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = driver.chromium.launch(executable_path=browser_path, args=flags).new_page()
        complaints, requests = [], []
        page.on("console", complaints.append)
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((troubled.out / "reports/2025-12-31.html").as_uri())
        # The last is the width of A4 within its margins.
        for media, width in (("screen", 1200), ("screen", 360), ("print", 672)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(CUT_OFF) == []
            box = page.locator(".change").bounding_box()
            assert box["y"] + box["height"] <= 800
        assert page.evaluate(SMALLEST) >= 11.99
        charts = page.locator("figure svg").all()
        assert len(charts) == 10
        for chart in charts:
            assert chart.locator(".role-mark > *").count()
            assert "GBP" in chart.text_content() or "deaths" in chart.text_content()
        links = [link.get_attribute("href")[1:] for link in page.locator("nav a").all()]
        assert links == sections(troubled)
        assert page.locator("#movements .mark-rect path").first.get_attribute("fill") == RED
        assert page.inner_text("h1") == ODD and page.locator("img, script").count() == 0
        assert complaints == [] and len(set(requests)) == 1
        assert f"{troubled.reserve():,.0f}" in page.inner_text("#signatures")
        assert not re.search(r"\b(nan|None|null|undefined)\b", page.inner_text("body"))


def test_the_same_page_is_written_again(troubled):
    published = page_of(troubled)
    (troubled.out / "reports/2025-12-31.html").unlink()
    assert troubled.run("report").status == 0 and len(published) < 300_000
    assert re.sub(r"clip\d+", "", page_of(troubled)) == re.sub(r"clip\d+", "", published)


def test_trouble_is_stated_first_and_without_advice(troubled):
    first = words(troubled).partition("Contents")[0]
    assert re.search(
        r"control was breached. Number of pensions added: \d+, where the limit is 6", first
    )
    assert "leaves out 1 of the 628 rows" in first and '"lump_sum" holds numbers' in first
    assert "Map any that" not in first


def test_a_boards_version_has_a_schemes_words_and_no_row_about_one_person(troubled):
    whole, board = words(troubled), words(troubled, "2025-12-31-board")
    for personal in (r"\bP\d{6}", "Chair", "The largest 1 ", "rows 596"):
        assert re.search(personal, whole) and not re.search(personal, board)
    # One row of others would still be the one member's.
    assert "2 others" in board and board.count("despite 4 doubts in all") == 2
    assert not re.search(r"(?i)polic|reserve|\bbook|new business", board)


def test_one_persons_several_pensions_are_not_a_group_of_people(project):
    rows = [f"{n},L{n},70,{1000 + n},main" for n in range(10)]
    rows += [f"X{n},L0,70,{9000 + n},extra {n}" for n in range(5)]
    project.write("policies.csv", "\n".join(["policy_id,life_id,age,annual_amount,part", *rows]))
    project.configure(policies='segments = ["part"]', analyses=["report", "board_report"])
    project.value()
    assert "extra 4" in words(project)
    assert re.search(
        r"Share Total 10 15 [\d,]+ 100.0% No row is shown",
        words(project, "2025-12-31-board").partition("By part")[2],
    )


def tables_of(sheet):
    """Those that stand side by side, as lists of rows from the headings down."""
    headings = [cell.value for cell in sheet[6]]
    starts = [at for at, name in enumerate(headings) if name and not (at and headings[at - 1])]
    for start in starts:
        end = [*headings, None].index(None, start)
        rows = [row[start:end] for row in sheet.iter_rows(min_row=6, values_only=True)]
        yield rows[: [*(row[0] for row in rows), None].index(None)]


def test_the_workbook_adds_up_and_keeps_text_as_text(troubled):
    book, reserve = (
        openpyxl.load_workbook(troubled.out / "reports/2025-12-31.xlsx"),
        troubled.reserve(),
    )
    assert book.sheetnames[:7] == [
        "Summary",
        "Basis",
        "Membership",
        "Movements",
        "Cash flows",
        "Sensitivities",
        "Accounts",
    ]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"} and book["Summary"]["A1"].value == ODD
    assert not any(re.search(r"\bP\d{6}", str(cell.value)) for cell in cells)
    assert {sheet.freeze_panes for sheet in book} == {"A7"}
    assert (book["Summary"]["B7"].value, book["Summary"]["B7"].number_format) == (
        approx(reserve, rel=1e-14),
        "#,##0",
    )
    for name in ("Membership", "Movements", "Cash flows", "Segments"):
        for headings, *rows, total in tables_of(book[name]):
            for at in range(1, len(headings)):
                # A member with pensions in two products is in both rows.
                if (name, headings[at]) != ("Segments", "Members"):
                    assert sum(row[at] for row in rows) == approx(total[at]), (name, headings[at])
        assert approx(reserve) in next(tables_of(book[name]))[-1]
    accounts = dewitt.accounts(troubled.config, *sample.DATES)
    assert [row[1] for row in next(tables_of(book["Accounts"]))[1:]] == approx(
        accounts["amount"].to_list()
    )


def test_accounts_from_a_chosen_date_are_on_every_basis(project):
    project.configure("bases.low.interest.rate = 0.03")
    for day in ("2024-12-31", "2025-06-30", "2025-12-31"):
        project.value(day)
    outcome = project.run("report", "--format", "xlsx", "--from", "2024-12-31", "--paid", "20000")
    (rows,) = tables_of(
        openpyxl.load_workbook(outcome.out.removeprefix("Wrote ").strip())["Accounts"]
    )
    assert rows[0] == ("Item", "main", "low") and ("Benefits paid", -20000, -20000) in rows
    assert project.run("report", "--from", "2024-12-31").status == 2


@pytest.mark.parametrize(
    ("row", "analyses", "expected"),
    [
        ("A,65,1,,", ["report"], ["membership", *ALWAYS, "inputs"]),
        thorough(
            "A,65,1,5,5",
            None,
            ["sensitivities", "membership", "cash-flows", *ALWAYS, "interest-risk", "inputs"],
        ),
        thorough("A,65,0,,", None, [*ALWAYS, "inputs"]),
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
    assert (
        project.run("report", "--board").status
        == project.run("report", "--format", "xlsx").status
        == 0
    )


def test_a_rerun_removes_the_documents_that_it_does_not_write(project):
    project.configure(analyses=["report", "board_report", "workbook"])
    project.value()
    assert len(list((project.out / "reports").iterdir())) == 3
    project.configure()
    project.value()
    assert not any((project.out / "reports").iterdir())


def test_the_first_screen_over_three_dates(project):
    book = "policy_id,birth_date,annual_amount,start_date,death_date\nA,1950-01-01,1000,2020-06-01,{}\nB,1950-01-01,{},2020-06-01,\n"
    project.configure(analyses=["movements", "experience", "report"])
    for day, death, amount in (("2025-12-29", "", 50), ("2025-12-30", "", 51)):
        project.write("policies.csv", book.format(death, amount))
        project.value(day)
    assert "not checked against another" in words(project, "2025-12-29")
    text = words(project, "2025-12-30")
    assert "Every control" in text and "The main reason is changes to the data, which added" in text

    project.write("policies.csv", book.format("2025-12-31", 60))
    project.value()
    text = words(project)
    assert "has 1 policyholder. Their benefits come to 60.00 a year" in text
    assert "The main reason is deaths against those expected, which took away" in text
    assert re.search(r"Change in the reserve −94\.\d% 10.0% Breached", text)
    assert re.search(r"Closing Change A Died [\d,.]+ 0.00 −[\d,.]+ B Changed: annual amount", text)
    assert "2025 2 Ended by a death −1 At 31 December 2025 1" in text and "All 1 0.00 – –" in text

    project.configure('name = "Acme"')
    assert project.run("report").status == 0 and "Acme Valued at" in words(project)
    assert project.run("withdraw", "--date", "2025-12-29").status == 0
    assert "not checked against another" in words(project, "2025-12-30")
    left = project.sql("select control from controls where valuation_date = '2025-12-30'")
    assert left.item() == "max_days_ahead"


def test_the_largest_risk_a_deficit_and_a_status_of_the_users_own(project):
    rows = (f"{n},{60 + 20 * (n % 2)},1000,kept\n" for n in range(20))
    project.write("policies.csv", "policy_id,age,annual_amount,status\n" + "".join(rows))
    project.write("assets.csv", "asset_id,kind,market_value\nS,growth,200000\n")
    long = "Shares fall in a crash as large as that of the year "
    rest = "".join(
        f'[[scenarios]]\nname = "{long}{year}"\ngrowth_shift = {shift}\n'
        for year, shift in ((1929, -0.8), (2008, -0.4))
    )
    rest += '[assets]\nfiles = ["assets.csv"]'
    analyses = ["sensitivities", "report"]
    project.configure(policies='keep = ["status"]', analyses=analyses, rest=rest)
    project.value()
    page = (project.out / "reports" / "2025-12-31.html").read_text("utf-8")
    assert f"the largest risk is “{long}1929”, which costs 160k and leaves a deficit" in page
    drawn = re.findall(r">([^<>]+)</(?:text|tspan)>", page)
    assert {"Change in the surplus", "−80.0k", "70–74", "Mean of their own medians"} <= set(drawn)
    assert any(label.endswith("year 2008") for label in drawn)
    assert ">Deficit<" in page and ">In payment<" in page
