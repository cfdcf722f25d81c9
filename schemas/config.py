"""The configuration of a valuation."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .addresses import is_address
from .basis import LISTS, MAIN, AgeBasis, DueOnValuationDate, FractionalAges
from .basis_settings import (
    Analysis,
    BenefitSettings,
    CurveSettings,
    Document,
    InterestSettings,
    MortalitySettings,
    NamedBasis,
    with_main_rates,
    with_main_reading,
)
from .benefit_settings import Changes
from .capital_settings import Capital
from .columns import WHOLE_BOOK
from .formulas import Formula, columns_of
from .market_settings import AssetSettings, Markets
from .notices import DOUBTS
from .policies import POLICY_NAMES
from .policy_settings import PolicySettings
from .results import POLICIES, POLICY_VALUES, quantile_column
from .run_settings import Controls, Publish, Schedule
from .settings import Condition, Rate, Settings, When, day_of_year, nearest
from .transactions import TransactionSettings
from .trend_settings import TrendSettings

CURRENCY_CODE = "[A-Z]{3}"


def not_a_url(path: str) -> str:
    """For every path that is written to. pathlib leaves one slash of two, and `C:` is a drive."""
    if scheme := re.match(r"\s*([A-Za-z][\w+.:-]+):[/\\]", path):
        # The rest may hold a password.
        raise ValueError(
            f"{scheme[1]}:// is a URL that dewitt cannot write to here. Give a local or mounted "
            "path; `output` and `export` take s3://BUCKET/PATH too."
        )
    return path


class RateBeforeStart(Settings):
    rate: Rate | None = None
    spread: Rate = 0.0


class Scenario(Settings):
    name: str = Field(min_length=1)
    """Its name in `sensitivities`."""
    rate: Rate | None = None
    """A flat rate in place of the basis's interest, with its `spread` included."""
    curve: CurveSettings | None = None
    """A file that is read in place of the main curve's; or keys, as `{ curve = …, sheet = … }`."""
    before_start: RateBeforeStart | None = None
    """Its own interest until each start, as `{ rate = 0.06 }` or `{ spread = 0.02 }`."""
    interest_shift: Rate = 0.0
    """Added to every annual spot rate, before the start too."""
    mortality_multiplier: float = Field(default=1.0, gt=0, le=50)
    """Scales every life's mortality."""
    age_shift: int = Field(default=0, ge=-50, le=50)
    """Added to every life's age rating."""
    improvement_shift: float = Field(default=0.0, ge=-0.1, le=0.1)
    """Added to the improvement rate of each calendar year after the valuation's."""
    inflation_shift: Rate = 0.0
    """Added to every zero-coupon rate of every index."""
    pay_shift: Rate = 0.0
    """Added to the yearly growth of pay of members in service."""
    growth_shift: float = Field(default=0.0, ge=-1, le=1)
    """The change in the value of growth assets, such as −0.3."""
    spread_shift: Rate = 0.0
    """Added to the spread of every bond."""
    expense_multiplier: float = Field(default=1.0, ge=0, le=50)
    """Scales every expense."""
    expense_inflation_shift: Rate = 0.0
    """Added to the yearly growth of expenses per policy."""
    when: Condition = {}
    """The policies that it applies to, as for any entry. Default: all."""
    derive: Changes = {}
    """Policy column = a [formula](formulas.md) for its value in this scenario."""

    @model_validator(mode="after")
    def _one_interest(self) -> Self:
        if self.curve and self.rate is not None:
            raise ValueError("give one of `rate` and `curve`")
        return self

    @property
    def changes(self) -> set[str]:
        return self.model_dump(exclude_defaults=True).keys() - {"name"}


STANDARD_SCENARIOS = (
    Scenario(name="interest_up_100bp", interest_shift=0.01),
    Scenario(name="interest_down_100bp", interest_shift=-0.01),
    Scenario(name="mortality_down_20pct", mortality_multiplier=0.8),
    Scenario(name="mortality_up_10pct", mortality_multiplier=1.1),
    Scenario(name="one_year_younger", age_shift=-1),
    Scenario(name="improvement_up_25bp", improvement_shift=0.0025),
)
INFLATION_SCENARIOS = (
    Scenario(name="inflation_up_100bp", inflation_shift=0.01),
    Scenario(name="inflation_down_100bp", inflation_shift=-0.01),
)


