"""What is valid in each row, but unlikely in a whole book. Each is a warning."""

from collections.abc import Iterator, Mapping
from datetime import date

import polars as pl

from dewitt.schemas.basis import LIVES, MAIN, Basis, in_basis
from dewitt.schemas.own_columns import named
from dewitt.schemas.policies import (
    IS_IN_SERVICE,
    IS_OVERDUE,
    RULE_COLUMNS,
    TRANCHE,
    has_life,
    is_dead,
    row_id,
    survivors_pension,
)
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.assumptions.calendar import MONTH, day_number_of
from dewitt.transforms.benefits.matching import codes_of, entries_wanting
from dewitt.transforms.benefits.member_share import is_on_member_share
from dewitt.transforms.benefits.members import IS_AT_LEAVING, follows_history
from dewitt.transforms.benefits.own_rate import own_rate
from dewitt.transforms.benefits.spouses import entry_of, has_no_second_life
from dewitt.transforms.reading.extracts.periods import DURATIONS, has_part_period
from dewitt.transforms.reading.files.wording import squeezed

# Hardly anyone has lived longer.
OLDEST = 116
# Most of an annuity's value is paid by this age.
LONG_LIFE = 90


def book_warnings(
    policies: pl.LazyFrame, bases: Mapping[str, Basis], settings: PolicySettings, day: date
) -> Iterator[str]:
    """`policies` are valid, and have their `file` and `row`."""
    basis, unused = bases[MAIN], list(_unused_values(policies, bases[MAIN]))
    yield from unused
    for name, named_basis in bases.items():
        if named_basis.conditions != basis.conditions:
            yield from (
                in_basis(name) + w for w in _unused_values(policies, named_basis) if w not in unused
            )
    for reading in settings.each_reading:
        yield from _small_percentages(policies, reading)
    for suspect, warning in _suspect_rows(basis, day):
        yield from counted(policies.filter(suspect), warning)
    if settings.has_tranches:
        opens = (pl.col(name).ne_missing(pl.col(name).shift()) for name in ("file", "row"))
        yield from counted(
            policies.filter(pl.any_horizontal(opens)).filter(row_id([TRANCHE]).is_duplicated()),
            "A member's id is in several rows, with other tranches in each, and all are valued",
        )
    yield from counted(
        policies.filter(_is_likely_total()),
        "A row's annual_amount is the sum of other rows', so it may be a total; it is valued",
    )
    if any(source.member_share_applied is None for source in settings.each_source):
        yield from counted(
            policies.filter(is_on_member_share(day)),
            "The second life has died, and annual_amount is taken as the amount before any pop-up "
            "or reduction. Under [policies], set `member_share_applied` to true if it is the "
            "amount in payment, or else to false",
        )
    yield from term_warnings(policies, basis, day)
    yield from _unused_benefits(policies, basis)
    for suspect, warning in _suspect_terms(day):
        yield from counted(policies.filter(suspect), warning)
    yield from counted(
        _survivors_counted_twice(policies, day),
        "A survivor seems to have a row of their own too, and would be valued twice. If so, give "
        "the dead life's row a survivor_share of 0",
    )
    for name, named_basis in bases.items():
        if column := named_basis.rate_column:
            free = policies.filter(own_rate(column, policies.collect_schema()) == column.spread)
            yield from counted(free, f"{in_basis(name)}{column.name} is 0, and is used as the rate")
    dead = is_dead("", day)
    differ = (pl.min("birth_date") < pl.max("birth_date")) | (dead.any() & ~dead.all())
    yield from counted(
        policies.drop_nulls("life_id").filter(differ.over("life_id")),
        "Policies with one life_id disagree on the birth date, or on whether the person is dead",
    )


