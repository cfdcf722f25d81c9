"""Publishers' own files, each with a figure read from it directly."""

from collections import Counter
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from conftest import ROOT, thorough

from dewitt.schemas.basis_settings import CurveSettings, ImprovementSettings, MortalitySettings
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.basis import read_rates
from dewitt.transforms.reading.tables.catalogue import soa_folder
from dewitt.transforms.reading.tables.finding import find
from dewitt.transforms.reading.tables.improvement import improvement_scale
from dewitt.transforms.reading.tables.mortality import mortality_table

ONS = "nationallifetables3yearuk.xlsx"
PUB = "pub-2010-amount-mort-rates.xlsx"


def read(source, folder=Path(), falls=None, **options):
    choice = MortalitySettings(table=source, **options)
    found = find(source, choice, folder)
    if found.is_scale:
        return improvement_scale(found, ImprovementSettings(table=source, falls=falls, **options))
    return mortality_table(found, choice)


@pytest.mark.parametrize(
    ("name", "options", "at", "rate"),
    [
        ("usa_mltper_1x1.txt", {"where": {"Year": 2006}}, {}, 0.01679),
        ("mp-2018-rates.xlsx", {"sheet": "Male"}, {"year": 2020}, 0.0005),
        (PUB, {"sheet": "PubG-2010", "column": "male healthy retiree"}, {}, 0.00913),
        ("txtrs_improvement_scale.csv", {"where": {"gender": "male"}}, {"year": 2020}, -0.0023),
        ("Sterbetafel2022-2024.csv", {"column": "männlich"}, {}, 0.01543007),
        ("Sterbetafel2022-2024.csv", {"where": {"sex": "F"}}, {}, 0.00829459),
        ("TGF05-TGH05.xls", {"sheet": "TGH05"}, {"birth_year": 1960}, 1 - 94287 / 94702),
        (ONS, {"sheet": "2017-2019", "column": "Males"}, {}, 0.012025),
        (ONS, {"sheet": "2017-2019", "column": "Females qx"}, {}, 0.007988),
        ("t1152.csv", {}, {}, 0.00966),
        ("t1595_rp2000_male_annuitant.xlsx", {}, {}, 0.013419),
        ("t17.csv", {}, {}, 0.01145),
        ("t2583.csv", {}, {}, 0.015),
        ("PerLifeTables_M_Hist_TR2020_trimmed.csv", {"where": {"year": 2006}}, {}, 0.017446),
        ("us2006.dat", {"column": "tm", "scale": 100000}, {}, 0.01727),
        ("us_2023_Table02.xlsx", {}, {}, 0.01619645766913891),
        ("DAV1994T.csv", {"column": "qx"}, {}, 0.027073),
        ("DAV1994T.csv", {"column": "qy"}, {}, 0.013054),
        ("ibge_ambos_os_sexos.xls", {}, {}, pytest.approx(0.015426449, abs=5e-10)),
        ("table-2010cm-final.xlsx", {}, {}, pytest.approx(0.012814, abs=5e-7)),
        (
            "australia_improvement_2015-17.xlsx",
            {"column": "25yr male", "scale": 100, "falls": "negative"},
            {},
            0.029664,
        ),
        ("ag2024_male.csv", {}, {"year": 2025}, 0.010190),
        ("ag2024_male.csv", {"where": {"year": 2025}}, {}, 0.010190),
    ],
)
def test_rate_at_65(shared, name, options, at, rate):
    rates = read(name, shared / "files", **options).rates
    assert rates.filter(age=65, **at)[0, -1] == (
        pytest.approx(rate, rel=1e-12) if isinstance(rate, float) else rate
    )


def test_select_rate(shared):
    select = read("t1152.csv", shared / "files").select
    assert select.filter(selection_age=65, duration=0)["qx"].item() == 0.00206


@pytest.mark.parametrize(
    ("name", "options", "listed"),
    [
        ("usa_mltper_1x1.txt", {}, '`where` year=VALUE: "1933"'),
        (PUB, {}, '`sheet`: "PubT-2010"'),
        (ONS, {"sheet": "2017-2019"}, '`column`: "Males qx", "Females qx"'),
        ("us2006.dat", {"column": "tm"}, "`scale`"),
        ("DAV1994T.csv", {}, '`column`: "qx", "qy"'),
        *(
            (name, {"column": "Male", "where": {"year": 2019}, "scale": scale}, "not death rates")
            for name, scale in (("uk_Deaths_1x1.txt", 100000), ("uk_Exposures_1x1.txt", None))
        ),
    ],
)
def test_ambiguous_files_list_the_choices(shared, name, options, listed):
    with pytest.raises(InputError, match=listed):
        read(name, shared / "files", **options)


