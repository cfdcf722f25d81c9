"""What is valid in each row, and may still not be what was meant."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.schemas.notices import Notice, doubt, in_toml, note
from dewitt.schemas.policies import (
    EXIT_REASONS,
    HAS_LEFT,
    IS_IN_SERVICE,
    IS_OVERDUE,
    IS_SPOUSE_KEPT,
    NOT_EXITS,
    RULE_COLUMNS,
    TRANCHE,
    has_life,
    is_dead,
    row_id,
    survivors_pension,
)
from dewitt.transforms.benefits.applied_shares import is_on_member_share, was_on_survivor_share
from dewitt.transforms.benefits.matching import is_matched
from dewitt.transforms.benefits.members import IS_AT_LEAVING
from dewitt.transforms.benefits.spouses import has_no_second_life
from dewitt.transforms.reading.extracts.cells import quotable_codes
from dewitt.transforms.reading.extracts.periods import DURATIONS, has_part_period

from .basis_doubts import LONG_LIFE, basis_doubts, rate_doubts
from .book import Book, about
from .rows import adds_up_others

# Hardly anyone has lived longer.
OLDEST = 116
# An extract may take this long to show a retirement.
TIME_TO_RETIRE = timedelta(35)
_AMOUNT, _START = pl.col("annual_amount"), pl.col("start_date")


def book_notices(book: Book) -> Iterator[Notice]:
    checks = (
        _amounts,
        _starts,
        _lives,
        _deaths,
        _members,
        _tranches,
        _benefits,
        basis_doubts,
        term_notices,
    )
    for check in checks:
        yield from check(book)


def term_notices(book: Book) -> Iterator[Notice]:
    """Those that matter for one annuity as for a book."""
    for name in DURATIONS:
        text = (
            f"{name} is not a whole number of periods, and the part period counts as a whole one."
        )
        yield from book.where(has_part_period(name), note(text))
    yield from rate_doubts(book)


def _amounts(book: Book) -> Iterator[Notice]:
    yield from book.where(
        adds_up_others(book.policies.collect_schema(), fewest=3),
        doubt(
            "likely_total",
            "A row's annual_amount is the sum of other rows', so it may be a total. It is valued.",
            advice="If it is a total, remove the row.",
        ),
    )
    for settings, rows in book.readings():
        for name in (name for name, unit in settings.units.items() if unit == "percent"):
            # Defaults are not scaled, so the smallest value tells more than the largest.
            sizes = pl.col(name).abs()
            smallest = book.policies.select(sizes.filter(rows, sizes > 0).min()).collect().item()
            least_likely = 0.0005 if name in ("escalation_rate", "late_increase") else 0.02
            if smallest is not None and smallest <= least_likely:
                yield doubt(
                    "small_percentage",
                    f"{name} is as low as {smallest * 100:g}%.",
                    f'units.{name} = "fraction"    # if the file holds fractions such as 0.5',
                    "the section that gives the unit",
                    place="policies.units",
                )


def _starts(book: Book) -> Iterator[Notice]:
    on_anniversaries = [name for name, rule in book.basis.increases.items() if not rule.on]
    runs_from_start = pl.any_horizontal(
        pl.col("guarantee_years") > 0,
        pl.col("term_years").is_not_null(),
        pl.col("escalation_rate") != 0,
        pl.col("escalation_amount") != 0,
        pl.col("increases").is_in(on_anniversaries),
        pl.col("refund").is_not_null() & pl.col("paid_to_date").is_null(),
    )
    others_have_one = (_START.is_not_null() & pl.col("retirement_birthday").is_null()).any()
    may_be_deferred = others_have_one.over("file") | pl.col("revaluation").is_not_null()
    matters = runs_from_start | (may_be_deferred & ~is_dead("", book.day))
    yield from book.where(
        _START.is_null() & matters & ~book.states(lambda s: s.starts_on_valuation_date),
        doubt(
            "no_start_date",
            "With no start_date, a policy starts on the valuation date. It is not deferred, and "
            "any guarantee, term or escalation begins again.",
            "starts_on_valuation_date = true    # if that is meant",
            advice="Give each policy's start_date.",
        ),
    )


def _lives(book: Book) -> Iterator[Notice]:
    by_sex = {"sex" in entry.when for entry in book.basis.mortality}
    for life in LIVES:
        alive = has_life(life) & ~is_dead(life, book.day)
        yield from book.where(
            alive & (pl.col(f"birth_date{life}") < date(book.day.year - OLDEST, 1, 1)),
            doubt(
                "very_old",
                f"Valued as alive at over {OLDEST}.",
                advice=f"Check for a missing death, or a placeholder in birth_date{life}.",
            ),
        )
        if by_sex == {True, False}:
            yield from book.where(
                alive & pl.col(f"sex{life}").is_null(),
                doubt(
                    "no_sex",
                    f"With no sex{life}, a life takes the first mortality entry that asks for "
                    "none.",
                    f'defaults.sex{life} = "F"    # or "M"',
                    advice=f"Fill in sex{life}, or give a default.",
                ),
            )
    dead = is_dead("", book.day)
    differ = (pl.min("birth_date") < pl.max("birth_date")) | (dead.any() & ~dead.all())
    yield from about(
        book.policies.drop_nulls("life_id").filter(differ.over("life_id")),
        doubt(
            "lives_differ",
            "Policies with one life_id disagree on the birth date, or on whether the person is "
            "dead.",
            advice="Correct the dates or the id.",
        ),
    )


def _deaths(book: Book) -> Iterator[Notice]:
    yield from book.where(
        is_on_member_share(book.day) & ~book.states(lambda s: s.member_share_applied is not None),
        doubt(
            "member_share",
            "The second life has died, and annual_amount is taken as the amount before any pop-up "
            "or reduction.",
            "member_share_applied = false    # or true, if it is the amount now in payment",
        ),
    )
    surviving = was_on_survivor_share(book.day) & ~is_dead("_2", book.day)
    yield from book.where(
        surviving & ~book.states(lambda s: s.survivor_share_applied is not None),
        doubt(
            "survivor_share",
            "The first life has died, and the survivor is paid survivor_share of annual_amount.",
            "survivor_share_applied = false    # or true, if it is the amount now in payment",
        ),
    )
    named = book.policies.select(pl.col("survivor_of").drop_nulls()).collect().to_series().implode()
    has_survivor = pl.any_horizontal(pl.col("policy_id", "life_id").is_in(named)).fill_null(False)
    if any(basis.spouses for basis in book.bases.values()):
        dead = book.policies.filter(
            has_no_second_life(book.day) & is_dead("", book.day) & ~HAS_LEFT,
            pl.col("spouse_probability", "survivor_share", "survivor_amount").ne_missing(0),
            ~book.states(lambda s: s.survivors_have_own_rows is not None),
            ~has_survivor,
        ).collect()
        yield from about(
            dead.filter(is_matched(dead, "spouses", book.bases.values(), book.day)).lazy(),
            doubt(
                "assumed_survivor",
                "A member who has died would have had an assumed spouse, and no survivor is "
                "valued.",
                "survivors_have_own_rows = true    # or false, to go on assuming the spouse",
                advice="A real survivor needs a birth_date_2, or a row of their own.",
            ),
        )
    still_pays = IS_SPOUSE_KEPT | (has_life("_2") & ~is_dead("_2", book.day))
    still_pays &= survivors_pension().ne_missing(0)
    twice = (
        _survivors_counted_twice(book.policies, book.day),
        book.policies.filter(has_survivor, still_pays),
    )
    yield from about(
        pl.concat(twice, how="diagonal"),
        doubt(
            "survivor_twice",
            "A survivor seems to have a row of their own too, and is valued twice.",
            advice="If so, give the dead life's row a survivor_share of 0.",
        ),
    )


def _survivors_counted_twice(policies: pl.LazyFrame, day: date) -> pl.LazyFrame:
    """The rows of the dead whose survivor matches a single life's birth, sex and pension. That
    pension began with the member's, or else at the death or later, as when a guarantee ends."""
    pension, sex = survivors_pension(), pl.col("sex")
    # Either row may be in tranches where the other is not.
    whole_pension, whole_amount = (each.sum().over("file", "row") for each in (pension, _AMOUNT))
    widowed = policies.filter(is_dead("", day), ~is_dead("_2", day), pension > 0).select(
        "file",
        "row",
        "death_date",
        "sex_2",
        born="birth_date_2",
        began=_START,
        pension=pension,
        whole_pension=whole_pension,
    )
    single = policies.filter(~has_life("_2"), ~is_dead("", day)).select(
        _AMOUNT, _START, sex, born="birth_date", whole_amount=whole_amount
    )
    since_death = (_START - pl.col("death_date")).dt.total_days().fill_null(0)
    return widowed.join(single, "born", maintain_order="left").filter(
        (sex == pl.col("sex_2")).fill_null(True),
        ((_AMOUNT - pl.col("pension")).abs() < 0.5)
        | ((pl.col("whole_amount") - pl.col("whole_pension")).abs() < 0.5),
        (since_death > -92) | (pl.col("began") == _START),
    )