def book_notes(policies: pl.LazyFrame, basis: Basis, day: date) -> Iterator[str]:
    serving, overdue = IS_IN_SERVICE.sum(), (IS_OVERDUE & ~IS_IN_SERVICE).sum()
    by_age = policies.drop_nulls("retirement_birthday").select(pl.len() - serving, overdue, serving)
    count, overdue, serving = by_age.collect().row(0)
    if serving:
        yield f"Policies of members in service: {serving:,}"
    if count:
        yield (
            f"Policies that start by retirement_age: {count - overdue:,} on that birthday, and "
            f"{overdue:,} overdue, on the valuation date. A pensioner needs a start_date."
        )
    level = policies.filter(IS_AT_LEAVING, pl.col("revaluation").is_null())
    yield from counted(level, "An amount at leaving has no revaluation, and does not grow")
    if basis.spouses:
        alone = has_no_second_life(day) & is_dead("", day)
        dead = policies.filter(alone, pl.col("spouse_probability", "survivor_share").ne_missing(0))
        rows = dead.collect()
        yield from counted(
            rows.filter(entry_of(rows, basis).is_not_null()).lazy(),
            "A spouse is assumed only for the living. Check that any survivor of these dead has a "
            "birth_date_2 or a row of their own",
        )


def term_warnings(policies: pl.LazyFrame, basis: Basis, day: date) -> Iterator[str]:
    """Those that matter for one annuity as for a book."""
    for name in DURATIONS:
        yield from counted(
            policies.filter(has_part_period(name)),
            f"{name} is not a whole number of periods, and the part period counts as a whole one",
        )
    for name, index in basis.inflation.items():
        if index.history and day_number_of(day) - day_number_of(index.history[-1][0]) > 3 * MONTH:
            yield from counted(
                policies.filter(follows_history(basis, name)),
                f"The history of {name} ends on {index.history[-1][0]}, and inflation since then "
                "is left out of amounts at leaving. Bring it up to date",
            )
    if basis.curve.source and len(basis.curve.terms) > 1:
        age = pl.coalesce(day.year - pl.col("birth_date").dt.year(), "age")
        term_left = pl.col("term_years") + (pl.col("start_date").dt.year() - day.year).fill_null(0)
        years = pl.min_horizontal((LONG_LIFE - age).clip(lower_bound=5), term_left.clip(0))
        amount = pl.col("annual_amount")
        run = policies.select((years * amount).sum() / amount.sum()).collect().item()
        if (last := basis.curve.terms[-1]) < (run or 0) / 2:
            yield (
                f"The curve stops at {last:.3g} years, and the payments run for about {run:.0f}. "
                "Its last forward rate is carried on; use a longer curve if there is one."
            )


def _unused_benefits(policies: pl.LazyFrame, basis: Basis) -> Iterator[str]:
    counts = policies.select(pl.col(*RULE_COLUMNS, "refund", "refund_amount").count()).collect()
    given = {name for name, count in counts.row(0, named=True).items() if count}
    rules = basis.increases.keys() - {entry.growth for entry in basis.actives}
    if rules and not given & set(RULE_COLUMNS):
        yield (
            "No policy names a rule of [increases], so none is applied. Give the column that "
            "does as increases, in `columns` or `defaults` under [policies]."
        )
    if "refund_amount" in given and "refund" not in given:
        yield (
            "refund_amount is given, but no policy has a refund, so none is valued. Give the "
            "column refund, in `columns` or `defaults` under [policies]."
        )


def _is_likely_total() -> pl.Expr:
    """Of the rows above it in its file, or of all the others. Two may make a third by chance."""
    amount = pl.col("annual_amount")
    least = pl.when(pl.col("policy_id").str.contains(" ", literal=True)).then(2).otherwise(3)
    adds_up = (
        (rows >= least) & ((total - 2 * amount).abs() <= 0.5)
        for total, rows in (
            (amount.cum_sum(), pl.int_range(pl.len())),
            (amount.sum(), pl.len() - 1),
        )
    )
    return (pl.any_horizontal(adds_up) & (amount > 1)).over("file")


def counted(rows: pl.LazyFrame, warning: str) -> Iterator[str]:
    found = rows.select("file", "row").collect().unique(maintain_order=True)
    if count := found.height:
        file, row = found.row(0)
        yield f"{warning}: {file}, row {row}" + f", and {count - 1:,} more" * (count > 1) + "."


