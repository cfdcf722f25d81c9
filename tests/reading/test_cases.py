"""The small inputs in the shared folder that once went wrong, each with its right result."""

import shutil

import pytest
from conftest import dewitt


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("both-sexes-qx-qy", '"qx", "qy"'),
        ("coded-term-headings", '"SPOT10" is one term'),
        ("formulas-never-calculated", "Open the workbook"),
        ("one-mistyped-date", "Row 61 allows only one"),
        ("stray-day-number", "row 4, birth_date"),
        ("one-stray-byte", "row 4: a character is not utf-8"),
        ("filler-share-on-single-lives", "`ignore_fillers = true`"),
    ],
)
def test_refused(case, name, words):
    assert words in case(name).refusal()


@pytest.mark.parametrize(
    ("name", "edit", "reserve"),
    [
        ("both-sexes-qx-qy", ('"table.csv"', '"table.csv"\ncolumn = "qy"'), 15434.47),
        ("coded-term-headings", ('column = "SPOT10"', ""), 15155.37),
        ("select-by-attained-age", (), 17454),
        ("rounded-term", (), 6243.11),
        ("day-numbers-1904", (), 14665.18),
        (
            "filler-share-on-single-lives",
            ("[policies]", "[policies]\nignore_fillers = true"),
            29330.37,
        ),
        ("non-breaking-space", (), 14665.18),
        ("ages-in-panels", (), 14665.18),
    ],
)
def test_valued(case, name, edit, reserve):
    project = case(name, *edit)
    project.value()
    assert round(project.reserve(), 2 * isinstance(reserve, float)) == reserve


def test_a_part_period_is_a_note(case):
    project = case("term-shorter-than-a-period")
    assert "term_years is not a whole number of periods" in project.value()


RESERVE, ASSETS = "select reserve from portfolio", "select sum(value) from asset_values"
ON_PATHS = "select avg(assets) from path_values"
HISTORIES = (
    "in-sdmx-csv with-an-unpublished-month with-months-across with-year-and-month-unheaded "
    "by-quarter with-short-years with-a-flagged-level with-the-level-first with-thousands-points"
)


@pytest.mark.parametrize(
    ("name", "query", "figure"),
    [
        ("gmp-by-the-week", RESERVE, 79404.32),
        ("age-bands-in-a-service-table", RESERVE, 378979.97),
        ("assets-in-millions", ASSETS, 12538500.89),
        ("closing-note-over-several-lines", ASSETS, 154750),
        ("column-letter-under-numeric-headings", RESERVE, 10510.09),
        ("coupon-in-per-cent-read-as-decimal", "select duration from asset_values", 40.84),
        ("curve-below-another-block", RESERVE, 13302.39),
        *((f"history-{form}", RESERVE, 13427.85) for form in HISTORIES.split()),
        ("footnote-with-bare-quotes", RESERVE, 13427.85),
        ("history-year-once", RESERVE, 143703.72),
        ("note-speaks-of-life-expectancy", RESERVE, 14874.58),
        ("retirement-zeros-after-certainty", RESERVE, 204104.96),
        ("select-headings-run-together", RESERVE, 14244.78),
        ("factors-by-years-and-months", RESERVE, 204355.21),
        ("column-heading-inside-another", RESERVE, 213382.26),
        ("coupon-as-a-fraction", ASSETS, 103734.09 + 80390.47),
        ("pension-in-thousands", RESERVE, 185932.42),
    ],
)
def test_an_ordinary_file_is_read_with_no_doubt(case, name, query, figure):
    # These are about other things than reading.
    accepted = 'accept = ["linked_nominal", "no_start_date"]\n'
    (project := case(name)).write("valuation.toml", accepted + project.config.read_text("utf-8"))
    assert not project.doubts()
    assert project.sql(query).item() == pytest.approx(figure, abs=0.011)


@pytest.mark.parametrize(
    ("name", "words", "edit", "query", "figure"),
    [
        (
            "withdrawal-table-stops",
            "stop at age 54",
            ('"wx"', '"wx",beyond="zero"'),
            RESERVE,
            202281.40,
        ),
        (
            "growth-as-factors-in-paths",
            "measures.growth",
            ("[markets]", '[markets]\nmeasures.growth = "factor"'),
            ON_PATHS,
            11320.95,
        ),
        (
            "paths-in-mixed-units",
            "interest and growth",
            ("[markets]", '[markets]\nscale = { interest = "percent", growth = "decimal" }'),
            ON_PATHS,
            11320.95,
        ),
        (
            "price-levels-in-paths",
            "measures.cpi",
            ("[markets]", '[markets]\nmeasures.cpi = "level"'),
            "select avg(reserve) from path_values",
            20247.57,
        ),
        (
            "pay-rises-read-as-pay-scale",
            'measure = "rise"',
            ('"pay.csv"', '"pay.csv", measure = "rise"'),
            RESERVE,
            161427.88,
        ),
        (
            "reductions-read-as-factors",
            'measure = "reduction"',
            ('"early.csv"', '"early.csv", measure = "reduction"'),
            RESERVE,
            215106.93,
        ),
        (
            "accrued-interest-left-out",
            "as clean_value",
            ("market_value =", "clean_value ="),
            ASSETS,
            1072010.87,
        ),
        ("price-read-as-market-value", "as price", ("market_value =", "price ="), ASSETS, 852600),
        (
            "retirement-rates-taken-for-withdrawal",
            "none for `withdrawal`",
            ("withdrawal =", "#"),
            RESERVE,
            197245.57,
        ),
    ],
)
def test_a_file_that_could_mean_two_things_names_the_setting(
    case, name, words, edit, query, figure
):
    assert words in case(name).refusal()
    (project := case(name, *edit)).value()
    assert project.sql(query).item() == pytest.approx(figure, abs=0.011)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("inflation-rates-read-as-levels", "not its rates of change"),
        ("table-by-service-read-as-age", "not by age"),
        ("factors-by-years-early", "not by age"),
        ("factors-stop-before-retirement-age", "goes from age 55 to 64"),
        ("service-table-read-as-mortality", '"withdrawal", "retirement"'),
        ("history-with-a-year-missing", "gap from 2022-12-01 to 2024-01-01"),
    ],
)
def test_a_file_that_lacks_what_is_wanted_stops_the_run(case, name, words):
    assert words in case(name).refusal()


def test_init_offers_a_salary_as_one(shared, tmp_path):
    extract = shutil.copy(shared / "cases/init-takes-salary/m.csv", tmp_path)
    assert dewitt("init", extract).status == 0
    offered = (tmp_path / "valuation.toml").read_text()
    assert 'columns.salary = "Pensionable Salary"' in offered and "annual_amount" not in offered
    assert 'tranches.pre97.columns.service = "Pre 97 Service"' in offered
