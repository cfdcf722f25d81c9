"""The columns of a policy."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date

import polars as pl

from .columns import DATE, FLAG, NUMBER, TEXT, WHOLE, Column

CONTINUOUS = "continuous"
LIFE_COLUMNS = (
    Column("birth_date", DATE, "Date of birth. Give this or the age."),
    Column("age", NUMBER, "Exact age at the valuation date.", "years"),
    Column("sex", TEXT, "M or F."),
    Column("death_date", DATE, "Date of death. One after the valuation date is ignored."),
    Column("mortality_multiplier", NUMBER, "Scales the mortality rates.", default=1.0),
    Column("age_rating", WHOLE, "Added to the age that is looked up.", "years", default=0),
)

# An empty cell means that the policy does not have the benefit. Lake format 1 lacks them all.
BENEFIT_COLUMNS = (
    Column("increases", TEXT, "The name of the rule for increases in payment."),
    Column(
        "revaluation",
        TEXT,
        "The name of the rule by which the amount grows from the valuation date to the start.",
    ),
    Column("joint_share", NUMBER, "Share paid while both lives are alive. Empty: 1."),
    Column(
        "survivor_amount",
        NUMBER,
        "The second life's yearly amount, in place of survivor_share.",
        "money",
    ),
    Column("overlap", FLAG, "Whether a survivor is paid on top of guaranteed instalments."),
    Column(
        "death_in_deferment",
        TEXT,
        "After a death before the start, the second life is paid from the start, immediately, "
        "or nothing. Empty: start.",
    ),
    Column("spouse_probability", NUMBER, "The chance that the second life exists. Empty: 1."),
    Column("death_benefit", NUMBER, "A sum paid on the first life's death.", "money"),
    Column("refund", TEXT, "How what is left of refund_amount is paid: cash or instalments."),
    Column("refund_amount", NUMBER, "The premium, or the protected part of it.", "money"),
    Column(
        "paid_to_date",
        NUMBER,
        "For a refund, the instalments paid so far. Empty: their scheduled total.",
        "money",
    ),
    Column(
        "refund_on",
        TEXT,
        "A refund is due on the last_death or, in cash, that of the first_life. Empty: last_death.",
    ),
    Column(
        "guarantee_paid",
        TEXT,
        "A guarantee is paid as instalments or as a lump_sum. Empty: instalments.",
    ),
    Column("proportionate", FLAG, "Whether a last part period is paid, in arrears."),
    Column(
        "early_death",
        TEXT,
        "What the first life's death before the start pays: nothing, the premium or the guarantee.",
    ),
    Column("amount_date", DATE, "When annual_amount is right. Empty: the valuation date."),
    Column(
        "death_benefit_until", TEXT, "death_benefit stops at the start, or the end. Empty: end."
    ),
)

# Formats 1 and 2 lack these.
MEMBER_COLUMNS = (
    Column(
        "retirement_age", NUMBER, "Where start_date is empty, the start is this birthday.", "years"
    ),
    Column("late_increase", NUMBER, "Yearly growth of an overdue pension since that birthday."),
    Column("end_age", NUMBER, "Payments stop at this birthday of the first life.", "years"),
    Column(
        "amount_at_leaving",
        NUMBER,
        "A deferred pension's yearly amount at leaving_date, in place of annual_amount.",
        "money",
    ),
    Column("leaving_date", DATE, "When the member left service."),
    Column("count", NUMBER, "The row stands for so many independent lives alike. Empty: 1."),
    Column("exit_date", DATE, "When the policy left the book."),
    Column("exit_reason", TEXT, "Why, such as transfer or death."),
    Column("exit_amount", NUMBER, "What was paid on the exit, or on the death.", "money"),
    Column("salary", NUMBER, "A member in service's yearly pay at the valuation date.", "money"),
    Column("service", NUMBER, "Pensionable service, if annual_amount is empty.", "years"),
    Column("accrual", NUMBER, "The part of salary earned in a year of service, such as 1/80."),
    Column("insured_share", NUMBER, "The part of the benefits that an insurer pays. Empty: 0."),
)

# These say what happened, and have no bearing on the value. Formats 1 to 3 lack them.
LEDGER_COLUMNS = (
    Column("issue_date", DATE, "When the policy came on risk."),
    Column("premium", NUMBER, "What was received for it.", "money"),
    Column("survivor_of", TEXT, "The id of the member whose death began this pension."),
    Column("cash_taken", NUMBER, "The cash taken at retirement.", "money"),
    Column("suspended_from", DATE, "Instalments from then are owed, and not paid."),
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
    *BENEFIT_COLUMNS,
    *MEMBER_COLUMNS,
    *LEDGER_COLUMNS,
)

POLICY_NAMES = tuple(column.name for column in POLICY_COLUMNS)
# These say which policy it is, and have no bearing on its value.
IDENTIFIERS = (*(name for name in POLICY_NAMES if name.endswith("_id")), "survivor_of")
MONEY = tuple(column.name for column in POLICY_COLUMNS if column.unit == "money")
YEARLY_AMOUNTS = ("annual_amount", "escalation_amount", "survivor_amount", "amount_at_leaving")
SHARES = ("survivor_share", "member_share", "joint_share", "spouse_probability")
BENEFIT_NAMES = tuple(column.name for column in BENEFIT_COLUMNS)
MEMBER_NAMES = tuple(column.name for column in MEMBER_COLUMNS)
EXIT_NAMES = ("exit_date", "exit_reason", "exit_amount")
LEDGER_NAMES = tuple(column.name for column in LEDGER_COLUMNS)
DEATH_DATES = ("death_date", "death_date_2")
# The dates that end payments, and all that is known of those ends.
ENDS, FACTS = (*DEATH_DATES, "exit_date"), (*DEATH_DATES, *EXIT_NAMES)
# A book may have none of these for a long time.
EVENT_NAMES = (*FACTS, *LEDGER_NAMES[2:], "leaving_date", "previous_policy_id")
PENSIONS = ("annual_amount", "amount_at_leaving")
# A policy needs one of these.
ENTITLEMENTS = (*PENSIONS, "service")
DEATH = "death"
EXIT_REASONS = (
    DEATH,
    "transfer",
    "settlement",
    "surrender",
    "cancelled",
    "refund",
    "commutation",
    "other",
)
# Lists of movements have these too, and they end no policy.
NOT_EXITS = ("retirement", "leaving")
# The name of a policy's tranche. It is stored as one of the user's own columns would be.
TRANCHE = "tranche"
# Reading gives each policy these keys of its source, after a #, for validation to apply.
SHARES_APPLIED = ("member_share_applied", "survivor_share_applied")
# It also marks each tranche whose survivor_amount is the whole row's.
SHARES_ROWS_AMOUNT = "#shares_survivor_amount"
RULE_COLUMNS = ("increases", "revaluation")
SECOND_LIFE_ONLY = (*(f"{column.name}_2" for column in LIFE_COLUMNS), *SHARES, "survivor_amount")
# What administration systems fill in whether or not there is a second life.
FILLERS = (*SHARES, "survivor_amount", "sex_2")
# What a row can say of a spouse that the basis assumes.
OF_ASSUMED_SPOUSE = ("survivor_share", "survivor_amount", "member_share", "spouse_probability")

POLICIES_HELD = Column(
    "policies_held",
    WHOLE,
    "The policies that share its `life_id`'s expenses, or 0 if it is not one of them.",
    default=1,
)

# Ingesting works these out, and fills in the start_date and the annual_amount.
DERIVED_COLUMNS = (
    Column("retirement_birthday", DATE, "That at `retirement_age`, if no start_date was given."),
    Column("end_birthday", DATE, "That at `end_age`."),
    Column("is_in_service", FLAG, "True if an `[[actives]]` entry of the main basis applies."),
    Column("is_from_service", FLAG, "True if annual_amount is accrual × service × salary."),
    Column("is_closed_tranche", FLAG, "True if it is a tranche that is no longer earned."),
    Column("share_of_limit", NUMBER, "Its part of its `life_id`'s limit on cash. Empty: all."),
    Column("is_spouse_kept", FLAG, "True if an assumed spouse stays after the member's death."),
)
# The columns of a valid policy that may bear on its value.
TERM_NAMES = tuple(
    c.name
    for c in (*POLICY_COLUMNS, *DERIVED_COLUMNS)
    if c.name not in (*IDENTIFIERS, *LEDGER_NAMES, "insured_share", "amount_date")
)
# A basis or a scenario may change the terms, but not who the lives are or what has happened.
_SETTLED = (*FACTS, "birth_date", "age", "count", "leaving_date", "amount_at_leaving", "accrual")
CHANGEABLE = tuple(
    name
    for name in (*TERM_NAMES, "insured_share")
    if name in POLICY_NAMES and name not in (*_SETTLED, "late_increase", "end_age")
)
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


COUNT, INSURED_SHARE = pl.col("count").fill_null(1.0), pl.col("insured_share").fill_null(0.0)
# Validation keeps only the exits that have happened, and none that is a death.
HAS_LEFT = pl.col("exit_date").is_not_null()
IS_OVERDUE = (pl.col("retirement_birthday") < pl.col("start_date")).fill_null(False)
IS_IN_SERVICE = pl.col("is_in_service").fill_null(False)
IS_INCREASING = pl.any_horizontal(
    pl.col("escalation_rate", "escalation_amount") != 0, pl.col("increases").is_not_null()
)
IS_SPOUSE_KEPT = pl.col("is_spouse_kept").fill_null(False)
IS_FROM_SERVICE = pl.col("is_from_service").fill_null(False)


def row_id(columns: Collection[str]) -> pl.Expr:
    """The id in the extract, which a tranche's name follows in the policy's."""
    whole = pl.col("policy_id")
    if TRANCHE not in columns:
        return whole
    return whole.str.strip_suffix("/" + pl.col(TRANCHE)).fill_null(whole)


def has_life(life: str) -> pl.Expr:
    return pl.col(f"birth_date{life}").is_not_null() | pl.col(f"age{life}").is_not_null()


def is_dead(life: str, day: date) -> pl.Expr:
    return (pl.col(f"death_date{life}") <= day).fill_null(False)


def last_death(day: date) -> pl.Expr:
    """Its date, if every life has died."""
    all_dead = is_dead("", day) & (~has_life("_2") | is_dead("_2", day))
    return pl.when(all_dead).then(pl.max_horizontal(DEATH_DATES))


def survivors_pension() -> pl.Expr:
    """The yearly amount that a second life would inherit."""
    return pl.coalesce(pl.col("annual_amount") * pl.col("survivor_share"), "survivor_amount")
