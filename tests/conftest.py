import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl
import pytest

from dewitt.flows.cli import main

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
DEWITT = [sys.executable, "-c", "import sys; from dewitt.flows.cli import main; sys.exit(main())"]

# A developer's own Prefect server is never used, and nothing reports home.
os.environ.pop("PREFECT_API_URL", None)
os.environ |= {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}

BOOK = """policy_id,birth_date,sex,annual_amount,start_date,frequency,product
A1,1950-03-24,M,12000,2015-04-01,12,gold
A2,1948-11-02,F,6000.50,2013-11-02,4,silver
007,1960-01-31,F,2400,2025-01-31,1,gold
"""

# Runs a command, and kills it before or after a function of dewitt.flows.
KILLER = """
import os, signal, sys
from importlib import import_module
from dewitt.flows.publishing import publish
from dewitt.flows.cli import main

place, when, can_exchange = sys.argv[1:4]
module, name = place.split(":")
module = import_module("dewitt.flows." + module)
step = getattr(module, name)

def dying(*arguments):
    if when == "after":
        step(*arguments)
    os.kill(os.getpid(), signal.SIGKILL)

if can_exchange == "no":
    move = publish.move
    publish.exchange = lambda *_: False
    publish.move = lambda a, b, c: (dying if b.name == "replaced" else move)(a, b, c)
else:
    setattr(module, name, dying)
main(sys.argv[4:])
"""


def thorough(*values):
    """A case that `make test-more` runs, and `make test` does not."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def exhaustive(*values):
    return pytest.param(*values, marks=[pytest.mark.thorough, pytest.mark.exhaustive])


def seeds(quick, count):
    return [*range(quick), *map(thorough, range(quick, count))]


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def dewitt(*words):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


class Project:
    """A folder with a configuration and a small book."""

    def __init__(self, folder):
        self.folder, self.config, self.out = folder, folder / "valuation.toml", folder / "out"
        folder.mkdir(parents=True, exist_ok=True)
        self.write("policies.csv", BOOK)
        self.configure()

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pl.DataFrame):
            content = content.write_csv()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def configure(
        self,
        top="",
        policies="",
        files="policies.csv",
        interest="rate = 0.04",
        mortality='table = "sult"',
        analyses=(),
        rest="",
    ):
        chosen = "" if analyses is None else f"analyses = {json.dumps(list(analyses))}"
        self.write(
            "valuation.toml",
            f'{top}\n{chosen}\n[policies]\nfiles = ["{files}"]\n{policies}\n'
            f"[interest]\n{interest}\n[[mortality]]\n{mortality}\n{rest}\n",
        )

    def run(self, command, *words):
        return dewitt(command, self.config, *words)

    def value(self, day="2025-12-31", *words):
        """The summary of a run that accepts any doubt, which is then a warning in it."""
        outcome = self.run("value", "--direct", "--accept", "--date", day, *words)
        assert outcome.status == 0, outcome.err
        return " ".join(outcome.out.split())

    def doubts(self, day="2025-12-31"):
        """By code, those that stop a run. With none, it is published."""
        outcome = self.run("value", "--direct", "--date", day, "--format", "json")
        found = {doubt["code"]: doubt for doubt in json.loads(outcome.out)["doubts"]}
        assert outcome.status == bool(found), outcome.err
        return found

    def refusal(self, day="2025-12-31"):
        outcome = self.run("value", "--direct", "--date", day)
        assert outcome.status == 1, outcome.out
        return outcome.err

    def sql(self, query):
        outcome = self.run("sql", query, "--format", "json")
        assert outcome.status == 0, outcome.err
        return pl.DataFrame(json.loads(outcome.out), infer_schema_length=None)

    def reserve(self):
        return self.sql("select reserve from latest_portfolio").item()


def in_database(project, query, path=None):
    with duckdb.connect(path or project.out / "valuations.duckdb", read_only=True) as connection:
        return connection.sql(query).fetchall()


def verified_on(threads, project):
    """What `dewitt verify` prints in a new process with so many threads."""
    environment = os.environ | {"POLARS_MAX_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
    return subprocess.check_output([*DEWITT, "verify", project.config], env=environment, text=True)


@pytest.fixture
def project(tmp_path):
    # Characters that mean something to SQL, a glob or a hive partition.
    return Project(tmp_path / "o'dd [x] a=b é")


@pytest.fixture
def shared():
    """Publishers' files and worked examples, which may lie beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("no shared folder beside the checkout")
    return SHARED


@pytest.fixture
def case(shared, project):
    def lay_out(name, old="", new=""):
        for path in (shared / "cases" / name).iterdir():
            shutil.copyfile(path, project.folder / path.name)
        settings = project.config.read_text("utf-8").replace(old, new)
        # For speed, where the case chooses none.
        project.write("valuation.toml", "analyses = []\n" * ("analyses" not in settings) + settings)
        return project

    return lay_out
