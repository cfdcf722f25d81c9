"""The tables that every valuation writes."""

from dataclasses import replace
from decimal import Decimal

from .columns import BASIS, DATE, FLAG, NUMBER, TEXT, TIMESTAMP, WHOLE, Column, Table
from .policies import (
    DERIVED_COLUMNS,
    EXIT_NAMES,
    FAULT_COLUMNS,
    ORIGIN_COLUMNS,
    POLICIES_HELD,
    POLICY_COLUMNS,
)

POLICY_ID = POLICY_COLUMNS[0]
RUN_ID = Column("run_id", TEXT, "The run, as in `runs`.")
RESERVE = Column("reserve", NUMBER, "Expected present value of the benefits and expenses.", "money")
EXPENSES = Column("expenses", NUMBER, "The part of the reserve that is for expenses.", "money", 0.0)
SERVICE_COST = Column(
    "service_cost",
    NUMBER,
    "EPV of the pension earned in the coming year. Not reserved.",
    "money",
    0.0,
)
OWED = Column(
    "owed", NUMBER, "Sums set off or held back, and not paid. Not reserved.", "money", 0.0
)
PAYROLL = (
    Column(
        "payroll",
        NUMBER,
        "Value of the coming year's pay in service, once for each member.",
        "money",
    ),
    Column("member_contributions", NUMBER, "The members' own share of that.", "money"),
)
POLICY_COUNT = Column("policies", WHOLE, "Policies valued.")
REJECTED = Column("rejected", WHOLE, "Rows rejected.")
SUMS = (
    Column("annual_amount", NUMBER, "Sum of `annual_amount`, ended policies included.", "money"),
    RESERVE,
    Column("std_dev", NUMBER, "Standard deviation of the total present value.", "money"),
    Column("fund_95", NUMBER, "The reserve plus 1.645 standard deviations.", "money"),
)
IN_FORCE = (
    Column("policies_in_force", WHOLE, "Policies that have not ended."),
    Column("lives_in_force", WHOLE, "Their holders: one for each `life_id`, times any `count`."),
    Column(
        "annual_amount_in_force",
        NUMBER,
        "Their yearly amounts, at a living survivor's share.",
        "money",
    ),
)


def quantile_column(level: float) -> str:
    """0.05 is `quantile_5` and 0.995 is `quantile_99_5`."""
    return "quantile_" + f"{(Decimal(str(level)) * 100).normalize():f}".replace(".", "_")


