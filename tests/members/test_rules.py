"""Rules of a scheme, each against a figure that was worked out apart from dewitt."""

import pytest
from pytest import approx

DAY = "2025-12-31"


@pytest.fixture
def scheme(project):
    def lay_out(members, policies="", top="", analyses=()):
        project.write("policies.csv", members)
        project.configure(top, policies, interest="rate = 0.045", analyses=analyses)
        return project

    return lay_out


def totals(project, columns="reserve"):
    return project.sql(f"select {columns} from latest_portfolio").row(0)


@pytest.mark.parametrize("order", [1, -1])
def test_a_spouses_pension_is_shared_among_the_tranches(scheme, order):
    tranches = [
        'tranches.pre97 = { columns.annual_amount = "Pre97" }',
        'tranches.post97 = { columns.annual_amount = "Post97", defaults.increases = "f3" }',
        'tranches.bridge = { columns.annual_amount = "Bridge", defaults.survivor_share = 0 }',
    ]
    project = scheme(
        "policy_id,birth_date,start_date,birth_date_2,Pre97,Post97,Bridge,survivor_amount\n"
        "P1,1961-03-31,2026-03-31,1964-03-31,4000,6000,500,5000\n",
        "\n".join(["defaults.frequency = 12", *tranches[::order]]),
        "increases.f3.rate = 0.03",
    )
    assert not project.doubts("2026-03-31")
    amounts = dict(project.sql("select tranche, survivor_amount from policies").rows())
    assert amounts == {"pre97": 2000, "post97": 3000, "bridge": None}
    main = project.sql("select sum(epv) from policy_values where tranche != 'bridge'")
    assert main.item() == approx(186_340.01, abs=0.005)


@pytest.mark.parametrize("heading", ["NRA", "retirement_age"])
def test_a_tranches_default_comes_before_a_column_outside_it(scheme, heading):
    project = scheme(
        f"policy_id,birth_date,{heading},Barber\nD1,1976-03-31,65,1000\n",
        'defaults.frequency = 12\ncolumns.retirement_age = "NRA"\n'.replace("NRA", heading)
        + 'tranches.barber = { columns.annual_amount = "Barber", defaults.retirement_age = 60 }',
    )
    assert not project.doubts("2026-03-31")
    assert project.reserve() == approx(9615.08, abs=0.005)


@pytest.mark.parametrize("order", [1, -1])
def test_a_tranche_says_whether_it_is_still_earned(scheme, order):
    tranches = [
        'tranches.old = { columns.service = "Old", defaults.accrual = "1/60", still_earned = false }',
        'tranches.new = { columns.service = "New", defaults.accrual = "1/80", still_earned = true }',
    ]
    members = "policy_id,birth_date,salary,Old,New\nA1,1975-12-31,48000,8,20\n"
    settings = "\n".join(["defaults = { frequency = 12, retirement_age = 65 }", *tranches[::order]])
    unsaid = settings.replace(", still_earned = false", "")
    assert (
        "tranche old"
        in scheme(members, unsaid, "actives = [{}]").doubts()["still_earned"]["message"]
    )
    assert not (project := scheme(members, settings, "actives = [{}]")).doubts()
    assert totals(project, "reserve, service_cost") == approx((125_172.83, 4081.72), abs=0.005)


def test_only_known_reasons_end_a_policy(scheme):
    members = "policy_id,birth_date,start_date,annual_amount\nP1,1960-06-30,2025-06-30,10000\nP2,1950-06-30,2015-06-30,1000\n"
    listing = 'sources = [{ files = ["policies.csv"] }, { files = ["moves.csv"] }]\n'
    project = scheme(members, listing)
    moves = "policy_id,exit_reason,exit_date,exit_amount\nP1,Left service,2020-01-31,\nP1,Early Retirement,2025-06-30,60000\n"
    project.write("moves.csv", moves)
    assert not project.doubts("2026-03-31")
    assert project.reserve() == approx(147_018.50, abs=0.005)

    project.write("moves.csv", moves + "P1,TV out,2026-01-31,90000\n")
    line = project.doubts("2026-03-31")["exit_reason"]["setting"]
    assert line == 'values.exit_reason = { "tv out" = "?" }'
    scheme(members, listing + line).value("2026-03-31")
    assert project.reserve() == approx(10_133.51, abs=0.005)


IN_SERVICE = """increases = { pay.rate = 0.035, cpi.rate = 0.02 }
actives = [{ when.status = "active", accrual = "1/60", growth = "pay" }]"""


@pytest.mark.parametrize(
    ("column", "cell", "fault"),
    [
        (
            "start_date",
            "2045-12-31",
            "start_date: given for a member in service; give a retirement_age",
        ),
        ("leaving_date", "2025-06-30", "leaving_date: in the past for a member in service"),
    ],
)
def test_a_member_in_service_has_neither_started_nor_left(scheme, column, cell, fault):
    members = f"policy_id,status,birth_date,salary,annual_amount,{column}\nA1,active,1980-12-31,48000,16000,"
    settings = 'defaults = { frequency = 12, retirement_age = 65, revaluation = "cpi" }'
    assert fault in scheme(members + cell, settings, IN_SERVICE).refusal()
    assert not (project := scheme(members, settings, IN_SERVICE)).doubts()
    assert totals(project, "reserve, service_cost") == approx((172_992.21, 8649.61), abs=0.005)


