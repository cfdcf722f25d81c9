"""Policies from SQLite, DuckDB and a real PostgreSQL."""

import socket
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import duckdb
import pytest
from conftest import BOOK
from servers import running_postgresql

import dewitt
from dewitt.flows.run.record import Record
from dewitt.flows.steps.extracts import opened
from dewitt.schemas.errors import InputError, MissingInputError
from dewitt.schemas.policy_settings import PolicySettings

SECRET = "s3cr%40et"
ROWS = ", ".join(
    str((*line.split(","), None, "2025-12-31")) for line in BOOK.splitlines()[1:]
).replace("None", "null")
SETUP = f"""
create table book (policy_id text, birth_date date, sex text, annual_amount numeric(12, 3), start_date date,
    frequency integer, product text, death_date date, as_at date);
insert into book values {ROWS}, ('old', '1950-01-01', 'M', 1.234, null, 1, 'gold', null, '2024-12-31');
"""


def from_database(project, address, query="select * from book where as_at = {date};"):
    project.configure()
    source = f'database = "{address}"\nquery = "{query}"\nignore = ["as_at"]'
    project.write(
        "valuation.toml", project.config.read_text().replace('files = ["policies.csv"]', source)
    )


ONE = "'A' as policy_id, 70 as age, 1 as annual_amount"


def read(project, address, query, **settings):
    """The first policy, as a run would read it."""
    policies = PolicySettings(database=address, query=query, **settings)
    config = SimpleNamespace(policies=policies, own_columns=policies.keep, formulas={})
    staged = SimpleNamespace(bases=lambda: {"main": dewitt.basis("sult", 0)})
    places = {"folder": project.folder, "work": project.out, "staged": staged}
    run = SimpleNamespace(config=config, day=date(2025, 12, 31), **places)
    with opened(run, Record()) as ((_, extract),):
        rows, faults, *_ = next(extract.batches())
    assert faults.is_empty()
    return rows.row(0, named=True)


def reads_as_the_file_does(project, address):
    project.value()
    expected = project.sql("select policy_id, epv from policy_values")
    from_database(project, address)
    project.value()
    assert project.sql("select policy_id, epv from policy_values").equals(expected)
    project.value("2024-12-31")
    assert project.sql("select min(annual_amount) from portfolio").item() == 1.234
    assert "no rows for 2023-12-31" in project.refusal("2023-12-31")
    for query in ("select nothing from book", "delete from book returning *"):
        from_database(project, address, query)
        assert "Check `database` and `query`" in project.refusal()


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_database_in_a_file(project, kind):
    path = project.folder / "admin.db"
    with closing(sqlite3.connect(path) if kind == "sqlite" else duckdb.connect(path)) as connection:
        (connection.executescript if kind == "sqlite" else connection.execute)(SETUP)
    reads_as_the_file_does(project, f"{kind}:///admin.db")


@pytest.fixture(scope="module")
def postgresql():
    with running_postgresql(SETUP) as address:
        yield address


@pytest.mark.xdist_group("postgresql")
def test_postgresql_and_its_password(project, postgresql, monkeypatch):
    reads_as_the_file_does(project, postgresql)
    for wrong in ("s3cr@et", "s3cr%zz", "s3cr"):
        from_database(project, postgresql.replace(SECRET, wrong) + "?host=127.0.0.1")
        assert "s3cr" not in project.refusal()
    from_database(project, "env:BOOK")
    assert "BOOK is not set" in project.refusal()
    monkeypatch.setenv("BOOK", postgresql)
    project.value()
    assert "s3cr" not in project.sql("select * from runs").write_csv()


@pytest.mark.xdist_group("postgresql")
def test_a_dropped_connection_publishes_nothing(project, postgresql):
    dies = "case when n = 900000 then pg_terminate_backend(pg_backend_pid()) and pg_sleep(5) is null else true end"
    from_database(
        project,
        postgresql,
        f"select n as policy_id, 70 as age, 1 as annual_amount from generate_series(1, 1000000) as n where {dies}",
    )
    assert "could not be fetched" in project.refusal()
    assert not (project.out / "lake/portfolio").exists()


ODD_TYPES = """select '013d4071-66ec-4fa5-6eb1-e1f8cbe183b9'::uuid as policy_id, 70 as age, 'infinity'::date as valid_to, interval '1 month' as notice, {} -- a comment"""


@pytest.mark.xdist_group("postgresql")
def test_postgresqls_own_types(project, postgresql):
    own = "1200.5::money as annual_amount, '2016-07-01 00:00+01'::timestamptz as start_date"
    from_database(
        project, postgresql + "?options=-ctimezone%3DEurope/London", ODD_TYPES.format(own)
    )
    project.value()
    assert project.sql("select policy_id, annual_amount, start_date from policies").rows() == [
        ("013d4071-66ec-4fa5-6eb1-e1f8cbe183b9", 1200.5, "2016-07-01")
    ]


def test_duckdbs_own_types_in_a_query_and_in_parquet(project):
    query = ODD_TYPES.format("100.0::double as annual_amount")
    with duckdb.connect(project.folder / "book.duckdb") as connection:
        connection.sql(query).select("* exclude (notice)").write_parquet(str(project.folder / "p"))
    from_database(project, "duckdb:///book.duckdb", query)
    assert "valued 1" in project.value()
    project.configure(files="p")
    assert "valued 1" in project.value()


