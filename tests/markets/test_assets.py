"""Assets, insured shares, funding and hedge ratios."""

import pytest
from conftest import Project
from pytest import approx

HEADING = "asset_id,kind,market_value,nominal,coupon,maturity_date,index\n"
ASSETS = (
    HEADING
    + "par,bond,,100,0.04,2035-12-31,\ncheap,Bond,95,100,4%,2035-12-31,\nlinked,bond,120,100,0.01,2049-06-30,CPI\nloan,cash,-15,,,,\nshares,growth,50,,,,\n"
)
BOOK = "policy_id,age,annual_amount,increases,insured_share,product\n1,65,10,lpi,,a\n2,80,20,,0.5,b\n3,70,5,lpi,1,b\n"
SETTINGS = """
inflation.cpi = { rate = 0.025, volatility = 0.01 }
increases.lpi = { index = "cpi", cap = 0.03 }
expenses = [{ per_policy = 1, inflation = "cpi" }]
assets.files = ["{date}.csv"]
bases.prudent.interest.rate = 0.03
scenarios = [
  { name = "five", rate = 0.05 },
  { name = "shocked", curve = "shocked.csv", growth_shift = -0.3 },
  { name = "rates", interest_shift = 0.0001 },
  { name = "prices", inflation_shift = 0.0001 },
]
"""
pytestmark = pytest.mark.xdist_group("assets")


@pytest.fixture(scope="module")
def funded(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("assets"))
    for name, text in {
        "policies.csv": BOOK,
        "shocked.csv": "term,rate\n1,0.05\n60,0.05\n",
        "2025-12-31.csv": ASSETS,
        "2025-12-30.csv": ASSETS.replace("growth,50", "growth,150"),
    }.items():
        project.write(name, text)
    project.configure(SETTINGS, 'segments = ["product"]', analyses=["sensitivities", "movements"])
    project.value("2025-12-30")
    project.summary = project.value()
    return project


def test_a_bonds_value_and_spread(funded):
    values = funded.sql(
        "select asset_id, value, spread, duration from latest_asset_values"
    ).rows_by_key("asset_id", unique=True)
    assert values["par"][:2] == approx((100.321255, 0)) and values["cheap"][:2] == approx(
        (95, 0.00655467)
    )
    assert values["loan"] == (-15, None, 0) and 8 < values["par"][2] < 8.5


def test_the_insured_share_is_an_asset_on_every_basis(funded):
    for basis, table in (("main", "latest_policy_values"), ("prudent", "latest_basis_values")):
        _, half, whole = funded.sql(f"select epv from {table} order by policy_id")["epv"]
        row = funded.sql(
            f"select reserve, insured, assets, surplus, funding_level from latest_funding where basis = '{basis}'"
        ).row(0)
        assets = 350.321255 + half / 2 + whole
        assert row[1:] == approx((half / 2 + whole, assets, assets - row[0], assets / row[0]))


def test_scenarios_move_the_assets_and_agree_with_the_hedge_ratios(funded):
    rows = funded.sql("select scenario, reserve, assets from latest_sensitivities").rows_by_key(
        "scenario", unique=True
    )
    assert rows["shocked"] == approx((rows["five"][0], rows["five"][1] - 15))
    assert rows["five"] == approx(rows["interest_up_100bp"])
    today = funded.sql("select reserve, assets from latest_funding where basis = 'main'").row(0)
    for risk, scenario in (("interest", "rates"), ("inflation", "prices")):
        hedges = funded.sql(
            f"select liabilities, assets, ratio from latest_hedging where risk = '{risk}' order by term"
        )
        rises = [after - before for after, before in zip(rows[scenario], today, strict=True)]
        assert hedges.row(-1) == approx((*rises, rises[1] / rises[0]), rel=5e-3)
        assert hedges[:-1].sum().row(0)[:2] == approx(hedges.row(-1)[:2]) and hedges.height == 8
    years = dict(
        funded.sql(
            "select increases, sum(present_value) from latest_yearly_cash_flows group by 1"
        ).rows()
    )
    assert years.keys() == {"lpi", None} and sum(years.values()) == approx(today[0])


