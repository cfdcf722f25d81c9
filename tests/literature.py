"""Others' figures beside dewitt's. The tests check them, and docs/validation.md prints them."""

from dataclasses import dataclass
from datetime import date
from functools import partial

import polars as pl

import dewitt
from dewitt import Annuity, Lifetime, formulas

JANUARY = date(2025, 1, 1)


@dataclass(frozen=True)
class Figure:
    name: str
    expected: str
    computed: float
    tolerance: float | None = None
    is_published: bool = True

    @property
    def decimals(self):
        return len(self.expected.partition(".")[2])

    @property
    def agrees(self):
        """To the last printed digit, unless a tolerance is stated."""
        allowed = self.tolerance or max(0.501 * 10**-self.decimals, 1e-12 * self.computed)
        return abs(self.computed - float(self.expected)) <= allowed


# For a figure that nobody has published, and that was worked out without dewitt.
calculated = partial(Figure, is_published=False)


def number(expression):
    return pl.select(expression).item()


def standard_ultimate():
    table = dewitt.basis("sult", 0.05)
    law = dewitt.basis(dewitt.makeham(0.00022, 0.0000027, 1.124), 0.05)

    def at_50(**terms):
        return Annuity(table, date=JANUARY, age=50, **terms).epv

    continuous_20, continuous_50 = (
        Annuity(law, age=age, frequency="continuous") for age in (20, 50)
    )
    twin = formulas.annuity_from_insurance(0.45, 0.05), formulas.annuity_variance(0.45, 0.22, 0.05)
    return [
        Figure("Whole life", "17.024534933684702", at_50()),
        Figure("In arrears", "16.024534933684702", at_50(timing="arrears")),
        Figure("10 years certain and life", "17.077353318594994", at_50(guarantee_years=10)),
        Figure("Deferred 10 years", "8.96953164295094", at_50(deferred_years=10)),
        Figure("Increasing 1 to 10", "40.9536356665489", at_50(term_years=10, escalation_amount=1)),
        Figure(
            "Decreasing 10 to 1", "47.65140053152248", at_50(annual_amount=10, escalation_amount=-1)
        ),
        Figure("10 years certain", "8.107821675644052", at_50(term_years=10, guarantee_years=10)),
        Figure("Temporary 10 years", "8.055003290733762", at_50(term_years=10)),
        Figure("Temporary 5 years", "4.534416095954249", at_50(term_years=5)),
        Figure(
            "Deferred 5, then 5 years", "3.520587194779506", at_50(deferred_years=5, term_years=5)
        ),
        Figure(
            "Age 20: 75th percentile of the lifetime",
            "74.0235116673",
            Lifetime(law, age=20).quantile(0.75),
        ),
        Figure(
            "Age 20: the same of the continuous annuity",
            "19.9423785295",
            continuous_20.quantile(0.75),
        ),
        Figure("Age 20: median lifetime", "68.0097220064", Lifetime(law, age=20).median),
        calculated(
            "Age 20: median annuity-due (69 payments)",
            f"{21 * (1 - 1.05**-69):.10f}",
            Annuity(law, age=20).median,
        ),
        calculated("Continuous: EPV", "16.5203732076", continuous_50.epv, 1e-8),
        calculated("Continuous: variance", "6.7186183932", continuous_50.variance, 1e-8),
        Figure(
            "SOA sample question 5.6: fund for 100 lives",
            "1200.6946732201702",
            number(formulas.normal_fund(*twin, 100)),
        ),
    ]


SKOOG_CIECKA = """
0 75.1 78.5 38.4 39.2 39.9
10 65.8 69.5 36.2 36.9 37.9
20 56.1 59.5 33.2 34.0 35.1
30 46.9 49.5 29.9 30.7 31.7
40 37.6 39.5 25.9 26.8 27.6
50 28.8 30.5 21.5 22.2 23.2
60 20.7 21.5 16.7 17.3 17.8
70 13.6 13.5 11.9 12.3 12.2
80 7.8 7.5 7.4 7.7 7.4
90 4.1 3.5 4.3 4.4 3.8
"""


