"""The columns of a policy."""

from dataclasses import replace

import polars as pl

from .columns import DATE, NUMBER, TEXT, WHOLE, Column

CONTINUOUS = "continuous"
LIFE_COLUMNS = (
    Column("birth_date", DATE, "Date of birth. Give this or the age."),
    Column("age", NUMBER, "Exact age at the valuation date.", "years"),
    Column("sex", TEXT, "M or F."),
    Column("death_date", DATE, "Date of death. One after the valuation date is ignored."),
    Column("mortality_multiplier", NUMBER, "Scales the mortality rates.", default=1.0),
    Column("age_rating", WHOLE, "Added to the age that is looked up.", "years", default=0),
)

POLICY_COLUMNS = (
    Column("policy_id", TEXT, "Unique name of the policy."),
    Column("life_id", TEXT, "Joins the policies that one person holds."),
    Column(
        "annual_amount",
        NUMBER,
        "Yearly amount in force at the valuation date, or at the start if that is later.",
        "money",
    ),
    Column("start_date", DATE, "Start of the first payment period. Empty: the valuation date."),
    Column("frequency", TEXT, "Instalments a year: 1, 2, 4, 12 or continuous.", default="1"),
    Column("timing", TEXT, "Paid in advance or arrears.", default="advance"),
    Column("term_years", NUMBER, "Payments stop this long after the start. Empty: life.", "years"),
    Column(
        "guarantee_years", NUMBER, "Payments are certain this long after the start.", "years", 0.0
    ),
    Column(
        "escalation_rate", NUMBER, "Compound increase at each anniversary of the start.", "", 0.0
    ),
    Column(
        "escalation_amount",
        NUMBER,
        "Fixed change of the yearly amount at each anniversary of the start.",
        "money",
        0.0,
    ),
    Column(
        "selection_date",
        DATE,
        "When the lives were selected, for select tables. "
        "Empty: the start date, or the valuation date if that is earlier.",
    ),
    *LIFE_COLUMNS,
    *(
        replace(column, name=f"{column.name}_2", description=f"Second life: as {column.name}.")
        for column in LIFE_COLUMNS
    ),
    Column("survivor_share", NUMBER, "Share paid while only the second life is alive."),
    Column("member_share", NUMBER, "Share paid while only the first of two is alive.", "", 1.0),
    Column(
        "previous_policy_id", TEXT, "Its `policy_id` at the previous date, if that was another."
    ),
)

POLICY_NAMES = tuple(column.name for column in POLICY_COLUMNS)
# These say which policy it is, and have no bearing on its value.
IDENTIFIERS = tuple(name for name in POLICY_NAMES if name.endswith("_id"))
MONEY = tuple(column.name for column in POLICY_COLUMNS if column.unit == "money")
SECOND_LIFE_ONLY = tuple(name for name in POLICY_NAMES if name.endswith(("_2", "_share")))
# What administration systems fill in whether or not there is a second life.
FILLERS = ("survivor_share", "member_share", "sex_2")

ORIGIN_COLUMNS = (
    Column("file", TEXT, "The file that the row came from."),
    Column("row", WHOLE, "The row, as a spreadsheet or an editor numbers it."),
)

FAULT_COLUMNS = (
    *ORIGIN_COLUMNS,
    Column("policy_id", TEXT, "The policy, where the row names one."),
    Column("field", TEXT, "The column at fault."),
    Column("reason", TEXT, "What is wrong, and the remedy."),
)


def has_life(life: str) -> pl.Expr:
    return pl.col(f"birth_date{life}").is_not_null() | pl.col(f"age{life}").is_not_null()
