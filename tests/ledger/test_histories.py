"""Histories that the test itself knows: the ledger must agree, whichever dates are valued."""

import random
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl
import pytest
from conftest import seeds, thorough
from pytest import approx

import dewitt
from dewitt.transforms.portfolio.sql.queries import cursor_on, sql_text

DAYS = [
    date(2025, 1, 31),
    date(2025, 3, 14),
    date(2025, 4, 30),
    date(2025, 6, 9),
    date(2025, 8, 31),
]
FIRST, LAST = DAYS[0], DAYS[-1]
INCREASE, RISE = date(2025, 4, 1), 1.04
BASIS = 'inflation.cpi.rate = 0.02\nincreases.cpi = { index = "cpi", floor = 0, cap = 0.05, on = "04-01" }'
NEVER = date.max


@dataclass
class Life:
    """It is paid monthly from its start. Each fact is learnt of after a `delay`."""

    name: str
    start: date
    pension: float
    delay: timedelta
    issued: date = date(2015, 1, 1)
    death: date = NEVER
    transfer: date = NEVER
    # A death that is reported, and reversed forty days later.
    false_death: date = NEVER
    renumbered: date = NEVER
    missing_on: date = NEVER

    def amount(self, day):
        return self.pension * (RISE if self.start < INCREASE <= day else 1)

    def paid(self):
        dates = (date(2025, month, self.start.day) for month in range(1, 9))
        end = min(self.death, self.transfer, LAST)
        return sum(self.amount(d) / 12 for d in dates if max(FIRST, self.start) <= d < end)

    def ended_by(self, day):
        """The death and the transfer that are known on a day."""
        learnt = day - self.delay
        is_mistaken = (
            self.false_death <= day < self.false_death + timedelta(40)
            if self.false_death != NEVER
            else False
        )
        death = self.false_death if is_mistaken else self.death if self.death <= learnt else None
        return death, self.transfer if self.transfer <= learnt else None

    def row(self, day, previous):
        death, transfer = self.ended_by(day)
        return {
            "policy_id": self.name + "n" * (day >= self.renumbered),
            "previous_policy_id": self.name if previous < self.renumbered <= day else None,
            "birth_date": date(1950, 5, 17),
            "start_date": self.start,
            "issue_date": self.issued,
            "annual_amount": self.amount(min(day, death or day, transfer or day)),
            "frequency": 12,
            "increases": "cpi",
            "death_date": death,
            "exit_date": transfer,
            "exit_reason": transfer and "transfer",
            "exit_amount": transfer and 10 * self.pension,
        }


def history(seed):
    rng, lives = random.Random(seed), []

    def some_day(after=FIRST):
        return after + timedelta(rng.randint(1, max(1, (date(2025, 7, 5) - after).days)))

    for number in range(40):
        life = Life(
            f"P{number}",
            date(2015, 1, rng.randint(2, 28)),
            1200 * rng.randint(1, 9),
            timedelta(rng.choice([0, 3, 45])),
        )
        if number % 4 == 1:
            life.start = life.issued = date(2025, rng.randint(2, 6), life.start.day)
        elif number % 8 == 2:
            life.start = date(2025, rng.randint(2, 6), life.start.day)
        fate = rng.choice(["death", "transfer", "false_death", "renumbered", "missing_on", None])
        if fate:
            setattr(
                life, fate, DAYS[3] if fate == "missing_on" else some_day(max(FIRST, life.start))
            )
        lives.append(life)
    return lives


def value(project, lives, day, previous, drops):
    """With `drops`, a row goes once its end has been reported."""
    rows = [
        life.row(day, previous)
        for life in lives
        if life.issued <= day != life.missing_on
        and not (
            drops and any(life.ended_by(day)) and life.ended_by(previous) == life.ended_by(day)
        )
    ]
    declared = ", declared.2025 = 0.04" if day >= INCREASE else ""
    project.configure(BASIS.replace(" }", declared + " }"), analyses=["movements", "experience"])
    project.write("policies.csv", pl.DataFrame(rows, infer_schema_length=None))
    project.value(day)


