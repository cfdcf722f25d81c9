"""The manual is true: its tables are current, and its examples run."""

import doctest
import re
import shlex

import generated_docs
import pytest
from conftest import ROOT, in_database
from conftest import dewitt as run

import dewitt
from dewitt.flows.cli import COMMANDS
from dewitt.schemas.tables import TABLES, key_of

PAGES = {path.name: path for path in [*(ROOT / "docs").rglob("*.md"), ROOT / "CONTRIBUTING.md"]}
PAGES["front"] = ROOT / "README.md"


def text(name):
    return PAGES[name].read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text(name), re.DOTALL)


@pytest.mark.parametrize("name", sorted(PAGES))
def test_tables_are_current_and_links_lead_somewhere(name):
    assert generated_docs.current(text(name)) == text(name), "run `make docs`"
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8")) if anchor else [""]
        assert anchor in (re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings)


def test_every_command_page_and_public_name_is_mentioned():
    everything = " ".join(map(text, PAGES))
    assert [name for name in COMMANDS if f"dewitt {name}" not in everything] == []
    assert {name for name in PAGES if name not in text("README.md")} == {"README.md", "front"}
    members = (
        name for kind in (dewitt.Annuity, dewitt.Lifetime) for name in vars(kind) if name[0] != "_"
    )
    names = (*dewitt.__all__, *dewitt.formulas.__all__, *members)
    assert [name for name in names if not re.search(rf"\b{name}\b", text("python.md"))] == []


def test_python_examples():
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks("python.md", "pycon")), {}, "python.md", None, 0
    )
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > 20 and not outcome.failed


@pytest.mark.parametrize("name", ["python.md", "validation.md"])
def test_command_line_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(name, "sh")).splitlines()
    assert lines
    for line in lines:
        outcome = run(*shlex.split(line, comments=True)[1:])
        assert outcome.status == 0 and outcome.out, (line, outcome.err)


def test_the_demo_gives_the_manuals_summary_and_answers_the_queries(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("demo", "--direct").out == blocks("results.md", "text")[0]
    for table in TABLES:
        rows = dewitt.query("demo/valuation.toml", f"select * from {table.folder}")
        assert not rows.select(key_of(table)).is_duplicated().any(), table.name
    queries = blocks("queries.md", "sql")
    assert len(queries) >= 8
    for query in queries:
        outcome = run("sql", "demo/valuation.toml", query, "--format", "csv")
        assert outcome.status == 0, (query, outcome.err)
        rows = in_database(None, query, tmp_path / "demo/out/valuations.duckdb")
        assert len(rows) == len(outcome.out.splitlines()) - 1
        assert rows or "rejects" in query, query


def test_the_mapping_example(project):
    project.write("policies.csv", blocks("own-book.md", "csv")[0])
    project.configure(policies=blocks("own-book.md", "toml")[0].split("\n", 2)[2])
    assert (
        not project.doubts() and project.sql("select annual_amount from portfolio").item() == 29_406
    )


@pytest.mark.parametrize(
    ("name", "extract"),
    [
        ("pension-scheme.md", None),
        ("open-scheme.md", "members.csv"),
        ("markets.md", "policies.csv assets.csv"),
        ("accounts.md", "2024-12-31.csv 2025-12-31.csv corporate.csv"),
        ("month-end.md", "2025-10-31.csv 2025-11-30.csv payroll-2025-11-30.csv"),
        ("us-annuities.md", "contracts.csv"),
        ("what-if.md", "members.csv"),
    ],
)
def test_the_first_reserves(name, extract, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = blocks(name, "sh")
    if extract:
        for file, rows in zip(extract.split(), blocks(name, "csv"), strict=False):
            (tmp_path / file).write_text(rows)
    else:
        assert not any(run(*shlex.split(line)[1:]).status for line in commands.pop(0).splitlines())
    (tmp_path / "valuation.toml").write_text(blocks(name, "toml")[0])
    outcomes = [run(*shlex.split(line)[1:]) for line in commands[0].splitlines()]
    assert {outcome.status for outcome in outcomes} == {0}
    printed = "".join(outcome.out for outcome in outcomes)
    assert set(blocks(name, "text")[0].splitlines()) <= set(printed.splitlines())
    assert "Warning" not in printed
    if name == "pension-scheme.md":
        (tmp_path / "assets.csv").write_text(blocks(name, "csv")[0])
        (tmp_path / "valuation.toml").write_text("".join(blocks(name, "toml")))
        *_, last = (run(*shlex.split(line)[1:]) for line in commands[1].splitlines())
        assert last.out == blocks(name, "text")[1]
    if name == "what-if.md":
        exec(blocks(name, "python")[0], found := {})
        assert found["flows"]["present_value"].sum() == pytest.approx(found["price"])


@pytest.mark.parametrize("number", range(2))
def test_the_worked_bases(project, number):
    project.write("policies.csv", blocks("bases.md", "csv")[0])
    project.write("shocks.csv", blocks("bases.md", "csv")[1])
    project.write("valuation.toml", blocks("bases.md", "toml")[number])
    summary = project.value()
    assert (
        " ".join(blocks("bases.md", "text")[number].split()) in summary and "Warning" not in summary
    )
