"""The dashboard's queries on the marts, in SQL that DuckDB and PostgreSQL share.

A prefix keeps a column that is added to a mart from being a segment's.
"""

_LAST_DATE = "(select max(valuation_date) from {schema}.reserves)"
_LATEST = f"valuation_date = {_LAST_DATE}"
_BOOK = f"""(
    select valuation_date, name, currency, basis, sum(reserve) as reserve,
        sqrt(sum(variance)) as deviation
    from {{schema}}.reserves where {_LATEST} group by 1, 2, 3, 4
) as book"""
# With a row of nulls for a basis that has none at the latest date, so that a table can say why.
_EACH_BASIS = "(select distinct valuation_date, basis from {schema}.reserves) as dates"
# Each row is counted twice: once for itself, and once in a line of totals.
_TWICE = "cross join (values (false), (true)) as twice (dewitt_is_total)"


def _figure(order: int, title: str, amount: str, remark: str, source: str = "") -> str:
    """A row for each basis, with all that is needed to quote it."""
    is_share = amount.endswith("funding_level")
    return f"""
    select {order} as position, {title} as "Figure",
        round(cast({"100 * " * is_share}{amount} as numeric(20, 4)), {int(is_share)}) as "Amount",
        {"'%'" if is_share else "coalesce(book.currency, '')"} as "In",
        cast(book.valuation_date as varchar) as "Date", book.basis,
        coalesce(book.name, '') as "Book", {remark} as "Remark"
    from {_BOOK} {source}"""


def _beside(mart: str, condition: str = "true") -> str:
    return (
        f"left join {{schema}}.{mart} as own on own.valuation_date = book.valuation_date "
        f"and own.basis = book.basis and {condition}"
    )


_FIGURES = (
    _figure(1, "'Reserve'", "book.reserve", "'The value of what is expected to be paid.'"),
    _figure(
        2,
        "'95% fund'",
        "coalesce(own.fund, book.reserve + 1.6448536269514722 * book.deviation)",
        "coalesce(own.leaves_out, 'It allows only for chance in who dies when.')",
        _beside("funds", "own.leaves_out is not null"),
    ),
    _figure(
        3,
        "'Funding level'",
        "own.funding_level",
        "case when own.assets is null then 'No assets were given.' "
        "else 'The assets as a share of the reserve.' end",
        _beside("funding"),
    ),
    _figure(
        4,
        "'Capital'",
        "own.gross",
        "case when own.gross is null then 'It was not worked out on this basis.' "
        "else 'For the stated risks together.' end",
        _beside("capital", "own.risk = 'total'"),
    ),
    _figure(
        5,
        "'New business strain'",
        "own.strain",
        "case when own.strain is null then 'There were no entrants, or some have no premium.' "
        "else 'The value of the entrants since the previous date, less their premiums.' end",
        _beside("new_business"),
    ),
    _figure(
        6,
        "'Deaths not yet reported'",
        "own.unreported_release",
        "case when own.unreported_deaths is null "
        "then 'They are estimated on the main basis, once 30 deaths are known.' "
        "else 'The reserve held for about ' || cast(cast(own.unreported_deaths as integer) "
        "as varchar) || ' such deaths. It has not been released.' end",
        _beside("late_deaths"),
    ),
)
# A run for an earlier date says nothing of these figures. One for a later date would be shown, if
# its results stood.
_STATE = f"""
    select
        case
            when is_current then 'These are the latest figures.'
            when status = 'published' then 'STALE: ' || cast(valuation_date as varchar)
                || ' was withdrawn.'
            else 'STALE: the run for ' || cast(valuation_date as varchar) || ' did not publish ('
                || status || '). Its error is in the table runs.'
        end as "State",
        cast({_LAST_DATE} as varchar) as "Figures at",
        current_date - {_LAST_DATE} as "Days old",
        rejected as "Rows rejected in that run", warnings as "Doubts accepted"
    from {{schema}}.runs where valuation_date >= {_LAST_DATE}
    order by valuation_date desc, run_id desc limit 1"""
