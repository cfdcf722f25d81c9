"""Tables that could be taken for others."""

import math
from datetime import date

import pytest
from pytest import approx

import dewitt

AGES = range(60, 111)
MEN = {age: round(0.008 * math.exp(0.085 * (age - 60)), 6) for age in AGES}
WOMEN = {age: round(0.6 * rate, 6) for age, rate in MEN.items()}


def survivors(rates):
    return {age: round(1e5 * math.prod(1 - rates[x] for x in range(60, age)), 3) for age in AGES}


def read(tmp_path, header, *columns, **options):
    rows = (",".join(str(c[age] if c else "") for c in columns) for age in AGES)
    (path := tmp_path / "t.csv").write_text("\n".join([header, *rows]), "utf-8")
    return dict(dewitt.table(path, **options).rates.rows())


AGE = {age: age for age in AGES}


@pytest.mark.parametrize(
    ("one", "other", "figures"),
    [
        ("qx", "qy", (MEN, WOMEN)),
        ("lx", "ly", (survivors(MEN), survivors(WOMEN))),
        ("qx", "Frauen", (MEN, WOMEN)),
        ("qx men", "lx women", (MEN, survivors(WOMEN))),
    ],
)
@pytest.mark.filterwarnings("ignore:.*stops at")
def test_two_columns_that_differ_are_refused(tmp_path, one, other, figures):
    header = f"age,{one},{other}"
    with pytest.raises(dewitt.InputError, match=f'"{one}", "{other}"'):
        read(tmp_path, header, AGE, *figures)
    assert read(tmp_path, header, AGE, *figures, column=other)[65] == approx(WOMEN[65], rel=1e-5)


def test_other_views_of_one_table_and_other_figures_are_no_rivals(tmp_path):
    trend = dict.fromkeys(AGES, 0.015)
    assert read(tmp_path, "age,lx,qx,trend", AGE, survivors(MEN), MEN, trend) == MEN


@pytest.mark.parametrize(
    "names",
    ["Hombres,Mujeres", "Homens,Mulheres", "Männer,Frauen", "Hommes,Femmes", "Mannen,Vrouwen"],
)
@pytest.mark.parametrize("form", ["{},,,{},\nEdad,qx,,Edad,qx", "Idade {},qx,,Idade {},qx"])
def test_a_sex_above_the_ages(tmp_path, names, form):
    header, columns = form.format(*names.split(",")), (AGE, MEN, None, AGE, WOMEN)
    assert read(tmp_path, header, *columns, where={"sex": "F"}) == WOMEN
    assert read(tmp_path, header, *columns, column="male") == MEN


def test_ages_in_panels(tmp_path):
    rows = [f"{a},{MEN[a]},,{a + 17},{MEN[a + 17]},,{a + 34},{MEN[a + 34]}" for a in range(60, 77)]
    (path := tmp_path / "t.csv").write_text("\n".join(["Males", "x,qx,,x,qx,,x,qx", *rows]))
    assert dict(dewitt.table(path).rates.rows()) == MEN


def test_portuguese_headings(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "Idades;Probabilidades de Morte (Por Mil)\n78;47,5\n79;51,3\n80 ou mais;1000"
    )
    with pytest.warns(UserWarning, match="rate of 1 at age 80"):
        assert dict(dewitt.table(path).rates.rows()) == {78: 0.0475, 79: 0.0513, 80: 1}


@pytest.mark.parametrize("scale", [None, 100_000])
@pytest.mark.parametrize("title", ["", "Utopia, Deaths (period 1x1)\n\n"])
def test_counts_are_not_rates_at_any_scale(tmp_path, title, scale):
    deaths = {age: alive * MEN[age] for age, alive in survivors(MEN).items()}
    with pytest.raises(dewitt.InputError, match="not death rates") as refusal:
        read(tmp_path, f"{title}Age,Male", AGE, deaths, scale=scale)
    assert "`scale`" not in str(refusal.value)


def test_the_death_rates_of_the_hmd_are_central(tmp_path):
    rates = read(tmp_path, "Utopia, Death rates (period 1x1)\n\nAge,Male", AGE, MEN)
    assert rates[90] == approx(MEN[90] / (1 + MEN[90] / 2))


def test_am92_as_in_formulae_and_tables():
    pytest.importorskip("pymort")
    select, ultimate = (dewitt.table("soa:2360", column=name) for name in (None, "ultimate"))
    assert round(dewitt.Annuity(dewitt.basis(select, 0.04), age=50).epv, 3) == 17.454
    assert round(dewitt.Annuity(dewitt.basis(ultimate, 0.04), age=30).epv, 3) == 21.834


def test_ultimate_rates_that_the_soa_lists_by_age_at_selection():
    pytest.importorskip("pymort")
    assert dewitt.table("soa:3601").rates.row(-1) == (105, 0.43536)


