"""The tables that the analyses write."""

from .basis_tables import POPULATION
from .columns import BASIS, DATE, NUMBER, TEXT, WHOLE, Column, Table
from .ledger_tables import LEDGER, PREVIOUS_DATE
from .market_tables import ALL_ASSETS, SURPLUS
from .results import POLICY_ID, RESERVE

STEPS = {
    "opening": "The reserve at the previous date",
    "interest": "Interest on the opening reserve, less interest on what was paid out",
    "payments": (
        "The instalments and sums on death that fell due, given the deaths and increases now "
        "recorded, less what is owed"
    ),
    "owed": "What has become owed, and so leaves the reserve",
    "payment_differences": "What the transactions paid beyond what was due",
    "mortality": (
        "The effect of the actual deaths against those expected. A death that is reported late "
        "counts when it is reported, and a change in what is known or assumed about a spouse "
        "counts here too"
    ),
    "inflation": "Actual increases and revaluation, less those expected",
    "service_cost": "The pension that members in service earned, valued at the later date",
    "salary": "Their actual growth in pay, less that expected",
    "retirements": (
        "Who retired, withdrew, stayed or took cash, against what was expected. A member who "
        "retired is paid from the real start, and one who is overdue is paid nothing"
    ),
    "exits": (
        "Policies that have an exit, at their value on its date, or that have gone, at the later "
        "date"
    ),
    "rejected": "The rows that were rejected, or have come back from that",
    "new_business": (
        "New policies, at their value on entry. One that the old mortality cannot value is valued "
        "on the new"
    ),
    "data_changes": (
        "Any other difference between a policy and its old self, grown older and increased. By "
        "segment, it includes moves between segments"
    ),
    "mortality_basis": (
        "New tables, assumed spouses, formulas and conventions, and any jump because a rounded "
        "age, a default `selection_date` or the age in a `when` has moved on"
    ),
    "inflation_basis": "New indices and rules of increase, including newly declared increases",
    "interest_basis": "The new curve, against the forward rates of the old one",
    "expenses": (
        "The whole change in the reserve for expenses. The other steps are of the benefits alone"
    ),
    "unexplained": "A check, which should be no more than rounding error",
    "closing": "The reserve at this date",
}
KEY_TERMS = (1, 2, 5, 10, 20, 30, 50)