BASIS_KEYS = (
    "interest",
    "mortality",
    "age_basis",
    "fractional_ages",
    "due_on_valuation_date",
    "systematic_sigma",
    "bases",
    "capital",
    "trend",
    "markets",
    *BenefitSettings.model_fields,
)


class Config(BenefitSettings):
    name: str | None = Field(default=None, min_length=1, max_length=200)
    """Whose book it is, for the report's title."""
    currency: str | None = None
    """The code of its currency, such as `GBP`. An extract marked with another is refused."""
    wording: Literal["insurer", "scheme"] = "insurer"
    """Whose words the report uses. A `scheme` has members, pensions and a liability."""
    output: str = "out"
    """The folder for results, on a disk or at an address such as `s3://bucket/path`."""
    accept: list[str] = []
    """The codes of [doubts](runs.md#doubts) that never stop a run."""
    confidence: list[Annotated[float, Field(ge=0.0001, le=0.9999)]] = [0.95]
    """Levels for fund requirements. 0.95 is always computed."""
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = []
    """Per-policy quantiles beside the median. 0.05 becomes the column `quantile_5`."""
    due_on_valuation_date: DueOnValuationDate = "unpaid"
    """`paid` leaves out an instalment dated on the valuation date."""
    age_basis: AgeBasis = "exact"
    """`nearest` or `last` rounds each age to whole years first."""
    fractional_ages: FractionalAges = "udd"
    """Between whole ages: `udd` (uniform deaths) or `constant_force`."""
    analyses: list[Analysis | Document] = list(get_args(Analysis))
    """What to add to the figures and their totals. There are also `board_report` and `workbook`."""
    systematic_sigma: float = Field(default=0.0866, ge=0, le=0.5)
    """σ of the factor exp(σZ) by which the table may be wrong for everyone."""
    keep_detail_days: int | None = Field(default=None, ge=0)
    """Drop per-policy rows this much older than the last date but one. Totals stay."""
    keep_detail_on: list[str] = []
    """Spares the last date up to each `month_end`, `year_end`, or day of the year, as `03-31`."""
    partition_size: int = Field(default=250_000, ge=1)
    """Policies in each part of the work."""
    dask_scheduler: str | None = None
    """Address of a Dask scheduler on which to value the partitions."""
    policies: PolicySettings
    interest: InterestSettings
    mortality: list[MortalitySettings] = Field(min_length=1)
    bases: dict[str, NamedBasis] = {}
    capital: Capital | None = None
    trend: TrendSettings | None = None
    assets: AssetSettings | None = None
    transactions: TransactionSettings | None = None
    markets: Markets | None = None
    scenarios: list[Scenario] = []
    controls: Controls = Controls()
    schedule: Schedule = Schedule()
    publish: Publish | None = None

    def with_basis_of(self, other: "Config") -> "Config":
        basis = {key: getattr(other, key) for key in BASIS_KEYS}
        # A scenario's curve is stored with the basis, and the capital needs those that it names.
        named = other.capital.scenarios if other.capital else []
        theirs = {s.name: s for s in other.scenarios if s.curve or s.name in named}
        ours = [s for s in self.scenarios if not s.curve and s.name not in theirs]
        scenarios = [*ours, *theirs.values()]
        return self.model_copy(update=basis | {"scenarios": scenarios})

    @property
    def basis_names(self) -> list[str]:
        return [MAIN, *self.bases]

    def on_basis(self, name: str) -> "Config":
        """With a named basis in the main one's place."""
        given = (
            {}
            if name == MAIN
            else {key: setting for key, setting in self.bases[name] if setting is not None}
        )
        if name != MAIN:
            given |= {"assets": None, "markets": None}
            given |= {} if "fund" in given["analyses"] else {"trend": None}
            given |= {} if "capital" in given["analyses"] else {"capital": None}
        given.pop("inherits_before_start", None)
        given |= {"spouses": []} if given.pop("first_life_only", False) else {}
        given.pop("derive", None)
        merged = {
            key: getattr(self, key) | given.get(key, {}) for key in ("inflation", "increases")
        }
        return self.model_copy(update=given | merged)

    @model_validator(mode="before")
    @classmethod
    def _named_bases_build_on_the_main(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(bases := given.get("bases"), dict):
            return given | {
                "bases": {n: with_main_rates(table, given) for n, table in bases.items()}
            }
        return given

    @model_validator(mode="before")
    @classmethod
    def _scenarios_build_on_the_main(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(scenarios := given.get("scenarios"), list):
            return given | {"scenarios": [with_main_reading(s, given) for s in scenarios]}
        return given

    @model_validator(mode="after")
    def _markets_have_one_curve(self) -> Self:
        if self.markets and self.interest.before_start:
            raise ValueError(
                "markets: a path has one rate of interest; move `before_start` to a named basis"
            )
        return self

    @model_validator(mode="after")
    def _bases_are_whole(self) -> Self:
        for key in (key for key in ("rate_column", "locked_at") if getattr(self.interest, key)):
            raise ValueError(f"interest.{key}: only for a named basis; put it under [bases.NAME]")
        for name, named_basis in self.bases.items():
            if name.strip().lower() in (MAIN, ""):
                raise ValueError(f'bases.{name}: "{MAIN}" is the top level; choose another name')
            whole = self.on_basis(name).with_indices_checked(f"bases.{name}.")
            if "capital" in named_basis.analyses and not self.capital:
                raise ValueError(
                    f"bases.{name}.analyses: capital needs a [capital] section; add it"
                )
            if whole.interest.own_column and {"sensitivities", "capital"} & {*whole.analyses}:
                raise ValueError(
                    f"bases.{name}.analyses: sensitivities and capital need one curve for all "
                    "policies; leave them out"
                )
            used = {*self.inflation, *(entry.inflation for entry in whole.expenses)}
            used |= {rule.index or "" for rule in whole.increases.values()}
            for index in (named_basis.inflation or {}).keys() - used:
                hint = nearest(index, self.inflation) if self.inflation else " Leave it out."
                raise ValueError(f"bases.{name}.inflation.{index}: nothing follows it.{hint}")
        return self

    @field_validator("accept")
    @classmethod
    def _are_doubts(cls, codes: list[str], info: ValidationInfo) -> list[str]:
        # A stored configuration must load though one of its doubts is raised no longer.
        for code in codes if info.context == "file" else ():
            if code not in DOUBTS:
                raise ValueError(f'there is no doubt "{code}".{nearest(code, DOUBTS)}')
        return codes

    @field_validator("currency")
    @classmethod
    def _is_a_code(cls, code: str | None) -> str | None:
        if code is not None and not re.fullmatch(CURRENCY_CODE, code):
            raise ValueError('give its three capital letters, such as "GBP" or "USD"')
        return code

    @field_validator("output")
    @classmethod
    def _one_folder(cls, output: str, info: ValidationInfo) -> str:
        if "{date" in output:
            raise ValueError("one folder holds every date; leave {date} out")
        # A stored configuration must load wherever it says that its results went.
        return not_a_url(output) if info.context == "file" and not is_address(output) else output

    @field_validator("keep_detail_on")
    @classmethod
    def _are_days_of_the_year(cls, days: list[str]) -> list[str]:
        return [day if day in ("month_end", "year_end") else day_of_year(day) for day in days]

    @field_validator("quantiles")
    @classmethod
    def _once_each(cls, levels: list[float]) -> list[float]:
        return sorted(set(levels))

    @model_validator(mode="after")
    def _names_are_distinct(self, info: ValidationInfo) -> Self:
        own, ours = self.own_columns, {*POLICIES.schema, *POLICY_VALUES.schema, WHOLE_BOOK}
        taken = ours | set(map(quantile_column, self.quantiles))
        # A stored configuration must load though one of its names has since become ours.
        for name in own if info.context == "file" else ():
            if name.lower() in (*POLICY_NAMES, "status", "age_band") and name != name.lower():
                raise ValueError(f"write the column {name} as {name.lower()}")
            # SQL ignores case, and polars takes some names for patterns.
            is_pattern = name in ("", "*") or re.search(r"^\^|\x00", name)
            if is_pattern or name.lower() in taken - {"status", "age_band"}:
                raise ValueError(f'the column name "{name}" is taken; give it another in `columns`')
            taken.add(name.lower())
        readings, keys = self.policies.each_reading, ("columns", "values", "defaults")
        mapped = [(key, name) for each in readings for key in keys for name in getattr(each, key)]
        known = [*POLICY_NAMES, "currency", *own]
        for key, name in mapped:
            if name not in known:
                raise ValueError(
                    f"policies.{key}: unknown column {name}.{nearest(name, known)} A name of your "
                    "own must be in `segments`, `keep` or a `when`."
                )
        for reading in readings:
            steps = {name for formula in reading.derive.values() for name in formula}
            for name in reading.derive.keys() - {*POLICY_NAMES, *own, *steps}:
                hint = nearest(name, known) if "?" in nearest(name, known) else ""
                raise ValueError(
                    f"policies.derive.{name}: nothing uses it; add it to `keep`.{hint}"
                )
        names = [scenario.name for scenario in self.all_scenarios]
        if len(set(names)) < len(names):
            raise ValueError("two scenarios have one name; rename one")
        for name in set(self.capital.scenarios if self.capital else ()) - set(names):
            raise ValueError(f"capital.risks: there is no scenario {name}.{nearest(name, names)}")
        return self

    @property
    def extra_columns(self) -> list[str]:
        """Every column that the configuration refers to, which the extracts must have."""
        rates = filter(None, (self.on_basis(name).interest.own_column for name in self.bases))
        matched = (name for when in self.conditions.values() for name in when)
        read = (name for own in self.changes.values() for name in columns_of(own.items()))
        return list(dict.fromkeys((*self.policies.carried, *matched, *rates, *read)))

    @property
    def conditions(self) -> dict[str, When]:
        """Every `when`, by its key."""
        lists = {key: getattr(self, key) for key in LISTS}
        for name, basis in self.bases.items():
            lists |= {f"bases.{name}.{key}": getattr(basis, key) or () for key in LISTS}
        lists["trend.populations"] = self.trend.populations if self.trend else ()
        lists["scenarios"] = self.scenarios
        return {
            f"{key}[{number}].when": entry.when
            for key, entries in lists.items()
            for number, entry in enumerate(entries, start=1)
        }

    @property
    def changes(self) -> dict[str, Changes]:
        """The `derive` of each basis and scenario that has one, by its key."""
        found = {f"bases.{name}.derive": basis.derive for name, basis in self.bases.items()}
        found |= {f"scenarios[{n}].derive": s.derive for n, s in enumerate(self.scenarios, 1)}
        return {key: formulas for key, formulas in found.items() if formulas}

    @property
    def formulas(self) -> dict[str, Formula]:
        """All that read stored policies, by their keys."""
        found = {key: when for key, when in self.conditions.items() if isinstance(when, Formula)}
        changes = self.changes.items()
        return found | {f"{key}.{name}": f for key, own in changes for name, f in own.items()}

    @property
    def own_columns(self) -> list[str]:
        return [name for name in self.extra_columns if name not in POLICY_NAMES]

    @property
    def segments(self) -> list[str]:
        return list(dict.fromkeys(self.policies.segments))

    @property
    def levels(self) -> list[float]:
        return sorted({0.95, *self.confidence})

    @property
    def all_scenarios(self) -> list[Scenario]:
        return [
            *STANDARD_SCENARIOS,
            *(INFLATION_SCENARIOS if self.inflation else ()),
            *self.scenarios,
        ]
