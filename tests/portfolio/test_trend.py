"""The mortality models, and the fund that allows for the trend."""

import io

import numpy as np
import polars as pl
import pytest
from conftest import thorough
from histories import simulated_margins
from pytest import approx

from dewitt.flows.run.context import Output
from dewitt.flows.run.record import published
from dewitt.transforms import sample

BOTH = (
    "populations = ["
    + ", ".join(
        f'{{ when.sex = "{sex[0]}", history = "{sample.HISTORY}", column = "{sex}" }}'
        for sex in ("Male", "Female")
    )
    + "]"
)


def fitted(project, keys):
    project.configure(rest=f"[trend]\n{keys}")
    outcome = project.run("trend", "--format", "csv")
    assert outcome.status == 0 and "two to five" in " ".join(outcome.err.split()), outcome.err
    return pl.read_csv(io.StringIO(outcome.out))


def men(project):
    sample.write_history(project.folder)
    return (
        pl.read_csv(project.folder / sample.HISTORY, skip_rows=1, glob=False)
        .filter(sex="male")
        .drop("sex")
    )


def test_published_fits(project, shared):
    history = f'populations = [{{ history = "{shared}/files/ew_male_1961_2011.csv" }}]'
    narrow = fitted(project, f"ages = [55, 89]\n{history}")
    assert (narrow["deviance"].item(), narrow["drift"].item()) == (
        approx(11534.14, abs=0.005),
        approx(-0.663604, abs=5e-7),
    )
    for model, expected in (
        ("lee_carter", [-0.913694, 1.178557]),
        ("cbd", [-0.018738, 0.028053, 0.000183, 0.001065]),
    ):
        found = fitted(project, f'model = "{model}"\n{history}').select("drift", "volatility")
        assert found.to_numpy().ravel() == approx(expected, abs=5e-7)
    files = f'deaths = "{shared}/files/uk_Deaths_1x1.txt", exposures = "{shared}/files/uk_Exposures_1x1.txt"'
    assert fitted(project, f'years = [1961, 2011]\npopulations = [{{ {files}, column = "Male" }}]')[
        "drift"
    ].item() == approx(-0.91, abs=0.04)


def test_a_history_reads_alike_in_each_layout(project):
    rows = men(project)
    expected = fitted(project, f'populations = [{{ history = "{sample.HISTORY}", column = "M" }}]')
    for what, title in (
        ("deaths", "Deaths (period 1x1)"),
        ("exposure", "Exposure to risk (period 1x1)"),
    ):
        lines = (
            f"  {year}   {age}   1.00   {n:.2f}   ."
            for year, age, n in rows.select("year", "age", what).rows()
        )
        project.write(
            f"{what}.txt",
            f"Nowhere, {title}\n\n  Year  Age  Female  Male  Total\n"
            + "\n".join(lines)
            + "\n  2024  110+  1.00  1.00  .\n",
        )
        project.write(
            f"{what}.csv",
            rows.pivot("year", index="age", values=what).write_csv(
                separator=";", decimal_comma=True
            ),
        )
    for kind in ("txt", "csv"):
        assert fitted(
            project,
            f'populations = [{{ deaths = "deaths.{kind}", exposures = "exposure.{kind}", column = "Male" }}]',
        ).equals(expected)
    for keys, message in (
        ('deaths = "deaths.txt", exposures = "exposure.txt"', 'Choose with `column`: "Female"'),
        ('deaths = "exposure.txt", exposures = "deaths.txt", column = "Male"', "not deaths"),
    ):
        project.configure(rest=f"[trend]\npopulations = [{{ {keys} }}]")
        assert message in project.run("trend").err


def test_years_can_be_left_out(project):
    rows, history = men(project), 'populations = [{ history = "h.csv" }]'
    project.write("h.csv", rows)
    usual = fitted(project, history)["volatility"].item()
    project.write(
        "h.csv",
        rows.with_columns(pl.col("deaths") * (1 + 0.3 * pl.col("year").is_in([2020, 2021]))),
    )
    assert fitted(project, history)["volatility"].item() > 1.5 * usual
    assert fitted(project, f"exclude_years = [2020, 2021]\n{history}")[
        "volatility"
    ].item() == approx(usual, rel=0.05)
    assert project.run("trend", "--chart", project.folder / "fit.svg").status == 0
    assert "Deviance residuals" in (project.folder / "fit.svg").read_text()


