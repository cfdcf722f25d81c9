"""Lakes that a release wrote. The fixtures are never made again, and must always open."""

import json
import re
import shutil

from conftest import ROOT
from pytest import approx


def opens(project, fixture, policy_id):
    shutil.copytree(ROOT / "tests/fixtures" / fixture, project.out / "lake")
    documents = (["report"], ["report", "--board"], ["report", "--format", "xlsx"])
    for command in (["verify"], ["rebuild"], *documents, ["explain", policy_id]):
        assert (outcome := project.run(*command)).status == 0, outcome.out + outcome.err


def unexplained(project):
    return project.sql("select amount from latest_movements where step = 'unexplained'").item()


def test_the_lake_of_format_1_opens(project):
    opens(project, "lake-format-1", "007")
    assert project.sql("select count(*) from policy_values").item() == 6
    project.configure(analyses=["movements"])
    project.value("2026-01-31")
    assert unexplained(project) == approx(0, abs=1e-6)


def test_the_lake_of_format_2_opens(project):
    """It has increases, assumed spouses, refunds, expenses, a named basis, capital and a trend."""
    opens(project, "lake-format-2", "P000002b")
    assert project.reserve() == approx(8_228_690.92, abs=0.005)
    stored = project.sql("select * from latest_policies").head(40)
    project.write("policies.csv", stored.drop("valuation_date", "file", "row", "policies_held"))
    project.configure(
        analyses=["movements"], policies='keep = ["marital"]', rest="[increases.lpi5]\nrate = 0.03"
    )
    project.value("2026-01-31")
    assert unexplained(project) == approx(0, abs=1e-5)


def test_the_lake_of_format_3_opens(project):
    """It has tranches, members in service, cash, an exit, a reject, assets and markets."""
    opens(project, "lake-format-3", "A5")
    assert project.reserve() == approx(3_905_351.58, abs=0.005)
    assert project.sql("select count(*) from policy_values").item() == 68
    assert project.sql("select reason from exits").item() == "transfer out"
    verdicts = project.run("verify").out
    assert "stored: an increase that is partly known; cash at retirement" in verdicts
    assert re.search("portfolio +differs by up to .*, by a corrected rule", verdicts)

    period = ("--from", "2024-12-31", "--to", "2025-12-31", "--format", "json")
    steps = {
        row["step"]: row["amount"] for row in json.loads(project.run("movements", *period).out)
    }
    ends = [steps[name] for name in ("opening", "closing", "unexplained")]
    assert ends == approx([3_856_414.56, 3_905_351.58, 0], abs=0.005)


def test_own_columns_with_names_that_are_now_ours_are_still_not_valued(project):
    """It has a `when` on refund, a segment of count, and expenses as text."""
    opens(project, "lake-format-3-own-columns", "A")
    assert "policy_values" in project.run("verify").out.partition("identical")[0]
    assert project.sql("select value from latest_segments")["value"].to_list() == ["few", "many"]
    period = ("--from", "2025-06-30", "--to", "2025-12-31", "--format", "json")
    steps = {
        row["step"]: row["amount"] for row in json.loads(project.run("movements", *period).out)
    }
    assert (steps["closing"], steps["unexplained"]) == approx((18_022.92, 0), abs=0.005)