FUND_REQUIREMENTS = Table(
    "fund_requirements",
    "The fund at each level by each method.",
    (
        Column("confidence", NUMBER, "Probability that the fund is enough."),
        Column("method", TEXT, "`normal`, `exact`, `systematic`, `trend`, `market` or `all`."),
        Column("fund", NUMBER, "The fund needed.", "money"),
        Column("margin", NUMBER, "The fund less the reserve: IFRS 17's risk adjustment.", "money"),
        Column("tail_mean", NUMBER, "The mean of the worst 1 − `confidence` of totals.", "money"),
        Column("leaves_out", TEXT, "For the headline fund alone: the risks that it leaves out."),
    ),
    by_basis=True,
    by_segment=True,
)
TOTAL_DISTRIBUTION = Table(
    "total_distribution",
    "Quantiles of the whole book's present value, for drawing its distribution.",
    (
        Column("method", TEXT, "As in `fund_requirements`, but never `normal`."),
        Column("probability", NUMBER, "Probability that the total is at most `total`."),
        Column("total", NUMBER, "Present value of the book.", "money"),
    ),
    by_basis=True,
)
TREND_FIT = Table(
    "trend_fit",
    "With `[trend]`: each index of each population.",
    (
        POPULATION,
        Column("model", TEXT, "`lee_carter` or `cbd`."),
        Column("index", TEXT, "`k`, or `k1` and `k2`."),
        Column("drift", NUMBER, "Its mean yearly step."),
        Column("volatility", NUMBER, "The standard deviation of a step."),
        Column("deviance", NUMBER, "Of the population's fit."),
    ),
    by_basis=True,
)
CASH_FLOWS = Table(
    "cash_flows",
    "Expected payments in each calendar month.",
    (
        Column("month", DATE, "First day of the month."),
        Column("expected_payment", NUMBER, "Payments weighted by their probability.", "money"),
        Column("present_value", NUMBER, "Their present value. Sums to the reserve.", "money"),
        Column(
            "on_death", NUMBER, "The part of `expected_payment` in sums on death.", "money", 0.0
        ),
        Column("expenses", NUMBER, "The part of `expected_payment` in expenses.", "money", 0.0),
        Column(
            "cash", NUMBER, "The part of `expected_payment` in cash at retirement.", "money", 0.0
        ),
    ),
    by_basis=True,
    by_segment=True,
)
INTEREST_RISK = Table(
    "interest_risk",
    "How the reserve responds to a parallel shift of the annual spot rates.",
    (
        Column("duration", NUMBER, "Mean term of the present values (Macaulay).", "years"),
        Column("modified_duration", NUMBER, "Relative fall per unit rise in rates.", "years"),
        Column("convexity", NUMBER, "Second derivative over the reserve.", "years squared"),
        Column("pv01", NUMBER, "Fall in the reserve for a rise of one basis point.", "money"),
        Column(
            "ie01",
            NUMBER,
            "Rise for one basis point more inflation, if there is an index.",
            "money",
        ),
        Column("equivalent_rate", NUMBER, "The one flat rate that gives the same reserve."),
    ),
    by_basis=True,
    by_segment=True,
)
RUN_OFF = Table(
    "run_off",
    "With `[capital]`: each whole year from the valuation date, while anything remains.",
    (
        Column("year", WHOLE, "From 0.", "years"),
        Column("reserve", NUMBER, "The expected reserve then.", "money"),
        Column("longevity_capital", NUMBER, "Its expected rise if the shock comes then.", "money"),
        Column(
            "risk_free_capital", NUMBER, "The same without any `spread`, for the margin.", "money"
        ),
    ),
    by_basis=True,
)
CAPITAL = Table(
    "capital",
    "With `[capital]`: the capital and risk margin for longevity, and for no other risk.",
    (
        Column(
            "longevity_capital",
            NUMBER,
            "The rise under the shock, of the reserves that rise.",
            "money",
        ),
        Column(
            "risk_margin", NUMBER, "The cost of holding that capital through the run-off.", "money"
        ),
        Column(
            "margin_confidence",
            NUMBER,
            "Probability that the reserve and the margin are enough. It needs the funds.",
        ),
        Column("method", TEXT, "The widest fund method computed, which gives that probability."),
        Column("net_longevity_capital", NUMBER, "The capital, net of `insured_share`.", "money"),
        Column("net_risk_margin", NUMBER, "The risk margin, net of `insured_share`.", "money"),
    ),
    by_basis=True,
)
CAPITAL_BY_RISK = Table(
    "capital_by_risk",
    "With `[capital]`: the capital for each risk, and for them all.",
    (
        Column("risk", TEXT, "`longevity`, one of `risks`, or `total`."),
        Column(
            "gross", NUMBER, "The largest fall in the surplus under its scenarios, or 0.", "money"
        ),
        Column("net", NUMBER, "The same, net of `insured_share`.", "money"),
    ),
    by_basis=True,
    since=4,
)
KEY_RATES = Table(
    "key_rates",
    "The PV01 shared among key terms.",
    (
        Column("term", WHOLE, "The key term.", "years"),
        Column("pv01", NUMBER, "Fall for a basis point here, tapering to the next terms.", "money"),
    ),
    by_basis=True,
    by_segment=True,
)
SENSITIVITIES = Table(
    "sensitivities",
    "The reserve in each scenario, and for the whole book any assets.",
    (
        Column("scenario", TEXT, "Name of the scenario."),
        RESERVE,
        Column("change", NUMBER, "That reserve less the published one.", "money"),
        ALL_ASSETS,
        SURPLUS,
    ),
    by_basis=True,
    by_segment=True,
)
MOVEMENTS = Table(
    "movements",
    "Each step from the previous reserve to this one.",
    (
        Column("step", TEXT, "From `opening` to `closing`."),
        Column("amount", NUMBER, "The reserve, or its change.", "money"),
        Column("policies", WHOLE, "The number of policies, or its change."),
        Column(
            "annual_amount",
            NUMBER,
            "The yearly amounts, or their change. Scheduled increases are under `payments`.",
            "money",
        ),
        Column("step_order", WHOLE, "Position of the step, from 1."),
        PREVIOUS_DATE,
        Column("policies_in_force", WHOLE, "The policies that have any value, or their change."),
        Column("lives_in_force", NUMBER, "Their holders, or their change."),
        Column("std_dev", NUMBER, "Of the step `mortality`, from chance alone.", "money"),
    ),
    by_basis=True,
    by_segment=True,
)
SURPLUS_MOVEMENTS = Table(
    "surplus_movements",
    "With assets at both dates: the change in the surplus on each basis.",
    (
        BASIS,
        Column(
            "step",
            TEXT,
            "`opening`, a cause, or `closing`. A basis with no movements has just `assets` and "
            "`liabilities` as causes.",
        ),
        Column("amount", NUMBER, "The surplus, or its change.", "money"),
        PREVIOUS_DATE,
        Column("assets", NUMBER, "The part of the change that is in the assets.", "money"),
        Column("liabilities", NUMBER, "The part that is in the reserve.", "money"),
    ),
)
NO_REASON = "(not given)"
EXITS = Table(
    "exits",
    "The step `exits` of the movements, by reason.",
    (
        Column("reason", TEXT, f"The `exit_reason`, or `{NO_REASON}`."),
        Column("policies", WHOLE, "The policies that left, less those reinstated."),
        Column("released", NUMBER, "Their EPV on the day of the exit.", "money"),
        Column("paid", NUMBER, "Their `exit_amount`.", "money"),
        Column("gain", NUMBER, "Released less paid.", "money"),
        PREVIOUS_DATE,
    ),
    since=3,
    by_basis=True,
)
POLICY_MOVEMENTS = Table(
    "policy_movements",
    "Each policy that died, retired, left, joined or changed.",
    (
        POLICY_ID,
        Column(
            "event",
            TEXT,
            "`died` (either life), `retired`, `withdrew`, `overdue`, `left`, `joined`, `changed`, "
            "or `rejected`.",
        ),
        Column("changed_fields", TEXT, "The policy columns that changed."),
        Column("opening", NUMBER, "Its EPV at the previous date.", "money"),
        Column("closing", NUMBER, "Its EPV now.", "money"),
        Column("change", NUMBER, "`closing` less `opening`.", "money"),
        *(
            Column(step, NUMBER, "Its part of that step.", "money")
            for step in ("mortality", "exits", "new_business", "data_changes")
        ),
        Column("inflation", NUMBER, "Its part of that step.", "money", 0.0),
        Column("life_id", TEXT, "Its holder, by which `dewitt erase` finds the row."),
        *(
            Column(step, NUMBER, "Its part of that step.", "money", 0.0)
            for step in ("service_cost", "salary", "retirements")
        ),
        Column("exit_reason", TEXT, "Why it left, if that is known."),
        Column("exit_amount", NUMBER, "What was paid when it left.", "money", 0.0),
    ),
    detail=True,
    by_basis=True,
)
EXPERIENCE_COLUMNS = (
    Column("life", TEXT, "`first` or `second`."),
    Column("sex", TEXT, "M, F or `unknown`."),
    Column("age_band", TEXT, "Ten years of age, as at the start of each period."),
    Column("lives", WHOLE, "Lives exposed in a period."),
    *(
        column
        for by, unit in (("deaths", "lives"), ("amount", "money"))
        for column in (
            Column(f"actual_{by}", NUMBER, "Deaths newly recorded, less those reversed.", unit),
            Column(f"expected_{by}", NUMBER, "Deaths expected on the earlier basis.", unit),
            Column(f"{by}_ratio", NUMBER, "Actual over expected."),
            Column(f"{by}_ratio_low", NUMBER, "Lower end of its 95% confidence interval."),
            Column(f"{by}_ratio_high", NUMBER, "Upper end of its 95% confidence interval."),
        )
    ),
    Column(
        "expected_square", NUMBER, "As `expected_amount`, for amounts squared.", "money squared"
    ),
    Column("exits", WHOLE, "Lives that left the extract with no death or reason recorded."),
)
EXPERIENCE = Table(
    "experience",
    "Actual against expected deaths since the previous date.",
    (*EXPERIENCE_COLUMNS, PREVIOUS_DATE),
    by_basis=True,
    by_segment=True,
)

CREDIBILITY = (
    Column("credibility", NUMBER, "The weight that so many deaths deserve, from 0 to 1."),
    Column("suggested_multiplier", NUMBER, "`amount_ratio` and 1, blended by that weight."),
)
EXPERIENCE_TO_DATE = Table(
    "experience_to_date",
    "`experience` added up over all periods.",
    (*EXPERIENCE_COLUMNS, *CREDIBILITY),
)

# These depend on the previous date too, so they are made again when that changes.
COMPARISONS = (MOVEMENTS, POLICY_MOVEMENTS, EXITS, EXPERIENCE, SURPLUS_MOVEMENTS, *LEDGER)
ANALYSIS_TABLES = (
    FUND_REQUIREMENTS,
    TOTAL_DISTRIBUTION,
    TREND_FIT,
    RUN_OFF,
    CAPITAL,
    CAPITAL_BY_RISK,
    CASH_FLOWS,
    INTEREST_RISK,
    KEY_RATES,
    SENSITIVITIES,
    *COMPARISONS,
)
