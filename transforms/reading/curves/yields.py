"""Quoted yields as annually compounded spot rates."""

import math

import numpy as np

from dewitt.schemas.errors import InputError

_PER_YEAR = {"annual": 1, "semi-annual": 2}


def annual_rate(rate: float, compounding: str) -> float:
    if compounding == "continuous":
        return math.expm1(rate)
    return rate if compounding == "annual" else (1 + rate / 2) ** 2 - 1


def bootstrap(par_yields: dict[float, float], compounding: str) -> list[float]:
    """The spot rates, at the same rising terms, on whose curve every bond is worth par.

    Coupons run back from maturity, and the first is cut to its period. Between terms the
    logarithm of the discount factor is linear, as it is in the valuation.
    """
    period = 1 / _PER_YEAR[compounding]
    terms, logs = [0.0], [0.0]
    for term, coupon in par_yields.items():
        times = np.arange(term, 1e-9, -period)
        payments = coupon * np.minimum(times, period)
        payments[0] += 1
        low, high = -term, term
        for _ in range(80):
            log = (low + high) / 2
            price = payments @ np.exp(np.interp(times, [*terms, term], [*logs, log]))
            low, high = (low, log) if price > 1 else (log, high)
        if abs(price - 1) > 1e-9:
            raise InputError(
                f"No spot rate gives the par yield at {term:g} years. Check the curve."
            )
        terms.append(term)
        logs.append(log)
    return [math.expm1(-log / term) for term, log in zip(terms[1:], logs[1:], strict=True)]
