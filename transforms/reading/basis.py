"""The basis that a configuration describes."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from dewitt.schemas.basis import Curve, ImprovementScale, Mortality, MortalityTable
from dewitt.schemas.basis_settings import CurveSettings, MortalitySettings
from dewitt.schemas.settings import When

from .curves.choosing import read_curve
from .extracts.cells import our_code
from .tables.finding import find
from .tables.improvement import improvement_scale
from .tables.mortality import mortality_table


def read_rates(settings: CurveSettings, folder: Path, valuation_date: date) -> Curve:
    if settings.curve:
        curve = read_curve(folder / settings.curve, settings, valuation_date)
    else:
        curve = Curve.flat(settings.rate or 0.0)
    return curve.shifted(settings.spread)


def read_table(entry: MortalitySettings, folder: Path) -> MortalityTable:
    return mortality_table(find(entry.table, entry, folder), entry)


def read_scale(entry: MortalitySettings, folder: Path) -> ImprovementScale | None:
    choice = entry.improvement
    if choice is None:
        return None
    return improvement_scale(find(choice.table, choice, folder), choice, entry.base_year or 0)


def read_when(entry: MortalitySettings) -> When:
    return {
        name: [our_code(name, code) for code in wanted]
        if isinstance(wanted, list)
        else our_code(name, wanted)
        for name, wanted in entry.when.items()
    }


def read_mortality(entries: Sequence[MortalitySettings], folder: Path) -> tuple[Mortality, ...]:
    return tuple(
        Mortality(
            read_table(entry, folder),
            read_scale(entry, folder),
            entry.base_year,
            entry.multiplier,
            read_when(entry),
        )
        for entry in entries
    )