def assert_is_the_truth(project, lives):
    steps = dict(dewitt.movements(project.config, FIRST, LAST).rows())
    paid = sum(life.paid() for life in lives)
    each = dict(
        project.sql("select rtrim(policy_id, 'n'), sum(paid) from payments group by 1").rows()
    )
    assert {life.name: each.get(life.name, 0) for life in lives} == approx(
        {life.name: life.paid() for life in lives}, abs=1e-6
    )
    assert steps["payments"] == approx(-paid)
    assert (steps["unexplained"], steps["data_changes"]) == approx((0, 0), abs=1e-5)
    assert project.sql("select sum(paid) from payments").item() == approx(paid)
    deaths = sum(life.death != NEVER for life in lives)
    assert project.sql("select sum(actual_deaths) from experience").item() == deaths
    assert project.sql("select sum(actual_deaths) from deaths_by_date").item() == deaths
    transfers = [life for life in lives if life.transfer != NEVER]
    exits = project.sql("select sum(policies), sum(paid) from exits").row(0)
    assert exits == approx((len(transfers), sum(10 * life.pension for life in transfers)))
    entries = project.sql("select sum(policies) from new_business").item()
    assert entries == sum(life.issued > FIRST for life in lives)
    items = dict(dewitt.accounts(project.config, FIRST, LAST).rows())
    assert items["benefits_paid"] == approx(-paid - exits[1])
    assert items["financial_assumptions"] == approx(0, abs=1e-5)
    return steps, items


@pytest.mark.parametrize("seed", seeds(1, 3))
@pytest.mark.parametrize(
    ("days", "drops"), [([FIRST, LAST], False), (DAYS, True), thorough(DAYS, False)]
)
def test_cash_deaths_and_counts_are_the_truth(project, seed, days, drops):
    lives = history(seed)
    for previous, day in zip([FIRST, *days], days, strict=False):
        value(project, lives, day, previous, drops)
    steps, items = assert_is_the_truth(project, lives)
    transferred = items["benefits_paid"] - steps["payments"]
    own = sum(steps.get(step, 0) for step in ("mortality", "inflation", "retirements", "exits"))
    # Over several nights, the ledger earns interest on each night's experience too.
    assert items["experience"] == approx(own - transferred, rel=1e-9 if len(days) == 2 else 0.03)


@pytest.mark.thorough
def test_inserting_and_withdrawing_dates_mends_the_ledger(project):
    lives = [life for life in history(5) if life.renumbered == NEVER]
    for day in (FIRST, DAYS[3], LAST, DAYS[2], DAYS[1]):
        value(project, lives, day, FIRST, drops=False)
    assert_is_the_truth(project, lives)
    assert project.run("withdraw", "--date", DAYS[1]).status == 0
    assert_is_the_truth(project, lives)
    assert project.run("verify").status == 0


HEAD = "policy_id,birth_date,start_date,annual_amount,frequency"
A, B = "A,1950-01-01,2015-01-01,1200,12", "B,1945-01-01,2015-01-01,2400,12"


@pytest.mark.thorough
def test_a_long_absence_is_mended_from_its_start(project):
    project.configure(analyses=["movements"])
    for day, rows in zip(DAYS, ([A, B], [A], [A], [A], [A, B]), strict=True):
        project.write("policies.csv", "\n".join([HEAD, *rows]))
        project.value(day)
    assert project.run("withdraw", "--date", DAYS[1]).status == 0
    assert project.sql("select sum(paid) from payments").item() == approx(7 * 300)
    assert all(project.run("verify", "--date", day).status == 0 for day in DAYS[2:])


def test_strain_and_the_deviation_of_mortality(project):
    project.configure("expenses = [{ per_policy = 12 }]", analyses=["movements", "report"])
    project.write("policies.csv", f"{HEAD},birth_date_2,survivor_share\n{A},,\n{B},1950-01-01,0.5")
    project.value("2024-01-01")
    new = "N,1955-01-01,2024-07-01,1200,12,,,15000"
    project.write(
        "policies.csv",
        f"{HEAD},birth_date_2,survivor_share,premium\n{A},,,\n{B},1950-01-01,0.5,\n{new}",
    )
    project.value("2025-01-01")
    basis = dewitt.basis("sult", 0.04)

    def monthly(age):
        return dewitt.Annuity(basis, age=age, frequency=12).epv

    def dying(age, years=1):
        return 1 - dewitt.Lifetime(basis, age=age).survival(years)

    entry = project.sql("select value, strain from new_business").row(0)
    assert entry == approx((1212 * monthly(69.5), 1212 * monthly(69.5) - 15000))
    couple = project.sql("select epv from latest_policy_values where policy_id = 'B'").item()
    at_risk = [
        (1200 * monthly(75), dying(74)),
        (couple - 1200 * monthly(75), dying(79)),
        (couple - 2400 * monthly(80), dying(74)),
        (1200 * monthly(70), dying(69.5, 0.5)),
    ]
    deviation = sum(amount**2 * q * (1 - q) for amount, q in at_risk) ** 0.5
    assert project.sql("select max(std_dev) from movements").item() == approx(deviation)
    assert "within what chance would explain" in next(project.out.glob("reports/2025*")).read_text(
        "utf-8"
    )
    assert "entry" in project.run("explain", "N").out


