"""Closed forms as polars expressions. An argument is an expression, a column's name or a number.

Rates are annual effective. `frequency` is the payments a year, or "continuous".
"""

from statistics import NormalDist

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import CONTINUOUS

__all__ = [
    "annuity_certain",
    "annuity_from_insurance",
    "annuity_variance",
    "decreasing_annuity_certain",
    "increasing_annuity_certain",
    "insurance_from_annuity",
    "normal_fund",
    "variable_payments",
    "variance_from_moments",
]

Operand = pl.Expr | str | float
Frequency = int | str

# Below this, the closed forms lose their digits and their series in the force take over.
_SMALL_FORCE = 1e-5


def _number(operand: Operand) -> pl.Expr:
    if isinstance(operand, str):
        operand = pl.col(operand)
    return (operand if isinstance(operand, pl.Expr) else pl.lit(operand)).cast(pl.Float64)


def _fall(force: pl.Expr) -> pl.Expr:
    """1 − exp(−force), with all its digits where the force is small."""
    return 2 * (force / 2).sinh() * (-force / 2).exp()


def _nominal(rate: Operand, frequency: Frequency, timing: str = "advance") -> pl.Expr:
    """δ, or d(m) in advance, or i(m) in arrears."""
    if timing not in ("advance", "arrears"):
        raise InputError('timing is "advance" or "arrears".')
    force = _number(rate).log1p()
    if frequency == CONTINUOUS:
        return force
    periods = int(frequency) if timing == "advance" else -int(frequency)
    return periods * _fall(force / periods)


def annuity_certain(
    years: Operand, rate: Operand, frequency: Frequency = 1, timing: str = "advance"
) -> pl.Expr:
    """1 a year for a term, which need not be whole."""
    value = _fall(_number(years) * _number(rate).log1p()) / _nominal(rate, frequency, timing)
    return pl.when(_number(rate) == 0).then(_number(years)).otherwise(value)


def increasing_annuity_certain(
    years: Operand, rate: Operand, frequency: Frequency = 1, timing: str = "advance"
) -> pl.Expr:
    """1, 2, … a year for a whole number of years."""
    term, force = _number(years), _number(rate).log1p()
    closed = (annuity_certain(years, rate) - term * (-force * term).exp()) / _nominal(rate, 1)
    near_zero = (
        term * (term + 1) * (1 / 2 - force * (term - 1) * (1 / 3 - force * (3 * term - 2) / 24))
    )
    yearly = pl.when(force.abs() < _SMALL_FORCE).then(near_zero).otherwise(closed)
    return yearly * annuity_certain(1, rate, frequency, timing)


def decreasing_annuity_certain(
    years: Operand, rate: Operand, frequency: Frequency = 1, timing: str = "advance"
) -> pl.Expr:
    """n, n − 1, … 1 a year for a whole number of years."""
    terms = (years, rate, frequency, timing)
    return (_number(years) + 1) * annuity_certain(*terms) - increasing_annuity_certain(*terms)


def insurance_from_annuity(annuity: Operand, rate: Operand, frequency: Frequency = 1) -> pl.Expr:
    """A = 1 − d·ä. A temporary annuity gives the endowment insurance."""
    return 1 - _nominal(rate, frequency) * _number(annuity)


def annuity_from_insurance(insurance: Operand, rate: Operand, frequency: Frequency = 1) -> pl.Expr:
    """ä = (1 − A) / d. At zero interest A says nothing of ä, and the result is not a number."""
    return (1 - _number(insurance)) / _nominal(rate, frequency)


def variance_from_moments(first: Operand, second: Operand) -> pl.Expr:
    """²A − A², the variance of an insurance."""
    return _number(second) - _number(first) ** 2


def annuity_variance(
    first: Operand, second: Operand, rate: Operand, frequency: Frequency = 1
) -> pl.Expr:
    """(²A − A²) / d², from the two moments of the annuity's twin insurance."""
    return variance_from_moments(first, second) / _nominal(rate, frequency) ** 2


def normal_fund(
    epv: Operand, variance: Operand, lives: Operand = 1, confidence: float = 0.95
) -> pl.Expr:
    """The fund for independent like lives, by the normal approximation."""
    if not 0 < confidence < 1:
        raise InputError("confidence lies between 0 and 1, such as 0.95.")
    count = _number(lives)
    return (
        count * _number(epv) + NormalDist().inv_cdf(confidence) * (count * _number(variance)).sqrt()
    )


def variable_payments(
    returns: Operand, assumed_return: Operand, first_payment: Operand = 1
) -> pl.Expr:
    """A variable annuity's payment after each year's actual return, for rows in order of time."""
    return (
        _number(first_payment) * ((1 + _number(returns)) / (1 + _number(assumed_return))).cum_prod()
    )