def test_each_life_follows_its_diagonal(project):
    rows = (
        f"{age},"
        + ",".join(
            f"{0.5 - (year - 2025) / 200 + (age - 110) / 10:.3f}" for year in range(2025, 2061)
        )
        for age in (110, 111, 112)
    )
    project.write("t.csv", "\n".join(["age," + ",".join(map(str, range(2025, 2061))), *rows]))
    project.write("policies.csv", "policy_id,age,annual_amount,age_rating\nA,110,1,0\nB,109,1,1\n")
    project.configure(interest="rate = 0", mortality='table = "t.csv"')
    for day, (a, b, c) in (
        ("2030-01-01", (0.475, 0.57, 0.665)),
        ("2060-01-01", (0.325, 0.425, 0.525)),
    ):
        project.value(day)
        expected = 1 + (1 - a) * (1 + (1 - b) * (1 + (1 - c)))
        assert project.sql("select epv from latest_policy_values")["epv"].to_list() == approx(
            [expected] * 2
        )
    assert project.run("verify").status == 0


def test_years_that_could_be_either_need_a_setting(tmp_path):
    with pytest.raises(dewitt.InputError, match="`years`"):
        read(tmp_path, "age,1960,1961", AGE, MEN, WOMEN)
    assert dewitt.table(tmp_path / "t.csv", years="birth").by == ["birth_year"]
    with pytest.warns(UserWarning, match="ends in 1961"):
        assert dewitt.table(tmp_path / "t.csv", years="calendar").by == ["year"]


def test_a_scale_whose_falls_are_negative(tmp_path, recwarn):
    (tmp_path / "change.csv").write_text("Age,Change (%)\n60,-1.5\n61,-1.5")
    (tmp_path / "fall.csv").write_text("age,rate\n60,0.015\n61,0.015")
    epvs = [
        dewitt.Annuity(
            dewitt.basis(dewitt.mortality("sult", improvement=scale, base_year=2012), 0.04),
            date(2025, 1, 1),
            age=65,
        ).epv
        for scale in (
            {"table": str(tmp_path / "change.csv"), "falls": "negative"},
            str(tmp_path / "fall.csv"),
        )
    ]
    assert epvs[0] == epvs[1] and UserWarning not in [own.category for own in recwarn]


def test_headings_centred_over_their_columns(tmp_path):
    columns = (AGE, survivors(MEN), MEN, survivors(WOMEN), WOMEN)
    assert (
        read(tmp_path, ",,Males,,Females\nAge,lx,qx,lx,qx", *columns, where={"sex": "F"}) == WOMEN
    )


@pytest.mark.parametrize(("men", "women"), [("Mx", "Fx"), ("m", "w"), ("H", "M")])
def test_initials_are_neither_symbols_nor_guessed_at(tmp_path, men, women):
    for options in ({}, {"where": {"sex": "M"}})[: 1 + (men == "H")]:
        with pytest.raises(dewitt.InputError, match=f'"{men}", "{women}"'):
            read(tmp_path, f"Age,{men},{women}", AGE, MEN, WOMEN, **options)
    assert read(tmp_path, f"Age,{men},{women}", AGE, MEN, WOMEN, column=men) == MEN


@pytest.mark.parametrize("heading", ["mu_x", "Fuerza de mortalidad", "l[x]", "qx+2"])
def test_other_functions_of_age_are_refused(tmp_path, heading):
    with pytest.raises(dewitt.InputError, match="not death rates"):
        read(tmp_path, f"x,{heading}", AGE, MEN)


@pytest.mark.parametrize("spell", [str, str.upper, str.lower, str.title])
@pytest.mark.parametrize(
    "title",
    ["Ruritania: Death rates (period 1x1)", "Death rates 1x1", "Central death rates", "Rates (Mx)"],
)
def test_a_title_says_that_rates_are_central_in_any_case(tmp_path, title, spell):
    found = read(tmp_path, spell(f"{title}\nAge,Male,Female"), AGE, MEN, WOMEN, column="male")
    assert found[85] == approx(MEN[85] / (1 + MEN[85] / 2))


def test_death_rates_of_no_stated_kind_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="may be central rates"):
        assert read(tmp_path, "Death Rates\nAge,Male", AGE, MEN) == MEN


def select_rate(attained, duration):
    return round(MEN[attained] * (0.6 + 0.2 * duration), 6)


def long_select(*names):
    cells = [
        {
            "Issue Age": x,
            "Attained Age": x + t,
            "Age": x + t,
            "Duration": t + 1,
            "qx": select_rate(x + t, t),
        }
        for x in range(60, 109)
        for t in range(3)
    ]
    return [names, *([row[name] for name in names] for row in cells)]


def wide_select(age):
    return [(age, 0, 1, 2), *((x, *(select_rate(x, t) for t in range(3))) for x in AGES)]


@pytest.mark.parametrize(
    ("rows", "marked"),
    [
        (long_select("Issue Age", "Attained Age", "Duration", "qx"), True),
        (long_select("Attained Age", "Issue Age", "Duration", "qx"), True),
        (long_select("Attained Age", "Duration", "qx"), True),
        (wide_select("ATTAINED AGE"), True),
        (long_select("Age", "Duration", "qx"), False),
        (wide_select("Age"), False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*stops at")
def test_a_select_table_is_read_by_the_right_age(tmp_path, rows, marked):
    (path := tmp_path / "t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    table = dewitt.table(path, select_by=None if marked else "attained_age")
    rates = table.select.filter(selection_age=70).sort("duration")["qx"].to_list()
    assert rates == [select_rate(70 + t, t) for t in range(3)] and not table.notices
    assert dict(table.rates.rows())[80] == MEN[80]
    if not marked:
        with pytest.warns(UserWarning, match="may be attained ages"):
            dewitt.table(path)
