"""The basis that a configuration describes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from dewitt.schemas.basis import (
    CHOICES,
    MAIN,
    ROLES,
    Basis,
    Curve,
    ImprovementScale,
    Index,
    Mortality,
    MortalityTable,
    RateColumn,
)
from dewitt.schemas.basis_settings import (
    BenefitSettings,
    CurveSettings,
    InflationSettings,
    InterestSettings,
    MortalitySettings,
    NamedBasis,
)
from dewitt.schemas.benefit_settings import Conditional
from dewitt.schemas.choice_settings import AgeFile, AgeTable
from dewitt.schemas.config import Config, Scenario
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import Formula
from dewitt.schemas.notices import Notice
from dewitt.schemas.settings import When, in_percent
from dewitt.transforms.assumptions.calendar import day_number_of
from dewitt.transforms.assumptions.interest import rolled_forward
from dewitt.transforms.storage import located

from .curves.choosing import read_curve, read_curves
from .curves.index_history import read_levels
from .extracts.cells import our_code
from .files.wording import squeezed
from .tables.by_age import read_by_age
from .tables.catalogue import locate
from .tables.finding import find
from .tables.improvement import improvement_scale
from .tables.mortality import mortality_table
from .tables.tail import with_any_tail_needed


def read_rates(settings: CurveSettings, folder: Path, valuation_date: date) -> Curve:
    locked_at = settings.locked_at if isinstance(settings, InterestSettings) else None
    if isinstance(locked_at, date) and locked_at > valuation_date:
        raise InputError(f"`locked_at` is after the valuation date, {valuation_date}. Correct it.")
    if settings.curve and not isinstance(locked_at, str):
        curve = read_curve(located(folder, settings.curve), settings, locked_at or valuation_date)
    elif isinstance(settings, InterestSettings) and settings.segment_rates:
        curve = Curve.of_segments(settings.segment_rates)
    else:
        curve = Curve.flat(settings.rate or 0.0)
    curve = curve.shifted(settings.spread)
    if isinstance(locked_at, date):
        rolled = rolled_forward(curve, day_number_of(valuation_date) - day_number_of(locked_at))
        curve = replace(rolled, source=f"{curve.source}, rolled forward", notices=curve.notices)
    early = settings.before_start if isinstance(settings, InterestSettings) else None
    return replace(curve, before_start=read_rates(early, folder, valuation_date) if early else None)


def read_index(settings: InflationSettings, folder: Path, day: date) -> Index:
    past = read_levels(located(folder, settings.history), settings, day) if settings.history else ()
    return Index(read_rates(settings, folder, day), history=past)


def read_table(entry: MortalitySettings, folder: Path) -> MortalityTable:
    return mortality_table(find(entry.table, entry, folder), entry)


def read_scale(entry: MortalitySettings, folder: Path) -> ImprovementScale | None:
    choice = entry.improvement
    if choice is None:
        return None
    if choice.table is None:
        rates = pl.DataFrame({"age": [0], "rate": [choice.rate]})
        return ImprovementScale(
            f"{in_percent(choice.rate or 0)} a year", "the configuration", rates
        )
    return improvement_scale(find(choice.table, choice, folder), choice, entry.base_year or 0)


def read_when(entry: Conditional | Scenario) -> When:
    if isinstance(entry.when, Formula):
        return entry.when
    return {
        name: [our_code(name, code) for code in wanted]
        if isinstance(wanted, list)
        else our_code(name, wanted)
        for name, wanted in entry.when.items()
    }


def read_entry(entry: MortalitySettings, folder: Path, for_life: bool = True) -> Mortality:
    """A table for the time before the start is meant to stop early."""
    own, (before_start, widowed) = read_table(entry, folder), map(entry.in_role, ROLES)
    return Mortality(
        with_any_tail_needed(own) if for_life else own,
        read_scale(entry, folder),
        entry.base_year,
        entry.multiplier,
        read_when(entry),
        entry.life,
        entry.decimals,
        read_entry(before_start, folder, for_life=False) if before_start else None,
        read_entry(widowed, folder) if widowed else None,
    )


def _age_files(settings: BenefitSettings) -> Iterator[tuple[str, str, AgeFile]]:
    """Each table by age that is in a file, with its entry and its key."""
    for section in CHOICES:
        for number, entry in enumerate(getattr(settings, section), start=1):
            files = ((key, file) for key, file in entry if isinstance(file, AgeFile))
            yield from ((f"{section}[{number}]", key, file) for key, file in files)


def read_age_tables(settings: BenefitSettings, folder: Path) -> dict[str, AgeTable]:
    return {f"{e}.{key}": read_by_age(key, file, folder) for e, key, file in _age_files(settings)}


def _with_benefits(
    basis: Basis,
    settings: BenefitSettings,
    indices: Mapping[str, Index],
    age_tables: Mapping[str, AgeTable],
) -> Basis:
    """`indices` and `age_tables` have what their files hold."""

    def entries(section: str) -> Iterator[Any]:
        for number, entry in enumerate(getattr(settings, section), start=1):
            names = {key: f"{section}[{number}].{key}" for key, _ in entry}
            read = {key: age_tables[name] for key, name in names.items() if name in age_tables}
            yield entry.model_copy(update=read | {"when": read_when(entry)})

    names: dict[str, str] = {}
    for name in settings.increases:
        if (same := names.setdefault(squeezed(name), name)) != name:
            raise InputError(f'increases: "{same}" and "{name}" are read alike. Rename one.')
    return replace(
        basis,
        inflation={
            name: replace(indices[name], volatility=index.volatility)
            for name, index in settings.inflation.items()
        },
        increases=settings.increases,
        spouses=tuple(entries("spouses")),
        expenses=tuple(entries("expenses")),
        commutation=tuple(entries("commutation")),
        actives=tuple(entries("actives")),
        age_tables=age_tables,
    )


def basis_of(
    config: Config,
    name: str,
    mortality: Sequence[Mortality],
    curve: Curve,
    indices: Mapping[str, Index],
    age_tables: Mapping[str, AgeTable],
    scenario_curves: Mapping[str, Curve],
    locked_curves: Mapping[date, Curve],
) -> Basis:
    """One of a configuration's bases, given what its files hold."""
    named, config = config.bases.get(name, NamedBasis()), config.on_basis(name)
    conventions = config.age_basis, config.fractional_ages, config.due_on_valuation_date
    interest = config.interest
    basis = Basis(
        tuple(
            replace(rates, when=read_when(entry))
            for rates, entry in zip(mortality, config.mortality, strict=True)
        ),
        curve,
        *conventions,
        first_life_only=bool(named.first_life_only),
        derive=named.derive,
        extract_formulas=config.policies.formulas,
        spread=interest.spread,
        spread_before_start=(interest.before_start or interest).spread,
        scenario_curves=scenario_curves,
    )
    if config.trend:
        basis = replace(basis, populations=tuple(map(read_when, config.trend.populations)))
    if interest.own_column:
        curves = tuple(sorted(locked_curves.items())), interest.stale_after_days
        column = RateColumn(interest.own_column, interest.divisor or 1.0, interest.spread, *curves)
        basis = replace(basis, curve=Curve.flat(0.0), rate_column=column)
    return _with_benefits(basis, config, indices, age_tables)


