"""An index's history, as its publishers lay it out."""

from datetime import date

import pytest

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
        ("year,level\n2023,100\n2024,102\n", None, "no levels by date or month"),
    ],
)
def test_refusals(tmp_path, text, column, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, column)
