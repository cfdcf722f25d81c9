"""The flags that describe a basis and one annuity."""

import argparse
import re
import warnings
from pathlib import Path
from typing import Any, get_args

from dewitt import _basis
from dewitt.schemas.basis import MAIN, AgeBasis, Basis, FractionalAges, Mortality, MortalityTable
from dewitt.schemas.basis_settings import InterestSettings, MortalitySettings
from dewitt.schemas.errors import InputError
from dewitt.schemas.policies import POLICY_COLUMNS
from dewitt.schemas.settings import When, nearest
from dewitt.transforms.reading.basis import notices_of, read_basis, read_rates, read_table
from dewitt.transforms.reading.configuration import for_date, read_config

from .arguments import (
    Parser,
    add_date,
    add_format,
    add_table_choice,
    key_and_value,
    table_choice,
)
from .output import print_warning

_TERMS = [column for column in POLICY_COLUMNS if not column.name.endswith(("_id", "count"))]
_OTHER_FILES = ("curve", "improvement", "table-2", "improvement-2")
_BASIS_FLAGS = (
    "table_2",
    "rate",
    "curve",
    "segment_rates",
    "decimals",
    "before_start",
    "improvement",
    "improvement_2",
    "base_year",
    "age_basis",
    "fractional_ages",
    "set",
)
_FILE_SETTINGS = (
    "sheet",
    "column",
    "scale",
    "years",
    "select_by",
    "measure",
    "extend_to",
    "falls",
    "kind",
    "compounding",
    "date_format",
)


def numbers(text: str) -> list[float]:
    """60,65,70 or 60:70:5."""
    try:
        if ":" not in text:
            return [float(part) if "." in part else int(part) for part in text.split(",")]
        first, last, step = (*map(int, text.split(":")), 1)[:3]
        return list(range(first, last + 1, step))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write {text} like 60,65,70 or 60:70:5") from None


def _rates(text: str) -> list[float]:
    return list(map(float, numbers(text)))


def _setting(text: str) -> tuple[str, str, str]:
    name, value = key_and_value(text)
    file, _, key = name.partition(".")
    if file not in _OTHER_FILES or key not in _FILE_SETTINGS:
        raise argparse.ArgumentTypeError(
            f"write {text} like curve.column=Euro; the keys are {', '.join(_FILE_SETTINGS)}"
        )
    return file, key, value


def add_basis_and_terms(parser: Parser) -> None:
    add_date(parser)
    add_format(parser)
    basis = parser.add_argument_group("the basis")
    source = basis.add_mutually_exclusive_group(required=True)
    source.add_argument("--config", type=Path, help="take the whole basis from a configuration")
    basis.add_argument("--basis", default=MAIN, metavar="NAME", help="one that --config names")
    source.add_argument("--table", help="a file, a bundled name, or soa:NNNN")
    basis.add_argument("--table-2", metavar="TABLE", help="another table for the second life")
    interest = basis.add_mutually_exclusive_group()
    interest.add_argument("--rate", type=float, help="annual effective, such as 0.05")
    interest.add_argument("--curve", help="a file of rates by term")
    interest.add_argument(
        "--segment-rates", type=_rates, metavar="RATES", help="three, such as 0.0507,0.0609,0.0656"
    )
    basis.add_argument("--decimals", type=int, metavar="N", help="round improved rates")
    basis.add_argument("--before-start", metavar="TABLE", help="the table until the start")
    basis.add_argument(
        "--improvement", metavar="SCALE", help="a scale or one rate, with --base-year"
    )
    basis.add_argument("--improvement-2", metavar="SCALE", help="the scale for --table-2")
    basis.add_argument(
        "--base-year", type=int, metavar="YEAR", help="the year that the table is for"
    )
    basis.add_argument(
        "--age-basis", choices=get_args(AgeBasis), default="exact", help="how ages are rounded"
    )
    basis.add_argument(
        "--fractional-ages",
        choices=get_args(FractionalAges),
        default="udd",
        help="between whole ages",
    )
    basis.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="FILE.KEY=VALUE",
        help=f"a setting for one of {', '.join(_OTHER_FILES)}, such as curve.column=Euro",
    )
    add_table_choice(parser)
    terms = parser.add_argument_group("the policy (by default 1 a year, for life)")
    for column in _TERMS:
        flag = f"--{column.name.replace('_', '-')}"
        terms.add_argument(flag, metavar="X", help=column.description)
    terms.add_argument(
        "--deferred-years", type=float, metavar="X", help="In place of a start date."
    )
    terms.add_argument(
        "--when",
        type=key_and_value,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="A column of your own that the configuration's `when` uses.",
    )
    parser.set_defaults(refuse=parser.error, default_of=parser.get_default)