def read_basis(config: Config, folder: Path, day: date, name: str = MAIN) -> Basis:
    """A fault in a named basis is given with its key."""

    @contextmanager
    def key(path: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error if name == MAIN else type(error)(f"bases.{name}{path}: {error}") from None

    whole, config, mortality, indices = config, config.on_basis(name), [], {}
    for number, entry in enumerate(config.mortality, start=1):
        with key(f".mortality[{number}]"):
            mortality.append(read_entry(entry, folder))
    for index, inflation in config.inflation.items():
        with key(f".inflation.{index}"):
            indices[index] = read_index(inflation, folder, day)
    with key(".interest"):
        interest, locked = config.interest, {}
        curve = read_rates(interest, folder, day)
        if interest.curve and interest.own_column:
            locked = read_curves(located(folder, interest.curve), interest, day)
    with key(""):
        scenarios = {
            scenario.name: read_rates(scenario.curve, folder, day).shifted(config.interest.spread)
            for scenario in config.scenarios
            if scenario.curve
        }
        age_tables = read_age_tables(config, folder)
        return basis_of(whole, name, mortality, curve, indices, age_tables, scenarios, locked)


def basis_files(config: Config, folder: Path) -> list[tuple[str, str, Path]]:
    """The role, name and path of each file that a basis is read from."""
    others = (entry.in_role(role) for entry in config.mortality for role in ROLES)
    entries = [*config.mortality, *filter(None, others)]
    tables = [("table", entry.table) for entry in entries]
    scales = (entry.improvement.table for entry in entries if entry.improvement)
    tables += [("improvement", name) for name in scales if name]
    tables += [(key, file.table) for _, key, file in _age_files(config)]
    curves = [
        ("curve", config.interest),
        ("curve", config.interest.before_start or config.interest),
        *(("scenario", scenario.curve) for scenario in config.scenarios if scenario.curve),
        *(("inflation", index) for index in config.inflation.values()),
    ]
    files = []
    for role, name in tables:
        # The reader says what is wrong, and with which key.
        with suppress(InputError):
            files.append((role, name, locate(name, folder)[0]))
    files += [
        (role, rates.curve, located(folder, rates.curve)) for role, rates in curves if rates.curve
    ]
    past = filter(None, (index.history for index in config.inflation.values()))
    files += [("index history", name, located(folder, name)) for name in past]
    if config.markets and config.markets.paths:
        files.append(("paths", config.markets.paths, located(folder, config.markets.paths)))
    for population in config.trend.populations if config.trend else ():
        files += [
            ("history", name, located(folder, name))
            for name in (population.history, population.deaths, population.exposures)
            if name
        ]
    return list(dict.fromkeys(files))


def notices_of(basis: Basis, name: str = MAIN) -> Iterator[Notice]:
    """Those of its files, each under the section that names the file."""
    within = "" if name == MAIN else f"bases.{name}."
    curves = {f"[{within}interest]": basis.curve}
    if basis.curve.before_start:
        curves[f"[{within}interest.before_start]"] = basis.curve.before_start
    curves |= {f"[{within}inflation.{key}]": index.curve for key, index in basis.inflation.items()}
    curves |= {
        f"`curve` of the scenario {key}": curve for key, curve in basis.scenario_curves.items()
    }
    for section, curve in curves.items():
        yield from (notice.under(section) for notice in curve.notices)

    for number, entry in enumerate(basis.mortality, start=1):
        section = f"[[{within}mortality]] entry {number}"
        for role, rates in ((None, entry), *entry.roles.items()):
            of_scale = rates.improvement.notices if rates.improvement else ()
            for notice in (*rates.table.notices, *of_scale):
                yield notice.under(f"`{role}` of {section}" if role else section)
