"""The command line, the configuration and the results of a run."""

import hashlib
import json
import math
import subprocess
import sys
from datetime import date

import openpyxl
import polars as pl
import pytest
from conftest import BOOK, dewitt, verified_on
from pytest import approx

from dewitt.flows.cli import COMMANDS
from dewitt.flows.steps import ingest
from dewitt.transforms import sample


def test_totals_segments_and_shared_lives(project):
    project.write(
        "policies.csv",
        "policy_id,age,annual_amount,life_id,My Group,branch\n007,60,10,X,a,1\nB,60,20,X,b,2\nC,70,30,,b,3\nD,80,40,Y,,4\n",
    )
    project.configure("quantiles = [0.995, 0.05]", 'segments = ["My Group"]\nkeep = ["branch"]')
    summary = project.value()
    values = project.sql("select * from policy_values")
    assert values["policy_id"][0] == "007" and {
        "My Group",
        "branch",
        "quantile_5",
        "quantile_99_5",
    } <= set(values.columns)
    one, two, three, four = values["std_dev"]
    deviation, reserve = math.hypot(one + two, three, four), values["epv"].sum()
    book = project.sql(
        "select policies, rejected, annual_amount, reserve, std_dev, fund_95 from portfolio"
    ).row(0)
    assert book == approx(
        (4, 0, 100, reserve, deviation, reserve + 1.6448536269514722 * deviation), rel=1e-14
    )
    assert f"Reserve {reserve:,.2f}" in summary.partition("Rows read")[0]
    assert "frequency = 1 (4)" in project.run("check", "--date", "2025-12-31", "--accept").out
    assert dict(project.sql("select value, std_dev from segments").rows()) == approx(
        {"a": one, "b": math.hypot(two, three), "(empty)": four}
    )


def test_a_rerun_replaces_its_date_alone_and_is_recorded(project):
    project.configure(analyses=["cash_flows"])
    project.value("2025-11-30")
    project.value()
    first = project.sql("select * from portfolio order by 1")
    project.write("policies.csv", BOOK.replace("12000", "12100"))
    project.configure()
    assert "replacing an earlier run" in project.value()
    second = project.sql("select * from portfolio order by 1")
    assert second[0].equals(first[0]) and second["reserve"][1] > first["reserve"][1]
    assert project.sql("select distinct valuation_date from cash_flows").item() == "2025-11-30"
    run = project.sql("select * from runs order by run_id desc").row(0, named=True)
    assert run["replaced_run_id"] == first["run_id"][1] and run["rows_read"] == 3
    assert (
        project.sql(f"select reserve from runs where run_id = '{run['replaced_run_id']}'").item()
        == first["reserve"][1]
    )
    digest = hashlib.sha256((project.folder / "policies.csv").read_bytes()).hexdigest()
    assert {"role": "policies", "file": "policies.csv", "sha256": digest} in json.loads(
        run["inputs"]
    )
    assert json.loads(run["configuration"])["age_basis"] == "exact"


def test_a_failed_run_leaves_the_results_and_is_recorded(project):
    project.value()
    before = project.sql("select * from policy_values")
    project.write("policies.csv", BOOK.replace("12000", "-1"))
    project.refusal()
    assert project.sql("select * from policy_values").equals(before)
    assert project.sql("select status from runs order by run_id")["status"].to_list() == [
        "published",
        "failed",
    ]
    assert not any((project.out / ".work").iterdir())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"top": "confidance = [0.9]"}, "confidance: unknown key. Did you mean confidence?"),
        (
            {"mortality": 'table = "sult"\nmultipler = 1'},
            "mortality[1].multipler: unknown key. Did you mean multiplier?",
        ),
        ({"rest": 'age_basis = "last"'}, "Move it above"),
        ({"interest": "rate = 4"}, "write 4% as 0.04"),
        ({"interest": "rate = nan"}, "finite"),
        ({"interest": 'rate = 0.04\ncurve = "c.csv"'}, "one of `rate`, `curve`"),
        ({"interest": 'curve = "c.csv"'}, "c.csv: no such file"),
        ({"top": "confidence = [95]"}, "confidence[1]"),
        ({"top": "oops"}, "not valid TOML"),
        ({"files": "in/{date}/{date:%Y%m}*.csv"}, "202512*.csv: no file matches"),
        ({"mortality": 'table = "sult"\nimprovement = "g2_male"'}, "needs `base_year`"),
        ({"policies": 'segments = ["EPV"]'}, "is taken"),
        ({"policies": 'segments = ["region"]'}, 'no column "region"'),
        ({"policies": "defaults = { frequncy = 12 }"}, "Did you mean frequency?"),
        ({"policies": "defaults = { frequency = 5 }"}, "policies.defaults.frequency: unknown code"),
        ({"policies": 'date_format = "dd/mm/yyyy"'}, "%d/%m/%Y"),
        ({"rest": '[schedule]\ntimezone = "Mars"'}, "time zone"),
    ],
)
def test_faulty_configurations(project, settings, words):
    project.configure(**settings)
    assert words in project.refusal()


