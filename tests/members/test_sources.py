"""Sources, tranches and lists of exits, and a member's way through them."""

import json
import re
import tomllib

import openpyxl
import pytest
from conftest import Project
from conftest import dewitt as run
from pytest import approx

import dewitt

CONFIG = """
analyses = ["movements", "experience"]
interest.rate = 0.04
mortality = [{ table = "sult" }]

[policies]
segments = ["status"]
exits_are_deaths = true
columns.policy_id = "No"

[[policies.sources]]
files = ["pensioners.csv"]
columns = { start_date = "Retired", death_benefit = "Grant" }
defaults.status = "pensioner"
tranches.old.columns.annual_amount = "Old"
tranches.new.columns.annual_amount = "New"
tranches.bridge = { columns.annual_amount = "Bridge", defaults.end_age = 67 }

[[policies.sources]]
files = ["deferreds.csv"]
defaults = { status = "deferred", retirement_age = 65 }
tranches.a.columns.annual_amount = "A"
tranches.new.columns.annual_amount = "B"

[[policies.sources]]
files = ["exits.csv"]
columns = { exit_date = "When", exit_reason = "Why", exit_amount = "Paid" }
"""
PENSIONERS = "No,DOB,Retired,Old,New,Bridge,Grant\nP1,1950-12-31,2015-12-31,100,200,,50\n"
DEFERREDS = "No,DOB,A,B\n"
EXITS = "No,When,Why,Paid\n"
WAITING = {
    "retires": "1960-06-30,10,20",
    "overdue": "1960-06-30,10,20",
    "dropped": "1970-12-31,10,20",
    "kept": "1970-12-31,0,40",
    "vanishes": "1970-12-31,5,",
}


def write(project, pensioners="", waiting=WAITING, exits=""):
    project.write("valuation.toml", CONFIG)
    project.write("pensioners.csv", PENSIONERS + pensioners)
    project.write(
        "deferreds.csv", DEFERREDS + "".join(f"{no},{row}\n" for no, row in waiting.items())
    )
    project.write("exits.csv", EXITS + exits)


@pytest.fixture(scope="module")
def scheme(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("scheme"))
    write(project, "P2,1950-12-31,2015-12-31,0,,,7\nTotal,,,100,200,,\n")
    project.first = project.value("2024-12-31")
    write(
        project,
        "retires,1960-06-30,2025-03-31,8,15,6,\n",
        {name: WAITING[name] for name in ("overdue", "kept")},
        "dropped,2025-06-30,Transfer,300\nkept,2025-06-30,transfer,400\nnobody,2025-06-30,transfer,1\n",
    )
    project.second = project.value()
    return project


pytestmark = pytest.mark.xdist_group("scheme")


def test_a_row_gives_a_policy_for_each_tranche(scheme):
    assert "Rows read 7, valued 6 as 10 policies, rejected 0" in scheme.first
    assert re.search(r"pensioners.csv, row 3: [^:]* Accepted as no_pension", scheme.first)
    rows = scheme.sql(
        "select policy_id, tranche, death_benefit from latest_policies where life_id = 'P1'"
    )
    assert rows.rows() == [("P1/old", "old", 50), ("P1/new", "new", 0)]
    totals = scheme.sql(
        "select heading, rows, read, valued, rejected from input_totals where valuation_date = '2024-12-31'"
    )
    assert {("Old", 2, 100, 100, 0), ("Grant", 2, 57, 50, 0), ("B", 5, 100, 100, 0)} <= set(
        totals.rows()
    )


def test_a_members_total(scheme):
    life = scheme.sql("from latest_life_values where life_id = 'P1'").row(0, named=True)
    whole = dewitt.Annuity(dewitt.basis("sult", 0.04), age=75, annual_amount=300, death_benefit=50)
    assert (life["policies"], life["annual_amount"], life["epv"]) == approx((2, 300, whole.epv))
    explained = json.loads(scheme.run("explain", "P1", "--format", "json").out)
    assert len(explained["policies"]) == 2 and explained["total"]["epv"] == approx(whole.epv)
    told = scheme.run("explain", "P1").out
    assert f"{whole.epv:,.2f}" in told.split("\n\n")[0].splitlines()[-1]
    assert told.count("\n") < scheme.run("explain", "P1", "--instalments").out.count("\n") / 3