def test_a_late_increase_applies_in_service(scheme):
    members = "policy_id,birth_date,salary,Barber,Other\nA1,1962-12-31,48000,4,30\n"
    project = scheme(
        members,
        """defaults = { frequency = 12, late_increase = 0.08 }
        tranches.barber = { columns.service = "Barber", defaults.retirement_age = 60, still_earned = false }
        tranches.main = { columns.service = "Other", defaults.retirement_age = 65, still_earned = true }""",
        'increases.pay.rate = 0.03\nactives = [{ accrual = "1/60", growth = "pay" }]',
        analyses=["movements"],
    )
    assert not project.doubts()
    assert project.reserve() == approx(374_582.22, abs=0.005)
    project.write("policies.csv", members.replace("48000,4,30", "49440,4,31"))
    assert not project.doubts("2026-12-31")
    steps = dict(project.sql("select step, amount from movements").rows())
    assert [steps[name] for name in ("salary", "data_changes", "unexplained")] == approx(
        [0, 0, 0], abs=1e-6
    )


DEFERRED = "defaults = { frequency = 12, retirement_age = 65 }\n"
TWO_TRANCHES = 'tranches = { a.columns.annual_amount = "A", b.columns.annual_amount = "B" }'


@pytest.mark.parametrize(("a", "b"), [(100_000, 0), (70_000, 30_000), (99_000, 1000)])
def test_a_members_cash_is_within_the_allowance(scheme, a, b):
    members = f"policy_id,birth_date,A,B\nD1,1961-12-31,{a},{b}\n"
    cash = 'commutation = [{ share = "maximum", factor = 20 }]'
    assert not (project := scheme(members, DEFERRED + TWO_TRANCHES, cash)).doubts()
    assert project.reserve() == approx(1_386_309.52, abs=0.005)


def test_a_scenario_holds_the_cash_within_its_limit(scheme):
    """The limit binds for the second member only once inflation is higher."""
    members = "policy_id,birth_date,annual_amount,revaluation\nD1,1971-12-31,90000,cpi\nD2,1971-12-31,16000,cpi\n"
    top = 'commutation = [{ share = 0.25, factor = 20, limit = 1e5 }]\nincreases.cpi.index = "cpi"\ninflation.cpi.rate = '
    scheme(members, DEFERRED, top + "0.03").value()
    expected = (project := scheme(members, DEFERRED, top + "0.02", ["sensitivities"])).reserve()
    project.value()
    stressed = project.sql(
        "select reserve from sensitivities where scenario = 'inflation_up_100bp'"
    )
    assert stressed.item() == approx(expected, rel=1e-12)


def test_a_bridging_pension_is_commuted_only_by_name(scheme):
    members = "policy_id,birth_date,A,B\nD1,1965-12-31,10000,8000\n"
    settings = DEFERRED.replace("65", "63") + TWO_TRANCHES.replace(
        " }", ", b.defaults.end_age = 66 }"
    )
    project = scheme(members, settings, "commutation = [{ share = 0.25, factor = 18 }]")
    assert not project.doubts()
    assert project.reserve() == approx(151_590.60, abs=0.005)
    named = 'commutation = [{ share = 0.25, factor = 18, when.tranche = ["a", "b"] }]'
    scheme(members, settings, named).value()
    assert project.reserve() > 170_000


@pytest.mark.parametrize("shorter", ["end_age = 66", "survivor_share = 0", "guarantee_years = 0"])
def test_a_members_expenses_run_while_any_tranche_does(scheme, shorter):
    members = "policy_id,birth_date,start_date,birth_date_2,A,B\nP,1962-12-31,2024-01-01,1966-01-01,9000,{}\n"
    defaults = "defaults = { survivor_share = 0.5, guarantee_years = 10 }\n"
    settings = defaults + TWO_TRANCHES.replace(" }", f", b.defaults.{shorter} }}")
    found = []
    for second in (0, 3000):
        (
            project := scheme(members.format(second), settings, "expenses = [{ per_policy = 60 }]")
        ).value()
        found += totals(project, "expenses")
    assert found[1] == approx(found[0], rel=1e-12) and found[0] > 1000


def test_a_sum_on_death_in_service_may_stop_at_retirement(scheme):
    members = "policy_id,birth_date,salary,service,death_benefit\nA1,1975-12-31,48000,20,192000\n"
    basis = 'actives = [{ accrual = "1/60" }]'
    assert list(scheme(members, DEFERRED, basis).doubts()) == ["death_in_service"]
    project = scheme(members, DEFERRED.replace(" }", ', death_benefit_until = "start" }'), basis)
    assert not project.doubts() and project.reserve() == approx(114_078.18, abs=0.005)


@pytest.mark.parametrize(
    ("left", "years"), [("2000-04-30", 34), ("2000-04-05", 35), ("2025-08-01", 9)]
)
def test_revaluation_may_count_whole_years(scheme, left, years):
    members = f"policy_id,birth_date,leaving_date,amount_at_leaving,revaluation\nD1,1970-12-31,{left},1000,gmp\n"
    rule = 'increases.gmp = { rate = 0.0625, on = "04-06" }'
    assert list(scheme(members, DEFERRED, rule).doubts()) == ["revaluation_rule"]
    project = scheme(
        members, DEFERRED, rule.replace(" }", ', revalues = "whole_years" }'), ["movements"]
    )
    assert not project.doubts()
    assert project.reserve() == approx(67_094.43 * 1.0625 ** (years - 34), rel=1e-7)
    project.value("2026-06-30")
    steps = dict(project.sql("select step, amount from movements").rows())
    assert [steps[name] for name in ("inflation", "data_changes", "unexplained")] == approx(
        [0] * 3, abs=1e-7
    )