def _members(book: Book) -> Iterator[Notice]:
    policies, overdue = book.policies, IS_OVERDUE & ~IS_IN_SERVICE
    counts = policies.drop_nulls("retirement_birthday").select(
        pl.len(), IS_IN_SERVICE.sum(), overdue.sum()
    )
    by_age, serving, late = counts.collect().row(0)
    if serving:
        yield note(f"Policies of members in service: {serving:,}")
    if by_age > serving:
        yield note(
            f"Policies that start by retirement_age: {by_age - serving - late:,} on that birthday, "
            f"and {late:,} overdue."
        )
    long_overdue = overdue & (pl.col("retirement_birthday") < book.day - TIME_TO_RETIRE)
    yield from book.where(
        long_overdue
        & ~is_dead("", book.day)
        & ~HAS_LEFT
        & ~book.states(lambda s: s.may_be_overdue),
        doubt(
            "overdue",
            "A member is past the retirement_age and has no start_date, so is taken to retire on "
            "the valuation date.",
            "may_be_overdue = true    # if no such member is a pensioner",
            advice="A pensioner needs a start_date.",
        ),
    )
    yield from unknown_reasons(policies)
    is_level = IS_AT_LEAVING & pl.col("revaluation").is_null()
    yield from book.where(
        is_level & ~book.states(lambda s: "revaluation" in s.defaults),
        doubt(
            "no_revaluation",
            "An amount at leaving has no revaluation, and does not grow.",
            'defaults.revaluation = "none"    # or the name of a rule under [increases]',
        ),
    )
    yield from book.where(
        IS_IN_SERVICE & (_AMOUNT == 0) & (pl.col("service") > 0),
        doubt(
            "zero_pension",
            "A member in service has an annual_amount of 0, which is used.",
            advice="To have it worked out from the service, leave it empty.",
        ),
    )


