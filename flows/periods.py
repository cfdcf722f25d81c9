"""Comparing any two stored dates, or two bases. Nothing is published."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

from dewitt.schemas.analysis_tables import EXITS, MOVEMENTS
from dewitt.schemas.basis import MAIN, in_basis
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import columns_of
from dewitt.schemas.ledger_tables import ABSENT, ACCRUALS, TRANSACTIONS
from dewitt.schemas.market_tables import ASSETS
from dewitt.schemas.notices import open_doubts
from dewitt.schemas.policies import DEATH
from dewitt.schemas.results import LISTED_EXITS, POLICIES, REJECTS
from dewitt.schemas.settings import nearest
from dewitt.transforms.lake.files import Lake
from dewitt.transforms.lake.manifest import Manifest
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.accounts.nights import Night, steps_over
from dewitt.transforms.portfolio.accounts.reconciliation import Stated, reconcile
from dewitt.transforms.portfolio.comparison.pairs import Comparison
from dewitt.transforms.reading.basis import notices_of, read_basis
from dewitt.transforms.reading.configuration import for_date, read_config
from dewitt.transforms.temporary import temporary_folder
from dewitt.transforms.validation.formulas import change_faults

from .publishing.access import with_output
from .publishing.disk import mirror
from .publishing.workspace import explaining
from .run.context import Output, Runner
from .run.record import intact, published
from .steps.compare import compare_on_one_basis, pair_in
from .steps.compute import compute
from .steps.ingest import share_among_policies
from .steps.verify import with_detail


def movements(
    config: Path, first: date, last: date, name: str, opening_basis: Path | None
) -> pl.DataFrame:
    def work(output: Output) -> pl.DataFrame:
        with _period(output, config, first, last, name, opening_basis) as period:
            steps = steps_over(period.nights)
            return pl.DataFrame({"step": steps.keys(), "amount": steps.values()})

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
    with _period(output, config, first, last, name, opening_basis) as period:
        return reconcile(
            with_detail(period.opening), with_detail(period.closing), period.nights, stated
        )


class _Period(NamedTuple):
    opening: Valuation
    closing: Valuation
    nights: list[Night]


@contextmanager
def _period(
    output: Output, config: Path, first: date, last: date, name: str, opening_basis: Path | None
) -> Iterator[_Period]:
    """On a basis. An end that was stored without it gets the configuration's."""
    if first >= last:
        raise InputError(
            f"The period from {first} to {last} is empty. Give the earlier date first."
        )
    lake = output.lake
    with explaining(output), temporary_folder() as folder:
        ends = [intact(lake, first), intact(lake, last)]
        days = [day for day in lake.dates() if first < day < last]
        Manifest.of(lake).check_content([MOVEMENTS, EXITS, ACCRUALS], days)
        dates = [ends[0], *(published(lake, day) for day in days), ends[1]]
        if not opening_basis and all(name in each.config.basis_names for each in dates):
            own = [each.on(name) for each in dates]
            if name == MAIN or all(map(Night.stored_in, own[1:])):
                yield _Period(own[0], own[-1], _nights(lake, own, folder)[0])
                return
        for at, source in enumerate((opening_basis, None)):
            if source or name not in ends[at].config.basis_names:
                ends[at] = _applied(with_detail(ends[at]), source or config, name, folder / str(at))
        opening, closing = (with_detail(each).on(name) for each in ends)
        yield _Period(opening, closing, [_by_two_books(lake, opening, closing, dates, folder)])


def _compared(pair: Comparison) -> Night:
    """Whatever analyses the dates were valued with."""
    asked = pair.later.config.model_copy(update={"analyses": ["movements"]})
    later = replace(pair.later, config=asked, whole=pair.later.main.config)
    compare_on_one_basis(Runner(), replace(pair, later=later))
    night = Night.stored_in(pair.target)
    assert night
    return night


def _nights(lake: Lake, dates: list[Valuation], folder: Path) -> tuple[list[Night], Valuation]:
    """Those that are not stored are worked out, passing over any date that has lost its policies.
    The second result has the last date's ledger."""
    nights, reached, ledger = [], dates[0], dates[0]
    for later in dates[1:]:
        if (night := Night.stored_in(later)) and night.start == reached.day:
            ledger = later
        elif later.partitions() or later is dates[-1]:
            Manifest.of(lake).check([later.day], in_full=[reached.day, later.day])
            target = replace(later, lake=Lake(folder / "nights"))
            night = _compared(
                pair_in(lake, with_detail(reached), with_detail(later), target, ledger)
            )
            ledger = target
        else:
            continue
        nights.append(night)
        reached = later
    return nights, ledger


def _by_two_books(
    lake: Lake, opening: Valuation, closing: Valuation, dates: list[Valuation], folder: Path
) -> Night:
    """The main basis's ledger gives the deaths and exits of the rows dropped, and the cash."""
    pair = pair_in(lake, opening, closing, replace(closing, lake=Lake(folder / "books")), dates[0])
    if len(dates) == 2:
        return _compared(pair)
    nights, ledger = _nights(lake, dates, folder)
    died = pl.col("exit_date").is_null() & pl.col("death_date").is_not_null()
    exits = ledger.read(ABSENT).select(
        "policy_id",
        "exit_amount",
        exit_date=pl.coalesce("exit_date", "death_date"),
        exit_reason=pl.when(died).then(pl.lit(DEATH)).otherwise("exit_reason"),
    )
    night = _compared(replace(pair, exits=exits.drop_nulls("exit_date")))
    steps, paid = night.steps, steps_over(nights)["payments"]
    cash = {"payments": paid, "data_changes": steps["data_changes"] + steps["payments"] - paid}
    received = sum(each.accruals["contributions"] for each in nights)
    return replace(night, steps=steps | cash, accruals=night.accruals | {"contributions": received})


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
    for table in (POLICIES, REJECTS, LISTED_EXITS, ASSETS, TRANSACTIONS):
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
            for column in (
                c
                for c in (*basis.columns_read, *columns_of(basis.derive.items()))
                if c not in policies
            ):
                raise InputError(
                    f'{cannot}, which has no column "{column}". Value that date again.'
                )
            faults = change_faults(policies, basis.derive, basis, valuation.day)
            for position, field, reason in faults.head(1).rows():
                file, row = policies.select("file", "row").row(position)
                raise InputError(f"{cannot}. {file}, row {row}, {field}: {reason}.")