def test_the_surplus_is_split_controlled_and_verified(funded):
    rows = funded.sql("from surplus_movements where basis = 'main'")
    steps = dict(rows.select("step", "amount").rows())
    steps |= rows.select("assets", "liabilities").sum().row(0, named=True)
    assert steps["opening"] + steps["assets"] + steps["liabilities"] == approx(steps["closing"])
    # The shares fell by 100, and the bond that is valued on the curve paid a coupon of 2.
    assert steps["assets"] == approx(-102, abs=0.1) and "`max_asset_change`" in funded.summary
    (funded.folder / "shocked.csv").unlink()
    assert "hedging identical" in " ".join(funded.run("verify").out.split())


def test_bad_assets_are_told_by_row_and_publish_nothing(project):
    project.write(
        "assets.csv",
        ASSETS
        + "a,equity,5,,,,\nb,bond,-5,100,0.04,2030-01-01,\nc,bond,,100,4,2020-01-01,rpi\nshares,cash,x,,,,\n",
    )
    project.configure('assets.files = ["assets.csv"]\ninflation.cpi.rate = 0.02')
    said = project.refusal()
    for words in (
        "row 6, asset_id: given twice",
        "row 7, kind",
        "row 8, market_value: no spread",
        "row 9, coupon",
        "row 9, maturity_date",
        "row 9, index",
        "row 10, market_value: not a finite",
    ):
        assert f"assets.csv, {words}" in said
    assert "[policies]" not in said and not (project.out / "lake/portfolio").exists()
    project.configure(
        'assets = { files = ["assets.csv"], max_rejected = 0.6 }\ninflation.cpi.rate = 0.02'
    )
    assert "Assets read 9, rejected 5" in project.value()
    assert set(project.sql("select asset_id from rejects")["asset_id"]) == {"a", "b", "c", "shares"}


def test_a_scenarios_rate_includes_the_spread(project):
    project.write("policies.csv", "policy_id,age,annual_amount\n1,65,10000\n")
    project.write("assets.csv", HEADING + "G,bond,,150000,0.04,2045-12-31,\n")
    top = 'assets.files = ["assets.csv"]\nscenarios = [{ name = "same", rate = 0.05 }]'
    project.configure(top, interest="rate = 0.04\nspread = 0.01", analyses=["sensitivities"])
    project.value()
    same = project.sql("select reserve, assets from sensitivities where scenario = 'same'")
    assert same.row(0) == approx((135_497.90, 150_807.42), abs=0.005)


def test_a_bond_that_matures_at_a_months_end_pays_at_months_ends(project):
    project.write("assets.csv", HEADING + "T1,bond,,1000000,4%,2029-02-28,\n")
    project.configure('assets.files = ["assets.csv"]')
    project.value("2025-08-29")
    assert project.sql("select value from asset_values").item() == approx(1_021_362.94, abs=0.005)


def test_a_linked_bond_says_whether_its_nominal_has_grown(project):
    def spread(bond, setting=""):
        project.write("assets.csv", HEADING.replace("\n", ",index_ratio\n") + bond)
        project.configure(f'assets.files = ["assets.csv"]\n{setting}\ninflation.rpi.rate = 0.03')
        return list(project.doubts()) or project.sql("select spread from asset_values").item()

    bond = "L1,bond,1950000,{},1.25%,2055-11-22,rpi,{}"
    assert spread(bond.format(1_000_000, "")) == ["linked_nominal"]
    stated = spread(bond.format(1_950_000, ""), "assets.nominal_includes_growth = true")
    assert spread(bond.format(1_000_000, 1.95)) == approx(stated) and abs(stated) < 0.005