def test_a_member_who_retires_is_neither_an_exit_nor_new(scheme):
    events = dict(scheme.sql("select distinct life_id, event from policy_movements").rows())
    assert events == {
        "retires": "retired",
        "overdue": "overdue",
        "dropped": "left",
        "kept": "left",
        "vanishes": "died",
    }
    steps = {row["step"]: row for row in scheme.sql("from movements").to_dicts()}
    assert steps["new_business"]["amount"] == steps["data_changes"]["amount"] == 0
    assert steps["unexplained"]["amount"] == approx(0, abs=1e-9)
    # The pensioner's year, and the first instalment of the one who retired.
    assert steps["payments"]["amount"] == approx(-300 - 29)
    moved = {step: (row["policies_in_force"], row["lives_in_force"]) for step, row in steps.items()}
    assert {step: counts for step, counts in moved.items() if any(counts)} == {
        "opening": (10, 6),
        "mortality": (-1, -1),
        "retirements": (1, 0),
        "exits": (-3, -2),
        "closing": (7, 3),
    }
    by_status = scheme.sql(
        "select value, lives_in_force from segment_movements where step = 'retirements'"
    )
    assert dict(by_status.rows()) == {"deferred": -1, "pensioner": 1}
    assert (
        scheme.sql(
            "select max(abs(amount)) from segment_movements where step = 'unexplained'"
        ).item()
        < 1e-9
    )


def test_a_listed_transfer_is_no_death(scheme):
    assert re.search(r"exits.csv, row 4: [^:]* Accepted as unknown_exit", scheme.second)
    unit = dewitt.Annuity(dewitt.basis("sult", 0.04), age=54.5, deferred_years=10.5).epv
    exits = scheme.sql("select reason, policies, released, paid from exits")
    assert exits.rows() == [("transfer", 3, approx(70 * unit), 700)]
    deaths = scheme.sql(
        "select actual_deaths, expected_deaths from experience where age_band = '50-59'"
    )
    q = dict(dewitt.table("sult").rates.rows())[54]
    assert deaths.row(0) == approx((1, q + 2 * q / 2))
    assert scheme.run("verify").status == 0


def test_a_member_is_erased_from_every_table(scheme):
    assert scheme.run("erase", "--policy-id", "dropped").status == 0
    for table, column in (
        ("life_values", "life_id"),
        ("listed_exits", "policy_id"),
        ("policy_movements", "life_id"),
        ("policies", "life_id"),
    ):
        ids = scheme.sql(f"select {column} from {table}")[column]
        assert "kept" in ids and "dropped" not in ids, table


def test_a_fault_rejects_the_row_and_is_told_by_its_heading(project):
    write(
        project,
        "P2,1950-13-31,2015-12-31,1,2,,\nP3,1950-12-31,2015-12-31,1,-2,,\nP4,1950-12-31,2015-12-31,x,,,\n",
        exits="kept,,transfer,\n",
    )
    said = project.refusal()
    for place in (
        'pensioners.csv, row 3, birth_date ("DOB")',
        'row 4, annual_amount ("New"): negative',
        'row 5, annual_amount ("Old"): not a',
        'exits.csv, row 2, exit_date ("When")',
    ):
        assert said.count(place) == 1, said
    assert "4 of 10 rows" in said and not (project.out / "lake/portfolio").exists()
    project.write("valuation.toml", CONFIG.replace("[policies]", "[policies]\nmax_rejected = 0.5"))
    project.value()
    assert project.sql("select read, valued, rejected from input_totals where heading = 'Old'").row(
        0
    ) == (102, 100, 2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('annual_amount = "B"', 'annual_amount = "A"', '"A" would be valued more than once'),
        (
            '["exits.csv"]',
            '["exits.csv"]\nshet = "x"',
            "policies.sources[3].shet: unknown key. Did you mean sheet?",
        ),
        ('files = ["exits.csv"]', "", "sources[3]: give `files`"),
        ("defaults.end_age", "defaults.endage", "Did you mean end_age?"),
    ],
)
def test_a_mistake_in_the_sources(project, old, new, words):
    write(project)
    project.write("valuation.toml", CONFIG.replace(old, new))
    assert words in project.run("check").err


