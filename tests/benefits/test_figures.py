"""Each benefit's EPV, variance, quantiles and expenses."""

import random
import shutil
from datetime import date

import books
import pensions
import polars as pl
import pytest
import reference_benefits
from conftest import seeds
from polars.testing import assert_frame_equal
from pytest import approx

import dewitt
from dewitt._frames import validated
from dewitt.transforms import annuity as engine
from dewitt.transforms.benefits.description import describe

JANUARY = date(2026, 1, 1)


def book_and_basis(seed, size):
    assumptions = pensions.random_assumptions(seed)
    return (
        pensions.random_book(seed, assumptions.day, size),
        assumptions,
        pensions.as_basis(assumptions),
    )


@pytest.mark.parametrize("seed", seeds(2, 36))
def test_random_pensions_match_the_reference(seed):
    """Every third seed has tables for the widowed."""
    assert_match_the_reference(*book_and_basis(seed, 30))


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_early_deaths_match_the_reference(seed):
    policies, assumptions, basis = book_and_basis(seed, 110)
    rng, deferred = random.Random(seed), [p for p in policies if p["start_date"] > assumptions.day]
    for policy in deferred:
        policy["early_death"] = rng.choice(["nothing", "premium", "guarantee"])
        policy["death_benefit_until"] = rng.choice([None, "start"])
        if policy["early_death"] == "premium":
            policy.setdefault("refund_amount", 9000.0)
        elif policy["early_death"] == "guarantee":
            policy |= {"death_in_deferment": None, "guarantee_paid": None}
    assert_match_the_reference(deferred, assumptions, basis)


def assert_match_the_reference(policies, assumptions, basis):
    valued = dewitt.value(
        books.as_frame(policies), basis, assumptions.day, [0.03, 0.9], accept=True
    )
    for policy, ours in zip(policies, valued.to_dicts(), strict=True):
        epv, variance, quantiles, expenses = reference_benefits.figures(
            policy, assumptions, [0.5, 0.03, 0.9]
        )
        assert ours["epv"] == approx(epv, rel=1e-9, abs=1e-9), policy
        assert ours["variance"] == approx(variance, abs=1e-9 * epv**2 + 1e-9), policy
        allowed = (1e-9 if policy["marital"] == "single" else 1e-3) * epv + 1e-9
        found = [ours["median"], ours["quantile_3"], ours["quantile_90"]]
        assert found == approx(list(quantiles), abs=allowed), policy
        assert ours["expenses"] == approx(expenses, rel=1e-9, abs=1e-9), policy


def described(seed, size):
    policies, assumptions, basis = book_and_basis(seed, size)
    rows = validated(books.as_frame(policies), basis, assumptions.day)
    return engine.Batch.of(describe(rows, basis, assumptions.day), basis)


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_the_epv_alone_is_the_one_found_with_the_variance(seed):
    batch = described(seed, 300)
    alone, together = engine.present_values(batch), engine.figures(batch)["epv"]
    assert alone.to_list() == approx(together.to_list(), rel=1e-10, abs=1e-9)


def test_a_pension_is_the_same_to_the_bit_alone_and_in_a_book():
    policies, assumptions, basis = book_and_basis(1, 8)
    frame = books.as_frame(policies)
    alone = pl.concat(
        dewitt.value(frame[row], basis, assumptions.day, accept=True) for row in range(8)
    )
    assert_frame_equal(
        alone, dewitt.value(frame, basis, assumptions.day, accept=True), check_exact=True
    )


@pytest.mark.parametrize("dead", ["death_date", "death_date_2"])
def test_a_refund_on_the_one_life_left_needs_no_couple_beside_it(dead):
    """The kernel's room for refunds is far smaller where a batch has no living couple."""
    terms = {"age": 70, "age_2": 66, "survivor_share": 0.5, "member_share": 1.2, "frequency": 12}
    terms |= {"start_date": date(2020, 1, 1), "refund": "cash", "refund_amount": 40}
    alone = dewitt.Annuity(dewitt.basis("sult", 0.04), JANUARY, **terms, **{dead: date(2024, 1, 9)})
    assert alone.instalments()["present_value"].sum() == approx(alone.epv, rel=1e-9)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.thorough
def test_instalments_distribution_and_risk_add_up_to_the_figures(seed):
    policies, assumptions, basis = book_and_basis(seed, 8)
    for policy in policies:
        annuity = dewitt.Annuity(basis, assumptions.day, **policy)
        assert annuity.instalments()["present_value"].sum() == approx(annuity.epv), policy
        values, chances = annuity.distribution()
        assert values.dot(chances) == approx(annuity.epv), policy
        assert annuity.risk_by_year()["variance"].sum() == approx(
            annuity.variance, abs=1e-8 * annuity.epv**2
        ), policy
        assert annuity.median_theorem()["epv"].item() == annuity.epv


@pytest.mark.parametrize("name", ["benefits", "changing-tables"])
def test_worked_examples(shared, name, project):
    shutil.copytree(folder := shared / "examples" / name, project.folder, dirs_exist_ok=True)
    project.write("valuation.toml", "analyses = []\n" + project.config.read_text())
    project.value("2025-12-31")
    expected = pl.read_csv(folder / "expected.csv", schema_overrides={"policy_id": pl.String})
    ours, epv = project.sql("select * from policy_values"), expected["epv"]
    assert ours["policy_id"].to_list() == expected["policy_id"].to_list()
    for column, allowed in (
        ("epv", 1e-9 * epv),
        ("variance", 1e-9 * epv**2),
        ("median", 1e-3 * epv),
    ):
        assert ((ours[column] - expected[column]).abs() <= allowed).all(), column
    if "expenses" in expected:
        assert ours["expenses"].to_list() == approx(expected["expenses"].to_list(), abs=0.1)


