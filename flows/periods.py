"""Comparing any two stored dates, or two bases. Nothing is published."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from dewitt.schemas.analysis_tables import MOVEMENTS
from dewitt.schemas.basis import MAIN, in_basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.market_tables import ASSETS
from dewitt.schemas.notices import open_doubts
from dewitt.schemas.results import LISTED_EXITS, POLICIES, REJECTS
from dewitt.schemas.settings import nearest
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.accounts.bridge import bridge
from dewitt.transforms.portfolio.accounts.reconciliation import Stated, reconcile
from dewitt.transforms.reading.basis import notices_of, read_basis
from dewitt.transforms.reading.configuration import for_date, read_config
from dewitt.transforms.temporary import temporary_folder
from dewitt.transforms.validation.benefits import benefit_faults
from dewitt.transforms.validation.coverage import coverage_faults

from .publishing.access import with_output
from .publishing.disk import mirror
from .publishing.workspace import explaining
from .run.context import Output, Runner
from .run.record import intact
from .steps.compare import Comparison, compare_on_one_basis
from .steps.compute import compute
from .steps.ingest import share_among_policies
from .steps.verify import with_detail


def movements(
    config: Path, first: date, last: date, name: str, opening_basis: Path | None
) -> pl.DataFrame:
    def work(output: Output) -> pl.DataFrame:
        with (
            _stored(output, config, first, last, name, opening_basis) as dates,
            compared(*dates) as moved,
        ):
            return moved.read(MOVEMENTS).select("step", "amount")

    return with_output(config, work)


def accounts(
    output: Output,
    config: Path,
    first: date,
    last: date,
    name: str,
    opening_basis: Path | None,
    stated: Stated,
) -> pl.DataFrame:
    with (
        _stored(output, config, first, last, name, opening_basis) as dates,
        compared(*dates) as moved,
    ):
        return reconcile(dates[0], dates[1], moved, stated)


def between_bases(config: Path, day: date | None, first: str, last: str) -> pl.DataFrame:
    def work(output: Output) -> pl.DataFrame:
        with explaining(output):
            valuation = with_detail(intact(output.lake, day))
            known = valuation.config.basis_names
            for name in (name for name in (first, last) if name not in known):
                raise InputError(f'{valuation.day} has no basis "{name}".{nearest(name, known)}')
            return bridge(valuation, first, last)

    return with_output(config, work)


@contextmanager
def compared(earlier: Valuation, later: Valuation) -> Iterator[Valuation]:
    """A valuation that has only the movements between two, which are on one basis."""
    with temporary_folder() as folder:
        asked = later.config.model_copy(update={"analyses": ["movements"]})
        later = replace(later, config=asked, whole=later.main.config)
        target = replace(later, lake=Lake(folder / "lake"))
        compare_on_one_basis(Runner(), Comparison(earlier, later, target))
        yield target


@contextmanager
def _stored(
    output: Output, config: Path, first: date, last: date, name: str, opening_basis: Path | None
) -> Iterator[list[Valuation]]:
    """The two dates on a basis. One that was stored without it gets the configuration's."""
    if first >= last:
        raise InputError(
            f"The period from {first} to {last} is empty. Give the earlier date first."
        )
    with (
        explaining(output),
        temporary_folder() as folder,
    ):
        found = []
        for day, source in ((first, opening_basis), (last, None)):
            stored = with_detail(intact(output.lake, day))
            if source or name not in stored.config.basis_names:
                stored = _applied(stored, source or config, name, folder / str(day))
            found.append(stored.on(name))
        yield found


def _applied(stored: Valuation, source: Path, name: str, folder: Path) -> Valuation:
    """A date's stored policies, valued afresh in a folder on one basis of a configuration."""
    now = for_date(read_config(source), stored.day)
    if name not in now.basis_names:
        raise InputError(f'{source} has no basis "{name}".{nearest(name, now.basis_names)}')
    bases = {} if name == MAIN else {name: now.bases[name].model_copy(update={"analyses": []})}
    bare = {"analyses": [], "bases": bases, "scenarios": [], "quantiles": []}
    config = stored.config.with_basis_of(now)
    config = config.model_copy(update=bare | dict.fromkeys(("capital", "trend", "markets")))
    again = Valuation(Lake(folder / "lake"), stored.day, config)
    for table in (POLICIES, REJECTS, LISTED_EXITS, ASSETS):
        if stored.files(table):
            mirror(stored.lake.folder(table, stored.day), again.lake.folder(table, stored.day))
    read = {
        each: read_basis(config, source.parent, stored.day, each) for each in config.basis_names
    }
    again.write_bases(read)
    for notice in open_doubts(notices_of(read[name], name), now.accept):
        warnings.warn(str(notice), stacklevel=2)
    _check_applies(again)
    share_among_policies(again)
    compute(Runner(), again, "", 0)
    warnings.warn(
        f"The policies of {stored.day} were valued afresh on {name}, as {source.name} gives it "
        "now. Check that its rates are those of that date.",
        stacklevel=2,
    )
    return again


def _check_applies(valuation: Valuation) -> None:
    for name, basis in valuation.bases().items():
        for policies in (
            valuation.partition(POLICIES, number) for number in valuation.partitions()
        ):
            cannot = f"{in_basis(name)}The basis cannot be applied to {valuation.day}"
            for column in (c for c in basis.columns_read if c not in policies):
                raise InputError(
                    f'{cannot}, which has no column "{column}". Value that date again.'
                )
            for check in (benefit_faults, coverage_faults):
                for position, field, reason in check(policies, basis, valuation.day).head(1).rows():
                    file, row = policies.select("file", "row").row(position)
                    raise InputError(f"{cannot}. {file}, row {row}, {field}: {reason}.")
