"""dewitt inside other people's code and tools."""

import io
import json
import re
from datetime import date

import pandas
import polars as pl
import pyarrow
import pytest
from conftest import BOOK, ROOT, in_database
from pytest import approx

import dewitt

DAY = date(2025, 12, 31)


def test_run_and_query(project):
    result = dewitt.run(project.config, DAY)
    assert (result.policies, result.warnings, result.report, result.database.exists()) == (
        3,
        [],
        None,
        True,
    )
    assert dewitt.query(str(project.config), "select reserve, fund_95 from portfolio").row(0) == (
        result.reserve,
        result.fund_95,
    )
    with pytest.raises(dewitt.InputError, match="identical"):
        dewitt.run(project.config, "2026-02-04")
    assert "identical" in dewitt.run(project.config, "2026-02-04", accept=True).warnings[0]


def test_pandas_and_pyarrow_frames_come_back_as_they_came():
    text, basis = BOOK + "B,1955-05-05,M,100,2020-05-05,,\n", dewitt.basis("sult", 0.04)
    expected = dewitt.value(pl.read_csv(io.StringIO(text)), basis, DAY)["epv"].to_list()
    frame = pandas.read_csv(io.StringIO(text), parse_dates=["birth_date", "start_date"]).set_axis(
        [9, 7, 7, 1]
    )
    arrow = dewitt.value(pyarrow.Table.from_pandas(frame, preserve_index=False), basis, DAY)
    assert isinstance(arrow, pyarrow.Table) and arrow["epv"].to_pylist() == expected
    valued = dewitt.value(frame.assign(frequency=["monthly", 4, 1, None]), basis, DAY)
    assert (
        valued["epv"].tolist() == expected
        and valued.index.tolist() == [9, 7, 7, 1]
        and "epv" not in frame
    )


def test_tables_and_curves_in_memory():
    rates, curve = dewitt.table("sult").rates, {1: 0.03, 10: 0.04, 60: 0.045}
    expected, by_age = dewitt.Annuity(dewitt.basis("sult", curve), age=65).epv, dict(rates.rows())
    tables = (
        rates,
        rates.to_arrow(),
        rates.to_pandas().set_index("age"),
        pandas.Series(by_age),
        by_age,
    )
    terms = pl.DataFrame({"term": list(curve), "rate": list(curve.values())})
    for table, own in zip(
        tables,
        (terms, terms.to_arrow(), terms.to_pandas(), pandas.Series(curve), curve),
        strict=True,
    ):
        assert dewitt.Annuity(dewitt.basis(table, own), age=65).epv == approx(expected, rel=1e-13)
    with pytest.raises(dewitt.InputError, match=r"^the table given.*outside 0 to 1"):
        dewitt.table(by_age | {70: 1.5})
    with pytest.raises(dewitt.InputError, match="columns age and qx"):
        dewitt.table(rates["qx"])


def test_json_for_schedulers(project):
    def printed(*words):
        outcome = project.run(*words, "--date", DAY, "--format", "json")
        found = json.loads(outcome.out)
        assert (
            " ".join(found)
            == "status valuation_date policies rejected reserve fund_95 warnings doubts error"
        )
        assert outcome.status == (found["status"] == "failed") == bool(found["error"])
        return found["status"], found["policies"], found["rejected"], found["reserve"]

    assert printed("check") == ("checked", 3, 0, None)
    assert printed("value", "--direct") == ("published", 3, 0, project.reserve())
    project.write("policies.csv", BOOK.replace("12000", "-1"))
    assert printed("check") == printed("value", "--direct") == ("failed", 2, 1, None)
    project.configure("nonsense = 1")
    assert printed("value") == ("failed", None, None, None)


def test_the_manuals_calls_read_the_lake(project, monkeypatch, tmp_path):
    for day in ("2025-06-30", DAY):
        project.value(day)
    project.out.rename(tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    (code,), names = (
        re.findall(
            r"```python\n(.*?)```",
            (ROOT / "docs/reference/results.md").read_text("utf-8"),
            re.DOTALL,
        ),
        {},
    )
    exec(code, names)
    assert [len(names[name]) for name in ("in_pandas", "in_arrow", "in_dask", "in_polars")] == [
        6
    ] * 4


def test_what_dashboards_slice_by(project):
    rows = (
        "1,a,1950-01-01,M,100,2020-01-01,,,",
        "2,a,1950-01-01,M,10,2020-01-01,,,",
        "3,,1970-01-01,F,1000,2035-01-01,,,",
        "4,b,1940-01-01,M,2,2005-01-01,2024-01-01,70,0.5",
        "5,c,1940-01-01,M,7,2005-01-01,2024-01-01,,",
    )
    project.write(
        "policies.csv",
        "policy_id,life_id,birth_date,sex,annual_amount,start_date,death_date,age_2,survivor_share\n"
        + "\n".join(rows),
    )
    project.value()
    assert in_database(
        project, "select sex, age_band, status from policy_values order by policy_id"
    )[1:] == [
        ("M", "70-79", "in payment"),
        ("F", "50-59", "deferred"),
        ("M", "80-89", "survivor"),
        ("M", "80-89", "ended"),
    ]
    assert in_database(
        project,
        "select policies, policies_in_force, lives_in_force, annual_amount_in_force from portfolio",
    ) == [(5, 4, 3, 1111)]