def skoog_ciecka():
    ours = dewitt.factors(dewitt.basis("us2006_male", 0.02), range(0, 100, 10), mid_year=True)
    names = ("life_expectancy", "median_lifetime", "epv", "certain_to_expectancy", "median")
    rows = {}
    for line, row in zip(
        SKOOG_CIECKA.strip().splitlines(), ours.iter_rows(named=True), strict=True
    ):
        age, *cells = line.split()
        rows[age] = [
            Figure(name, cell, row[name], 1e-9 if name == "median_lifetime" else 0.06)
            for name, cell in zip(names, cells, strict=True)
        ]
    return rows


VARIANCES = {
    65: "20.403 13.272 3.656 8.575 7.848 4.006",
    75: "18.976 8.285 0.732 11.051 8.093 1.238",
    85: "13.114 2.336 0.023 10.277 3.565 0.046",
    95: "6.580 0.177 0.000 6.255 0.336 0.000",
}
VARIATION = {
    65: "32.9 25.7 12.2 18.0 17.2 12.0",
    75: "43.4 25.7 5.9 26.5 22.3 7.5",
    85: "55.6 16.6 1.1 37.3 19.2 1.5",
    95: "63.7 4.9 0 45.9 6.7 0",
}
HATTENDORFF = {
    65: "13.058 18.948 20.309 20.403",
    75: "15.218 18.735 18.976",
    85: "12.273 13.114",
    95: "6.580",
}


def blend_d():
    return dewitt.basis("1983a_blend_d", 0.04)


def nesbitt_rosenberg(published, column, scale=1):
    forms = {
        f"{'pair' if pair else 'life'}{f', {years} certain' if years else ''}": dewitt.factors(
            blend_d(), published, pair=pair, guarantee_years=years
        )[column]
        for pair in (False, True)
        for years in (0, 10, 20)
    }
    return {
        age: [
            Figure(name, cell, scale * forms[name][at])
            for name, cell in zip(forms, cells.split(), strict=True)
        ]
        for at, (age, cells) in enumerate(published.items())
    }


def hattendorff():
    rows = {}
    for age, cells in HATTENDORFF.items():
        annuity, ends = Annuity(blend_d(), age=age), [end for end in (75, 85, 95, 200) if end > age]
        rows[age] = [
            Figure(
                f"to {end}" if end < 200 else "for life", cell, annuity.variance_within(end - age)
            )
            for end, cell in zip(ends, cells.split(), strict=True)
        ]
    return rows


def years_of_death():
    one = Lifetime(blend_d(), age=65).deaths_by_year()["dying"]
    pair = Lifetime(blend_d(), age=65, age_2=65, status="last_survivor").deaths_by_year()["dying"]
    return [
        *(Figure(f"Dying in year {year}", f"0.0{10 + year}", one[year]) for year in range(5)),
        Figure("Dying in year 50", "0.000000297", one[50]),
        Figure("The last of a pair dying in year 50", "0.000000593", pair[50]),
    ]


def benefits():
    def increase(cap):
        basis = dewitt.basis(
            "sult",
            0.0,
            inflation={"rpi": {"rate": 0.03, "volatility": 0.015}},
            increases={"lpi": {"index": "rpi", "floor": 0.0, "cap": cap}},
        )
        return 100 * (
            Annuity(basis, JANUARY, age=65, increases="lpi").instalments()["payment"][1] - 1
        )

    def reviewed(months):
        rule = {"rate": 0.0, "on": "04-08", "first": "proportionate", "declared": {2024: 0.067}}
        basis, start = (
            dewitt.basis("sult", 0.0, increases={"order": rule}),
            date(2023, 16 - months, 8),
        )
        return 100 * (
            Annuity(basis, start, age=65, increases="order").instalments()["payment"][1] - 1
        )

    deferred = {"age": 55, "age_2": 52, "deferred_years": 10, "survivor_share": 0.5}
    return [
        calculated("Expected increase, %, held in 0 to 5%", "2.940214", increase(0.05)),
        calculated("The same in 0 to 2.5%", "2.117043", increase(0.025)),
        Figure("First increase in 2024 after 6 months, %", "3.35", reviewed(6)),
        Figure("The same after 9 months", "5.025", reviewed(9)),
        *(
            calculated(
                f"Death in deferment: `{rule}`",
                epv,
                Annuity(
                    dewitt.basis("sult", 0.05), JANUARY, **deferred, death_in_deferment=rule
                ).epv,
            )
            for rule, epv in (
                ("nothing", "8.694336"),
                ("start", "8.838178"),
                ("immediately", "8.881922"),
            )
        ),
    ]