ONE_CELL = (pl.col("year") == 2000) & (pl.col("age") == 70)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.filter(~ONE_CELL), "no figure for deaths at age 70 in 2000"),
        (
            lambda rows: rows.with_columns(pl.col("exposure") * ~ONE_CELL),
            "row 1427: exposure at age 70 in 2000 is 0",
        ),
        (lambda rows: rows.filter(pl.col("year") > 2018), "6 years of history are too few"),
        (
            lambda rows: rows.with_columns(pl.col("deaths") * (pl.col("age") != 70)),
            "does not converge",
        ),
        (lambda rows: pl.concat([rows, rows.filter(ONE_CELL)]), "both for age 70 in 2000"),
        (
            lambda rows: rows.rename({"deaths": "exposure", "exposure": "deaths"}),
            "not human mortality",
        ),
    ],
)
def test_a_faulty_history_is_refused(project, change, message):
    project.write("h.csv", change(men(project)))
    project.configure(rest='[trend]\npopulations = [{ history = "h.csv" }]')
    assert message in project.run("check").err


def test_a_life_with_no_population_is_rejected(project):
    project.write("h.csv", men(project))
    project.configure(rest='[trend]\npopulations = [{ when.sex = "M", history = "h.csv" }]')
    assert "row 3, sex: no population of [trend] matches" in project.run("check").err


def margins(project, keys, lives):
    rows = (
        {
            "policy_id": f"{n}-{k}",
            "sex": "MF"[population],
            "age": age,
            "start_date": f"{2026 + deferred}-01-01",
            "annual_amount": amount,
        }
        | (
            {"sex_2": "MF"[spouse[0][0]], "age_2": spouse[0][1], "survivor_share": 0.5}
            if spouse
            else {}
        )
        for n, (population, age, deferred, amount, count, *spouse) in enumerate(lives)
        for k in range(count)
    )
    project.write("policies.csv", pl.DataFrame(rows))
    project.configure(
        "confidence = [0.995]",
        'segments = ["sex"]',
        interest="rate = 0.03",
        analyses=["fund"],
        rest=f"[trend]\n{keys}",
    )
    project.value("2026-01-01")
    return project.sql(
        "select value, margin from fund_requirements where method = 'trend' order by confidence"
    )


BOOKS = {
    "mixed": [(0, 45, 20, 1, 2000), (1, 88, 0, 8, 2000), (0, 70, 0, 1, 2000)],
    "small": [(0, 45, 20, 1, 8), (1, 85, 0, 3, 4)],
    "young": [(0, 30, 0, 1, 9000)],
    "old": [(1, 92, 0, 1, 9000)],
    "couples": [(0, 70, 0, 1, 9000, (1, 66))],
    "middling": [(0, 80, 0, 1, 100), (1, 80, 0, 1, 100)],
}
QUICK = [("lee_carter", "small")]


@pytest.mark.parametrize(
    ("model", "book"),
    [
        *QUICK,
        *(
            thorough(model, book)
            for model in ("lee_carter", "cbd")
            for book in BOOKS
            if (model, book) not in QUICK
        ),
    ],
)
def test_the_margin_is_within_5_per_cent_of_a_full_simulation(project, model, book):
    sample.write_history(project.folder)
    found = margins(project, f'model = "{model}"\n{BOTH}', BOOKS[book])
    trend = published(Output.of(project.config).lake).trend()
    assert np.corrcoef(np.diff(trend.values))[0, len(trend.values) // 2] > 0.5
    women = [own for own in BOOKS[book] if own[0]]
    for value, lives in (("all", BOOKS[book]), ("F", women))[: 1 + bool(women)]:
        assert found.filter(value=value)["margin"].to_numpy() == approx(
            simulated_margins(lives, trend, [0.95, 0.995]), rel=0.05
        )
    (project.folder / sample.HISTORY).unlink()
    assert project.run("verify").status == 0


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "age", "deferred", "expected"),
    [
        ("lee_carter", 65, 0, [2.50, 3.87]),
        ("lee_carter", 85, 0, [1.52, 2.39]),
        ("lee_carter", 45, 20, [5.76, 8.78]),
        ("cbd", 65, 0, [6.37, 10.59]),
        ("cbd", 85, 0, [7.89, 13.07]),
        ("cbd", 45, 20, [12.04, 20.12]),
    ],
)
def test_published_margins(project, shared, model, age, deferred, expected):
    keys = (
        f'model = "{model}"\npopulations = [{{ history = "{shared}/files/ew_male_1961_2011.csv" }}]'
    )
    found = margins(project, keys, [(0, age, deferred, 1, 200_000)]).filter(value="all")["margin"]
    assert (100 * found / project.reserve()).to_list() == approx(expected, rel=0.02)