@pytest.mark.parametrize("frequency", [12, "continuous"])
def test_an_assumed_spouse_is_a_mixture_and_not_a_smaller_share(frequency):
    terms = {"age": 70, "sex": "M", "frequency": frequency}
    plain = dewitt.basis("sult", 0.04)
    spouses = [{"probability": 0.6, "age_difference": -3, "survivor_share": 0.5}]
    mixed = dewitt.Annuity(dewitt.basis("sult", 0.04, spouses=spouses), **terms)
    one, two = (
        dewitt.Annuity(plain, **terms),
        dewitt.Annuity(plain, **terms, age_2=67, survivor_share=0.5),
    )
    assert mixed.epv == approx(0.4 * one.epv + 0.6 * two.epv)
    assert mixed.variance == approx(
        0.4 * one.variance + 0.6 * two.variance + 0.24 * (two.epv - one.epv) ** 2
    )
    assert 0.4 * one.chance_of_exceeding(mixed.median) + 0.6 * two.chance_of_exceeding(
        mixed.median
    ) == approx(0.5, abs=0.005)


def test_a_widowed_table_needs_a_spouse_instalments_and_the_age():
    basis = dewitt.basis(dewitt.mortality("iam2012_male", widowed="sult"), 0.04)
    assert (
        dewitt.Annuity(basis, age=70).epv
        == dewitt.Annuity(dewitt.basis("iam2012_male", 0.04), age=70).epv
    )
    with pytest.raises(dewitt.InputError, match="use a frequency of 12"):
        dewitt.Annuity(basis, age=70, age_2=60, survivor_share=1, frequency="continuous")
    with pytest.raises(dewitt.InputError, match="too young for the `widowed` table"):
        dewitt.Annuity(basis, age=70, age_2=18, survivor_share=1)


def test_an_entry_may_be_for_second_lives_alone():
    entries = [dewitt.mortality("iam2012_female", life="second"), dewitt.mortality("sult")]
    by_sex = [dewitt.mortality("iam2012_female", when={"sex": "F"}), dewitt.mortality("sult")]
    terms = {"age": 70, "age_2": 66, "survivor_share": 0.5}
    expected = dewitt.Annuity(dewitt.basis(by_sex, 0.04), sex="M", sex_2="F", **terms).epv
    assert dewitt.Annuity(dewitt.basis(entries, 0.04), **terms).epv == expected


def test_the_table_for_before_the_start_serves_lives_too_young_for_the_other(tmp_path):
    rates = dewitt.table("sult").rates
    rates.filter(pl.col("age") >= 50).write_csv(tmp_path / "retired.csv")
    joined = dewitt.basis(dewitt.mortality(tmp_path / "retired.csv", before_start="sult"), 0.04)
    terms = {"age": 45, "age_2": 30, "survivor_share": 0.5}
    assert dewitt.Annuity(joined, **terms).epv == approx(
        dewitt.Annuity(dewitt.basis("sult", 0.04), **terms).epv
    )


def test_one_persons_policies_share_the_expense():
    basis = dewitt.basis("sult", 0.04, expenses=[{"per_policy": 30}])
    book = pl.DataFrame(
        {"life_id": ["a", "a", "b", None], "age": 70, "annual_amount": [1, 2, 4, 0]}
    )
    monthly = dewitt.Annuity(basis, JANUARY, age=70, frequency=12).epv
    assert dewitt.value(book, basis, JANUARY)["expenses"].to_list() == approx(
        [15 * monthly, 15 * monthly, 30 * monthly, 0]
    )


LIFELIB_UK = {
    "age": 65,
    "sex": "M",
    "age_2": 62,
    "sex_2": "F",
    "survivor_share": 0.5,
    "annual_amount": 5400,
    "frequency": 4,
    "escalation_rate": 0.03,
}
LIFELIB_US = {"age": 65, "sex": "M", "annual_amount": 6000, "frequency": 12}


@pytest.mark.parametrize(
    ("model", "terms", "epv"),
    [
        ("uk", {}, 128_169.6153),
        (
            "uk",
            {"refund": "cash", "refund_amount": 50_000, "refund_on": "first_life"},
            128_169.6153 + 2329.1298,
        ),
        ("uk", {"proportionate": True}, 128_169.6153 + 531.5314),
        ("uk", {"guarantee_years": 10}, 129_798.8920),
        ("uk", {"guarantee_years": 10, "overlap": True}, 131_290.2081),
        ("us", {"escalation_rate": 0.03}, 128_790.7562),
        (
            "us",
            {"escalation_rate": 0.03, "refund": "cash", "refund_amount": 100_000},
            128_790.7562 + 5538.4673,
        ),
        ("us", {"refund": "instalments", "refund_amount": 100_000}, 95_985.0871),
    ],
)
def test_lifelibs_models(shared, model, terms, epv):
    tables = [
        dewitt.mortality(path, when={"sex": path.stem[-1]})
        for path in (shared / "files").glob(f"lifelib_{model}_?.csv")
    ]
    basis = dewitt.basis(tables, 0.04, fractional_ages="constant_force")
    terms = (LIFELIB_UK if model == "uk" else LIFELIB_US) | terms
    assert dewitt.Annuity(basis, JANUARY, timing="arrears", **terms).epv == approx(epv, abs=2e-4)
