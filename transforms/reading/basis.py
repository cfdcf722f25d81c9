"""The basis that a configuration describes."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from ...schemas.basis import Curve, Mortality
from ...schemas.basis_settings import InterestSettings, MortalitySettings
from .curves import read_curve
from .tables import find, improvement_scale, mortality_table


def read_interest(settings: InterestSettings, folder: Path, valuation_date: date) -> Curve:
    if settings.curve:
        curve = read_curve(folder / settings.curve, settings, valuation_date)
    else:
        curve = Curve.flat(settings.rate or 0.0)
    return curve.shifted(settings.spread)


def read_mortality(entries: Sequence[MortalitySettings], folder: Path) -> tuple[Mortality, ...]:
    return tuple(
        Mortality(
            mortality_table(find(entry.table, entry, folder), entry, entry.extend_to),
            improvement_scale(find(scale.table, scale, folder), scale, entry.base_year or 0) if (scale := entry.improvement) else None,
            entry.base_year,
            entry.multiplier,
            entry.when,
        )
        for entry in entries
    )