def test_a_total_is_checked_for_each_tranche(project):
    write(project, "Total,,,100,250,,\n")
    assert 'the total of annual_amount ("New") is 250.00' in project.run("check").err


def test_init_maps_what_is_sure_and_leaves_the_rest_in_comments(tmp_path):
    assert run("init", tmp_path, "--scheme").status == 0
    assert "Deferreds: 6 of 8 headings to decide" in run("init", tmp_path / "members.xlsx").out
    text = (config := tmp_path / "valuation.toml").read_text()
    sources = tomllib.loads(text)["policies"]["sources"]
    assert sources[1] == {
        "files": ["members.xlsx"],
        "sheet": "Deferreds",
        "columns": {"sex": "Gender", "birth_date": "DOB"},
        "ignore": [],
    }
    assert len(sources) == 3 and "Invented" not in text
    assert "exists already" in run("init", tmp_path / "members.xlsx").err
    offered = ("# columns.", "# tranches.", "# defaults.exit_reason", "# defaults.survivor_share")
    config.write_text(
        "\n".join(
            line[2:] if line.startswith(offered) and "NAME" not in line else line
            for line in text.splitlines()
        )
    )
    assert "valued 8 as 14" in run("check", config, "--date", "2025-12-31", "--accept").out


def test_one_round_of_edits_takes_an_untidy_workbook_to_a_published_run(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    book.active.append(["Version", 3])
    sheets = {
        "In payment": [
            "Harbour scheme: pensioners",
            "",
            "Member no|Surname|Date of birth|M/F gender|Monthly pension|Date retired|Spouse born|"
            "Spouse %|Date of death|Pay point|Guarantee (months)|Age rating",
            "1|Ash|03/04/1950|1|1,000|01/05/2015|02/02/1953|50||101|60",
            "2|Birch|05/06/1948|2|1,250|01/07/2010|01/03/1947|50|01/02/2024|102|60",
            "3|Cedar|07/08/1955|2|900|01/09/2020||||101|60",
        ],
        "Deferred": [
            "Member no|DOB|Sex|Date left|Pension at leaving|NRA|NI weeks",
            "4|1970-01-05|F|2005-01-01|3000|65|12",
            "5|1958-01-05|M|2001-01-01|2000|65|14",
        ],
        "Exits": ["Member no|Exit date|Reason", "4|2025-03-01|TV out"],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row.split("|"))
    book["In payment"].row_dimensions[6].hidden = True
    book.save(tmp_path / "members.xlsx")
    assert run("init", tmp_path / "members.xlsx").status == 0
    text = (config := tmp_path / "valuation.toml").read_text()
    assert not any(personal in text for personal in ("Ash", "1950", "1,250"))

    # Every line is agreed to, and only the blanks are filled in.
    start, policies = text.split("[policies]")
    policies = re.sub(r"(?m)^# (?!columns.NAME)", "", policies).replace('"RULE"', '"none"')
    for code, ours in {"1": "M", "2": "F", "TV out": "transfer"}.items():
        policies = policies.replace(f'"{code}" = "?"', f'"{code}" = "{ours}"')
    config.write_text(f"{start}[policies]{policies}")
    done = run("value", config, "--date", "2025-12-31", "--direct")
    assert done.status == 0, done.err
    query = "select policy_id, annual_amount from policies order by 1 limit 3"
    rows = run("sql", config, query, "--format", "csv").out.split()[1:]
    assert [float(row.split(",")[1]) for row in rows] == [12_000, 15_000, 10_800]
