"""The tables of assets, funding and markets."""

from .assets import ASSET_COLUMNS
from .columns import BASIS, NUMBER, TEXT, WHOLE, Column, Table
from .policies import ORIGIN_COLUMNS
from .results import RESERVE

ALL_ASSETS = Column(
    "assets", NUMBER, "The assets, with the insured share of the benefits.", "money"
)
SURPLUS = Column("surplus", NUMBER, "The assets less the reserve.", "money")
PATH = Column("path", WHOLE, "The path's number.")

ASSETS = Table("assets", "Each asset as validated.", (*ASSET_COLUMNS, *ORIGIN_COLUMNS))
ASSET_VALUES = Table(
    "asset_values",
    "Each asset's figures.",
    (
        *ASSET_COLUMNS[:2],
        Column("value", NUMBER, "Its market value, or else a bond's on the curve.", "money"),
        Column("spread", NUMBER, "A bond's, over the curve without its `spread`. Continuous."),
        Column("duration", NUMBER, "Mean term of a bond's present values. 0 for cash.", "years"),
    ),
)
FUNDING = Table(
    "funding",
    "With assets or insured shares: each basis, `main` too.",
    (
        BASIS,
        RESERVE,
        Column("insured", NUMBER, "The part of the benefits' EPV that an insurer pays.", "money"),
        ALL_ASSETS,
        SURPLUS,
        Column("funding_level", NUMBER, "The assets over the reserve."),
    ),
)
HEDGING = Table(
    "hedging",
    "With assets: the rise in value for a rise of one basis point at each key term.",
    (
        Column("risk", TEXT, "`interest` or `inflation`."),
        Column("term", WHOLE, "The key term. Empty for all terms together.", "years"),
        Column("liabilities", NUMBER, "The rise in the reserve.", "money"),
        Column("assets", NUMBER, "The rise in the assets.", "money"),
        Column("ratio", NUMBER, "The second over the first: the hedge ratio."),
    ),
)
YEARLY_CASH_FLOWS = Table(
    "yearly_cash_flows",
    "With assets or markets: expected payments by year, and by the rule for their increases.",
    (
        Column("year", WHOLE, "1 for the twelve months from the valuation date."),
        Column("increases", TEXT, "The rule. Empty for none, and for expenses per policy."),
        Column("expected_payment", NUMBER, "Payments weighted by their probability.", "money"),
        Column("present_value", NUMBER, "Their present value. Sums to the reserve.", "money"),
    ),
)
MARKET_PATHS = Table(
    "market_paths",
    "The file of paths as it was read, with a column for each rate that it has.",
    (PATH, Column("year", WHOLE, "From 1.")),
    detail=True,
)
PATH_VALUES = Table(
    "path_values", "With `[markets]`: the values on each path.", (PATH, RESERVE, ALL_ASSETS)
)
ADEQUACY = Table(
    "adequacy",
    "With `[markets]`: whether the assets suffice, with every risk together.",
    (
        Column("confidence", NUMBER, "Probability that the assets and the top-up are enough."),
        Column("top_up", NUMBER, "The cash to add. If it is negative, that is spare.", "money"),
        Column("probability", NUMBER, "Probability that the assets are enough as they are."),
    ),
)
MARKET_TABLES = (ASSET_VALUES, FUNDING, HEDGING, YEARLY_CASH_FLOWS, PATH_VALUES, ADEQUACY)
