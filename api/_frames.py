"""Valuing a frame of policies, and tables of factors by age."""

import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from dewitt.schemas.analysis_tables import CASH_FLOWS
from dewitt.schemas.basis import MAIN, MAX_YEARS, Basis
from dewitt.schemas.benefit_rules import IN_USE
from dewitt.schemas.columns import VALUATION_DATE
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import columns_of
from dewitt.schemas.notices import DOUBTS, Notice, stop_at_doubts
from dewitt.schemas.policies import (
    BENEFIT_NAMES,
    CONTINUOUS,
    ENTITLEMENTS,
    POLICY_NAMES,
)
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.schemas.results import POLICY_VALUES, quantile_column
from dewitt.schemas.settings import nearest
from dewitt.transforms import annuity
from dewitt.transforms.benefits.derived import derived
from dewitt.transforms.benefits.matching import is_matched
from dewitt.transforms.benefits.sharing import with_shares
from dewitt.transforms.benefits.spouses import (
    is_assumed,
    second_lives,
    with_second_lives,
)
from dewitt.transforms.portfolio.projection.projection import components_of, project
from dewitt.transforms.portfolio.sql.queries import totals
from dewitt.transforms.portfolio.valuing.values import PolicyBatch, shared_batches, value_policies
from dewitt.transforms.reading.basis import notices_of
from dewitt.transforms.reading.extracts.extract import Extract
from dewitt.transforms.reading.extracts.findings import Findings
from dewitt.transforms.reading.files.parquet import as_text
from dewitt.transforms.reading.files.source import Source
from dewitt.transforms.validation.basis_doubts import basis_doubts, rate_doubts
from dewitt.transforms.validation.book import Book
from dewitt.transforms.validation.doubts import book_notices, term_notices
from dewitt.transforms.validation.rows import validate

from . import formulas
from ._basis import at_rate, checked, flat_rate, warn
from ._foreign import Frame, to_polars, with_columns
from ._neutral import USUAL_RETIREMENT_AGE, neutral_factors

FAULTS_SHOWN = 8
# What reading made of the settings, in policies that were stored.
_WORKED_OUT = ("is_closed_tranche", "is_spouse_kept")


def validated(frame: pl.DataFrame, basis: Basis, day: datetime.date) -> pl.DataFrame:
    """Policies whose terms were typed one by one, so that only the basis can leave a doubt."""
    policies, book, _ = _read(frame, basis, day, PolicySettings(files=[""]))
    warn(term_notices(book))
    return policies


def _read(
    frame: pl.DataFrame, basis: Basis, day: datetime.date, settings: PolicySettings
) -> tuple[pl.DataFrame, Book, list[Notice]]:
    """A frame read and checked just as an extract is. Any fault is an error."""
    # An id of our own means that no row is taken for a blank, a note or a total.
    frame = _with_deferral(frame.with_columns(policy_id=pl.int_range(pl.len())), day)
    frame = frame.select("policy_id", pl.exclude("policy_id"))
    # These are no part of an extract.
    apart = frame.select(name for name in ("deferred_years", *_WORKED_OUT) if name in frame)
    frame = frame.drop(apart.columns)
    source = Source(frame.columns, lambda numeric: iter([as_text(frame, numeric, 0)]))
    findings = Findings()
    read = dict.fromkeys((*basis.columns_read, *columns_of(basis.derive.items())))
    own = [name for name in read if name not in POLICY_NAMES]
    matcher = partial(is_matched, bases=[basis], day=day)
    try:
        extract = Extract(Path("policies"), source, settings, own, findings, matcher, day)
    except InputError as error:
        # There is no configuration here to point to.
        plainly = "Write dates as 1950-03-24, and numbers as 12000.5."
        raise InputError(re.sub(r"Under \[policies\].*", plainly, str(error))) from None
    for rows, unread, *_ in extract.batches():
        rows = rows.with_columns(apart[name] for name in _WORKED_OUT if name in apart)
        policies, faults = validate(rows, unread, {MAIN: basis}, day)
        if faults.is_empty():
            findings.conclude(settings)
            placed = policies.lazy().with_columns(file=pl.lit("policies"))
            book = Book(placed, {MAIN: basis}, {"policies": settings}, day)
            policies = with_shares(policies.with_columns(*apart), basis, day)
            return derived(policies, basis.derive, day), book, findings.notices
        form = ("row {row}, " if frame.height > 1 else "") + "{field}: {reason}"
        lines = [
            form.format_map(fault) for fault in faults.head(FAULTS_SHOWN).iter_rows(named=True)
        ]
        more = faults.height - FAULTS_SHOWN
        raise InputError("\n".join(lines + (([f"… and {more:,} more"]) if (more > 0) else [])))
    raise InputError("There are no policies to value.")


