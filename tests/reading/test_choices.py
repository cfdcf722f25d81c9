"""Every choice that a message offers works when it is given back."""

import re
from datetime import date

import pytest
from conftest import thorough
from spreadsheets import workbook

from dewitt.schemas.basis_settings import CurveSettings, ImprovementSettings, MortalitySettings
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.basis import read_rates
from dewitt.transforms.reading.tables import finding
from dewitt.transforms.reading.tables.improvement import improvement_scale
from dewitt.transforms.reading.tables.mortality import mortality_table

OFFER = re.compile(r"Choose with `(\w+)`(?: (\w+)=\w+)?[^:]*: ((?:\"[^\"]*\"(?:, )?|…, )*)")


def table(path, options):
    choice = MortalitySettings(table=path.name, **options)
    found = finding.find(path.name, choice, path.parent)
    if found.is_scale:
        return improvement_scale(found, ImprovementSettings(table="", **options))
    return mortality_table(found, choice)


def curve(path, options):
    return read_rates(CurveSettings(curve=path.name, **options), path.parent, date(2026, 12, 1))


def follow(read, path, options, most=100):
    """Take each way that the messages offer, and count those that end in a result."""
    try:
        read(path, options)
    except InputError as error:
        offer = OFFER.search(str(error))
        assert offer, (options, error)
    else:
        return 1
    setting, key, choices = offer[1], offer[2], re.findall(r'"([^"]*)"', offer[3])
    assert choices and all(choices)
    results = 0
    for choice in dict.fromkeys(choices[:most] + choices[-1:]):
        given = {**options.get("where", {}), key: choice} if key else choice
        assert options.get(setting) != given
        results += follow(read, path, options | {setting: given}, most)
    return results


TWO_BLOCKS = "Smokers, 2020\nage,qx\n60,0.1\n61,1\n\nOthers\nage,qx\n60,0.2\n61,1"
MONTHS = ",2024,,2025,\nterm,Nov,Dec,Nov,Dec\n1,0.01,0.02,0.03,0.04"


@pytest.mark.parametrize(
    ("read", "content", "options", "results"),
    [
        (table, "age,,\n60,0.1,0.2\n61,1,1", {}, 2),
        (table, "age,qx,qx\n60,0.1,0.2\n61,1,1", {"column": "nonsense"}, 2),
        (table, TWO_BLOCKS, {}, 2),
        (table, TWO_BLOCKS, {"where": {"table": "nonsense"}}, 2),
        (table, "age,Male qx,Male lx\n60,0.1,100\n61,1,90", {"where": {"sex": "F"}}, 1),
        (
            table,
            "age,sex,year,qx\n60,M,2000,0.1\n60,F,2000,0.2\n60,M,2001,0.3\n60,F,2001,0.4",
            {},
            4,
        ),
        (table, "x,1,2,Ultimate\n60,0.1,0.2,0.5\n61,0.15,0.25,1", {"column": "nonsense"}, 2),
        (table, workbook([["age", "a", "b"], [60, 0.1, 0.2], [61, 1, 1]], ["B"]), {}, 4),
        (curve, MONTHS, {"column": "Dec"}, 4),
        (curve, "1,0.01,0.02\n2,0.01,0.03", {}, 2),
        (curve, "term,rate,rate\n1,0.01,0.02", {}, 2),
        (curve, "term,+1%,-1%,forward\n1,0.01,0.02,0.03", {"scale": "decimal"}, 2),
        (curve, ",1Y,2Y\n,0.01,0.02\nEuro,0.01,0.03", {}, 2),
        (curve, "Date,A1,A2,B1,B2\n2025-12-31,0.01,0.02,0.03,0.04", {"column": "A2"}, 2),
    ],
    ids=range(14),
)
def test_made_files(tmp_path, read, content, options, results):
    (path := tmp_path / "f.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    assert follow(read, path, options) == results


@pytest.mark.parametrize(
    ("read", "name", "options"),
    [
        (table, "DAV1994T.csv", {}),
        (table, "Sterbetafel2022-2024.csv", {}),
        (table, "us2006.dat", {"scale": 100000}),
        (table, "australia_improvement_2015-17.xlsx", {"scale": 100}),
        (curve, "boe_nominal.xlsx", {}),
        thorough(curve, "eiopa_Curves_no_VA.csv", {}),
        (curve, "tnc_13_17.xls", {"column": "Dec"}),
        thorough(curve, "boe_inflation.xlsx", {}),
        *(
            thorough(table, name, {})
            for name in (
                "usa_mltper_1x1.txt",
                "mp-2018-rates.xlsx",
                "pub-2010-amount-mort-rates.xlsx",
                "txtrs_improvement_scale.csv",
                "TGF05-TGH05.xls",
                "nationallifetables3yearuk.xlsx",
                "PerLifeTables_M_Hist_TR2020_trimmed.csv",
            )
        ),
    ],
)
def test_publishers_files(shared, read, name, options):
    assert follow(read, shared / "files" / name, options, most=6) > 1
