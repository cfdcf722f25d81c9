"""The demonstration's files: a year of month ends."""

from datetime import date
from pathlib import Path

import polars as pl

from dewitt.schemas.policies import DEATH_DATES

from . import (
    ACTUAL_INFLATION,
    DATES,
    FILES,
    later,
    staff,
    synthetic_book,
    with_benefits,
    write_history,
)

MONTH_ENDS: list[date] = pl.date_range(*DATES, "1mo", eager=True).dt.month_end().to_list()
POLICIES, MEMBERS = 6_000, 150
LONGEST_DELAY_DAYS = 75
# The assets, in hundreds of thousands. The bonds match most of the payments.
FIXED = {2028: 780, 2032: 1200, 2037: 1290, 2045: 1350, 2060: 750}
LINKED = {2030: 390, 2036: 600, 2046: 780, 2062: 450}
SHARES = (1140, 1185, 1170, 1115, 1090, 1160, 1190, 1225, 1210, 1240, 1285, 1260, 1275)
CASH, CASH_A_MONTH = 480, 11


def write_demo(folder: Path) -> None:
    for name in ("extracts", "assets"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "curves.csv").write_bytes((FILES / "curves.csv").read_bytes())
    write_history(folder)
    book = with_benefits(synthetic_book(POLICIES, DATES[0]), DATES[0])
    members = staff.staff(MEMBERS, DATES[0])
    for month, day in enumerate(MONTH_ENDS):
        if month:
            book, members = later(book, day, 1, seed=month), staff.a_month_later(members, day)
        extract = pl.concat([_as_known(book, day), members], how="diagonal_relaxed")
        extract.write_csv(folder / "extracts" / f"{day}.csv")
        (folder / "assets" / f"{day}.csv").write_text(_assets(month), "utf-8")


def _as_known(book: pl.DataFrame, day: date) -> pl.DataFrame:
    """Deaths are reported late, and each sale has a premium from a rough scale by age."""
    if day == DATES[0]:
        return book
    delay = pl.duration(days=pl.col("policy_id").str.slice(1).cast(pl.Int64) % LONGEST_DELAY_DAYS)
    age = (pl.col("issue_date") - pl.col("birth_date")).dt.total_days() / 365.25
    price = pl.min_horizontal(0.48 * (108 - age), 0.42 * (age - 20))
    return book.with_columns(
        *(pl.when(pl.col(name) + delay <= day).then(name) for name in DEATH_DATES),
        premium=(price * pl.col("annual_amount")).round(2),
    )


def _assets(month: int) -> str:
    prices, unit = (1 + ACTUAL_INFLATION) ** (month / 12), 100_000
    rows = [
        "asset_id,kind,market_value,nominal,coupon,maturity_date,index",
        f"Cash,cash,{(CASH + month * CASH_A_MONTH) * unit},,,,",
        f"Shares,growth,{SHARES[month] * unit},,,,",
        *(f"Fixed {year},bond,,{held * unit},0.045,{year}-12-07," for year, held in FIXED.items()),
        *(
            f"Linked {year},bond,,{held * prices * unit:.0f},0.0125,{year}-11-22,rpi"
            for year, held in LINKED.items()
        ),
    ]
    return "\n".join([*rows, ""])