def _with_deferral(frame: pl.DataFrame, day: datetime.date) -> pl.DataFrame:
    """`deferred_years` gives the start date. It stays, as a short month may have no such day."""
    if "deferred_years" not in frame.columns:
        return frame
    given, years = frame["deferred_years"], frame["deferred_years"].cast(pl.Float64, strict=False)
    months = (years.fill_nan(None) * 12).round()
    whole = ((years * 12 - months).abs() <= 1e-6) & months.is_between(0, 12 * MAX_YEARS)
    starts = frame.get_column("start_date", default=pl.Series(dtype=pl.Date).clear(frame.height))
    deferred = given.is_not_null() & years.is_not_nan().fill_null(True)
    if (deferred & ~(whole.fill_null(False) & starts.is_null())).any():
        raise InputError(
            "deferred_years must be whole months from 0 up, and not given with start_date."
        )
    start = pl.lit(day).dt.offset_by(pl.format("{}mo", pl.lit(months.cast(pl.Int64))))
    written = starts.dt.date() if starts.dtype == pl.Datetime else starts
    return frame.with_columns(
        start_date=pl.coalesce(start.cast(pl.String), written.cast(pl.String)),
        deferred_years=months / 12,
    )


def checked_date(day: object) -> datetime.date:
    if day is None:
        return datetime.date.today()
    with suppress(ValueError):
        day = datetime.date.fromisoformat(day) if isinstance(day, str) else day
    if not isinstance(day, datetime.date):
        raise InputError("Give the valuation date as a date, such as datetime.date(2025, 12, 31).")
    return datetime.date(day.year, day.month, day.day)


def checked_levels(levels: Iterable[float]) -> list[float]:
    levels = list(dict.fromkeys(map(float, levels)))
    if not all(0 < level < 1 for level in levels):
        raise InputError("A quantile's level lies between 0 and 1, such as 0.95.")
    return levels


def value(
    policies: Frame,
    basis: Basis,
    date: datetime.date | None = None,
    quantiles: Sequence[float] = (),
    *,
    accept: bool | Sequence[str] = False,
    **settings: Any,
) -> Frame:
    """A polars, pandas or pyarrow frame, with the figures of `policy_values` added. The default
    date is today, or that of policies from `dewitt.stored`.

    A doubt raises `InputError`, unless `accept` is true or has its code. `settings` are keys of
    `[policies]`, such as `ignore`.
    """
    levels = checked_levels(quantiles)
    valid, day = _checked(to_polars(policies), basis, date, levels, accept, settings)
    return with_columns(policies, value_policies(valid, basis, day, levels))


def cash_flows(
    policies: Frame,
    basis: Basis,
    date: datetime.date | None = None,
    *,
    accept: bool | Sequence[str] = False,
    **settings: Any,
) -> pl.DataFrame:
    """A frame's expected payments by `month`, as in the table of that name. The arguments are those
    of `value`."""
    valid, day = _checked(to_polars(policies), basis, date, (), accept, settings)
    months = []
    for rows in shared_batches(valid, basis, day):
        described = PolicyBatch(valid[rows], basis, day)
        epv = described.by_policy(annuity.present_values(described.benefits)) * described.sizes
        parts = components_of(described, epv, pl.zeros(len(epv), pl.UInt32, eager=True))
        months.append(project(described, parts, ())["months"])
    found = totals(CASH_FLOWS.name, pl.concat(months))
    return found.select(column.name for column in CASH_FLOWS.own_columns)


