"""The SQL of the views that both the lake's queries and the database have."""

from dewitt.schemas.analysis_tables import EXPERIENCE, EXPERIENCE_TO_DATE
from dewitt.schemas.ledger_tables import ACCRUALS, DEATHS_BY_DATE, LATE_DEATHS, REPORTED_DEATHS
from dewitt.schemas.results import PORTFOLIO
from dewitt.schemas.tables import View

from .queries import sql_text


def view_query(view: View, source: str) -> str:
    names = ", ".join(column.name for column in view.columns)
    return f"select {names} from {source} where {view.basis} and {view.segments}"


def latest_of(rows: str) -> str:
    latest = f"select max(valuation_date) from {PORTFOLIO.name}"
    return f"select * from ({rows}) where valuation_date = ({latest})"


# The views that go over all dates, with their files of SQL. They need the macros.
OVER_ALL_DATES = {
    EXPERIENCE_TO_DATE: "experience_to_date ratios",
    LATE_DEATHS: "delays late_deaths",
    DEATHS_BY_DATE: "delays deaths_by_date",
}
BEHIND_THEM = (EXPERIENCE, ACCRUALS, REPORTED_DEATHS)


def views_over_all_dates() -> str:
    views = (
        f"create view {view.name} as {sql_text(files)};" for view, files in OVER_ALL_DATES.items()
    )
    return sql_text("macros") + "".join(views)