POLICIES = Table(
    "policies",
    "Each policy as validated, with the columns named in `segments`, `keep` and `when`.",
    (*POLICY_COLUMNS, POLICIES_HELD, *DERIVED_COLUMNS, *ORIGIN_COLUMNS),
    detail=True,
)
POLICY_VALUES = Table(
    "policy_values",
    "Each policy's figures, with any quantiles and the columns named in `segments` and `keep`.",
    (
        *POLICY_COLUMNS[:3],
        Column("epv", NUMBER, "Expected present value of the benefits.", "money"),
        Column("variance", NUMBER, "Variance of the present value.", "money squared"),
        Column("std_dev", NUMBER, "Standard deviation of the present value.", "money"),
        Column("median", NUMBER, "Median of the present value.", "money"),
        Column("life_expectancy", NUMBER, "First life's complete expectation; 0 if dead.", "years"),
        Column("median_lifetime", NUMBER, "First life's median future lifetime.", "years"),
        Column("life_expectancy_2", NUMBER, "The same for the second life, if any.", "years"),
        Column("median_lifetime_2", NUMBER, "The same for the second life, if any.", "years"),
        replace(EXPENSES, description="Expected present value of the expenses. Not in `epv`."),
        Column("sex", TEXT, "The first life's."),
        Column("age_band", TEXT, "The first life's ten years of age, such as `70-79`."),
        Column(
            "status",
            TEXT,
            "`active`, `deferred`, `in payment`, `survivor` after the first life's death, or "
            "`ended` if nothing more is due.",
        ),
        *(column for column in POLICY_COLUMNS if column.name == "count"),
        SERVICE_COST,
    ),
    detail=True,
)
LIFE_VALUES = Table(
    "life_values",
    "Each `life_id`, with its policies added up.",
    (
        Column("life_id", TEXT, "The person."),
        POLICY_COUNT,
        SUMS[0],
        *(c for c in POLICY_VALUES.own_columns if c.name in ("epv", "expenses", "std_dev")),
    ),
    detail=True,
    since=3,
)
PORTFOLIO = Table(
    "portfolio",
    "The whole book on the main basis. A date is valued if it has this row.",
    (POLICY_COUNT, REJECTED, *SUMS, RUN_ID, EXPENSES, *IN_FORCE, SERVICE_COST, OWED, *PAYROLL),
)
TOTALS = Table(
    "totals",
    "The reserve and the numbers behind it.",
    (
        POLICY_COUNT,
        *SUMS,
        EXPENSES,
        *IN_FORCE,
        SERVICE_COST,
        Column("variance", NUMBER, "A combination's part of the book's variance.", "money squared"),
        OWED,
        *PAYROLL,
    ),
    by_basis=True,
    by_segment=True,
)
FIGURES_BY_BASIS = ("epv", "variance", "expenses", "service_cost")
BASIS_VALUES = Table(
    "basis_values",
    "Each policy's figures on each named basis.",
    (BASIS, POLICY_ID, *(c for c in POLICY_VALUES.own_columns if c.name in FIGURES_BY_BASIS)),
    detail=True,
)
# By these, `dewitt erase` finds a person's rows that are not in `policies`.
LINKS = ("life_id", "previous_policy_id")
REJECTS = Table(
    "rejects",
    "Each fault in a row that was not valued.",
    (
        *FAULT_COLUMNS,
        *(column for column in POLICY_COLUMNS if column.name in LINKS),
        Column("heading", TEXT, "The file's own heading for `field`, if it has that column."),
        Column("asset_id", TEXT, "The asset, where the row is of one."),
    ),
    detail=True,
)
LISTED_EXITS = Table(
    "listed_exits",
    "Each exit so far, from the sources that list only exits.",
    (
        *(column for column in POLICY_COLUMNS if column.name in ("policy_id", *EXIT_NAMES)),
        Column("known", FLAG, "Whether this date or the one before knows the id."),
        *ORIGIN_COLUMNS,
    ),
    detail=True,
)
INPUT_TOTALS = Table(
    "input_totals",
    "Each heading of money in each source, in the file's own units, to agree with its sender's.",
    (
        Column("source", TEXT, "The file, and any sheet."),
        Column("heading", TEXT, "As the file has it."),
        Column("rows", WHOLE, "Rows read from the source."),
        Column("read", NUMBER, "The sum under the heading.", "money"),
        Column("valued", NUMBER, "The part of it that went to policies or exits.", "money"),
        Column("rejected", NUMBER, "The part of it in rejected rows.", "money"),
    ),
)
NOTICES = Table(
    "notices",
    "What the run had to say about its inputs and results.",
    (
        Column("level", TEXT, "`warning` for a doubt that was accepted, or `note`."),
        Column("message", TEXT, "The notice."),
        Column("code", TEXT, "The doubt's code, or the key of a control."),
        Column("place", TEXT, "The file, and the first row that it is about."),
        Column("at_stake", NUMBER, "The yearly amounts in doubt, or a control's change.", "money"),
        Column("setting", TEXT, "The line of configuration that would settle the doubt."),
    ),
)
CONTROLS = Table(
    "controls",
    "Each control that was run on the date.",
    (
        Column("control", TEXT, "Its key under `[controls]`."),
        Column("value", NUMBER, "What was found: a share, a count, or 1 for yes."),
        Column("limit_value", NUMBER, "The most that is allowed, in either direction."),
        Column("breached", FLAG, "Whether the value is beyond the limit."),
        Column("compared_with", DATE, "The other valuation's date, for a control that needs one."),
    ),
    since=3,
)
CURRENT = Column("current", FLAG, "True if its results stand. In SQL, and not in the files.")
RUNS = Table(
    "runs",
    "Each run, including those that failed or were replaced.",
    (
        Column("run_id", TEXT, "Unique name of the run. Later runs sort later."),
        Column("status", TEXT, "`published`, `failed`, or `interrupted` if it was killed."),
        Column("started_at", TIMESTAMP, "When it began.", "UTC"),
        Column("finished_at", TIMESTAMP, "When it ended, if known.", "UTC"),
        Column("version", TEXT, "The version of dewitt."),
        Column("configuration", TEXT, "The configuration with its defaults filled in, as JSON."),
        Column("inputs", TEXT, "The `role`, `file` and `sha256` of each input, as a JSON list."),
        Column("rows_read", WHOLE, "Rows valued, rejected, listing an exit or holding no pension."),
        REJECTED,
        RESERVE,
        Column("replaced_run_id", TEXT, "The run whose results for this date it replaced."),
        Column("error", TEXT, "Why it failed."),
    ),
    derived=(CURRENT,),
)
ERASURES = Table(
    "erasures",
    "Each time that `dewitt erase` removed a person's rows from a date. It names nobody.",
    (
        Column("erased_at", TIMESTAMP, "When.", "UTC"),
        Column("run_id", TEXT, "The run whose results they were part of."),
        Column("policies", WHOLE, "The policies removed, which the totals still include."),
    ),
)
