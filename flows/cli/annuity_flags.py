"""The flags that describe a basis and one annuity."""

import re
import warnings
from dataclasses import dataclass, field, fields, make_dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from dewitt._basis import checked, warn
from dewitt.schemas.basis import MAIN, AgeBasis, Basis, FractionalAges
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError, UsageError
from dewitt.schemas.policies import POLICY_COLUMNS
from dewitt.schemas.settings import nearest
from dewitt.transforms.reading.basis import notices_of, read_basis
from dewitt.transforms.reading.configuration import for_date, read_config

from .arguments import NO_CHOICE, TableChoice, keys_and_values
from .output import print_warning

_OTHER_FILES = ("curve", "improvement", "table-2", "improvement-2")
_TERMS = {c.name: c.description for c in POLICY_COLUMNS if not c.name.endswith(("_id", "count"))}
_TERMS["deferred_years"] = "In place of a start date."

if TYPE_CHECKING:
    Terms = object
else:
    Terms = Parameter(name="*", group="The policy, by default 1 a year for life")(
        make_dataclass(
            "Terms",
            [(n, Annotated[str | None, Parameter(help=text)], None) for n, text in _TERMS.items()],
            namespace={"__module__": __name__},
            frozen=True,
            kw_only=True,
        )
    )
NO_TERMS = Terms()


@Parameter(name="*", group="The basis")
@dataclass(frozen=True, kw_only=True)
class BasisFlags:
    config: Path | None = None
    """Take the whole basis from a configuration."""
    basis: str = MAIN
    """One that --config names."""
    when: list[str] = field(default_factory=list)
    """COLUMN=VALUE, for a column of your own that the configuration's `when` uses."""
    table: str | None = None
    """A file, a bundled name, or soa:NNNN."""
    table_2: str | None = None
    """Another table for the second life."""
    rate: float | None = None
    """Annual effective, such as 0.05."""
    curve: str | None = None
    """A file of rates by term."""
    segment_rates: str | None = None
    """Three, such as 0.0507,0.0609,0.0656."""
    decimals: int | None = None
    """Round improved rates."""
    before_start: str | None = None
    """The table until the start."""
    improvement: str | None = None
    """A scale or one rate, with --base-year."""
    improvement_2: str | None = None
    """The scale for --table-2."""
    base_year: int | None = None
    """The year that the table is for."""
    age_basis: AgeBasis = "exact"
    """How ages are rounded."""
    fractional_ages: FractionalAges = "udd"
    """Between whole ages."""
    set: list[str] = field(default_factory=list)
    """FILE.KEY=VALUE for curve, improvement, table-2 or improvement-2: curve.column=Euro."""


NO_FLAGS = BasisFlags()


def numbers(text: str | None) -> list[float]:
    """60,65,70 or 60:70:5."""
    if text is None:
        return []
    try:
        if ":" not in text:
            return [float(part) if "." in part else int(part) for part in text.split(",")]
        first, last, step = (*map(int, text.split(":")), 1)[:3]
        return list(range(first, last + 1, step))
    except ValueError:
        raise UsageError(f"Write {text} like 60,65,70 or 60:70:5.") from None


def basis_and_terms(
    flags: BasisFlags, choice: TableChoice, given: Terms, day: date
) -> tuple[Basis, dict[str, Any]]:
    warnings.showwarning = print_warning
    if bool(flags.config) == bool(flags.table):
        raise UsageError("Give one of --config and --table.")
    terms = {name: term for name, term in vars(given).items() if term is not None}
    if flags.table_2:
        # The tables go by position here, and sex is what tells the engine one life from the other.
        terms |= {"sex": "M", "sex_2": "F"}
    config = (
        _configured(flags.config, flags, choice) if flags.config else _from_flags(flags, choice)
    )
    folder = flags.config.parent if flags.config else Path()
    basis = read_basis(for_date(config, day), folder, day, flags.basis)
    if basis.rate_column:
        raise InputError(
            f"bases.{flags.basis} has a rate for each policy. Give this one's table and --rate."
        )
    warn(notices_of(basis, flags.basis))
    return basis, terms | keys_and_values(flags.when)


def _configured(path: Path, flags: BasisFlags, choice: TableChoice) -> Config:
    for given, usual in ((flags, NO_FLAGS), (choice, NO_CHOICE)):
        names = {each.name for each in fields(usual)} - {"config", "basis", "when"}
        for name in sorted(n for n in names if getattr(given, n) != getattr(usual, n)):
            flag = name.replace("_", "-")
            raise InputError(f"--config gives the whole basis. Leave --{flag} out.")
    config = read_config(path)
    if flags.basis not in config.basis_names:
        hint = nearest(flags.basis, config.basis_names)
        raise InputError(f'{path} has no basis "{flags.basis}".{hint}')
    return config


def _from_flags(flags: BasisFlags, choice: TableChoice) -> Config:
    """The configuration that says the same."""
    interest = {
        "rate": flags.rate,
        "curve": flags.curve,
        "segment_rates": list(map(float, numbers(flags.segment_rates))) or None,
    }
    interest = {key: value for key, value in interest.items() if value is not None}
    if len(interest) != 1:
        raise UsageError("Give one of --rate, --curve and --segment-rates.")
    if flags.basis != MAIN:
        raise UsageError("--basis goes with --config.")
    if bool(flags.improvement_2) != bool(flags.table_2 and flags.improvement):
        raise InputError("For two tables, give --improvement and --improvement-2, or neither.")
    keys_of: dict[str, dict[str, str]] = {file: {} for file in _OTHER_FILES}
    for name, value in keys_and_values(flags.set).items():
        file, _, key = name.partition(".")
        if file not in keys_of or not key:
            raise UsageError(f"Write {name} like curve.column, for one of {', '.join(keys_of)}.")
        if not getattr(flags, file.replace("-", "_")):
            raise InputError(f"--set {name} is for a file that was not given. Add --{file}.")
        keys_of[file][key] = value

    def entry(table: str | None, scale: str | None, scale_keys: dict[str, str]) -> dict[str, Any]:
        keys: dict[str, Any] = {
            "table": table,
            "base_year": flags.base_year,
            "decimals": flags.decimals,
        }
        if scale:
            is_rate = re.fullmatch(r"-?\d*\.\d+", scale)
            keys["improvement"] = float(scale) if is_rate else {"table": scale, **scale_keys}
        if flags.before_start:
            keys["before_start"] = {"table": flags.before_start}
        return keys

    entries = [entry(flags.table, flags.improvement, keys_of["improvement"]) | choice.settings]
    if flags.table_2:
        second = entry(flags.table_2, flags.improvement_2, keys_of["improvement-2"])
        entries.insert(0, second | keys_of["table-2"] | {"when": {"sex": "F"}})
    return checked(
        Config,
        policies={"files": [""]},
        interest=interest | keys_of["curve"],
        mortality=entries,
        age_basis=flags.age_basis,
        fractional_ages=flags.fractional_ages,
    )
