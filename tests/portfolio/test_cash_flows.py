"""Cash flows and sensitivities, against revaluation."""

from datetime import date

import books
import polars as pl
import reference
from bases import CURVE, DAY, IAM, iam_basis, sult
from pytest import approx

import dewitt
from dewitt.transforms import sample


def mixed_book(day, size=60):
    unusual = books.as_frame(books.random_book(7, day, size))
    return pl.concat([sample.synthetic_book(1200, day), unusual], how="diagonal_relaxed")


def test_cash_flows_and_sensitivities(project):
    book, curve = mixed_book(DAY), dict(pl.read_csv(CURVE.encode()).rows())
    project.write("policies.csv", book)
    project.write("curve.csv", CURVE)
    own = '[[scenarios]]\nname = "both"\nrate = 0.02\nmortality_multiplier = 0.9\nage_shift = 2'
    project.configure(
        policies='segments = ["frequency"]',
        interest='curve = "curve.csv"',
        mortality=IAM,
        analyses=["cash_flows", "sensitivities"],
        rest=own,
    )
    project.value()

    def reserve(shift=0.0, rating=0, interest=None, **adjustments):
        ratings = {
            name: pl.col(name).fill_null(0) + rating for name in ("age_rating", "age_rating_2")
        }
        basis = iam_basis(
            interest or {term: rate + shift for term, rate in curve.items()}, **adjustments
        )
        return dewitt.value(book.with_columns(**ratings), basis, DAY, accept=True)["epv"].sum()

    base = project.reserve()
    assert project.sql("select sum(present_value) from cash_flows").item() == approx(
        base, rel=1e-11
    )
    by_segment = project.sql(
        "select reserve, sum(present_value) as flows from segment_cash_flows join segments using (segment, value) group by value, reserve"
    )
    assert by_segment.height == 5 and list(by_segment["flows"]) == approx(
        list(by_segment["reserve"]), rel=1e-11
    )
    stressed = dict(project.sql("select scenario, reserve from sensitivities").rows())
    assert stressed.pop("improvement_up_25bp") > base
    assert stressed == approx(
        {
            "interest_up_100bp": reserve(0.01),
            "interest_down_100bp": reserve(-0.01),
            "mortality_down_20pct": reserve(multiplier=0.8),
            "mortality_up_10pct": reserve(multiplier=1.1),
            "one_year_younger": reserve(rating=-1),
            "both": reserve(rating=2, interest=0.02, multiplier=0.9),
        },
        rel=1e-10,
    )
    risk = project.sql("select * from interest_risk").row(0, named=True)
    up, down = reserve(1e-4), reserve(-1e-4)
    assert risk["pv01"] == approx((down - up) / 2, rel=1e-3)
    assert risk["convexity"] == approx((down + up - 2 * base) / 1e-8 / base, rel=1e-2)
    assert project.sql("select sum(pv01) from key_rates").item() == approx(risk["pv01"])


def test_cash_flows_fall_in_the_right_months(project):
    policy = {
        "birth_date": date(1950, 7, 9),
        "start_date": date(2020, 1, 31),
        "frequency": "4",
        "sex": "M",
        "annual_amount": 400.0,
        "escalation_rate": 0.1,
    }
    project.write("policies.csv", pl.DataFrame([policy | {"policy_id": n} for n in range(600)]))
    project.configure(analyses=["cash_flows"])
    project.value()
    life = reference.Life(policy, "", sult())
    expected = [
        600 * amount * life.survival(t)
        for t, amount, _ in reference.instalments(policy, sult(), 10)
    ]
    flows = project.sql("select month, expected_payment from cash_flows order by month limit 40")
    assert flows["month"][:3].to_list() == ["2026-01-01", "2026-04-01", "2026-07-01"]
    assert flows["expected_payment"].to_list() == approx(expected[:40], rel=1e-12)


def test_extra_improvement_applies_to_future_years(project):
    project.write("scale.csv", "age,2025,2026\n0,0,0.0025\n1,0,0.0025\n2,0,0.0025\n")
    project.configure(mortality='table = "sult"\nimprovement = "scale.csv"\nbase_year = 2025')
    project.value()
    improved = project.reserve()
    project.configure(analyses=["sensitivities"])
    project.value()
    assert project.sql(
        "select reserve from sensitivities where scenario like 'improvement%'"
    ).item() == approx(improved, rel=1e-12)
