"""A small book, night after night, with all that happens to one."""

import json
import random
import signal
import subprocess
import sys
from datetime import date, timedelta

import polars as pl
import pytest
from conftest import KILLER, exhaustive, in_database, thorough
from pytest import approx

from dewitt.transforms import sample

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")

FIRST = date(2025, 11, 1)
TOTALS = """select valuation_date::varchar, reserve, run_id,
    (select round(sum(epv), 4) from policy_values v where v.valuation_date = p.valuation_date) as epv,
    (select list(run_id) from runs r where r.valuation_date = p.valuation_date and current)::varchar as runs,
    (select max(amount) filter (step = 'opening') from movements m where m.valuation_date = p.valuation_date) as opening,
    (select max(amount) filter (step = 'closing') from movements m where m.valuation_date = p.valuation_date) as closing,
    (select max(amount) filter (step = 'unexplained') from movements m where m.valuation_date = p.valuation_date) as rest
    from portfolio p order by 1"""


class Operator:
    def __init__(self, project):
        self.project, self.verified, self.reserves = project, {}, {}

    def check(self, *changed):
        """Only the `changed` dates have a new reserve, everything agrees, and every date verifies."""
        project, previous = self.project, None
        rows = project.sql(TOTALS).rows()
        assert rows == in_database(project, TOTALS)
        files = json.loads((project.out / "lake/_files.json").read_text())["files"]
        before = None
        for day, reserve, run_id, epv, current, opening, closing, rest in rows:
            assert epv == approx(reserve, abs=1e-3) and run_id in current and "," not in current
            assert opening == (previous and approx(previous, rel=1e-12))
            assert previous is None or (closing, rest) == approx((reserve, 0), abs=1e-6)
            assert day in map(str, changed) or self.reserves[day] == reserve
            # Verifying reads a date and the one before, so it is needed again only if they change.
            if self.verified.get(day) != (state := (files[day], files.get(before))):
                assert (outcome := project.run("verify", "--date", day)).status == 0, outcome
                self.verified[day] = state
            previous, before = reserve, day
        self.reserves = {row[0]: row[1] for row in rows}

    def kill(self, moment, *words):
        command = [
            sys.executable,
            "-c",
            KILLER,
            "publishing.publish:exchange",
            moment,
            "yes",
            words[0],
            self.project.config,
        ]
        assert subprocess.run([*command, *map(str, words[1:])]).returncode == -signal.SIGKILL


@pytest.mark.parametrize(("seed", "count"), [thorough(0, 16), exhaustive(1, 60), exhaustive(2, 60)])
def test_night_after_night(project, seed, count):
    rng, operator = random.Random(seed), Operator(project)
    book = sample.synthetic_book(20, FIRST, seed).with_columns(
        escalation_rate=0.0, death_date=pl.lit(None, pl.Date)
    )
    nights = [FIRST + timedelta(n) for n in range(count)]
    events = dict(
        zip(
            rng.sample(range(6, count), 10),
            [
                "death",
                "death",
                "reversal",
                "renumbering",
                "new basis",
                "rerun",
                "withdrawal",
                "kill before",
                "kill after",
                "killed withdrawal",
            ],
            strict=True,
        )
    )
    skipped = nights[2:4]

    def configure(rate):
        project.configure(
            files="{date}.csv",
            policies="survivor_share_applied = false",
            interest=f"rate = {rate}",
            mortality='table = "iam2012_male"',
            analyses=["movements", "experience"],
        )

    configure(0.04)
    for number, day in enumerate(nights):
        event, row = events.get(number), pl.int_range(pl.len())
        if event == "death" or number == 5:
            dying = row == (number % 19 + 1 if event else 0)
            book = book.with_columns(death_date=pl.when(dying).then(day).otherwise("death_date"))
        if event == "reversal":
            book = book.with_columns(death_date=pl.when(row != 0).then("death_date"))
        if event == "renumbering":
            book = book.with_columns(
                previous_policy_id="policy_id", policy_id="N" + pl.col("policy_id")
            )
        if event == "new basis":
            configure(0.035)
        project.write(f"{day}.csv", book)
        if day in skipped:
            continue
        if event in ("kill before", "kill after"):
            operator.kill(event.split()[1], "value", "--direct", "--date", day)
        project.value(day)
        operator.check(day)
        old = rng.choice(sorted(operator.reserves)[1:-1] or [None])
        if event == "rerun":
            extract = pl.read_csv(project.folder / f"{old}.csv", glob=False)
            project.write(f"{old}.csv", extract.with_columns(pl.col("annual_amount") + 1))
            assert "another basis" not in project.value(old, "--stored-basis")
            operator.check(old)
        if event == "withdrawal":
            assert project.run("withdraw", "--date", old).status == 0
        if event == "killed withdrawal":
            operator.kill("after", "withdraw", "--date", old)
            assert project.run("rebuild").status == 0
        if event and "withdrawal" in event:
            operator.check()
            assert old not in operator.reserves and not any((project.out / ".work").iterdir())
    assert project.run("backfill", "--from", skipped[0], "--to", skipped[1], "--direct").status == 0
    operator.check(*skipped)
    assert len(operator.reserves) == count - 2
    counted = project.sql("select sum(actual_deaths), sum(exits) from experience_to_date").row(0)
    assert counted == (book["death_date"].count(), 0)