def test_an_input_that_changes_while_it_is_read_is_noticed(project, monkeypatch):
    validate = ingest.validate

    def validate_during_an_upload(*arguments):
        project.write("policies.csv", BOOK.replace("12000", "13000"))
        return validate(*arguments)

    monkeypatch.setattr(ingest, "validate", validate_during_an_upload)
    assert "changed while it was being read" in project.refusal()


def test_sql_only_reads(project):
    assert "Run `dewitt value` first" in project.run("sql", "select 1").err
    project.value()
    target = project.folder.parent / "copied.csv"
    for query in (
        "delete from portfolio",
        f"copy portfolio to '{target}'",
        f"with c as (copy portfolio to '{target}') select 1",
        f"with c as (copy portfolio to '{target}') select 1 -- )",
        f"from enable_logging(storage = 'file', storage_path = '{target}')",
        f"from system.main.\"Enable_Logging\" (storage = 'file', storage_path = '{target}')",
        f"from enable_profiling(save_location = '{target}')",
        "select 1; select 2",
        "install httpfs",
        "selec",
        "from nowhere",
        "select 'x'::int",
    ):
        assert project.run("sql", query).status == 1
    assert not target.exists()
    assert (
        float(project.run("sql", "select reserve from portfolio", "--format", "csv").out.split()[1])
        == project.reserve()
    )
    assert f"{project.reserve():,.2f}" in project.run("sql", "from portfolio").out
    assert project.sql(
        "select 1.5 as a, [1] as a, sum(policies) as n, now() is not null as t from portfolio"
    ).row(0) == (1.5, "[1]", 3, True)
    assert (
        "policy_values" in project.run("sql", "show tables").out
        and "epv" in project.run("sql", "describe policy_values").out
    )


def test_exports_keep_text_as_text(project):
    nasty = ["=1+1", "+1", "@SUM(A1)", "-2", "{=1}", "007"]
    project.write("policies.csv", pl.DataFrame({"policy_id": nasty, "age": 60, "annual_amount": 1}))
    project.value()
    for name in ("a.csv", "a.xlsx", "a.parquet"):
        assert (
            project.run(
                "export",
                "select policy_id, -epv as debt, valuation_date from policy_values",
                project.folder / name,
            ).status
            == 0
        )
    text = pl.read_csv(project.folder / "a.csv", glob=False)
    assert (
        text["policy_id"].to_list() == [f"'{name}" for name in nasty[:4]] + nasty[4:]
        and text["debt"].dtype == pl.Float64
    )
    cells = next(openpyxl.load_workbook(project.folder / "a.xlsx").active.columns)[1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in nasty]
    assert pl.read_parquet(project.folder / "a.parquet", glob=False)["policy_id"].to_list() == nasty
    assert "must end in" in project.run("export", "portfolio", project.folder / "a.doc").err


def test_a_cell_too_long_for_a_sheet_is_refused(project):
    project.value()
    outcome = project.run("export", "select repeat('x', 32768) as long", project.folder / "a.xlsx")
    assert outcome.status == 1 and "long, row 2" in outcome.err
    assert not (project.folder / "a.xlsx").exists()


def test_huge_amounts_add_up(project):
    project.write(
        "policies.csv", "policy_id,age,annual_amount,escalation_rate\nA,20,1e12,0.5\nB,60,1,0\n"
    )
    project.configure(analyses=["cash_flows", "fund"])
    project.value()
    epv, variance = project.sql("select epv, variance from policy_values").row(0)
    assert project.sql("select reserve, std_dev from portfolio").row(0) == approx(
        (epv, variance**0.5)
    )
    assert variance > 1e40


@pytest.mark.thorough
def test_explain_and_verify_need_no_original_file(project):
    project.configure(policies='segments = ["product"]', analyses=None)
    project.value("2025-06-30")
    project.value()
    (project.folder / "policies.csv").unlink()
    found = json.loads(project.run("explain", "A2", "--format", "json").out)
    assert found["sum_of_instalments"] == approx(found["stored"]["epv"], rel=1e-13)
    assert (
        found["instalments"][0]["date"] == "2026-02-02"
        and found["instalments"][0]["payment"] == 1500.125
    )
    assert "Standard Ultimate" in project.run("explain", "007", "--date", "2025-06-30").out
    assert (
        "No policy" in project.run("explain", "7").err
        and "no valuation for 2020-01-01" in project.run("verify", "--date", "2020-01-01").err
    )
    outcome = project.run("verify", "--date", "2025-12-31")
    assert outcome.status == 0 and outcome.out.count("identical") == outcome.out.count("\n") - 1

    path = next((project.out / "lake/policy_values/valuation_date=2025-12-31").iterdir())
    pl.read_parquet(path, glob=False).with_columns(pl.col("epv") + 0.01).write_parquet(path)
    assert "policy_values of 2025-12-31 cannot be reproduced" in project.run("verify").err
    assert project.run("explain", "A2").status == 1