def test_sqlite_on_a_network_share(project, monkeypatch):
    """Here //tmp/x is /tmp/x, so a local file can have the address that Windows gives a share."""
    sqlite3.connect(path := project.folder / "admin.db").close()
    share = PureWindowsPath(f"/{path}").as_uri()
    monkeypatch.setattr(Path, "as_uri", lambda _: share)
    assert not share.startswith("file:///")
    assert read(project, f"sqlite:////{path}", f"select {ONE}")["annual_amount"] == 1


@pytest.fixture(
    params=[
        "sqlite",
        "duckdb",
        pytest.param("postgresql", marks=pytest.mark.xdist_group("postgresql")),
    ]
)
def address(request, project):
    if request.param == "postgresql":
        return request.getfixturevalue("postgresql")
    (sqlite3 if request.param == "sqlite" else duckdb).connect(project.folder / "admin.db").close()
    return f"{request.param}:///admin.db"


def test_only_text_follows_the_decimal_mark(project, address):
    kinds = ["numeric(12, 3)", "real", "double precision", *["money"] * ("postgres" in address)]
    amounts = {f"cast(120.125 as {kind})": 120.13 if kind == "money" else 120.125 for kind in kinds}
    for cell, amount in (amounts | {"'120.125'": 120125, "'120,125'": 120.125}).items():
        query = f"select 'A' as policy_id, 70 as age, {cell} as annual_amount, 1.5 as band"
        row = read(project, address, query, decimal=",", keep=["band"])
        assert (row["annual_amount"], row["band"]) == (amount, "1.5"), cell


def test_each_of_sqlites_cells_has_its_own_type(project):
    sqlite3.connect(project.folder / "admin.db").close()
    rows = "select 'A' as policy_id, 70 as age, 1.234 as annual_amount union all select 'B', 70, '1.234' order by 1"
    for order, amount in (("asc", 1.234), ("desc", 1234)):
        row = read(project, "sqlite:///admin.db", f"{rows} {order}", decimal=",")
        assert row["annual_amount"] == amount


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%Y-%d-%m"])
def test_only_text_follows_the_date_format(project, address, form):
    if "sqlite" in address:
        pytest.skip("SQLite has no type for dates")
    day = date(1950, 3, 4)
    for kind in ("date", "timestamp", "timestamptz"):
        query = f"select 'A' as policy_id, 1 as annual_amount, '{day}'::{kind} as birth_date, '{day:{form}}' as start_date, '{day}'::date as seen"
        row = read(project, address, query, date_format=form, keep=["seen"])
        assert (row["birth_date"], row["start_date"], row["seen"]) == (day, day, str(day))


def test_the_date_is_bound_in_any_format(project, address):
    cells = "{date} as a, '{date}' as b, {date:%Y%m%d} as c, '{date:%d/%m/%Y}' as d, {date:it's %Y} as e"
    query = f"select {ONE}, {cells} where cast({{date:%Y%m}} as integer) = 202512"
    row = read(project, address, query, keep=list("abcde"))
    assert [row[name] for name in "abcde"] == [
        "2025-12-31",
        "2025-12-31",
        "20251231",
        "31/12/2025",
        "it's 2025",
    ]


def is_retried(*arguments, **settings):
    with pytest.raises(InputError) as caught:
        read(*arguments, **settings)
    return caught.type is MissingInputError


def test_a_mistake_is_not_retried_whatever_its_words(project, address):
    assert not is_retried(project, address, "select connected_on from connections")
    late = f"abs({150000 - 2**63} - n)"
    counted = "with recursive t(n) as (select 1 union all select n + 1 from t where n < 150000) select * from t"
    rows = "select range as n from range(150001)" if "duckdb" in address else counted
    assert not is_retried(project, address, f"select {late} as age from ({rows}) as t")


def test_a_query_has_a_time_limit(project, address):
    endless = "with recursive t(n) as (select 1 union all select n from t)"
    streamed = "from range(1e12::bigint)" if "duckdb" in address else f"{endless} select n from t"
    for query in (f"{endless} select count(*) from t", streamed):
        with pytest.raises(MissingInputError, match="over 1 s; `timeout_seconds`"):
            read(project, address, query, timeout_seconds=1)


def test_connecting_has_a_time_limit_and_a_server_that_is_down_is_retried(project):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"postgresql://admin@127.0.0.1:{silent.getsockname()[1]}/admin?sslmode=disable"
        assert is_retried(project, address, "select 1", timeout_seconds=1)
    assert is_retried(project, address, "select 1")


@pytest.mark.xdist_group("postgresql")
def test_a_refused_login_or_address_is_not_retried(project, postgresql):
    for wrong in (
        postgresql.replace(SECRET, "wrong"),
        postgresql.replace(f":{SECRET}", ""),
        f"{postgresql}?no=1",
    ):
        assert not is_retried(project, wrong, "select 1")


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_file_that_is_being_written_is_retried(project, kind):
    driver = sqlite3 if kind == "sqlite" else duckdb
    with closing(driver.connect(project.folder / "admin.db")) as writer:
        writer.execute("begin exclusive" if kind == "sqlite" else "begin")
        assert is_retried(
            project, f"{kind}:///admin.db", "select * from sqlite_master", timeout_seconds=1
        )


def test_a_query_may_have_no_numbers(project, address):
    query = "select 'A' as policy_id, '1950-03-04' as birth_date"
    assert read(project, address, query, defaults={"annual_amount": 5})["annual_amount"] == 5


def test_a_cell_that_the_query_fails_on_is_not_shown(project, address):
    if "sqlite" in address:
        pytest.skip("SQLite casts anything")
    with pytest.raises(InputError, match="the query failed") as caught:
        read(project, address, "select name::int as age from (values ('Smith'), ('1')) as t(name)")
    assert "Smith" not in str(caught.value)
