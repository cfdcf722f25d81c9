"""The value of any `Payments`, with no knowledge of the policies that they describe.

The names here are all that the rest of dewitt uses.
"""

from .cash_flows import expected_payments, payments_made
from .distribution import Distribution, distributions, quantile_of
from .figures import figures, survival
from .longevity import gradients, shock_by_year
from .one_policy import amortization, instalments, risk_by_year

__all__ = [
    "Distribution",
    "amortization",
    "distributions",
    "expected_payments",
    "figures",
    "gradients",
    "instalments",
    "payments_made",
    "quantile_of",
    "risk_by_year",
    "shock_by_year",
    "survival",
]