def _checked(
    frame: pl.DataFrame,
    basis: Basis,
    date: datetime.date | None,
    levels: Sequence[float],
    accept: bool | Sequence[str],
    settings: dict[str, Any],
) -> tuple[pl.DataFrame, datetime.date]:
    """The valid policies, and their date. Those that were stored have a date of their own, and
    only the basis can leave a doubt about them."""
    is_stored = {VALUATION_DATE.name, *_WORKED_OUT} <= set(frame.columns)
    is_stored = is_stored and not frame[VALUATION_DATE.name].has_nulls()
    day = checked_date(date or (frame[VALUATION_DATE.name].max() if is_stored else None))
    if is_stored and (frame[VALUATION_DATE.name].cast(pl.Date) != day).any():
        raise InputError(
            f"These policies are as they stood on another date than {day}. Use theirs."
        )
    # A deferral is counted from the valuation date, so an empty one states a start on that date.
    stated = {"starts_on_valuation_date": "deferred_years" in frame.columns}
    reading = checked(PolicySettings, **stated | settings | {"files": [""]})
    if reading.sources or reading.tranches:
        raise InputError("A frame has a row for each policy. Leave out sources and tranches.")
    # The figures of an earlier call are replaced.
    figures = {*POLICY_VALUES.schema, *map(quantile_column, levels)}
    frame = frame.drop(figures - {*POLICY_NAMES, *basis.columns_read, "status"}, strict=False)
    valid, book, notices = _read(frame, basis, day, reading)
    if is_stored:
        notices = [*basis_doubts(book), *rate_doubts(book)]
    else:
        notices += book_notices(book)
    accepted = accept if isinstance(accept, Sequence) else DOUBTS if accept else ()
    ending = "Give a key of [policies] or `accept` as an argument of `value`."
    stop_at_doubts([*notices_of(basis), *notices], accepted, ending)
    warn(notice for notice in notices if notice.place)
    return valid, day


def from_terms(terms: Mapping[str, object], basis: Basis, day: datetime.date) -> pl.DataFrame:
    """One policy of 1 a year from keyword arguments, which may include `deferred_years`."""
    known = [*POLICY_NAMES, *basis.matched_columns, "deferred_years"]
    for name in terms:
        if name not in known:
            raise InputError(f"{name} is not a policy column.{nearest(name, known)}")
    given = {name: term for name, term in terms.items() if term is not None}
    if "count" in given:
        raise InputError("This describes one policy, so leave out count. `dewitt.value` takes it.")
    given = given if given.keys() & ENTITLEMENTS else {"annual_amount": 1.0} | given
    return pl.DataFrame([dict.fromkeys(basis.matched_columns) | given])


def factors(
    basis: Basis,
    ages: Iterable[float],
    *,
    pair: bool = False,
    mid_year: bool = False,
    cost_neutral: bool = False,
    date: datetime.date | None = None,
    **terms: object,
) -> pl.DataFrame:
    """For each age: EPV, its spread, the annuity-certain to life expectancy, and the median.

    `terms` are policy columns. `pair` adds a second life of the same age, by default to the last
    survivor. With `mid_year`, deaths and payments fall at mid-year, the year of death included.

    `cost_neutral` gives the `commutation` and `early_retirement` factors instead. They are for
    lives of each age today, or for the one member whose `age` or `birth_date` is given.
    """
    day, ages, now = checked_date(date), list(ages), not terms.keys() & {"age", "birth_date"}
    if cost_neutral and (pair or mid_year):
        raise InputError("Cost-neutral factors are for one life, without the mid-year convention.")
    if not (now or cost_neutral):
        raise InputError("An age or a birth date is for cost-neutral factors. Leave it out.")
    terms = {"retirement_age": USUAL_RETIREMENT_AGE} | terms if cost_neutral else terms
    rows = [from_terms(terms_at(age, terms, pair) if now else terms, basis, day) for age in ages]
    if not rows:
        raise InputError("Give at least one age.")
    frame = pl.concat(rows, how="vertical_relaxed")
    if cost_neutral:
        return neutral_factors(validated(frame, basis, day), ages, basis, day, now=now)
    return frame.select("age").hstack(
        side_by_side(validated(frame, basis, day), basis, day, mid_year)
    )


