"""Large books and long configurations: valued up to a stated limit, and refused beyond it."""

import polars as pl
from pytest import approx

from dewitt.flows.steps import ingest, limits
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