@pytest.mark.thorough
@pytest.mark.parametrize("threads", ["7", "1"])
def test_the_same_figures_to_the_bit_whatever_the_threads(project, threads):
    for day, book in zip(
        sample.DATES,
        (
            first := sample.synthetic_book(3000, sample.DATES[0]),
            sample.later(first, sample.DATES[1]),
        ),
        strict=True,
    ):
        project.write(f"{day}.csv", book.with_columns(life_id=pl.int_range(pl.len()) % 2500))
    analyses = ["fund", "cash_flows", "sensitivities", "movements", "experience"]
    project.configure(
        "partition_size = 1600",
        'segments = ["product"]',
        "{date}.csv",
        mortality='table = "us2006_male"\nextend_to = 125',
        analyses=analyses,
    )
    for day in sample.DATES:
        project.value(day)
    printed = verified_on(threads, project)
    assert printed.count("identical") == printed.count("\n") - 1 > 19, printed


def test_backfill(project):
    for day in ("2025-02-28", "2025-04-30"):
        project.write(f"{day}.csv", BOOK)
    project.configure("controls.allow_identical_book = true", files="{date}.csv")
    outcome = project.run(
        "backfill", "--from", "2025-02-28", "--to", "2025-05-30", "--every", "month", "--direct"
    )
    assert outcome.status == 1 and "1 of 3 dates were not published: 2025-03-31" in outcome.err
    assert project.sql("select count(*) from portfolio").item() == 2


def test_init_gives_something_to_value_and_overwrites_nothing(tmp_path):
    assert dewitt("init", tmp_path).status == 0 and dewitt("init", tmp_path).status == 1
    assert dewitt("demo", tmp_path, "--direct").status == 1
    outcome = dewitt("value", tmp_path / "valuation.toml", "--direct")
    assert "valued 1,000" in outcome.out and "Warning" not in outcome.out
    assert (tmp_path / f"out/reports/{date.today()}.html").exists()


def test_direct_never_imports_prefect(project):
    script = "import sys; from dewitt.flows.cli import main; assert not main(sys.argv[1:]); assert 'prefect' not in sys.modules"
    assert (
        subprocess.run(
            [sys.executable, "-c", script, "value", project.config, "--direct"]
        ).returncode
        == 0
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_help_and_wrong_usage(command):
    assert dewitt(command, "--help").out.startswith(f"Usage: dewitt {command}")
    assert dewitt(command, "--nonsense").status == 2


def test_quote(tmp_path):
    flags = ("quote", "--age", 50, "--table", "sult", "--rate", 0.05)
    found = json.loads(
        dewitt(
            *flags, "--risk-by-year", "--amortization", "--quantiles", "0.9", "--format", "json"
        ).out
    )
    assert found["epv"] == approx(17.024534933684702) == found["amortization"][0]["balance"]
    assert found["risk_by_year"][-1]["cumulative"] == approx(found["variance"])
    assert (
        found["quantile_90"] > found["median"] > found["epv"]
        and found["chance_of_exceeding_epv"] > 0.5
    )
    assert "16.024535" in dewitt(*flags, "--timing", "arrears", "--chart", tmp_path / "a.svg").out
    assert "Median" in (tmp_path / "a.svg").read_text("utf-8")
    second = ("--age-2", 50, "--survivor-share", 1, "--format", "json")
    assert (
        json.loads(dewitt(*flags, *second).out)["epv"]
        > json.loads(dewitt(*flags, *second, "--table-2", "us2006_male").out)["epv"]
    )
    assert "frequency: unknown code" in dewitt(*flags, "--frequency", 5).err


def test_the_books_name_and_currency(project):
    project.write("policies.csv", "policy_id,age,annual_amount\nA,70,£100\n")
    project.configure('name = "Acme"\ncurrency = "GBP"')
    assert "Acme, amounts in GBP" in project.value()
    project.configure('currency = "USD"')
    assert 'amounts are in GBP, and `currency` is "USD"' in project.refusal()
    project.configure('currency = "£"')
    assert "three capital letters" in project.refusal()