def unknown_reasons(rows: pl.LazyFrame) -> Iterator[Notice]:
    """Of policies, or of a list of exits."""
    unknown = rows.filter(~pl.col("exit_reason").is_in(EXIT_REASONS))
    codes = quotable_codes(unknown.select("exit_reason").collect().to_series())
    translated = ", ".join(f'{in_toml(code)} = "?"' for code in codes)
    yield from about(
        unknown,
        doubt(
            "exit_reason",
            "An exit_reason is not known, and is taken to end the policy.",
            f"values.exit_reason = {{ {translated} }}" if codes else None,
            advice=f"Replace each ? with one of {', '.join(EXIT_REASONS)}; or with "
            f"{' or '.join(NOT_EXITS)}, which end no policy.",
        ),
    )


def _tranches(book: Book) -> Iterator[Notice]:
    if not any(source.tranches for source in book.sources.values()):
        return
    opens = (pl.col(name).ne_missing(pl.col(name).shift()) for name in ("file", "row"))
    yield from about(
        book.policies.filter(pl.any_horizontal(opens)).filter(row_id([TRANCHE]).is_duplicated()),
        doubt(
            "split_member",
            "A member's id is in several rows, with other tranches in each, and all are valued.",
            advice="Remove any row that is out of date.",
        ),
    )
    if not any(basis.actives for basis in book.bases.values()):
        return
    waiting = book.policies.drop_nulls("retirement_birthday").collect()
    serving = waiting.filter(is_matched(waiting, "actives", book.bases.values(), book.day)).lazy()
    for source, in_source in book.each_source():
        unstated = [name for name, own in source.tranches.items() if own.still_earned is None]
        for name in unstated if len(source.tranches) > 1 else ():
            yield from about(
                serving.filter(in_source, pl.col(TRANCHE) == name),
                doubt(
                    "still_earned",
                    f"The tranche {name} does not say whether members in service still earn it, "
                    "and they are taken to.",
                    "still_earned = true    # or false",
                    f"the tranche {name}",
                ),
            )


def _benefits(book: Book) -> Iterator[Notice]:
    counts = book.policies.select(pl.col(*RULE_COLUMNS, "refund", "refund_amount").count())
    given = {name for name, count in counts.collect().row(0, named=True).items() if count}
    given |= {name for settings, _ in book.readings() for name in settings.defaults}
    rules = book.basis.increases.keys() - {entry.growth for entry in book.basis.actives}
    if rules and not given & set(RULE_COLUMNS):
        yield doubt(
            "unused_increases",
            "No policy names a rule of [increases], so none is applied.",
            f'defaults.increases = {in_toml(min(rules))}    # or "none"',
            place="increases",
            advice="Map the column that names them as increases, or give a default.",
        )
    if "refund_amount" in given and "refund" not in given:
        yield from book.where(
            (pl.col("refund_amount") > 0) & pl.col("early_death").ne_missing("premium"),
            doubt(
                "unused_refund",
                "refund_amount is given, but no policy has a refund, so none is valued.",
                'defaults.refund = "cash"    # or "instalments", or "none"',
                advice="Map the column that says which as refund, or give a default.",
            ),
        )
    is_certain = pl.col("term_years") == pl.col("guarantee_years")
    yield from book.where(
        is_certain & (book.day < _START) & pl.col("early_death").is_null() & ~HAS_LEFT,
        doubt(
            "early_death",
            "A deferred policy's whole term is guaranteed, and yet nothing of it is paid if the "
            "first life dies before the start.",
            'defaults.early_death = "guarantee"    # or "nothing", or "premium"',
        ),
    )
    is_open = (pl.col("death_benefit") > 0) & pl.col("death_benefit_until").is_null()
    yield from book.where(
        IS_IN_SERVICE & is_open,
        doubt(
            "death_in_service",
            "A member in service has a death_benefit, which is taken to go on after retirement.",
            'defaults.death_benefit_until = "start"    # or "end"',
        ),
    )
    years = (book.day.year - _START.dt.year()).clip(lower_bound=0).fill_null(LONG_LIFE) + 1
    yield from book.where(
        pl.col("refund").is_not_null() & (pl.col("paid_to_date") > 5 * years * _AMOUNT),
        doubt(
            "paid_to_date",
            "paid_to_date is far more than the instalments so far.",
            advice="If it is a date, list it in `ignore` under [policies].",
        ),
    )
