"""The sections on what has changed since earlier dates."""

from collections.abc import Iterator

import polars as pl

from dewitt.schemas.analysis_tables import EXPERIENCE, MOVEMENTS
from dewitt.schemas.results import PORTFOLIO
from dewitt.schemas.tables import views_of
from dewitt.transforms.lake.files import scan_files
from dewitt.transforms.portfolio.sql.queries import connect, fetch, lake_rows, sql_text
from dewitt.transforms.portfolio.sql.views import view_query
from dewitt.transforms.report import charts
from dewitt.transforms.report.exhibits import Chart, Figure, Row, Section, Table, Total, percent
from dewitt.transforms.report.privacy import small_steps
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import counted, dated

DATES_LISTED = 8
# In standard deviations. Chance goes further one time in twenty.
WITHIN_CHANCE = 1.96
# Ratios to fewer expected deaths are noise: in the table, and in the chart by age.
FEWEST_DEATHS, FEWEST_DEATHS_DRAWN = 1, 3
_ENDS = ("opening", "closing")
_CAUSES = {
    "payments": "benefits paid",
    "owed": "sums newly owed",
    "payment_differences": "payments against those due",
    "rejected": "rows that were rejected",
    "mortality": "deaths against those expected",
    "merged": "deaths and other changes",
    "inflation": "increases against those expected",
    "service_cost": "pension earned in the period",
    "salary": "pay against that expected",
    "retirements": "retirements against those expected",
    "data_changes": "changes to the data",
    "mortality_basis": "the new mortality basis",
    "inflation_basis": "the new inflation basis",
    "interest_basis": "the change in interest rates",
}


def causes(report: Report) -> dict[str, str]:
    """Steps as a sentence names them."""
    return _CAUSES | {"new_business": report.words.new_business}


def steps(report: Report) -> pl.DataFrame:
    """Those of the movements that show, and the two ends. `cause` is for use in a sentence."""
    shows = (pl.col("amount").abs() >= 0.005) | pl.col("step").is_in(_ENDS)
    name = pl.col("cause").str.strip_prefix("the ")
    rows = report.valuation.read(MOVEMENTS).sort("step_order")
    return (
        (_with_small_steps_merged(report, rows) if report.is_for_board else rows)
        .filter(shows)
        .with_columns(cause=pl.col("step").replace(causes(report)))
        .with_columns(name=name.str.head(1).str.to_uppercase() + name.str.slice(1))
    )


def _with_small_steps_merged(report: Report, rows: pl.DataFrame) -> pl.DataFrame:
    """They join the step of mortality, to which every life contributes."""
    step = pl.col("step")
    is_small = step.is_in(list(small_steps(report.valuation, report.policies)))
    if rows.filter(is_small, pl.col("amount").abs() >= 0.005).is_empty():
        return rows
    has_mortality = rows.filter(step == "mortality", pl.col("amount").abs() >= 0.005).height
    joins = is_small | step.is_in(["mortality"] if has_mortality else ["mortality", "interest"])
    merged = rows.with_columns(step=pl.when(joins).then(pl.lit("merged")).otherwise(step))
    return merged.group_by("step", maintain_order=True).agg(
        pl.sum("amount"), pl.first("previous_date")
    )


def _chance(report: Report) -> Iterator[str]:
    step = report.valuation.read(MOVEMENTS).filter(step="mortality")
    amount, deviation = step.select("amount", "std_dev").row(0)
    if deviation:
        verdict = "within" if abs(amount) <= WITHIN_CHANCE * deviation else "beyond"
        yield (
            f"The result of deaths is {verdict} what chance would explain: it is "
            f"{abs(amount) / deviation:.1f} standard deviations from that expected."
        )


def movements(report: Report) -> Section | None:
    if (rows := steps(report)).is_empty():
        return None
    reserve, since = report.words.reserve, dated(rows["previous_date"][0])
    (_, opening), *moves, (_, closing) = rows.select("name", "amount").rows()
    lines: list[Row] = [
        Total([f"At {since}", report.money(opening)]),
        *([name, report.money(amount, signed=True)] for name, amount in moves),
        Total([f"At {report.day}", report.money(closing)]),
    ]
    notes = list(_chance(report)) if "mortality" in rows["step"] else []
    if "expenses" in rows["step"]:
        notes.append("The line for expenses has all of their change. The others are of benefits.")
    if "service_cost" in rows["step"]:
        notes.append(
            "The pension earned is that of the past period, valued today. The service cost under "
            "Membership is that of the coming year."
        )
    return Section(
        "movements",
        f"Why the {reserve} changed",
        f"From {since}, step by step. Each step is on the old basis until the basis itself "
        "changes.",
        [
            Chart("The steps", charts.waterfall(rows, report.in_money(f"change in the {reserve}"))),
            Table(report.in_money(f"the {reserve}"), ["Step", "Amount"], lines, notes),
        ],
    )


