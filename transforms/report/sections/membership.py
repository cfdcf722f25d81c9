"""The sections on who the reserve is for, and on each basis and segment."""

import math
from collections.abc import Iterator

import polars as pl

from dewitt.schemas.analysis_tables import MOVEMENTS
from dewitt.schemas.basis import LIVES
from dewitt.schemas.market_tables import FUNDING
from dewitt.schemas.policies import COUNT, IS_IN_SERVICE, is_dead
from dewitt.schemas.results import POLICIES, POLICY_VALUES, TOTALS
from dewitt.transforms.assumptions.calendar import whole_years
from dewitt.transforms.benefits.lives import exact_age
from dewitt.transforms.portfolio.valuing.profile import status
from dewitt.transforms.report import charts
from dewitt.transforms.report.exhibits import Chart, Figure, Row, Section, Table, Total, percent
from dewitt.transforms.report.privacy import merged_bands
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import counted, dated

# On a page, whatever the size of the book.
MOST_ROWS = 12
AGE_BAND = 5
_MEAN, _MEDIAN = "Mean of their EPVs", "Mean of their own medians"
_STATUSES = {
    "active": "In service",
    "deferred": "Deferred",
    "in payment": "In payment",
    "survivor": "Survivors",
}
_COUNTED = {
    "payments": "Ran to their end",
    "mortality": "Ended by a death",
    "data_changes": "Changes to the data",
}


def membership(report: Report) -> Section | None:
    valuation, words, day = report.valuation, report.words, report.valuation.day
    if not valuation.partitions():
        return None
    first, second = (exact_age(life, day) for life in LIVES)
    age = pl.when(is_dead("", day)).then(second.fill_null(first)).otherwise(first)
    values = valuation.scan(POLICY_VALUES).select(
        "epv",
        "median",
        reserve=pl.col("epv") + pl.col("expenses").fill_null(0),
        # A person with several policies is counted with the first.
        lives=COUNT
        * (pl.col("epv") > 0)
        * (
            pl.col("life_id").is_null()
            | pl.when(pl.col("epv") > 0).then("life_id").is_first_distinct()
        ),
    )
    held = values.collect()
    # The stored `status` may be the user's own column of that name.
    labels = valuation.scan(POLICIES).select(
        band=whole_years(age) // AGE_BAND * AGE_BAND, status=status(held["epv"], day)
    )
    held = held.hstack(labels.collect()).filter(pl.col("reserve") > 0)
    lead = f"The {words.holders} to whom anything more is due."
    if (cost := report.book["service_cost"]) and not report.hides(IS_IN_SERVICE):
        lead += (
            f" The service cost is {report.amount(cost)}. It is the value of the pension that "
            f"those in service will earn in the coming year, and is not in the {words.reserve}."
        )
    if report.is_for_board and valuation.erased():
        # The total less those who are left would be the erased person's.
        held = held.clear()
    parts = [*_by_status(report, held), *_rolled_forward(report), *_by_age(report, held)]
    return Section("membership", "Membership", lead, parts) if parts else None


def _by_status(report: Report, held: pl.DataFrame) -> Iterator[Table | Chart]:
    if held.is_empty():
        return
    rows = held.group_by(value=pl.col("status").replace(_STATUSES)).agg(
        pl.sum("reserve"), lives_in_force=pl.sum("lives"), policies_in_force=pl.len()
    )
    note = "The total includes people who were erased from the records, and the rows do not."
    notes = ([note]) if (report.valuation.erased()) else []
    yield _split(report, "by status", "Status", rows, {"reserve": report.reserve}, notes)


def _fewest_in_rest(rows: pl.DataFrame, shown: int, in_all: float | None) -> float:
    """How few people the rows after those shown may hold, as one person can be in several."""
    lives = rows["lives_in_force"].fill_null(0).to_list()
    return float(max(*lives[shown:], (in_all or 0) - sum(lives[:shown]), 0))


def _split(
    report: Report,
    title: str,
    heading: str,
    rows: pl.DataFrame,
    totals: dict[str, float],
    notes: list[str],
) -> Table:
    """The largest `value`s, the rest together, and the whole book. `totals` has the whole book's
    figure for each column of money."""
    words, book, lives = report.words, report.book, pl.col("lives_in_force").fill_null(0)
    rows = rows.sort(lives >= report.fewest_people, "reserve", "value", descending=True)
    shown = rows.filter(lives >= report.fewest_people).height
    shown = shown if report.document == "workbook" else min(shown, MOST_ROWS)
    if shown and 0 < _fewest_in_rest(rows, shown, book["lives_in_force"]) < report.fewest_people:
        shown -= 1
    overlap = round(rows["lives_in_force"].sum()) > (book["lives_in_force"] or math.inf)
    counts = {"lives_in_force": words.holders}
    if book["policies_in_force"] != book["lives_in_force"]:
        counts["policies_in_force"] = words.policies

    def line(name: str, row: dict[str, float]) -> list[str | Figure]:
        known = (Figure(None if book[n] is None else row.get(n)) for n in counts)
        main, *others = (report.money(row[n]) for n in totals)
        return [name, *known, main, percent(row["reserve"], report.reserve), *others]

    lines: list[Row] = [line(row["value"], row) for row in rows[:shown].to_dicts()]
    if shown and (rest := rows[shown:]).height:
        together = rest.select(pl.sum(*counts, *totals)).row(0, named=True)
        if overlap and rest.height > 1:
            del together["lives_in_force"]
        lines.append(line(counted(rest.height, "other"), together))
    if report.fewest_people and shown < rows.height:
        notes = [*notes, f"No row is shown for fewer than {report.fewest_people} {words.holders}."]
    if overlap:
        notes = [*notes, f"A {words.holder} can be in several rows, and counts once in the total."]
    usual = map(str.capitalize, (heading, *counts.values(), words.reserve, "share"))
    headings = [*usual, *list(totals)[1:]]
    return Table(
        report.in_money(title), headings, [*lines, Total(line("Total", book | totals))], notes
    )


