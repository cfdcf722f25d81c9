"""Valuation of life annuities.

The names in `__all__` are the public Python interface. The sub-packages are not part of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dewitt.flows.library import (
        accounts,
        bridge,
        contributions,
        movements,
        query,
        run,
        stored,
        whatif,
    )
    from dewitt.flows.orchestration.flow import valuation_flow
    from dewitt.flows.run.summary import Result
    from dewitt.schemas.basis import Basis
    from dewitt.schemas.errors import InputError
    from dewitt.transforms.assumptions.laws import constant_force, gompertz, makeham, uniform

    from . import formulas
    from ._annuity import Annuity
    from ._basis import basis, mortality, table
    from ._frames import cash_flows, factors, value
    from ._lifetime import Lifetime

__all__ = [
    "Annuity",
    "Basis",
    "InputError",
    "Lifetime",
    "Result",
    "accounts",
    "basis",
    "bridge",
    "cash_flows",
    "constant_force",
    "contributions",
    "factors",
    "formulas",
    "gompertz",
    "makeham",
    "mortality",
    "movements",
    "query",
    "run",
    "stored",
    "table",
    "uniform",
    "valuation_flow",
    "value",
    "whatif",
]

_HOMES = (
    "_basis",
    "_frames",
    "_annuity",
    "_lifetime",
    "transforms.assumptions.laws",
    "flows.library",
    "flows.orchestration.flow",
)


def __getattr__(name: str) -> object:
    """Names load on first use, so that the command line starts quickly."""
    if name == "formulas":
        return import_module(f"{__name__}.formulas")
    if name in __all__:
        homes = (vars(import_module(f"{__name__}.{home}")) for home in _HOMES)
        return next(home[name] for home in homes if name in home)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
