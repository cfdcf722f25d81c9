"""Large books and long configurations: valued up to a stated limit, and refused beyond it."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

from dewitt.flows.steps import ingest, limits
from dewitt.schemas.errors import DewittError
from dewitt.schemas.results import PORTFOLIO
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.portfolio.markets import assets
from dewitt.transforms.portfolio.sql import queries


def book(size, **columns):
    row = pl.int_range(size)
    return pl.select(
        policy_id=row, age=60 + row % 30, sex=pl.lit("M"), annual_amount=100, **columns
    )


def test_too_many_rules_are_refused_before_any_extract_is_read(project):
    rules = "\n".join(f"rule{n} = {{ rate = 0.01 }}" for n in range(1001))
    project.configure(files="absent.csv", rest=f"[increases]\n{rules}")
    assert "Entries of `increases`: there are 1,001, and the limit is 1,000" in project.refusal()


def test_too_many_extracts_are_refused(project, monkeypatch):
    monkeypatch.setattr(limits, "MOST_EXTRACTS", 1)
    project.write("more.csv", book(1))
    project.configure(files="*.csv")
    assert "there are 2, and the limit is 1. Join them" in project.refusal()


def test_too_many_segment_values_are_refused_only_for_cash_flows(project):
    project.write("policies.csv", book(30_001, branch=pl.int_range(30_001)))
    project.configure(policies='segments = ["branch"]', analyses=["cash_flows"])
    assert "values of branch: there are 30,001, and the limit is 30,000" in project.refusal()
    project.configure(policies='segments = ["branch"]')
    assert project.run("check", "--date", "2025-12-31").status == 0


def test_segment_values_that_are_totalled_in_several_queries_add_up(project, monkeypatch):
    monkeypatch.setattr(queries, "VALUES_AT_ONCE", 7)
    # This also makes the book large enough for the kernel to be loaded while it is being read.
    monkeypatch.setattr(ingest, "WARM_UP_FROM", 10)
    project.write("policies.csv", book(90, branch=pl.int_range(90) % 30))
    project.configure(policies='segments = ["branch"]', analyses=["cash_flows"])
    project.value()
    totals = project.sql(
        "select count(distinct value), sum(present_value) from segment_cash_flows"
    ).row(0)
    assert totals == (30, approx(project.reserve(), rel=1e-9))


def test_too_many_paths_for_the_segments_are_refused(project):
    project.write("policies.csv", book(500, branch=pl.int_range(500)))
    markets = "markets = { count = 100000, interest = { volatility = 0.01, reversion = 0.1 } }"
    project.configure(markets, 'segments = ["branch"]')
    assert "times the paths: there are 50," in project.refusal()


def test_bonds_that_are_valued_in_parts_add_up(project, monkeypatch):
    bonds = [f"B{n},bond,{90 + n},100,0.04,{2030 + n}-03-15" for n in range(5)]
    header = "asset_id,kind,market_value,nominal,coupon,maturity_date"
    project.write("a.csv", "\n".join([header, *bonds]))
    project.configure('assets.files = ["a.csv"]', analyses=["sensitivities"])
    found = []
    for size in (1000, 2):
        monkeypatch.setattr(assets, "ASSETS_AT_ONCE", size)
        project.value()
        found.append(project.sql("select assets from sensitivities order by scenario")["assets"])
    assert found[1].to_list() == approx(found[0].to_list(), rel=1e-12)

    project.write("a.csv", f"{header}\nB,bond,1e-300,100,0.04,2030-03-15")
    assert "under a millionth of the nominal" in project.refusal()


def test_a_tiny_count_is_rejected(project):
    project.write("policies.csv", book(1, count=1e-300))
    assert "must be from 0.000001" in project.refusal()


@pytest.mark.parametrize("figure", ["inf", "nan"])
def test_no_figure_that_is_not_finite_is_stored(tmp_path, figure):
    with pytest.raises(DewittError, match=r"portfolio\.reserve has a figure that is not finite"):
        Lake(tmp_path).write(PORTFOLIO, date.today(), pl.DataFrame({"reserve": float(figure)}))