_MOVEMENTS = f"""
    select *, cast(valuation_date as varchar) as dewitt_date,
        coalesce(cast(previous_date as varchar) || ' to ', '') || cast(valuation_date as varchar)
            as dewitt_period,
        case
            when step is null then 'None: this is the first date, or they were not asked for'
            when dewitt_is_total then 'Net change'
            else upper(left(step, 1)) || replace(substr(step, 2), '_', ' ')
        end as dewitt_step,
        100 * ({_LAST_DATE} - valuation_date)
            + case when dewitt_is_total then 99 else coalesce(step_order, 0) end as dewitt_order
    from {_EACH_BASIS} left join {{schema}}.movements using (valuation_date, basis) {_TWICE}
    where case when dewitt_is_total then step not in ('opening', 'closing')
        else step is not null or {_LATEST} end"""
_DEATHS = f"""
    select *,
        case
            when life is null then 'None: this is the first date, or they were not asked for'
            when dewitt_is_total then 'All ages' else life_age_band
        end as dewitt_ages,
        case when dewitt_is_total then 999
            else cast(split_part(life_age_band, '-', 1) as integer) end as dewitt_order
    from {_EACH_BASIS} left join {{schema}}.experience using (valuation_date, basis) {_TWICE}
    where life is not null or ({_LATEST} and not dewitt_is_total)"""
# A fund by another method than the latest date's would show a jump that never happened.
_OVER_TIME = f"""
    select book.valuation_date, book.basis, book.reserve, funding.assets, funds.fund
    from (select valuation_date, basis, sum(reserve) as reserve from {{schema}}.reserves
        group by 1, 2) as book
    left join {{schema}}.funding using (valuation_date, basis)
    left join (
        select valuation_date, basis, fund from {{schema}}.funds
        where (basis, method, confidence) in (select basis, method, confidence
            from {{schema}}.funds where leaves_out is not null and {_LATEST})
    ) as funds using (valuation_date, basis)"""
_PAYMENTS = f"""
    select *, coalesce(cast(cast(extract(year from month) as integer) as varchar),
        'None: cash_flows is not among the analyses') as dewitt_year
    from {_EACH_BASIS} left join {{schema}}.cash_flows using (valuation_date, basis)
    where {_LATEST}"""
DATASETS = {
    "state": _STATE,
    "figures": " union all ".join(_FIGURES),
    "reserves": "select * from {schema}.reserves",
    "latest_reserves": "select *, cast(valuation_date as varchar) as dewitt_date "
    f"from {{schema}}.reserves where {_LATEST}",
    "over_time": _OVER_TIME,
    "movements": _MOVEMENTS,
    "cash_flows": _PAYMENTS,
    "experience": _DEATHS,
}
WHOLE_BOOK = ("state", "figures", "over_time")
# The words at the head of a column.
HEADINGS = {
    "basis": "Basis",
    "currency": "In",
    "dewitt_date": "Date",
    "dewitt_period": "Period",
    "dewitt_step": "Step",
    "dewitt_ages": "Ages",
}


def _sum(column: str) -> str:
    """Each basis values the whole book. So unless one alone is chosen, this is the main one's."""
    of_main = f"sum(case when basis = 'main' then {column} end)"
    return f"case when min(basis) = max(basis) then sum({column}) else {of_main} end"


_ORDER = {"Order": "min(dewitt_order)"}
METRICS = {
    "reserves": {"Reserve": _sum("reserve")},
    "latest_reserves": {"Reserve": _sum("reserve")},
    "over_time": {"Reserve": _sum("reserve"), "Assets": _sum("assets"), "95% fund": _sum("fund")},
    "movements": {"Amount": _sum("amount"), **_ORDER},
    "cash_flows": {"Payments": f"coalesce({_sum('expected_payment')}, 0)"},
    "experience": {
        "Actual": _sum("actual_deaths"),
        "Expected": _sum("expected_deaths"),
        "Ratio": f"{_sum('actual_deaths')} / nullif({_sum('expected_deaths')}, 0)",
        **_ORDER,
    },
}
