"""One annuity, looked at closely."""

import datetime
from functools import cached_property

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import quantile_column
from dewitt.transforms import annuity
from dewitt.transforms.benefits.description import describe
from dewitt.transforms.portfolio.valuing.explanation import ways_out
from dewitt.transforms.portfolio.valuing.values import value_policies

from ._basis import flat_rate
from ._frames import checked_date, checked_levels, from_terms, side_by_side, validated


class Annuity:
    """`terms` are policy columns, and `deferred_years`. By default it pays 1 a year from today."""

    def __init__(self, basis: Basis, date: datetime.date | None = None, **terms: object) -> None:
        self._basis, self._day = basis, checked_date(date)
        self._policy = validated(from_terms(terms, basis, self._day), basis, self._day)
        self._figures = value_policies(self._policy, basis, self._day).row(0, named=True)

    def __repr__(self) -> str:
        return f"Annuity(epv={self.epv:.6g}, std_dev={self.std_dev:.6g}, median={self.median:.6g})"

    @property
    def epv(self) -> float:
        """The expected present value."""
        return float(self._figures["epv"])

    @property
    def expenses(self) -> float:
        """The expected present value of the basis's expenses, which is not in `epv`."""
        return float(self._figures.get("expenses", 0.0))

    @property
    def service_cost(self) -> float:
        """For a member in service, the EPV of the pension earned in the coming year."""
        return float(self._figures.get("service_cost", 0.0))

    @property
    def variance(self) -> float:
        """The variance of the present value."""
        return float(self._figures["variance"])

    @property
    def std_dev(self) -> float:
        """The standard deviation of the present value."""
        return float(self._figures["std_dev"])

    @property
    def median(self) -> float:
        """The median present value."""
        return float(self._figures["median"])

    @property
    def coefficient_of_variation(self) -> float:
        """The standard deviation over the EPV; 0 if nothing is outstanding."""
        return self.std_dev / self.epv if self.epv else 0.0

    @property
    def mode(self) -> float:
        """The likeliest present value. For continuous payment, it is found by months."""
        outcomes = self._distribution
        if self._policy["frequency"].item() == "continuous":
            # Its cells differ in width, so the likeliest month stands in.
            monthly = self._policy.with_columns(frequency=pl.lit("12"), timing=pl.lit("advance"))
            outcomes = annuity.distributions(self._described(monthly))[0].frame()
        return float(outcomes["present_value"][outcomes["probability"].arg_max() or 0])

    def quantile(self, level: float) -> float:
        """The least present value that is not exceeded with probability `level`."""
        levels = checked_levels([level])
        return float(
            value_policies(self._policy, self._basis, self._day, levels)[
                quantile_column(level)
            ].item()
        )

    def distribution(self) -> pl.DataFrame:
        """Each `present_value` with its `probability`. Continuous payment goes by half months."""
        return self._distribution.clone()

    def chance_of_exceeding(self, amount: float) -> float:
        """The probability that the present value is above an amount, such as the EPV."""
        above = pl.col("present_value") > amount + 1e-12 * abs(amount)
        return float(self._distribution.filter(above)["probability"].sum())

    def instalments(self) -> pl.DataFrame:
        """Each instalment with its probabilities and discount factor. They sum to the EPV."""
        return annuity.instalments(self._batch, self._day)

    def ways_out(self) -> pl.DataFrame:
        """Each way out of service, with its chance, pension and value. Empty for anyone else."""
        return ways_out(self._batch)

    def median_theorem(self, *, mid_year: bool = False) -> pl.DataFrame:
        """One row of `dewitt.factors`: EPV, annuity-certain to life expectancy and median."""
        return side_by_side(self._policy, self._basis, self._day, mid_year)

    def risk_by_year(self) -> pl.DataFrame:
        """Hattendorff's share of the variance for each year, by who is alive as it begins."""
        return annuity.risk_by_year(self._batch)

    def variance_within(self, years: float) -> float:
        """The variance that arises in the coming years: V(y, y + years) for a life aged y."""
        return float(self.risk_by_year().filter(pl.col("year") < years)["variance"].sum())

    def amortization(self) -> pl.DataFrame:
        """How this repays a loan of its EPV, with cover that clears the balance on death."""
        rate, rows = flat_rate(self._basis, "Amortization"), self.instalments()
        on_survival = (
            rows["first_alive"] * rows["second_alive"].fill_null(1.0) - rows["expected_share"]
        ).abs() < 1e-12
        yearly = rows["years"] == pl.int_range(rows.height, eager=True)
        if (
            rows.is_empty()
            or not (yearly & on_survival & (rows["payment"] == rows["payment"][0])).all()
        ):
            raise InputError(
                "Amortization is for level yearly payments in advance from now, with no "
                "guarantee, on one life or until the first death."
            )
        return annuity.amortization(rows, rate)

    def _described(self, policy: pl.DataFrame) -> annuity.Batch:
        return annuity.Batch.of(describe(policy, self._basis, self._day), self._basis)

    @cached_property
    def _batch(self) -> annuity.Batch:
        return self._described(self._policy)

    @cached_property
    def _distribution(self) -> pl.DataFrame:
        return annuity.distributions(self._batch)[0].frame()
