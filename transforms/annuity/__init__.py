"""The value of any `Payments`, with no knowledge of the policies that they describe.

The names here are all that the rest of dewitt uses.
"""

from .batch import Batch, batch_size
from .distribution import EVERY_DEATH, Distribution, distributions, quantile_of
from .expected import (
    Stress,
    expected_payments,
    payments_made,
    present_values,
    present_values_on,
    rises,
    yearly_values,
)
from .figures import figures, lifetimes
from .one_policy import amortization, instalments, risk_by_year

__all__ = [
    "EVERY_DEATH",
    "Batch",
    "Distribution",
    "Stress",
    "amortization",
    "batch_size",
    "distributions",
    "expected_payments",
    "figures",
    "instalments",
    "lifetimes",
    "payments_made",
    "present_values",
    "present_values_on",
    "quantile_of",
    "rises",
    "risk_by_year",
    "yearly_values",
]
