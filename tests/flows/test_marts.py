"""The schema `bi`, in the database, in a real PostgreSQL and on a real dashboard."""

from datetime import date

import polars as pl
import pytest
from conftest import in_database
from pytest import approx
from servers import running_postgresql

from dewitt.transforms import sample
from dewitt.transforms.reading.extracts.databases import connect_postgresql

pytestmark = pytest.mark.xdist_group("marts")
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
        project.write("policies.csv", book := sample.later(book, date.fromisoformat(day)))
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


def test_correcting_a_date_changes_later_unreported_deaths_in_the_warehouse(project, warehouse):
    def value(day, deaths):
        rows = (f"{n},1935-01-01,1000,{deaths[n] if n < len(deaths) else ''}" for n in range(900))
        project.write(
            "policies.csv", "policy_id,birth_date,annual_amount,death_date\n" + "\n".join(rows)
        )
        project.value(day)

    query = "select valuation_date, unreported_deaths from bi.late_deaths order by 1"
    project.configure(
        f'publish = {{ database = "{warehouse}", schema = "late" }}',
        analyses=["movements", "experience"],
    )
    january = ["2025-01-10"] * 40
    for day, known in (
        ("2024-12-31", 0),
        ("2025-01-31", 40),
        ("2025-02-28", 40),
        ("2025-03-31", 40),
    ):
        value(day, january[:known])
    assert in_database(project, query)[-1][1] == 0
    # Half of them were not known until February, and so some of March's are not known yet.
    value("2025-01-31", january[:20])
    found = queried(warehouse, query.replace("bi.", "late."))
    assert found[-1][1] > 0 and dict(found) == approx(dict(in_database(project, query)))
