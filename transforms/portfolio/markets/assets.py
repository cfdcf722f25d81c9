"""The value of assets: today, in a scenario and on each path."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from dewitt.schemas.assets import IS_BOND
from dewitt.schemas.basis import Basis
from dewitt.schemas.config import Scenario
from dewitt.transforms.assumptions.arithmetic import Floats, ratio
from dewitt.transforms.assumptions.calendar import (
    YEAR,
    add_months,
    day_number,
    day_number_of,
    month_number,
)
from dewitt.transforms.assumptions.interest import discount
from dewitt.transforms.assumptions.markets import Paths
from dewitt.transforms.portfolio.projection.cash_flows import key_term_tents
from dewitt.transforms.portfolio.projection.scenarios import stressed_basis
from dewitt.transforms.portfolio.sql.queries import sums_by

# A bond may have over a thousand payments.
ASSETS_AT_ONCE = 1000
_POOLED_BY = ("index", "time")
_TIME, _PAYMENT = pl.col("time"), pl.col("payment")
_YEARS = ratio(_TIME, YEAR)


@dataclass(frozen=True)
class Assets:
    """`payments` has the bonds' by `index` and `time`, each discounted at its bond's spread."""

    values: pl.DataFrame
    payments: pl.DataFrame
    basis: Basis

    @classmethod
    def of(cls, assets: pl.DataFrame, basis: Basis, day: date) -> "Assets":
        """From validated assets, on the main basis."""
        parts = list(assets.iter_slices(ASSETS_AT_ONCE)) or [assets]
        values, payments = zip(*(_valued(part, basis, day) for part in parts), strict=True)
        return cls(pl.concat(values), sums_by(pl.concat(payments), _POOLED_BY), basis)

    def _held(self, kind: str) -> float:
        return float(self.values.filter(kind=kind)["value"].to_numpy().sum())

    def _present_values(self, basis: Basis) -> Floats:
        return self.payments.select(_on_curve(basis)).to_series().to_numpy()

    def in_scenario(self, scenario: Scenario, year: int) -> float:
        """The interest and inflation of a scenario that is for some policies alone are theirs."""
        basis = self.basis if scenario.when else stressed_basis(self.basis, scenario, year)
        wider = self.payments.select((-scenario.spread_shift * _YEARS).exp()).to_series().to_numpy()
        bonds = float((self._present_values(basis) * wider).sum())
        return self._held("cash") + self._held("growth") * (1 + scenario.growth_shift) + bonds

    def on_paths(self, paths: Paths) -> Floats:
        """Each payment is shared between the whole years on either side, as a policy's is."""
        found, discounts = (
            self._held("cash") + self._held("growth") * paths.growth,
            np.exp(paths.discounts),
        )
        rows = self.payments.select(
            "index",
            year=_TIME // YEAR,
            part=ratio(_TIME % YEAR, YEAR),
            value=self._present_values(self.basis),
        )
        for (index,), (_, year, part, value) in rows.group_by("index", maintain_order=True):
            years = np.bincount(year, value * (1 - part), len(discounts))
            years += np.bincount(year + 1, value * part, len(discounts))
            found += np.einsum("y,yp->p", years, discounts * paths.price_ratios(self.basis, index))
        return found

    def key_rates(self) -> Floats:
        """The rise in value for a rise of one basis point in interest at each key term."""
        years, factor = self.payments.select(_YEARS, factor=discount(self.basis.risk_free, _TIME))
        slopes = (
            self._present_values(self.basis) * years.to_numpy() * (factor ** (1 / years)).to_numpy()
        )
        return np.asarray(-1e-4 * np.einsum("f,fk->k", slopes, key_term_tents(years.to_numpy())))


def _valued(assets: pl.DataFrame, basis: Basis, day: date) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The `values` and `payments` of some assets."""
    assets = assets.with_row_index("asset")
    payments = _payments(assets.filter(IS_BOND, pl.col("nominal") != 0), day)
    columns = payments.select("asset", _YEARS, _on_curve(basis))
    asset, years, worth = (column.to_numpy() for column in columns)
    stated, spreads = assets["market_value"].to_numpy(), np.zeros(assets.height)
    # Newton's method on the logarithm of the value, which is convex in the spread.
    for _ in range(100):
        present = worth * np.exp(-years * spreads[asset])
        value, timed = (
            np.bincount(asset, each, len(stated)) for each in (present, present * years)
        )
        solved = ~np.isnan(stated) & (timed != 0)
        step = np.log(value[solved] / stated[solved]) * value[solved] / timed[solved]
        if not (np.abs(step) > 1e-13).any():
            break
        spreads[solved] += step
    values = assets.select(
        "asset_id",
        "kind",
        value=pl.col("market_value").fill_null(pl.Series(value, dtype=pl.Float64)),
        spread=pl.when(IS_BOND).then(pl.Series(spreads)),
        duration=pl.when(pl.col("kind") != "growth").then(
            (pl.Series(timed) / pl.Series(value)).fill_nan(0.0)
        ),
    )
    at_spread = payments.select(*_POOLED_BY, _PAYMENT * np.exp(-years * spreads[asset]))
    return values, sums_by(at_spread, _POOLED_BY)


def _payments(bonds: pl.DataFrame, day: date) -> pl.DataFrame:
    frequency, maturity, back = (
        pl.col("frequency").cast(pl.Int64),
        pl.col("maturity_date"),
        pl.col("back"),
    )
    months = month_number(maturity) - month_number(pl.lit(day))
    paid_on = add_months(maturity, -back * (12 // frequency))
    at_month_end = maturity == maturity.dt.month_end()
    paid_on = pl.when(at_month_end).then(paid_on.dt.month_end()).otherwise(paid_on)
    return (
        bonds.with_columns(back=pl.int_ranges(months * frequency // 12 + 1))
        .explode("back", empty_as_null=False)
        .filter(paid_on > day)
        .select(
            "asset",
            "index",
            time=day_number(paid_on) - day_number_of(day),
            payment=pl.col("nominal")
            * pl.col("index_ratio").fill_null(1.0)
            * (ratio(pl.col("coupon"), frequency) + (back == 0)),
        )
    )


def _on_curve(basis: Basis) -> pl.Expr:
    """A payment's present value with no spread."""
    factors = (
        pl.when(pl.col("index") == name).then(discount(index.curve, _TIME))
        for name, index in basis.inflation.items()
    )
    return ratio(_PAYMENT * discount(basis.risk_free, _TIME), pl.coalesce(*factors, 1.0))