def test_eiopa(shared):
    settings = CurveSettings(curve="eiopa_Curves_no_VA.csv", column="Euro")
    curve = read_rates(settings, shared / "files", date(2023, 3, 31))
    assert (len(curve.terms), curve.terms[9], curve.rates[9]) == (150, 10, 0.0285)


def test_treasury_is_bootstrapped_unless_spot_is_asked_for(shared):
    def ten_years(day, **options):
        settings = CurveSettings(curve="treasury_b.csv", **options)
        curve = read_rates(settings, shared / "files", day)
        return curve.rates[curve.terms.index(10)], curve

    assert ten_years(date(2023, 10, 10), kind="spot", compounding="annual")[0] == pytest.approx(
        0.0466
    )
    rate, curve = ten_years(date(2023, 10, 10))
    assert "bootstrapped" in curve.source and not curve.notices and 0.0466 < rate < 0.0472
    assert "2023-10-06" in ten_years(date(2023, 10, 9))[1].source
    assert "stale" in ten_years(date(2023, 12, 31))[1].notices[0].message


def test_soa_tables_of_survivors_are_not_taken_for_death_rates():
    """The SOA holds TGH05 as survivors out of 1. Of men born in 1960, 94,702 reach 65, 94,287 66."""
    pytest.importorskip("pymort")
    rate = read("soa:1578").rates.filter(birth_year=1960, age=65)["qx"].item()
    assert rate == pytest.approx(1 - 94287 / 94702)


TRUE_REASONS = (
    "not mortality",
    "abridged",
    "several tables",
    "not by year of age",
    "survivors rise",
)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("every", [15, thorough(1)])
def test_soa_tables_load_as_pymort_reads_them_or_are_refused(every):
    pymort = pytest.importorskip("pymort.XML")
    outcomes = Counter()
    for path in sorted(soa_folder().glob("t*.xml"))[::every]:
        try:
            table = read(str(path))
        except InputError as error:
            reasons = [reason for reason in TRUE_REASONS if reason in str(error)]
            assert reasons, error
            outcomes[reasons[0]] += 1
            continue
        is_scale = "rate" in table.rates.columns
        outcomes["scales" if is_scale else "tables"] += 1
        theirs = pymort.MortXML(path.read_text("utf-8")).Tables
        values = theirs[-1].Values["vals"]
        if values.max() > 1:
            survivors = table.rates.select(qx=(1 - pl.col("qx")).cum_prod())["qx"] * values.iloc[0]
            assert list(survivors) == pytest.approx(list(values)[1 : len(survivors) + 1]), path
            continue
        if "birth_year" in table.rates.columns and values.median() > 0.5:
            survivors = values.to_dict()
            for year, age, rate in table.rates.rows():
                assert abs(1 - survivors[age + 1, year] / survivors[age, year] - rate) < 1e-12, path
            continue
        assert is_scale or (table.rates.filter(age=50)["qx"] < 0.5).all(), path
        keys = [name for name in ("age", "year", "birth_year") if name in table.rates.columns]
        ours = {
            row[:-1] if keys[1:] else row[0]: row[-1]
            for row in table.rates.select(*keys, pl.last()).rows()
        }
        late = 15 * (path.stem in ("t3601", "t3602", "t3603", "t3604"))
        assert ours == (values.set_axis(values.index + late) if late else values).to_dict(), path
        if not is_scale and table.select is not None:
            select = theirs[0].Values["vals"]
            if select.index.nlevels == 1:
                assert dict(table.select.drop("duration").rows()) == select.to_dict(), path
                continue
            # The last select rates lead on to the ultimate ones, so neither is at the wrong ages.
            last = table.select.filter(pl.col("duration") == pl.max("duration"))
            both = last.with_columns(age=pl.col("selection_age") + pl.col("duration")).join(
                table.rates, on="age"
            )
            assert 0.55 < (both["qx"] / both["qx_right"]).median() < 1.25, path
            first = select.index.get_level_values(1).min()
            attained = "[x-t]" in theirs[0].MetaData.TableDescription or path.stem == "t2360"
            published = select.to_dict()
            for age, duration, rate in table.select.rows():
                assert rate == published[age + duration * attained, duration + first], path
    assert outcomes["scales"] and outcomes["tables"] > 1500 / every
    if every == 1:
        assert outcomes["scales"] == 57 and outcomes["tables"] >= 1650
        assert f"{outcomes['tables']:,}" in (ROOT / "docs/reference/inputs.md").read_text("utf-8")
