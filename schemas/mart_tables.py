"""Totals for each combination of segment values, from which the marts are made."""

from .analysis_tables import CASH_FLOWS, EXPERIENCE, MOVEMENTS, SENSITIVITIES
from .columns import TEXT, Column, Table
from .results import BASIS, POLICY_VALUES, PORTFOLIO

# With more, a date's marts have the whole book alone.
MOST_COMBINATIONS = 2000
COMBINATION = Column("combination", TEXT, "Each segment's value, as a JSON object.")


def _crossed(name: str, like: Table, names: str, *more: Column) -> Table:
    own = {column.name: column for column in like.own_columns}
    columns = (own[name] for name in names.split())
    return Table(
        f"crossed_{name}",
        f"For `bi.{name}`: each basis and combination of segment values.",
        (BASIS, COMBINATION, *columns, *more),
        since=3,
    )


CROSSED_RESERVES = _crossed(
    "reserves",
    PORTFOLIO,
    "policies annual_amount reserve expenses service_cost",
    *(column for column in POLICY_VALUES.own_columns if column.name == "variance"),
)
CROSSED_CASH_FLOWS = _crossed(
    "cash_flows", CASH_FLOWS, "month expected_payment present_value on_death cash expenses"
)
CROSSED_SENSITIVITIES = _crossed("sensitivities", SENSITIVITIES, "scenario reserve")
CROSSED_MOVEMENTS = _crossed(
    "movements", MOVEMENTS, "step step_order previous_date amount policies"
)
CROSSED_EXPERIENCE = _crossed(
    "experience",
    EXPERIENCE,
    "life sex age_band actual_deaths expected_deaths actual_amount expected_amount",
)
CROSSED_COMPARISONS = (CROSSED_MOVEMENTS, CROSSED_EXPERIENCE)
CROSSED = (CROSSED_RESERVES, CROSSED_CASH_FLOWS, CROSSED_SENSITIVITIES, *CROSSED_COMPARISONS)
