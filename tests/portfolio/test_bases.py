"""Several bases in one run."""

import json

import books
import pensions
import polars as pl
import pytest
from bases import DAY, IAM
from conftest import BOOK, in_database
from pytest import approx

import dewitt

BUYOUT = """
[bases.buyout]
interest.spread = -0.01
inflation.rpi.rate = 0.04
spouses = []
expenses = [{ per_policy = 80 }]
age_basis = "nearest"
[[bases.buyout.mortality]]
table = "iam2012_female"
improvement = 0.01
base_year = 2012
"""


def test_a_named_basis_gives_what_a_run_of_its_own_would(project):
    people = pensions.random_book(2, DAY, 20)
    policies = [people[n // 2] | {"policy_id": f"P{n}", "life_id": str(n // 2)} for n in range(40)]
    project.write("policies.csv", books.as_frame(policies))
    main = pensions.as_toml(project) + "\npartition_size = 25"
    project.configure(main, 'segments = ["sex"]', analyses=["report"], rest=BUYOUT)
    assert "Reserve on buyout" in project.value()
    named = project.sql("select policy_id, epv, variance, expenses from basis_values")
    totals = project.sql(
        "select basis, segment, value, reserve, std_dev, fund_95 from basis_totals"
    )
    assert totals.filter(basis="main", segment="all")["reserve"].item() == project.reserve()
    assert in_database(project, "select count(*) from basis_values") == [(40,)]
    assert project.sql("select distinct table_name from mortality_entries").height == 1
    assert project.run("verify").status == 0
    explained = json.loads(
        project.run("explain", "P3", "--basis", "buyout", "--format", "json").out
    )
    assert explained["sum_of_instalments"] == approx(named["epv"][3])
    assert "Did you mean buyout?" in project.run("explain", "P3", "--basis", "buy").err
    assert 'id="bases"' in (project.out / f"reports/{DAY}.html").read_text()

    project.configure(main, 'segments = ["sex"]')
    assert "bases.buyout was removed" not in project.value(DAY, "--stored-basis")
    assert project.sql("select policy_id, epv, variance, expenses from basis_values").equals(named)
    assert "bases.buyout was removed" in project.value()

    rpi = {"rpi": {"rate": 0.04, "volatility": 0.015}, "cpi": {"rate": 0.024}}
    keys = {"inflation": rpi, "increases": pensions.INCREASES, "expenses": [{"per_policy": 80}]}
    alone = "\n".join(f"{key} = {pensions.inline(own)}" for key, own in keys.items())
    project.configure(
        alone + '\nage_basis = "nearest"',
        'segments = ["sex"]\nignore_fillers = true',
        interest="rate = 0.03",
        mortality=BUYOUT.partition("mortality]]")[2],
    )
    project.value()
    own = project.sql("select epv, variance, expenses from policy_values")
    assert named.drop("policy_id").to_numpy() == approx(own.to_numpy(), rel=1e-11)
    expected = project.sql("select reserve, std_dev, fund_95 from basis_totals").to_numpy()
    assert totals.filter(basis="buyout")[:, 3:].to_numpy() == approx(expected)


def test_each_policy_is_discounted_at_its_own_rate(project):
    frame = books.as_frame(books.random_book(4, DAY, 45, continuous=0.2))
    rates = {"4.25%": 0.0425, "3,5": 0.035, "0": 0.0}
    frame = frame.with_columns(Rate=pl.Series(list(rates) * 15))
    project.write("policies.csv", frame)
    rest = '[bases.statutory]\ninterest = { rate_column = "Rate", scale = "percent" }\nexpenses = [{ per_policy = 9, inflation = 0.02 }]'
    project.configure(rest=rest)
    project.value()
    stored = project.sql("select epv, variance, expenses from basis_values")
    for text, rate in rates.items():
        rows, basis = (
            frame["Rate"] == text,
            dewitt.basis("sult", rate, expenses=[{"per_policy": 9, "inflation": 0.02}]),
        )
        expected = dewitt.value(frame.filter(rows).drop("Rate"), basis, DAY, accept=True)
        expected = expected.select(stored.columns)
        assert stored.filter(rows).to_numpy() == approx(expected.to_numpy(), rel=1e-7, abs=1e-4)
    assert project.run("explain", "P0", "--basis", "statutory").status == 0


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (
            "[bases.b]\ninterst = { rate = 0.03 }",
            "bases.b.interst: unknown key. Did you mean interest?",
        ),
        ("[bases.b]\ninterest.rate = 3", "bases.b.interest.rate: 3 would be 300%"),
        ('[bases.b]\ninterest.curve = "absent.csv"', "bases.b.interest: "),
        ('[[bases.b.mortality]]\ntable = "sul"', "bases.b.mortality[1]: "),
        (
            '[[bases.b.mortality]]\ntable = "sult"\nmultiplyer = 2',
            "bases.b.mortality[1].multiplyer: unknown key. Did you mean multiplier?",
        ),
        ('[bases.b.mortality]\ntable = "sult"', "write [[bases.b.mortality]]"),
        ("[bases.b.inflation.rpi]\nrate = 0.03", "bases.b.inflation.rpi: nothing follows it"),
        (
            '[bases.b]\nexpenses = [{ inflation = "rpi" }]',
            "bases.b.expenses[1].inflation: there is no",
        ),
        ("[bases.main]\ninterest.rate = 0.03", "choose another name"),
        ('[bases.b]\ninterest.rate_column = "product"', "row 2, product: bases.b: not a rate"),
        ('[bases.b]\ninterest.rate_column = "absent"', 'no column "absent"'),
        (
            '[[bases.b.mortality]]\ntable = "sult"\nwhen.sex = "M"',
            "row 3, sex: bases.b: no mortality entry matches",
        ),
    ],
)
def test_a_mistake_in_a_named_basis_is_named(project, rest, message):
    project.configure(rest=rest)
    assert message in project.run("check").err


def test_every_basis_values_the_same_policies(project):
    project.write("policies.csv", BOOK + "child,2015-01-01,F,100,,1,gold\n")
    project.configure(
        policies="max_rejected = 0.5", mortality=IAM, rest='[[bases.b.mortality]]\ntable = "sult"'
    )
    assert "valued 3, rejected 1" in project.value()
    assert project.sql("select count(*) from basis_values").item() == 3


def test_nothing_is_published_if_a_named_basis_fails(project):
    project.configure(rest='[bases.b]\ninterest.curve = "absent.csv"')
    assert "bases.b.interest" in project.refusal() and not (project.out / "lake/portfolio").exists()


def test_the_main_basis_takes_no_rate_column(project):
    project.configure(interest='rate_column = "product"')
    assert "only for a named basis" in project.refusal()
