"""Where a basis may not fit the book."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from itertools import pairwise
from statistics import median

import polars as pl

from dewitt.schemas.basis import MAIN, Basis, in_basis
from dewitt.schemas.formulas import Formula
from dewitt.schemas.notices import Notice, doubt, note
from dewitt.schemas.policies import IS_IN_SERVICE
from dewitt.schemas.settings import When, codes_in
from dewitt.transforms.assumptions.calendar import MONTH, YEAR, day_number_of
from dewitt.transforms.benefits.lives import exact_age
from dewitt.transforms.benefits.matching import codes_of, entries_wanting, first_match
from dewitt.transforms.benefits.members import follows_history
from dewitt.transforms.benefits.own_rate import curve_number, locked_date, own_rate

from .book import Book, about

# Most of an annuity's value is paid by this age.
LONG_LIFE = 90


def basis_doubts(book: Book) -> Iterator[Notice]:
    for name, basis in book.bases.items():
        if name == MAIN or basis.conditions != book.basis.conditions:
            whens = {
                f"{key} entry {number}": when
                for key, entries in basis.conditions.items()
                for number, when in enumerate(entries, start=1)
            }
            yield from unmatched_values(book.policies, whens, in_basis(name))
        yield from _rules_with_dates(book, basis)
        if (column := basis.rate_column) and column.curves:
            days = pl.lit(pl.Series([day for day, _ in column.curves]))
            age = (locked_date(column) - days.gather(curve_number(column) - 1)).dt.total_days()
            oldest = book.policies.select(age.max()).collect().item()
            yield from book.where(
                age > column.stale_after_days,
                doubt(
                    "stale_curve",
                    f"{in_basis(name)}The latest curve by {column.name} is up to {oldest:,} days "
                    "older than that.",
                    f"stale_after_days = {oldest}",
                    f"[bases.{name}.interest]",
                    advice="Add the curves of those dates, unless the earlier ones are meant.",
                ),
            )
        elif column:
            yield from book.where(
                own_rate(column) == column.spread,
                doubt(
                    "zero_rate",
                    f"{in_basis(name)}{column.name} is 0, and is used as the rate.",
                    advice="Give each policy's rate.",
                ),
            )


def _rules_with_dates(book: Book, basis: Basis) -> Iterator[Notice]:
    """Revaluation and pay go by a rule's rate or index, and may be meant to go by its dates too."""
    for name, rule in basis.increases.items():
        if (rule.on or rule.declared) and not rule.revalues:
            waits = (pl.col("start_date") > book.day) | pl.col("amount_at_leaving").is_not_null()
            is_pay = any(entry.growth == name for entry in basis.actives)
            other = '    # or "whole_years"' if rule.rate is not None and not rule.declared else ""
            yield from book.where(
                (waits & (pl.col("revaluation") == name)) | (IS_IN_SERVICE & is_pay),
                doubt(
                    "revaluation_rule",
                    f"Before the start, the rule {name} compounds daily, whatever its `on` or "
                    "`declared` say.",
                    f'revalues = "daily"{other}',
                    f"[increases.{name}]",
                ),
            )


def rate_doubts(book: Book) -> Iterator[Notice]:
    """Of histories and curves that do not reach far enough for these policies."""
    for name, basis in book.bases.items():
        yield from _short_histories(book, basis)
        yield from _gaps_in_histories(book, basis)
        yield from _short_tables(book, basis, name)
        if basis.curve.source and len(basis.curve.terms) > 1:
            yield from _short_curve(book, basis, f"{in_basis(name)}interest")


def _short_histories(book: Book, basis: Basis) -> Iterator[Notice]:
    for name, index in basis.inflation.items():
        days = [day for day, _ in index.history if day <= book.day]
        if not days:
            continue
        rules = [key for key, rule in basis.increases.items() if rule.index == name]
        increases = pl.col("increases").is_in(rules)
        if day_number_of(book.day) - day_number_of(days[-1]) > 3 * MONTH:
            yield from book.where(
                follows_history(basis, name) | increases,
                doubt(
                    "index_history",
                    f"The history of {name} ends on {days[-1]}, and inflation since then is left "
                    "out.",
                    advice="Bring it up to date.",
                ),
            )
        elif day_number_of(days[-1]) - day_number_of(days[0]) < YEAR - 2:
            yield from book.where(
                increases,
                doubt(
                    "index_history",
                    f"The history of {name} is under a year long, so it may not set the next "
                    "increase.",
                    advice="Give at least 13 months.",
                ),
            )