def history(report: Report) -> Section | None:
    lake, reserve = report.valuation.lake, report.words.reserve
    dates = [day for day in lake.dates() if day <= report.valuation.day]
    if len(dates) < 2:
        return None
    files = [path for day in dates for path in lake.files(PORTFOLIO, day)]
    found = scan_files(
        files, schema=PORTFOLIO.schema, missing_columns="insert", extra_columns="ignore"
    )
    rows = (
        found.select("valuation_date", "lives_in_force", "reserve").sort("valuation_date").collect()
    )
    recent: list[Row] = [
        [dated(day), Figure(lives), report.money(amount)]
        for day, lives, amount in rows.tail(DATES_LISTED).rows()
    ]
    headings = ["Date", report.words.holders.capitalize(), reserve.capitalize()]
    return Section(
        "history",
        f"The {reserve} over time",
        "Each valuation up to this one, on the basis of its own date.",
        [
            Chart(f"The {reserve} at each date", charts.history(rows, report.in_money(reserve))),
            Table(report.in_money("recent valuations"), headings, recent),
        ],
    )


def experience(report: Report) -> Section | None:
    """Over all periods up to this date."""
    lake, today, words = report.valuation.lake, report.valuation.day, report.words
    dates = [day for day in lake.dates(EXPERIENCE) if day <= today]
    if report.valuation.read(EXPERIENCE).is_empty():
        return None
    stored = lake_rows(lake, EXPERIENCE, dates)
    with connect() as connection:
        connection.execute(sql_text("macros"))
        connection.execute(
            f"create table experience as {view_query(views_of(EXPERIENCE)[0], f'({stored})')}"
        )
        periods = fetch(connection.table("experience"))
        rows = fetch(connection.sql(sql_text("experience_summary ratios")))
    deaths, expected = pl.sum("actual_deaths", "expected_deaths"), pl.col("expected_deaths")
    exits, died = periods.filter(life="first").select(pl.sum("exits", "actual_deaths")).row(0)
    if not (exits or any(periods.select(deaths).row(0))):
        return None
    rows = rows.with_columns(pl.when(expected >= FEWEST_DEATHS).then(pl.col("^.*_ratio.*$")))
    by_sex = rows.filter(pl.col("age_band").is_null())["actual_deaths"].abs()
    if by_sex.is_between(0, report.fewest_people, "none").any():
        # A ratio by amounts would be the pension of the few who died.
        rows = rows.with_columns(pl.when(False).then(pl.col("^amount_ratio.*$")))
    notes = [
        f"Every death of a {words.holder} or a known second life counts here. Membership counts "
        f"a death only if it ends the {words.policy}, so its figure can be lower.",
        "Above 100%, more died than the basis expected. A ratio needs one expected death.",
    ]
    if dates[1:]:
        latest = periods.filter(valuation_date=today)
        actual, due = latest.select(deaths).row(0)
        notes.append(
            f"Since {dated(lake.neighbours(today)[0] or today)} alone there were "
            f"{counted(actual, 'death')}, against {Figure(due, 2)} expected."
        )
    if exits > max(died, 0):
        notes.append(
            f"Exits outnumber deaths: {exits:,.0f} left the data with no death recorded. If the "
            "dead are dropped from the data, these ratios are too low."
        )
    headings = ["Sex", "Actual", "Expected", "By lives", "from", "to", "By amounts", "from", "to"]
    parts: list[Table | Chart] = [
        Table(
            "Deaths, and actual over expected with its 95% confidence interval",
            headings,
            _ratios(rows.filter(pl.col("age_band").is_null())),
            notes,
        )
    ]
    by_age = rows.drop_nulls("age_band").filter(expected >= FEWEST_DEATHS_DRAWN)
    if by_age.height:
        by_age = by_age.sort(pl.col("age_band").str.extract(r"\d+", 0).cast(pl.Int64))
        title = "By age, with 95% confidence intervals, where three deaths were expected"
        parts.insert(0, Chart(title, charts.death_ratios(by_age)))
    since = dated(periods["previous_date"].sort()[0])
    return Section("experience", "Actual against expected deaths", f"Since {since}.", parts)


def _ratios(rows: pl.DataFrame) -> list[Row]:
    ratios = [f"{by}_ratio{end}" for by in ("deaths", "amount") for end in ("", "_low", "_high")]
    return [
        (list if row["sex"] else Total)(
            [
                {"M": "Men", "F": "Women", None: "All"}.get(row["sex"], "Not known"),
                Figure(row["actual_deaths"]),
                Figure(row["expected_deaths"], 2),
                *(percent(row[name], decimals=0) for name in ratios),
            ]
        )
        for row in rows.sort("sex", nulls_last=True).to_dicts()
    ]
