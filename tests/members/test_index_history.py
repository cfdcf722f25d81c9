"""An index's history, as its publishers lay it out."""

from datetime import date

import pytest
from pytest import approx

from dewitt.schemas.basis_settings import InflationSettings
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.curves.index_history import read_levels

LEVELS = ((date(2024, 12, 1), 135.6), (date(2025, 1, 1), 135.4), (date(2025, 2, 1), 136.0))
ONS = """"Title","CPI INDEX 00: ALL ITEMS 2015=100"
"CDID","D7BT"
"Release date","26-03-2025"
"Important notes",
"2024","133.9"
"2024 Q4","135.2"
"2024 DEC","135.6"
"2025 JAN","135.4"
"2025 FEB","136.0"
"2026 JAN","139.0"
"""
TWO = "Title,CPI,RATE\nCDID,D7BT,D7G7\n2024,133.9,2.5\n2024 DEC,135.6,2.5\n2025 JAN,135.4,3.0\n2025 FEB,136.0,-0.1\n"
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


def read(tmp_path, text, column=None):
    (path := tmp_path / "cpi.csv").write_text(text)
    settings = InflationSettings(rate=0.0, history="cpi.csv", history_column=column)
    return read_levels(path, settings, date(2025, 12, 31))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (ONS, None),
        (TWO, "d7bt"),
        (
            "observation_date,CPIAUCNS\n2024-12-01,135.6\n2025-01-01,135.4\n2025-02-01,136.0\n2025-03-01,.\n",
            None,
        ),
        (
            f"Series Id:,CUUR0000SA0\nBase Period:,1982-84=100\n\nYear,{MONTHS},Annual,HALF1\n2024,,,,,,,,,,,,135.6,133.9,133\n2025,135.4,136.0\n",
            None,
        ),
        (
            "Series ID,Year,Period,Label,Value\nCU0,2024,M12,2024 Dec,135.6\nCU0,2024,M13,2024 Avg,133.9\nCU0,2025,M01,2025 Jan,135.4\nCU0,2025,M02,2025 Feb,136.0\n",
            None,
        ),
        (
            "series_id\tyear\tperiod\tvalue\tfootnote_codes\nA\t2024\tM12\t135.6\t\nA\t2025\tM01\t135.4\t\nA\t2025\tM02\t136.0\t\nB\t2025\tS01\t9\t\nB\t2025\tM01\t9\t\n",
            "A",
        ),
        ("Monat;Index\n2025-02;136,0\n2025-01;135,4\n2024-12;135,6\n", None),
    ],
)
def test_layouts(tmp_path, text, column):
    assert read(tmp_path, text, column) == LEVELS


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        (TWO, None, 'history_column`: "D7BT", "D7G7"'),
        (TWO, "D7G7", "row 6: not a level"),
        (TWO.replace("-0.1", "2.8"), "D7G7", "not its rates of change"),
        (ONS + '"2025 JAN","135.5"', None, "rows 8 and 11 are both for 2025-01-01"),
        ("date,level\n01/02/2025,100\n01/03/2025,100.2\n", None, "date_format"),
        (
            "date,level\n2024-11-01,1o0\n2024-12-01,101\n2025-01-01,102\n",
            None,
            "row 2: not a level",
        ),
        (
            "date,level\n2024-11-01,100\n2024-12-01,1o1\n2025-01-01,102\n",
            None,
            "row 3: not a level",
        ),
        (
            "date,level\n2024-11-01,100\n2024-12-01,101\n2025-01-01,1o2\n",
            None,
            "row 4: not a level",
        ),
        ("year,level\n2023,100\n2024,102\n", None, "no levels by date or month"),
    ],
)
def test_refusals(tmp_path, text, column, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, column)


def test_a_rise_in_prices_that_is_known_sets_the_next_increase(project):
    """Prices rose by 10% in 2025, which is beyond the cap. The movements put that down to inflation."""
    levels = {(2023 + m // 12, m % 12 + 1): 100 * 1.1 ** (max(m - 23, 0) / 12) for m in range(36)}
    project.write(
        "cpi.csv", "month,index\n" + "".join(f"{y}-{m:02},{x}\n" for (y, m), x in levels.items())
    )
    project.write(
        "policies.csv",
        "policy_id,birth_date,start_date,annual_amount,increases\nP,1955-01-01,2020-01-01,1000,lpi\n",
    )
    rule = '[increases.lpi]\nindex = "cpi"\nfloor = 0.0\ncap = 0.05\n'
    index = "[inflation.cpi]\nrate = 0.02\n"
    project.configure(rest=f"{rule}declared = {{ 2026 = 0.05 }}\n{index}")
    project.value()
    declared = project.reserve()
    project.configure(rest=f'{rule}{index}history = "cpi.csv"', analyses=["movements"])
    project.value("2025-01-31")
    project.value()
    assert project.reserve() == approx(declared, rel=1e-12)
    steps = dict(project.sql("select step, amount from latest_movements").rows())
    # In January, eleven months were expected at 2% a year, and one was known.
    expected = 1.02 ** (11 / 12) * 1.1 ** (1 / 12)
    assert steps["inflation"] == approx(declared * (1 - expected / 1.05), rel=1e-9)
    assert [steps["unexplained"], steps["inflation_basis"]] == approx([0, 0], abs=1e-7)