def statutory():
    def rate_at_30(year):
        life = Lifetime(basis, date(year, 1, 1), age=30)
        return 1000 * (1 - life.survival(1))

    iar = dewitt.mortality("iam2012_male", improvement="g2_male", base_year=2012, decimals=6)
    basis = dewitt.basis(iar, 0.05)
    irs = dewitt.basis(
        dewitt.mortality("soa:3161", before_start="soa:3160"),
        {"segment_rates": [0.0507, 0.0609, 0.0656]},
    )
    monthly = {"date": date(2009, 1, 1), "frequency": 12}
    return [
        *(
            Figure(f"2012 IAR, male 30, per 1,000 in {year}", rate, rate_at_30(year), 1e-9)
            for year, rate in ((2012, "0.741"), (2013, "0.734"), (2014, "0.726"))
        ),
        calculated(
            "2012 IAR, male 65 in 2012, in arrears at 5%",
            "12.755368",
            Annuity(basis, date(2012, 1, 1), age=65, timing="arrears").epv,
        ),
        calculated(
            "Segment rates: male 72, 1,200 a year",
            "10527.65",
            Annuity(irs, **monthly, age=72, annual_amount=1200).epv,
        ),
        calculated(
            "Male 46, 23,000 a year from 65",
            "68350.32",
            Annuity(irs, **monthly, age=46, annual_amount=23_000, deferred_years=19).epv,
        ),
    ]


def members():
    """ALTAM sample questions 43 and 44, whose published answers use the 11/24 rule."""
    terms = {"retirement_age": 65, "frequency": 12}
    pay = {15: 0.03, 25: (1.03**15 * 1.025**10) ** (1 / 25) - 1}
    sections = {"inflation": {"pay": {"curve": pay}}, "increases": {"pay": {"index": "pay"}}}
    basis = dewitt.basis("sult", 0.05, **sections, actives=[{"accrual": 0.02, "growth": "pay"}])
    member = Annuity(basis, JANUARY, age=40, service=20, salary=110_000, **terms)
    plan = {
        "age": [35, 60, 70],
        "count": [20, 5, 1],
        "salary": [45_000, 62_000, None],
        "service": [8, 25, None],
        "annual_amount": [None, None, 32_000],
    }
    basis = dewitt.basis("sult", 0.05, actives=[{"accrual": 0.02}])
    total = dewitt.value(pl.DataFrame(plan | terms), basis, JANUARY)["epv"].sum()
    return [
        Figure("Question 43: the liability", "322989.50", member.epv, 5e-4 * member.epv),
        Figure(
            "Question 43: the service cost",
            "16149.48",
            member.service_cost,
            5e-4 * member.service_cost,
        ),
        Figure("Question 44: the plan's liability", "2340094", total, 5e-4 * total),
        calculated("The same, with instalments summed exactly", "2339076.06", total),
    ]


SETS = {
    "members": members,
    "statutory": statutory,
    "benefits": benefits,
    "standard-ultimate": standard_ultimate,
    "skoog-ciecka": skoog_ciecka,
    "variances": lambda: nesbitt_rosenberg(VARIANCES, "variance"),
    "variation": lambda: nesbitt_rosenberg(VARIATION, "coefficient_of_variation", 100),
    "hattendorff": hattendorff,
    "years-of-death": years_of_death,
}
