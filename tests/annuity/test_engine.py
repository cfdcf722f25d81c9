"""The engine against the slow reference model, and properties that it must have."""

import math
from datetime import date
from fractions import Fraction

import books
import polars as pl
import pytest
import reference
from conftest import seeds, thorough
from polars.testing import assert_frame_equal

import dewitt

LEVELS = [0.5, 0.03, 0.9]
QUANTILES = ["median", "quantile_3", "quantile_90"]


@pytest.mark.parametrize("seed", [n if n in (0, 3, 19) else thorough(n) for n in range(48)])
def test_random_policies_match_the_reference(seed):
    assumptions = books.random_assumptions(seed)
    policies = books.random_book(seed, assumptions.day, 50)
    valued = dewitt.value(
        books.as_frame(policies),
        books.as_basis(assumptions),
        assumptions.day,
        LEVELS[1:],
        accept=True,
    )
    for policy, ours in zip(policies, valued.iter_rows(named=True), strict=True):
        epv, variance, quantiles = reference.figures(policy, assumptions, LEVELS)
        continuous = policy["frequency"] == "continuous"
        tolerance = 1e-5 if continuous else 1e-9
        assert ours["epv"] == pytest.approx(epv, rel=tolerance, abs=1e-12), policy
        # The reference pays a continuous annuity by the day, which is all its error.
        daily = reference.instalments(policy, assumptions, 60) if continuous else ()
        largest = max((amount for _, amount, _ in daily), default=0)
        # For a tiny chance of a large sum, 1e-9 of EPV² is finer than a float holds the variance.
        rounding = 1e-13 * variance + 1e-12
        assert abs(ours["variance"] - variance) <= tolerance * epv**2 + largest**2 / 8 + rounding, (
            policy
        )
        shares = (policy.get("member_share"), policy.get("survivor_share"))
        exact = "sex_2" not in policy or shares in ((0, 0), (1, 1))
        allowed = (tolerance if exact else 1e-3) * epv + 2 * largest + 1e-12
        assert [ours[name] for name in QUANTILES] == pytest.approx(
            list(quantiles), abs=allowed, rel=1e-12
        ), policy


@pytest.mark.parametrize("seed", seeds(2, 16))
def test_lifetimes_match_the_reference(seed):
    assumptions = books.random_assumptions(seed)
    policies = books.random_book(seed, assumptions.day, 6)
    valued = dewitt.value(
        books.as_frame(policies), books.as_basis(assumptions), assumptions.day, accept=True
    )
    for policy, ours in zip(policies, valued.iter_rows(named=True), strict=True):
        for suffix in ("", "_2"):
            life = reference.Life(policy, suffix, assumptions)
            expectancy, median = ours["life_expectancy" + suffix], ours["median_lifetime" + suffix]
            if not life.alive:
                assert expectancy == median == (0 if life.exists else None)
                continue
            area = (
                sum(life.survival(Fraction(2 * n + 1, 240)) for n in range(120 * len(life.rates)))
                / 120
            )
            assert expectancy == pytest.approx(area, abs=5e-3 if not life.udd else 1e-4)
            before, after = (life.survival(max(0, Fraction(median + gap))) for gap in (-1e-7, 1e-7))
            assert before >= 0.5 >= after


@pytest.mark.parametrize("seed", [0, thorough(3), thorough(8)])
def test_a_policy_is_the_same_to_the_bit_alone_and_in_any_book(seed):
    assumptions = books.random_assumptions(seed)
    basis, frame = (
        books.as_basis(assumptions),
        books.as_frame(books.random_book(seed, assumptions.day, 120)),
    )

    def value(policies):
        return dewitt.value(policies, basis, assumptions.day, [0.9], accept=True)

    whole = value(frame)
    assert_frame_equal(value(frame.reverse()).reverse(), whole, check_exact=True)
    assert_frame_equal(value(pl.concat([frame[:20]] * 5))[40:60], whole[:20], check_exact=True)
    assert_frame_equal(
        pl.concat(value(frame[row]) for row in range(12)), whole[:12], check_exact=True
    )


@pytest.mark.parametrize("name", [thorough("flat"), "curve"])
def test_worked_examples(shared, name, project):
    folder = shared / "examples" / name
    for path in folder.iterdir():
        (project.folder / path.name).write_bytes(path.read_bytes())
    project.value("2025-12-31")
    policies = pl.read_csv(folder / "policies.csv", infer_schema=False)
    expected = pl.read_csv(folder / "expected.csv", schema_overrides={"policy_id": pl.String})
    ours = project.sql("select * from policy_values")
    assert ours["policy_id"].to_list() == expected["policy_id"].to_list()
    epv = expected["epv"]
    assert ((ours["epv"] - epv).abs() <= 1e-9 * epv).all()
    assert ((ours["variance"] - expected["variance"]).abs() <= 1e-9 * epv**2).all()
    member, survivor = (policies[share].cast(float) for share in ("member_share", "survivor_share"))
    exact = survivor.is_null() | ((member == survivor) & survivor.is_in([0.0, 1.0]))
    assert ((ours["median"] - expected["median"]).abs() <= epv * (1e-9 + 1e-3 * ~exact)).all()


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_continuous_quantiles_of_a_status_are_exact(share):
    force, rate, level = 0.2, 0.05, 0.3
    annuity = dewitt.Annuity(
        dewitt.basis(dewitt.constant_force(force), rate),
        age=60.3,
        age_2=71,
        member_share=share,
        survivor_share=share,
        frequency="continuous",
    )
    years = -math.log(1 - math.sqrt(level)) / force if share else -math.log(1 - level) / (2 * force)
    certain = (1 - (1 + rate) ** -years) / math.log(1 + rate)
    assert annuity.quantile(level) == pytest.approx(certain, abs=1e-5 * annuity.epv)


def test_a_tie_takes_the_lower_outcome():
    annuity = dewitt.Annuity(dewitt.basis(dewitt.uniform(100), 0.0), age=90)
    assert [annuity.quantile(level) for level in (0.1, 0.3, 0.5, 0.7, 0.71)] == [1, 3, 5, 7, 8]


def test_an_annuity_certain_has_no_variance():
    annuity = dewitt.Annuity(
        dewitt.basis("sult", 0.05), age=80, term_years=10, guarantee_years=10, frequency=12
    )
    assert annuity.variance == 0 and annuity.median == annuity.epv


def test_laws_and_tables_can_share_a_basis():
    law = dewitt.makeham(0.00022, 2.7e-6, 1.124)
    entries = [dewitt.mortality(law, when={"sex": "M"}), dewitt.mortality("sult")]
    mixed = dewitt.basis(entries, 0.05)
    for sex, alone in (("M", law), ("F", "sult")):
        terms = {"date": date(2025, 1, 1), "age": 71.4, "sex": sex, "frequency": 12}
        ours, theirs = (
            dewitt.Annuity(basis, **terms) for basis in (mixed, dewitt.basis(alone, 0.05))
        )
        assert (ours.epv, ours.variance, ours.median) == pytest.approx(
            (theirs.epv, theirs.variance, theirs.median), rel=1e-12
        )


def test_a_closing_rate_of_one_is_not_multiplied():
    basis = dewitt.basis(dewitt.mortality(dewitt.uniform(100), multiplier=0.5), 0.0)
    assert dewitt.Annuity(basis, age=99).epv == 1
    assert dewitt.Annuity(basis, age=98).epv == pytest.approx(1.75)