def terms_at(age: float, terms: Mapping[str, object], pair: bool) -> dict[str, Any]:
    second = {"age_2": age, "sex_2": terms.get("sex"), "survivor_share": 1.0} if pair else {}
    return {**second, **terms, "age": age}


def side_by_side(
    policies: pl.DataFrame, basis: Basis, day: datetime.date, mid_year: bool
) -> pl.DataFrame:
    """The median annuity theorem's figures. The lifetime is the time until nothing more is due."""
    without_interest = replace(
        at_rate(basis, 0.0), due_on_valuation_date="unpaid", expenses=(), commutation=(), actives=()
    )
    level = (pl.col("escalation_rate") == 0) & (pl.col("escalation_amount") == 0)
    unusual = pl.any_horizontal(used.fill_null(False) for used in IN_USE.values())
    plain = level & (pl.col("start_date").fill_null(day) == day)
    plain &= ~policies.select(unusual).to_series()
    plain &= pl.col("retirement_birthday").is_null() | (not basis.actives and not basis.commutation)
    # A rule's name may choose an entry of the basis.
    kept = ("spouse_probability", *basis.matched_columns)
    benefits = [name for name in BENEFIT_NAMES if name not in kept]
    unused = ("amount_at_leaving", "end_birthday")
    # With a table for the widowed, deaths are told apart by the month.
    frequency, excess = (
        ("1", 0.5) if mid_year else ("12", 1 / 24) if basis.has_widowed_rates else (CONTINUOUS, 0.0)
    )
    # A spouse who is only assumed counts in the value, and is shown beside the lifetimes.
    known, assumed = replace(without_interest, spouses=()), is_assumed(policies, basis, day)
    chance = policies.select(**second_lives(policies, basis, day))["spouse_probability"]
    lives = with_second_lives(policies, known, day).drop("deferred_years", strict=False)
    status = lives.with_columns(
        *(pl.lit(None, lives.schema[name]).alias(name) for name in (*benefits, *unused)),
        (pl.col("member_share", "survivor_share") > 0).cast(pl.Float64),
        start_date=pl.lit(day),
        selection_date=pl.coalesce("selection_date", "start_date"),
        frequency=pl.lit(frequency),
        timing=pl.lit("advance"),
        term_years=pl.lit(None, pl.Float64),
        annual_amount=1.0,
        **dict.fromkeys(("guarantee_years", "escalation_rate", "escalation_amount"), 0.0),
    )
    lifetimes = value_policies(status, known, day).select(pl.col("epv", "median") - excess)
    delay = 1.0
    if mid_year:
        yearly = (pl.col("frequency") == "1") & (pl.col("timing") == "advance")
        if not policies.select((plain & yearly).all()).item():
            raise InputError("The mid-year convention is for level yearly payments that start now.")
        delay = (1 + flat_rate(basis, "The mid-year convention")) ** -0.5
    figures = value_policies(policies, basis, day)
    certain = pl.lit(None, pl.Float64)
    if len(set(basis.curve.rates)) == 1:
        # The term is that of the instalments expected; for continuous payment, the lifetime.
        years = value_policies(policies.with_columns(annual_amount=1.0), without_interest, day)[
            "epv"
        ]
        frequency, timing = policies.select("frequency", "timing").row(0)
        unit = formulas.annuity_certain(pl.lit(years), basis.curve.rates[0], frequency, timing)
        certain = pl.when(plain).then(pl.col("annual_amount") * unit * delay)
    return policies.select(
        life_expectancy=lifetimes["epv"],
        median_lifetime=lifetimes["median"],
        epv=figures["epv"] * delay,
        certain_to_expectancy=certain,
        median=figures["median"] * delay,
        variance=figures["variance"] * delay**2,
        coefficient_of_variation=(figures["std_dev"] / figures["epv"]).fill_nan(None),
        **{name: figures[name] for name in ("expenses", "service_cost") if name in figures},
        **({"assumed_spouse_probability": chance * assumed} if assumed.any() else {}),
    )
