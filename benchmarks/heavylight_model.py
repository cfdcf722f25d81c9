"""The mixed book's EPVs in heavylight: a monthly projection, vectorised over policies.

It is written to be quick. Rates are tabulated once, policies are sorted by age and run in blocks
that stay in cache, each block stops when its youngest is dead, and single lives skip the second.
Its method differs a little: it counts ages and pay days in whole months.
"""

from typing import Any

import numpy as np
import polars as pl
from heavylight import LightModel
from workloads import DAY, RATE

import dewitt

BLOCK = 10_000
MONTHS = 122 * 12
BIRTH_YEARS = np.arange(1890, 2020)
MULTIPLIERS = np.array([1.0, 1.25, 1.5, 2.0])


def monthly_survival() -> np.ndarray:
    """Flat, by sex, multiplier, birth year and month of age, with uniform deaths."""
    ages, by_sex = np.arange(122), []
    for sex in ("female", "male"):
        entry = dewitt.mortality(f"iam2012_{sex}", improvement=f"g2_{sex}", base_year=2012)
        assert entry.improvement
        base = entry.table.rates["qx"].to_numpy()[np.minimum(ages, 120)]
        scale = entry.improvement.rates["rate"].to_numpy()[np.minimum(ages, 105)]
        rates = base * (1 - scale) ** (BIRTH_YEARS[:, None] + ages - 2012)
        by_sex.append(np.where(base == 1, 1, np.minimum(MULTIPLIERS[:, None, None] * rates, 1)))
    yearly, month = np.array(by_sex)[..., None], np.arange(12)
    return np.ravel(1 - yearly / (12 - month * yearly))


class Annuities(LightModel):
    def __init__(self, data: dict[str, Any], survival: np.ndarray) -> None:
        super().__init__()
        self.data, self.survival = data, survival

    def first(self, t: int) -> Any:
        if t == 0:
            return np.ones(len(self.data["amount"]))
        return self.first(t - 1) * self.survival.take(
            np.minimum(self.data["row"] + t - 1, self.data["last"])
        )

    def second(self, t: int) -> Any:
        if t == 0 or not self.data["couples"]:
            return 1.0
        return self.second(t - 1) * self.survival.take(
            np.minimum(self.data["row_2"] + t - 1, self.data["last_2"])
        )

    def reached_start(self, t: int) -> Any:
        return (
            self.first(0)
            if t == 0
            else np.where(t <= self.data["start"], self.first(t), self.reached_start(t - 1))
        )

    def instalment(self, t: int) -> Any:
        if t == 0:
            return self.data["amount"]
        rises = self.data["rises"][t % 12] & (t >= self.data["first_rise"])
        return np.where(rises, self.instalment(t - 1) * self.data["growth"], self.instalment(t - 1))

    def share(self, t: int) -> Any:
        widowed = self.data["survivor_share"] * self.second(t) if self.data["couples"] else 0.0
        member = np.where(t < self.data["guarantee_end"], self.reached_start(t), self.first(t))
        return member + (1 - member) * widowed if self.data["couples"] else member

    def present_value(self, t: int) -> Any:
        due = self.data["due"][t % 12] & (t >= self.data["first_due"])
        value = due * self.instalment(t) * self.share(t) * (1 + RATE) ** (-t / 12)
        return value if t == 0 else self.present_value(t - 1) + value


def _months(name: str) -> pl.Expr:
    """From the valuation date to the end of the date's month."""
    return (pl.col(name).dt.year() - DAY.year) * 12 + pl.col(name).dt.month().cast(pl.Int32) - 12


def _inputs(policies: pl.DataFrame) -> dict[str, Any]:
    step, start = 12 // pl.col("frequency"), _months("start_date")
    lag = step * (pl.col("timing") == "arrears")
    # The next instalment in arrears may belong to the policy year that has just ended.
    last_years_due = (start <= -12) & (-start % 12 < lag)
    columns = {}
    for life, multiplier in (("", pl.col("mortality_multiplier")), ("_2", pl.lit(1.0))):
        kind = (pl.col(f"sex{life}") == "M") * 4 + pl.lit(pl.Series(MULTIPLIERS)).search_sorted(
            multiplier
        )
        table = (kind * len(BIRTH_YEARS) + pl.col(f"birth_date{life}").dt.year() - 1890) * MONTHS
        columns |= {
            f"row{life}": table - _months(f"birth_date{life}"),
            f"last{life}": table + MONTHS - 1,
        }
    frame = policies.select(
        "survivor_share",
        **columns,
        start=start,
        step=step,
        amount=pl.col("annual_amount")
        / pl.col("frequency")
        / (1 + pl.col("escalation_rate") * last_years_due),
        growth=1 + pl.col("escalation_rate"),
        # An instalment earlier in December has been paid.
        first_due=(start + lag).clip(
            lower_bound=(pl.col("start_date").dt.day() < 31).cast(pl.Int32)
        ),
        first_rise=start + lag + 12,
        guarantee_end=start + lag + 12 * pl.col("guarantee_years"),
        # Instalments fall before the month's end.
        delay=(1 + RATE) ** ((30 - pl.col("start_date").dt.day().clip(upper_bound=30)) / 360),
    ).fill_null(0)
    data: dict[str, Any] = {column.name: column.to_numpy() for column in frame}
    phase = np.arange(12)[:, None] - data["first_rise"]
    return data | {
        "due": phase % data["step"] == 0,
        "rises": phase % 12 == 0,
        "couples": policies["sex_2"][0] is not None,
    }


def expected_values(book: pl.DataFrame) -> np.ndarray:
    survival, values = monthly_survival(), np.zeros(book.height)
    youngest = pl.max_horizontal("birth_date", "birth_date_2")
    ordered = book.with_row_index().with_columns(single=pl.col("sex_2").is_null()).sort(youngest)
    for kind in ordered.partition_by("single"):
        for block in kind.iter_slices(BLOCK):
            data = _inputs(block)
            model = Annuities(data, survival)
            months = 121 * 12 - 12 * (DAY.year - block.select(youngest.max().dt.year()).item())
            for t in range(months + 1):
                value = model.present_value(t)
            values[block["index"]] = value * data["delay"]
    return values
