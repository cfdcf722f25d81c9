"""The tables of the ledger: what each date learnt since the one before."""

from .columns import DATE, FLAG, NUMBER, TEXT, WHOLE, Column, Table
from .policies import FACTS, ORIGIN_COLUMNS, POLICY_COLUMNS
from .transactions import TRANSACTION_COLUMNS

PREVIOUS_DATE = Column("previous_date", DATE, "The valuation date before this one.")
_IDS = POLICY_COLUMNS[:2]
_KIND = Column(
    "kind",
    TEXT,
    "`entry`, `death`, `reversal`, `retirement`, `leaving`, `exit`, `rejection`, "
    "`reinstatement`, `increase` or `correction`.",
)
_EFFECTS = (
    Column("cash", NUMBER, "The sum that it set off. What is paid out is negative.", "money"),
    Column("change", NUMBER, "Its effect on the EPV.", "money"),
)
_INSTALMENTS = (
    Column("due", NUMBER, "Instalments that fell due, less any that a late report undid.", "money"),
    Column("paid", NUMBER, "As the transactions give it, or else `due` less `owed`.", "money"),
    Column("owed", NUMBER, "Instalments newly held back, less those released.", "money"),
)
# The `kind` of the totals of `payments`.
INSTALMENTS = "instalments"

EVENTS = Table(
    "events",
    "Each thing that happened to a policy, under the date on which it was learnt.",
    (
        Column("event_date", DATE, "When it happened, or else the valuation date."),
        *_IDS,
        _KIND,
        Column("reason", TEXT, "An exit's reason, the life that died, or the columns corrected."),
        *_EFFECTS,
    ),
    detail=True,
    by_basis=True,
    since=4,
)
PAYMENTS = Table(
    "payments",
    "Each policy that was due any instalment since the previous date, or was paid one.",
    (*_IDS, *_INSTALMENTS),
    detail=True,
    by_basis=True,
    since=4,
)
LEDGER_TOTALS = Table(
    "ledger_totals",
    f"`events` added up by kind, and `payments` under the kind `{INSTALMENTS}`.",
    (_KIND, Column("policies", WHOLE, "The rows added up."), *_EFFECTS, *_INSTALMENTS),
    by_basis=True,
    by_segment=True,
    since=4,
)
NEW_BUSINESS = Table(
    "new_business",
    "The policies that entered since the previous date.",
    (
        Column("policies", WHOLE, "Their number."),
        Column("premium", NUMBER, "What was received for them.", "money"),
        Column("value", NUMBER, "Their EPV and expenses, each on its day of entry.", "money"),
        Column("strain", NUMBER, "The value less the premium, if all have a premium.", "money"),
    ),
    by_basis=True,
    since=4,
)
ACCRUALS = Table(
    "accruals",
    "What the accounts and `late_deaths` need of a period, beside its movements.",
    (
        Column("opening", NUMBER, "The EPV of the benefits at the previous date.", "money"),
        Column("interest_on_opening", NUMBER, "Interest on that, had nothing been paid.", "money"),
        Column(
            "declared", NUMBER, "The part of `inflation_basis` for declared increases.", "money"
        ),
        Column("entrants_in_service", NUMBER, "The new business of members in service.", "money"),
        Column("insured_payments", NUMBER, "The insurers' part of what was paid.", "money"),
        Column("insured_interest", NUMBER, "The insurers' part of the step `interest`.", "money"),
        Column("expected_release", NUMBER, "The reserve that expected deaths release.", "money"),
        Column("contributions", NUMBER, "As the transactions give them.", "money"),
    ),
    by_basis=True,
    since=4,
)
REPORTED_DEATHS = Table(
    "reported_deaths",
    "The deaths that were learnt of since the previous date, by the date of death.",
    (
        Column("death_date", DATE, "When they died."),
        Column("deaths", NUMBER, "How many, less those reversed.", "lives"),
        PREVIOUS_DATE,
    ),
    by_basis=True,
    since=4,
)
ABSENT = Table(
    "absent",
    "Each policy that went from the book in the past year, so that it is known if it comes back.",
    (
        *_IDS,
        *(column for column in POLICY_COLUMNS if column.name in FACTS),
        Column("paid_until", DATE, "Its instalments before this day are in the ledger."),
        Column("is_rejected", FLAG, "Whether it went because its row was rejected."),
    ),
    detail=True,
    since=4,
)
TRANSACTIONS = Table(
    "transactions",
    "Each transaction as validated.",
    (*TRANSACTION_COLUMNS, *ORIGIN_COLUMNS),
    detail=True,
    since=4,
)
LEDGER = (EVENTS, PAYMENTS, LEDGER_TOTALS, NEW_BUSINESS, ACCRUALS, REPORTED_DEATHS, ABSENT)

# These two are views.
LATE_DEATHS = Table(
    "late_deaths",
    "For each date, the deaths that have yet to be reported. Null until 30 deaths are known.",
    (
        Column("valuation_date", DATE, "The date valued."),
        Column("mean_delay_days", NUMBER, "From a death to its report.", "days"),
        Column("unreported_deaths", NUMBER, "Those expected, and not yet known.", "lives"),
        Column("unreported_release", NUMBER, "The reserve that they would release.", "money"),
    ),
)
DEATHS_BY_DATE = Table(
    "deaths_by_date",
    "Actual against expected deaths, each in the period in which it happened.",
    (
        Column("valuation_date", DATE, "The end of the period."),
        Column("actual_deaths", NUMBER, "Those known at the latest date.", "lives"),
        Column("expected_deaths", NUMBER, "As in `experience`.", "lives"),
        Column("expected_known", NUMBER, "The part that should be known by now.", "lives"),
        Column("deaths_ratio", NUMBER, "Actual over that part."),
    ),
)