def _gaps_in_histories(book: Book, basis: Basis) -> Iterator[Notice]:
    """A level stands until the next, so a missing stretch has one that is too low."""
    for name, index in basis.inflation.items():
        stretches = list(pairwise(day for day, _ in index.history))
        usual = timedelta(median([(later - earlier).days for earlier, later in stretches] or [0]))
        rules = [key for key, rule in basis.increases.items() if rule.index == name]
        for earlier, later in stretches:
            if later - earlier > max(2 * usual, timedelta(100)):
                has_left = pl.col("leaving_date").is_between(earlier + 2 * usual, later)
                is_recent = later > book.day - timedelta(366)
                yield from book.where(
                    (follows_history(basis, name) & has_left)
                    | (pl.col("increases").is_in(rules) & is_recent),
                    doubt(
                        "index_history",
                        f"The history of {name} has a gap from {earlier} to {later}, in which a "
                        "level is needed.",
                        advice="Fill it in.",
                    ),
                )


def _short_tables(book: Book, basis: Basis, name: str) -> Iterator[Notice]:
    """Of files whose figures are still changing where they stop."""
    retires = pl.col("retirement_age")
    age = exact_age("", book.day)
    for place, table in basis.age_tables.items():
        entry, key = place.rsplit(".", 1)
        if key == "retirement" or len(table) < 2:
            continue
        ages, figures = list(table), list(table.values())
        youngest, oldest = {
            "withdrawal": (age + 1, retires - 1),
            "salary_scale": (age + 1, retires - 1),
        }.get(key, (retires, retires))
        is_open = figures[-1] not in (0, figures[-2])
        is_beyond = pl.any_horizontal(
            (youngest < ages[0]) & (figures[0] not in (0, figures[1])),
            (oldest > ages[-1]) & is_open,
        )
        kind, number = entry.rstrip("]").split("[")
        policies = book.policies.drop_nulls("retirement_birthday").filter(is_beyond).collect()
        applies = first_match(policies, basis.conditions[kind], book.day) == int(number) - 1
        other = '    # or "zero"' if key == "withdrawal" else ""
        yield from about(
            policies.filter(applies).lazy(),
            doubt(
                "table_ends",
                f"{in_basis(name)}The table of {place} goes from age {ages[0]:g} to {ages[-1]:g}, "
                "and its end figures are used for the ages beyond.",
                f'beyond = "level"{other}',
                f"`{key}` of [[{kind}]] entry {number}",
                advice="Add the ages that are needed.",
            ),
        )


def _short_curve(book: Book, basis: Basis, place: str) -> Iterator[Notice]:
    year, amount = book.day.year, pl.col("annual_amount")
    age = pl.coalesce(year - pl.col("birth_date").dt.year(), "age")
    term_left = pl.col("term_years") + (pl.col("start_date").dt.year() - year).fill_null(0)
    years = pl.min_horizontal((LONG_LIFE - age).clip(lower_bound=5), term_left.clip(0))
    run = book.policies.select((years * amount).sum() / amount.sum()).collect().item()
    if (last := basis.curve.terms[-1]) < (run or 0) / 2:
        yield doubt(
            "short_curve",
            f"The curve stops at {last:.3g} years, and the payments run for about {run:.0f}. Its "
            "last forward rate is carried on.",
            place=place,
            advice="Use a longer curve if there is one.",
        )


def unmatched_values(
    policies: pl.LazyFrame, whens: Mapping[str, When], prefix: str = ""
) -> Iterator[Notice]:
    """A mistyped value would pass its lives on to a later entry. It cannot be mistyped if every
    value that the policies have is asked for."""
    for name in dict.fromkeys(name for when in whens.values() for name in when if name != "sex"):
        listed = [
            (entry, code)
            for entry, when in whens.items()
            for code in codes_of(codes_in(when).get(name, []))
        ]
        quoted = [
            (entry, code)
            for entry, when in whens.items()
            if isinstance(when, Formula) and policies.collect_schema()[name] == pl.String
            for code in when.codes.get(name, [])
        ]
        if not (asked := [*listed, *quoted]):
            continue
        present = policies.select(pl.col(name).unique()).collect().to_series()
        found = entries_wanting(present, [[code] for _, code in listed])
        # A formula matches letter for letter.
        for value, positions in zip(present, found, strict=True):
            positions += [len(listed) + at for at, (_, code) in enumerate(quoted) if code == value]
        used = {at for positions in found for at in positions}
        for entry, code in (pair for at, pair in enumerate(asked) if at not in used):
            text = f'No policy has {name} = "{code}", which {entry} asks for.'
            if all(found):
                yield note(text)
            else:
                advice = "Is it misspelt? Correct it, or remove it from the `when`."
                yield doubt("unmatched_when", text, place=prefix + entry, advice=advice)
