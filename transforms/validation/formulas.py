"""Formulas that are wrong, and policies for which they fail."""

from collections.abc import Iterable, Mapping
from datetime import date
from itertools import product

import polars as pl

from dewitt.schemas.basis import LIVES, Basis
from dewitt.schemas.benefit_rules import benefit_schema
from dewitt.schemas.checks import broken_rules
from dewitt.schemas.columns import FLAG, TEXT
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import Formula
from dewitt.schemas.member_rules import member_schema
from dewitt.schemas.policies import has_life
from dewitt.schemas.policy_rules import SPOUSE_IS_ASSUMED, policy_schema
from dewitt.schemas.results import POLICIES
from dewitt.schemas.settings import When
from dewitt.transforms.benefits.derived import with_faults
from dewitt.transforms.benefits.matching import holds
from dewitt.transforms.formulas import FAILS, typed
from dewitt.transforms.reading.extracts.deriving import Fault

from .benefits import benefit_faults
from .coverage import coverage_faults

_PLAINLY = "A column of your own must hold plain numbers, or dates such as 1997-04-06"


def check_formulas(config: Config) -> None:
    """That those on stored policies give what they should."""
    known = dict.fromkeys(config.own_columns, TEXT) | dict(POLICIES.schema)
    for key, formula in config.formulas.items():
        try:
            typed(formula, known, FLAG if key.endswith(".when") else known[key.rpartition(".")[2]])
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


def _as_rows(faults: Iterable[Fault]) -> pl.DataFrame:
    """`position` in the frame, `field` and `reason` of each."""
    schema = pl.Schema({"position": pl.UInt32(), "field": TEXT, "reason": TEXT})
    found = (
        pl.DataFrame({"position": rows.arg_true()}).with_columns(
            field=pl.lit(name), reason=pl.lit(why)
        )
        for name, rows, why in faults
    )
    return pl.concat([pl.DataFrame(schema=schema), *found])


def when_faults(policies: pl.DataFrame, whens: Iterable[When], day: date) -> pl.DataFrame:
    formulas = dict.fromkeys(when for when in whens if isinstance(when, Formula))
    faults = (
        (
            ", ".join(formula) or "when",
            holds(formula, policies, day, life)[1] & policies.select(has_life(life)).to_series(),
            f"a `when` {FAILS}. {_PLAINLY}",
        )
        for formula, life in product(formulas, LIVES)
    )
    return _as_rows(faults).unique(maintain_order=True)


def condition_faults(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    return when_faults(policies, (w for whens in basis.conditions.values() for w in whens), day)


def change_faults(
    policies: pl.DataFrame, formulas: Mapping[str, Formula], basis: Basis, day: date
) -> pl.DataFrame:
    """Of valid policies, once the formulas have changed them."""
    changed, failures = with_faults(policies, formulas, day)

    def broken(rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.with_columns(
            pl.lit(bool(basis.spouses)).alias(SPOUSE_IS_ASSUMED.meta.output_name())
        )
        schemas = policy_schema(day), benefit_schema(day), member_schema(day)
        return pl.concat(broken_rules(schema, rows) for schema in schemas)

    # The rules are for rows as they are read, so a valid policy may break some already.
    faults = _as_rows(failures)
    if formulas:
        newly = broken(changed).join(broken(policies), faults.columns, "anti")
        faults = pl.concat([faults, newly], how="vertical_relaxed")
    for check in (condition_faults, benefit_faults, coverage_faults):
        sound = pl.int_range(changed.height, dtype=pl.UInt32, eager=True)
        sound = sound.filter(~sound.is_in(faults["position"].cast(pl.UInt32).implode()))
        found = check(changed[sound], basis, day)
        found = found.with_columns(position=sound.gather(found["position"]))
        faults = pl.concat([faults, found], how="vertical_relaxed")
    return faults
