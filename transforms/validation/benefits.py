"""Benefits that the basis cannot value."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.benefit_rules import IS_GUARANTEED_FROM_NOW
from dewitt.schemas.benefit_settings import MAX_SHARE
from dewitt.schemas.policies import HAS_LEFT, IS_FROM_SERVICE, IS_IN_SERVICE, RULE_COLUMNS, is_dead
from dewitt.schemas.policy_rules import IS_PAID_CONTINUOUSLY, NOT_CONTINUOUS
from dewitt.schemas.settings import RATE_LIMIT
from dewitt.transforms.benefits import actives, commutation
from dewitt.transforms.benefits.contract import DATES, FIRST_PAY_DATE, OUTSTANDING, with_calendar
from dewitt.transforms.benefits.increases import increase_years
from dewitt.transforms.benefits.matching import first_match
from dewitt.transforms.benefits.members import IS_AT_LEAVING, follows_history
from dewitt.transforms.benefits.own_rate import locked_date, own_rate
from dewitt.transforms.benefits.spouses import is_assumed, second_lives
from dewitt.transforms.reading.extracts.cells import means_nothing
from dewitt.transforms.reading.files.wording import listed, squeezed


def with_rule_names(rows: pl.DataFrame, basis: Basis) -> pl.DataFrame:
    """Each rule as the basis spells it, whatever the case and spacing: `LPI 5` is `lpi5`."""
    names = {squeezed(name): name for name in basis.increases}
    for column in RULE_COLUMNS:
        cells = rows.select(pl.col(column).drop_nulls().unique())
        spelt = {
            cell: names.get(squeezed(cell), None if empty else cell)
            for cell, empty in cells.with_columns(
                empty=means_nothing(pl.col(column), column)
            ).rows()
        }
        rows = rows.with_columns(pl.col(column).replace(spelt)) if spelt else rows
    return rows


def benefit_faults(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """`position` in the frame, `field` and `reason` of each."""
    choices = f"use one of {listed(basis.increases)}, " if basis.increases else ""
    unknown = (
        f"not a rule of the basis; {choices}add it under [increases], "
        "or translate it in `values` under [policies]"
    )
    faults = [(name, ~pl.col(name).is_in(list(basis.increases)), unknown) for name in RULE_COLUMNS]
    if policies["refund"].count():
        dates = policies.lazy().select(DATES)
        begun = with_calendar(dates, basis, day).select(OUTSTANDING > FIRST_PAY_DATE).collect()
        needed = pl.col("refund").is_not_null() & pl.col("increases").is_in(basis.indexed_rules)
        faults.append(
            (
                "paid_to_date",
                needed & pl.col("paid_to_date").is_null() & begun.to_series(),
                "empty, and the past increases of an index are not known; fill it in",
            )
        )
    if policies["amount_at_leaving"].count():
        faults += _leaving_faults(basis)
    if policies["amount_date"].count():
        faults += _amount_date_faults(basis, day)
    if basis.actives or policies["is_from_service"].count():
        faults += _service_faults(policies, basis, day)
    if basis.commutation:
        takes_cash = pl.lit(commutation.entry_of(policies, basis, day).is_not_null())
        remedy = "or narrow the `when` of [[commutation]]"
        faults += [
            (
                "refund",
                takes_cash & pl.col("refund").is_not_null(),
                f"not valued with cash at retirement; leave it empty, {remedy}",
            ),
            (
                "early_death",
                takes_cash & IS_GUARANTEED_FROM_NOW,
                f"guarantee is not valued with cash at retirement; leave it empty, {remedy}",
            ),
            (
                "frequency",
                takes_cash & IS_PAID_CONTINUOUSLY,
                f"cash at retirement, {NOT_CONTINUOUS}, {remedy}",
            ),
        ]
    if (column := basis.rate_column) and column.curves:
        is_covered = locked_date(column).is_between(column.curves[0][0], day).fill_null(False)
        reason = f"not a date from {column.curves[0][0]} to {day}, which the curves cover"
        faults.append((column.name, ~is_covered, f"{reason}; correct it, or add its curve"))
    elif column:
        rate = policies.select(own_rate(column)).to_series()
        faults.append(
            (
                column.name,
                pl.lit(~(rate.abs() < RATE_LIMIT).fill_null(False)),
                "not a rate such as 0.045 or 4.5%; correct it, "
                'or set scale = "percent" beside `rate_column`',
            )
        )
    return pl.concat([_found(policies, faults), spouse_faults(policies, basis, day)])


def _service_faults(
    policies: pl.DataFrame, basis: Basis, day: date
) -> Iterator[tuple[str, pl.Expr, str]]:
    entry = actives.rules_of(policies, basis, day)
    serves, amount = pl.lit(entry.is_not_null()), pl.col("annual_amount")
    yield (
        "annual_amount",
        amount.is_null() & ~serves,
        "empty; fill it in. It is worked out from service only for a member with a retirement_age "
        "and no start_date, whom an [[actives]] entry matches",
    )
    matched = pl.lit(first_match(policies, basis.conditions["actives"], day).is_not_null())
    earns = matched & (pl.col("salary") > 0) & ~is_dead("", day) & ~HAS_LEFT
    narrow = "narrow the `when` of [[actives]]"
    yield (
        "start_date",
        earns & pl.col("start_date").is_not_null() & pl.col("retirement_birthday").is_null(),
        f"given for a member in service; give a retirement_age in its place, or {narrow}",
    )
    yield (
        "leaving_date",
        earns & (pl.col("leaving_date") <= day),
        f"in the past for a member in service; leave it empty, or {narrow}",
    )
    yield (
        "revaluation",
        serves & pl.col("revaluation").is_in(basis.whole_year_rules),
        'whole years are not valued for a member in service; use a rule with revalues = "daily"',
    )
    needed = "empty, and so is annual_amount; fill one in"
    unknown = serves & IS_FROM_SERVICE & actives.yearly_accrual(entry, basis).is_null()
    yield "salary", unknown & pl.col("salary").is_null(), needed
    yield (
        "accrual",
        unknown & pl.col("salary").is_not_null(),
        f"{needed}, or give it in [[actives]]",
    )
    yield (
        "amount_at_leaving",
        serves & pl.col("amount_at_leaving").is_not_null(),
        f"given for a member in service; give annual_amount, or {narrow}",
    )
    yield (
        "survivor_amount",
        IS_FROM_SERVICE & (pl.col("survivor_amount") > MAX_SHARE * amount),
        f"over {MAX_SHARE} times the pension earned so far; correct it, or give survivor_share",
    )


def _amount_date_faults(basis: Basis, day: date) -> Iterator[tuple[str, pl.Expr, str]]:
    """What an index has added since an earlier date must be known, and not only expected."""
    then = pl.when(~IS_AT_LEAVING).then("amount_date")
    yield (
        "amount_date",
        IS_IN_SERVICE & ~IS_FROM_SERVICE & (then != day),
        "given for a member in service; give the pension earned at the valuation date",
    )
    yield "amount_date", (then.dt.year() - day.year).abs() > 100, "over 100 years away; correct it"
    (_, had), (_, has) = (increase_years(basis, when, day) for when in (then, pl.lit(day)))
    for name, rule in ((name, rule) for name, rule in basis.increases.items() if rule.index):
        history = basis.inflation[rule.index or ""].history
        begins = history[0][0] if history else date.max
        declared = sum(pl.lit(year).is_between(had, has, "right") for year in rule.declared)
        increased = (pl.col("increases") == name) & (has - had > declared)
        revalued = (pl.col("revaluation") == name) & (then < pl.col("start_date").clip(None, day))
        yield (
            "amount_date",
            (increased & (then.dt.offset_by("-13mo") < begins)) | (revalued & (then < begins)),
            f"the rise in {rule.index} since then is not known; give a `history` that covers it",
        )


def _leaving_faults(basis: Basis) -> Iterator[tuple[str, pl.Expr, str]]:
    for name, index in basis.inflation.items():
        needs = follows_history(basis, name)
        if not index.history:
            reason = f"needs the index's past levels; give `history` under [inflation.{name}]"
            yield "amount_at_leaving", needs, reason
        else:
            first = index.history[0][0]
            reason = f"before the history of {name} begins on {first}; correct it, or lengthen that"
            yield "leaving_date", needs & (pl.col("leaving_date") < first), reason


def spouse_faults(policies: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    assumed = is_assumed(policies, basis, day)
    share = second_lives(policies, basis, day)["survivor_share"]
    faults = (
        (
            "survivor_share",
            share.is_null(),
            "empty though a spouse is assumed; fill it in, or give one under [[spouses]]",
        ),
        ("survivor_share", (share > 1) & IS_PAID_CONTINUOUSLY, f"above 1, {NOT_CONTINUOUS}"),
        (
            "sex",
            pl.col("sex").is_null(),
            "empty though a spouse of the other sex is assumed; fill it in",
        ),
    )
    return _found(policies, [(name, at & assumed, why) for name, at, why in faults])


def _found(terms: pl.DataFrame, faults: list[tuple[str, pl.Expr, str]]) -> pl.DataFrame:
    return pl.concat(
        terms.select(position=pl.arg_where(at_fault)).with_columns(
            field=pl.lit(name), reason=pl.lit(reason)
        )
        for name, at_fault, reason in faults
    )