def _rolled_forward(report: Report) -> Iterator[Table | Chart]:
    words, counts = report.words, ("lives_in_force", "policies_in_force")
    rows = report.valuation.read(MOVEMENTS).drop_nulls(counts).sort("step_order")
    if rows.is_empty():
        return
    columns = counts if (rows[counts[0]] != rows[counts[1]]).any() else counts[:1]
    opening, *moves, closing = rows.select("step", *columns).rows()
    names = _COUNTED | {"new_business": words.new_business.capitalize()}
    lines: list[Row] = [
        Total([f"At {dated(rows['previous_date'][0])}", *map(Figure, opening[1:])]),
        *(
            [names.get(step, step.capitalize()), *(Figure(n, signed=True) for n in numbers)]
            for step, *numbers in moves
            if any(numbers)
        ),
        Total([f"At {report.day}", *map(Figure, closing[1:])]),
    ]
    headings = ["Step", *map(str.capitalize, (words.holders, words.policies))][: len(columns) + 1]
    yield Table("The change in numbers", headings, lines)


def _by_age(report: Report, held: pl.DataFrame) -> Iterator[Table | Chart]:
    if held.is_empty():
        return
    reserve = report.words.reserve
    if not report.is_for_board:
        # A band with nobody in it keeps its place on the axis.
        every = held.select(band=pl.int_range(pl.min("band"), pl.max("band") + 1, AGE_BAND))
        held = every.cast(held.select("band").schema).join(held, "band", "left")
    bands = held.group_by("band").agg(pl.sum("lives")).sort("band")
    wider = merged_bands(bands["lives"].to_list()) if report.is_for_board else range(bands.height)
    youngest, oldest = pl.min("band"), pl.max("band") + AGE_BAND - 1
    rows = (
        held.group_by(number=pl.col("band").replace_strict(bands["band"], list(wider)))
        .agg(
            pl.sum("reserve"),
            pl.mean("epv").alias(_MEAN),
            pl.mean("median").alias(_MEDIAN),
            age=pl.format("{}–{}", youngest, oldest),
        )
        .sort("number")
    )
    if rows.height > 1 and held["epv"].count() > MOST_ROWS:
        yield Chart(
            f"The {reserve} by age", charts.by_age(rows, ["reserve"], report.in_money(reserve))
        )
        yield Chart(
            f"The benefits of an average {report.words.policy}, without expenses",
            charts.by_age(rows, [_MEAN, _MEDIAN], report.in_money("present value")),
        )


def bases(report: Report) -> Section | None:
    if not report.valuation.config.bases:
        return None
    reserve = report.words.reserve
    totals = {each.name: each.totals["reserve"] for each in report.valuation.each_basis()}
    funded = report.valuation.read(FUNDING)["basis", "funding_level"]
    levels = dict(funded.rows()) if report.funding else {}
    rows: list[Row] = [
        [
            name,
            report.money(total),
            percent(total - report.reserve, report.reserve, signed=True),
            *(([percent(levels.get(name))]) if (levels) else []),
        ]
        for name, total in totals.items()
    ]
    headings = [
        "Basis",
        reserve.capitalize(),
        "Against main",
        *((["Funding level"]) if (levels) else []),
    ]
    drawn = pl.DataFrame({"name": totals.keys(), "amount": totals.values()})
    return Section(
        "bases",
        "The bases side by side",
        "The same benefits are valued on each set of assumptions. Any figure that does not name "
        "a basis is on the main one.",
        [
            Chart(f"The {reserve} on each basis", charts.bars(drawn, report.in_money(reserve))),
            Table(report.in_money("each basis"), headings, [Total(rows[0]), *rows[1:]]),
        ],
    )


def segments(report: Report) -> Section | None:
    valuation = report.valuation
    if not valuation.config.segments:
        return None
    named = {f"On {name}": valuation.on(name) for name in valuation.config.bases}
    rows, keys = valuation.read_all(TOTALS), ["segment", "value"]
    for heading, each in named.items():
        theirs = each.read_all(TOTALS).select(*keys, pl.col("reserve").alias(heading))
        rows = rows.join(theirs, keys, maintain_order="left")
    totals = {"reserve": report.reserve}
    totals |= {heading: each.totals["reserve"] for heading, each in named.items()}
    tables = [
        _split(report, f"by {name}", "Segment", rows.filter(segment=name), totals, [])
        for name in valuation.config.segments
    ]
    return Section(
        "segments", "Segments", f"Each table divides the whole {report.words.book}.", tables
    )