def test_payments_tie_to_the_payroll(project):
    project.configure('transactions.files = ["pay/{date}.csv"]', analyses=["movements"])
    project.write("policies.csv", f"{HEAD}\n{A}\n{B}")
    assert not project.doubts("2025-01-31")
    assert list(project.doubts("2025-02-28")) == ["no_transactions"]
    payroll = "Policy ID,Date,Amount,Kind\nA,2025-02-01,100,Pension\nB,2025-02-01,250,pension\nTotal plc,2025-02-10,70,contribution\n"
    project.write(
        "pay/2025-02-28.csv", payroll + "Z,2025-02-01,5,pension\nA,2025-02-01,100,pension\n"
    )
    assert set(project.doubts("2025-02-28")) == {"unknown_payee", "paid_twice"}
    project.write("pay/2025-02-28.csv", payroll + "A,2025-03-05,1,bonus\n")
    assert "row 5, kind" in project.refusal("2025-02-28")
    project.write("pay/2025-02-28.csv", payroll + "Total,,520,\n")
    assert "the rows add up to 420.00" in project.refusal("2025-02-28")
    project.write("pay/2025-02-28.csv", payroll + ",Total:,420,\n")
    assert not project.doubts("2025-02-28")
    assert project.sql("select policy_id, due, paid from payments").rows() == [
        ("A", 100, 100),
        ("B", 200, 250),
    ]
    steps = dict(project.sql("select step, amount from movements").rows())
    assert (steps["payments"], steps["payment_differences"], steps["unexplained"]) == approx(
        (-350, 50, 0), abs=1e-8
    )
    assert project.sql("select due, paid from bi.payments").rows() == [(300, 350)]
    project.write("pay/2025-03-01.csv", payroll)
    assert "paid_twice" in project.doubts("2025-03-01")
    project.write("pay/2025-03-01.csv", "policy_id,date,amount\n")
    assert not project.doubts("2025-03-01") and project.run("verify").status == 0


@pytest.mark.parametrize(("key", "paid"), [("true", 70), ("false", 130)])
def test_a_negative_recovery(project, key, paid):
    project.configure(
        f'transactions = {{ files = ["pay.csv"], recoveries_are_negative = {key} }}',
        analyses=["movements"],
    )
    project.write("policies.csv", f"{HEAD}\n{A}")
    project.value("2025-01-31")
    project.write(
        "pay.csv", "policy_id,date,amount,kind\nA,2025-02-01,100,\nA,2025-02-09,-30,recovery\n"
    )
    project.value("2025-02-28")
    assert project.sql("select paid from payments").item() == paid


def test_deaths_that_are_not_yet_reported():
    """Each day ten die, and all are expected. Half are known at once, and half after ten days."""
    nights = pl.DataFrame(
        {"valuation_date": pl.date_range(date(2025, 1, 1), date(2025, 2, 20), eager=True)}
    )
    day = pl.col("valuation_date")
    periods = nights[1:].with_columns(previous_date=day - timedelta(1))
    deaths = pl.concat(
        periods.with_columns(death_date=day - timedelta(d), deaths=5.0) for d in (0, 10)
    )
    frames = {
        "portfolio": nights,
        "experience": periods.with_columns(expected_deaths=10.0),
        "accruals": periods.select(day, expected_release=1000.0),
        "reported_deaths": deaths,
    }
    with cursor_on() as cursor:
        for name, rows in frames.items():
            cursor.register("rows", rows)
            cursor.execute(f"create temp table {name} as from rows")
        late, by_date = (
            cursor.sql(sql_text(f"delays {name}")).fetchall()
            for name in ("late_deaths", "deaths_by_date")
        )
    assert late[3][1:] == (None, None, None) and late[-1][1:] == approx((5, 50, 5000))
    assert [row[-1] for row in by_date] == approx([1] * 50)
