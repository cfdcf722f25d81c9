"""Books and configurations that differ from the ordinary mixed run in one way each."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import workloads

from dewitt.transforms import sample

_ROW, _IS_COUPLE = pl.int_range(pl.len()), pl.col("sex_2").is_not_null()


@dataclass(frozen=True)
class Case:
    """Its run may take `most` times as long as the ordinary one, and twice the memory."""

    most: float
    columns: Callable[[pl.DataFrame], pl.DataFrame] = lambda book: book
    keys: str = ""
    tables: str = ""
    files: int = 1

    def write(self, folder: Path, size: int, analyses: bool) -> Path:
        config = workloads.configure(folder, analyses, self.keys)
        text = config.read_text().replace("{date}.csv", "extracts/*.csv")
        before, entries, after = text.partition("[[mortality]]")
        config.write_text(f"{before}{self.tables}\n{entries}{after}")
        (folder / "extracts").mkdir()
        book = self.columns(workloads.book("mixed", size))
        for number, rows in enumerate(book.iter_slices(-(-size // self.files))):
            rows.write_csv(folder / "extracts" / f"{number}.csv")
        sample.write_history(folder)
        return config


def _with(**columns: object) -> Callable[[pl.DataFrame], pl.DataFrame]:
    return lambda book: book.with_columns(**columns)


def _tranches(count: int) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """The first 4,000 couples become members with so many policies each."""

    def with_life_ids(book: pl.DataFrame) -> pl.DataFrame:
        among = _IS_COUPLE.cum_sum().cast(pl.Int64) - 1
        return book.with_columns(life_id=pl.when(_IS_COUPLE, among < 4000).then(among // count))

    return with_life_ids


def _each(count: int, text: Callable[[int], str]) -> str:
    return "\n".join(map(text, range(count)))


ORDINARY = Case(1)
BENEFITS = {
    "constant force": Case(2, keys='fractional_ages = "constant_force"'),
    "all paid continuously": Case(2, _with(frequency=pl.lit("continuous"))),
    "all with a death benefit": Case(2, _with(death_benefit=5000)),
    "every couple with a pop-up": Case(2, _with(member_share=pl.when(_IS_COUPLE).then(1.1))),
    "all with a cash refund": Case(
        3,
        _with(refund=pl.lit("cash"), refund_amount=20 * pl.col("annual_amount"), guarantee_years=0),
    ),
}
GROWTH = {
    "twenty scenarios": Case(
        1.3,
        tables=_each(
            10,
            lambda n: (
                f'[[scenarios]]\nname = "interest {n}"\ninterest_shift = {(n + 1) / 1000}\n'
                f'[[scenarios]]\nname = "q {n}"\nmortality_multiplier = {(91 + 2 * n) / 100}'
            ),
        ),
    ),
    "eight policies to a life_id": Case(3, _tranches(8)),
    "500 policies to a life_id": Case(3, _tranches(500)),
    "a segment with 300 values": Case(2, _with(product=_ROW % 300)),
    "a segment with 3,000 values": Case(3, _with(product=_ROW % 3000)),
    "200 increase rules": Case(
        3,
        _with(increases=pl.format("rule{}", _ROW % 200), escalation_rate=None),
        tables="[increases]\n" + _each(200, lambda n: f"rule{n} = {{ rate = {n / 4000} }}"),
    ),
    "200 mortality entries": Case(
        3,
        _with(scheme=pl.format("S{}", _ROW % 200)),
        tables=_each(
            200,
            lambda n: (
                f'[[mortality]]\nwhen = {{ scheme = "S{n}" }}\ntable = "iam2012_male"\n'
                f'improvement = "g2_male"\nbase_year = 2012\nmultiplier = {0.8 + n / 500:.3f}'
            ),
        ),
    ),
    "2,000 extracts": Case(3, files=2000),
}
# What each may add, in valuations of the book.
ADDITIONS = {
    "a named basis": Case(1, tables="[bases.other]\ninterest.rate = 0.05"),
    "capital and the trend": Case(
        1,
        tables="[capital]\n[trend]\n"
        f'populations = [{{ history = "{sample.HISTORY}", column = "M" }}]',
    ),
}
