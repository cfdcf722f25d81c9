"""What the commands write and where, and how they end."""

from datetime import datetime

import openpyxl
import polars as pl

from dewitt.transforms.lake.exports import export


def in_a_sheet(rows, folder):
    export(pl.DataFrame(rows), folder / "a.xlsx")
    return list(openpyxl.load_workbook(folder / "a.xlsx").active.rows)


def test_text_that_looks_like_markup_stays_text(tmp_path):
    texts = ["<r><t>A1</t></r>", "<r>&</r>"]
    rows = in_a_sheet({texts[0]: texts[1:]}, tmp_path)
    assert [cell.value for (cell,) in rows] == texts


def test_a_timestamp_shows_its_time_in_a_sheet(tmp_path):
    moment = datetime(2025, 12, 31, 2, 30, 15)
    timed, day = in_a_sheet({"started_at": [moment], "day": [moment.date()]}, tmp_path)[1]
    assert (timed.value, timed.number_format) == (moment, "yyyy-mm-dd hh:mm:ss")
    assert day.number_format == "yyyy-mm-dd"