def _configured_basis(arguments: argparse.Namespace) -> Basis:
    for name in (*_BASIS_FLAGS, *table_choice(arguments)):
        if getattr(arguments, name) != arguments.default_of(name):
            raise InputError(
                f"--config gives the whole basis. Leave --{name.replace('_', '-')} out."
            )
    config = for_date(read_config(arguments.config), arguments.date)
    if (name := arguments.basis) not in config.basis_names:
        raise InputError(
            f'{arguments.config} has no basis "{name}".{nearest(name, config.basis_names)}'
        )
    basis = read_basis(config, arguments.config.parent, arguments.date, name)
    if basis.rate_column:
        raise InputError(
            f"bases.{name} has a rate for each policy. Give this one's table and --rate."
        )
    _basis.warn(notices_of(basis, name))
    return basis


def basis_and_terms(arguments: argparse.Namespace) -> tuple[Basis, dict[str, Any]]:
    warnings.showwarning = print_warning
    names = ("deferred_years", *(column.name for column in _TERMS))
    terms = {name: given for name in names if (given := getattr(arguments, name, None)) is not None}

    terms |= dict(arguments.when)
    if arguments.config:
        return _configured_basis(arguments), terms
    if arguments.rate is None and not (arguments.curve or arguments.segment_rates):
        arguments.refuse("one of the arguments --rate --curve --segment-rates is required")
    if arguments.basis != MAIN:
        arguments.refuse("--basis goes with --config")
    for file, key, _ in arguments.set:
        if not getattr(arguments, file.replace("-", "_")):
            raise InputError(f"--set {file}.{key} is for a file that was not given. Add --{file}.")

    def choices(file: str) -> dict[str, str]:
        return {key: value for name, key, value in arguments.set if name == file}

    def entry(table: MortalityTable, scale: str | None, file: str, when: When) -> Mortality:
        improvement: Any = {"table": scale, **choices(file)} if scale else None
        if scale and re.fullmatch(r"-?\d*\.\d+", scale):
            improvement = float(scale)
        return _basis.mortality(
            table,
            when=when,
            improvement=improvement,
            base_year=arguments.base_year,
            decimals=arguments.decimals,
            before_start=arguments.before_start,
        )

    table = _basis.table(arguments.table, **table_choice(arguments))
    entries = [entry(table, arguments.improvement, "improvement", {})]
    if bool(arguments.improvement_2) != bool(arguments.table_2 and arguments.improvement):
        raise InputError("For two tables, give --improvement and --improvement-2, or neither.")
    if arguments.table_2:
        # The tables go by position here, and sex is what tells the engine one life from the other.
        terms |= {"sex": "M", "sex_2": "F"}
        second = _basis.checked(MortalitySettings, table=arguments.table_2, **choices("table-2"))
        _basis.warn((table := read_table(second, Path())).notices)
        entries.insert(0, entry(table, arguments.improvement_2, "improvement-2", {"sex": "F"}))
    settings = _basis.checked(
        InterestSettings,
        segment_rates=arguments.segment_rates,
        rate=arguments.rate,
        curve=arguments.curve,
        **choices("curve"),
    )
    curve = read_rates(settings, Path(), arguments.date)
    _basis.warn(curve.notices)
    return _basis.basis(
        entries, curve, age_basis=arguments.age_basis, fractional_ages=arguments.fractional_ages
    ), terms