def _suspect_rows(basis: Basis, day: date) -> Iterator[tuple[pl.Expr, str]]:
    by_sex = {"sex" in entry.when for entry in basis.mortality}
    for life in LIVES:
        alive = has_life(life) & (pl.col(f"death_date{life}") > day).fill_null(True)
        yield (
            alive & (pl.col(f"birth_date{life}") < date(day.year - OLDEST, 1, 1)),
            f"Valued as alive at over {OLDEST}; birth_date{life} may be a placeholder",
        )
        if by_sex == {True, False}:
            yield (
                alive & pl.col(f"sex{life}").is_null(),
                f"With no sex{life}, a life takes the first mortality entry that asks for none",
            )


def _suspect_terms(day: date) -> Iterator[tuple[pl.Expr, str]]:
    start = pl.col("start_date")
    expected = start.is_not_null().any() | pl.col("revaluation").is_not_null()
    yield (
        start.is_null() & expected & ~is_dead("", day),
        "With no start_date, a policy starts on the valuation date: it is not deferred, and any "
        "guarantee or term begins again. Fill it in",
    )
    yield (
        IS_IN_SERVICE & (pl.col("annual_amount") == 0) & (pl.col("service") > 0),
        "A member in service has an annual_amount of 0, which is used. To have it worked out "
        "from the service, leave it empty",
    )
    years = (day.year - start.dt.year()).clip(lower_bound=0).fill_null(LONG_LIFE) + 1
    yield (
        pl.col("refund").is_not_null()
        & (pl.col("paid_to_date") > 5 * years * pl.col("annual_amount")),
        "paid_to_date is far more than the instalments so far. If it is a date, list it in "
        "`ignore` under [policies]",
    )


def _survivors_counted_twice(terms: pl.LazyFrame, day: date) -> pl.LazyFrame:
    """The rows of the dead whose survivor matches a single life's birth, sex, pension and start."""
    widowed = terms.filter(is_dead("", day), ~is_dead("_2", day), survivors_pension() > 0).select(
        "file", "row", "death_date", born="birth_date_2", of="sex_2", pension=survivors_pension()
    )
    single = terms.filter(~has_life("_2"), ~is_dead("", day)).select(
        "annual_amount", "start_date", born="birth_date", of="sex"
    )
    since_death = (pl.col("start_date") - pl.col("death_date")).dt.total_days().fill_null(0)
    return (
        widowed.join(single, ["born", "of"], maintain_order="left")
        .filter((pl.col("annual_amount") - pl.col("pension")).abs() < 0.5, since_death.abs() < 92)
        .unique(["file", "row"], maintain_order=True)
    )


def _unused_values(policies: pl.LazyFrame, basis: Basis) -> Iterator[str]:
    """A mistyped value would pass its lives on to a later entry."""
    for name in (name for name in basis.matched_columns if name != "sex"):
        asked = [
            (f"{key} entry {number}", code)
            for key, whens in basis.conditions.items()
            for number, when in enumerate(whens, start=1)
            for code in codes_of(when.get(name, []))
        ]
        present = (
            policies.select(pl.col(named(name, policies.collect_schema())).unique())
            .collect()
            .to_series()
            .drop_nulls()
            .sort()
        )
        found = entries_wanting(present, [[code] for _, code in asked])
        used = {at for positions in found for at in positions}
        unused = [
            value for value, some in zip(present.cast(pl.String), found, strict=True) if not some
        ]
        alike = {squeezed(value): value for value in unused[:10_000]}
        for at, (entry, code) in enumerate(asked):
            if at not in used:
                yield f'No policy has {name} = "{code}", which {entry} asks for. Is it misspelt?'
            elif isinstance(code, str) and (value := alike.get(squeezed(code))):
                yield (
                    f'Some policies have {name} = "{value}", which is not the "{code}" that '
                    f"{entry} asks for. If it means the same, list both in its `when`."
                )


def _small_percentages(policies: pl.LazyFrame, settings: PolicySettings) -> Iterator[str]:
    for name in (name for name, unit in settings.units.items() if unit == "percent"):
        # Defaults are not scaled, so the smallest value tells more than the largest.
        sizes = pl.col(name).abs()
        smallest = policies.select(sizes.filter(sizes > 0).min()).collect().item()
        if smallest is not None and smallest <= (
            0.0005 if name in ("escalation_rate", "late_increase") else 0.02
        ):
            yield (
                f"{name} is as low as {smallest * 100:g}%. If the file holds fractions such as "
                "0.5, take it out of `units`."
            )
