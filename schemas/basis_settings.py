"""The `[interest]` and `[[mortality]]` sections of the configuration."""

from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from .basis import AgeBasis, DueOnValuationDate, FractionalAges
from .benefit_settings import Changes, Conditional, Expense, IncreaseRule, Spouse
from .choice_settings import Actives, Commutation
from .file_settings import FileChoice, Layout, TableChoice
from .settings import Rate, Settings, nearest

Analysis = Literal["fund", "cash_flows", "sensitivities", "movements", "experience", "report"]
Document = Literal["report", "board_report", "workbook"]
_ADJUSTMENTS = {"improvement", "base_year", "multiplier", "decimals"}


class ImprovementSettings(TableChoice):
    table: str | None = None
    """The scale's file or name."""
    rate: Annotated[Rate, Field(ge=-0.1, le=0.1)] | None = None
    """One rate for every age and year, in place of a scale."""
    falls: Literal["positive", "negative"] | None = None
    """How the scale writes a fall in mortality. Default: `positive`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.table is None) == (self.rate is None):
            raise ValueError("give a scale's name, or one rate such as 0.01")
        return self


class CurveSettings(FileChoice):
    SOURCES: ClassVar[tuple[str, ...]] = ("rate", "curve")

    rate: Rate | None = None
    """A flat annual effective rate, such as 0.04."""
    curve: str | None = None
    """A file of rates by term, in place of `rate`."""
    spread: Rate = 0.0
    """Added to the rate, or to every annual spot rate."""
    kind: Literal["spot", "par"] | None = None
    """`spot` or `par`. Default: as the headings or a known publisher say, or else `spot`."""
    compounding: Literal["annual", "semi-annual", "continuous"] | None = None
    """`annual`, `semi-annual` or `continuous`. Default: as the headings or publisher say."""
    date_format: str | None = None
    """How the dates in a file of curves are written, where that is ambiguous."""
    stale_after_days: int = Field(default=7, ge=0)
    """A curve that is older than this is a doubt."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(getattr(self, key) is not None for key in self.SOURCES) != 1:
            *others, last = (f"`{key}`" for key in self.SOURCES)
            raise ValueError(f"give one of {', '.join(others)} and {last}")
        harmless = {*self.SOURCES, "spread", "volatility", "before_start", "history"}
        harmless |= {"scale"} if getattr(self, "rate_column", None) else set()
        harmless |= (
            {"history_column", "history_layout", "date_format"}
            if getattr(self, "history", None)
            else set()
        )
        if self.curve is None and (
            unused := self.model_dump(exclude_defaults=True).keys() - harmless
        ):
            raise ValueError(f"`{min(unused)}` is for a curve; a flat `rate` is annual effective")
        return self


class InterestSettings(CurveSettings):
    SOURCES = ("rate", "curve", "segment_rates", "rate_column")

    segment_rates: list[Rate] | None = Field(default=None, min_length=3, max_length=3)
    """Spot rates for payments within 5 years, within 20, and later (US Code §430 and §417(e))."""
    rate_column: str | None = None
    """In a named basis: the column that has each policy's own flat rate. `scale` applies to it."""
    locked_at: date | str | None = Field(default=None, union_mode="left_to_right")
    """In a named basis: the date of the `curve` to roll forward, or a column of such dates."""
    before_start: "InterestSettings | None" = None
    """Interest until each policy's start. With no rate or curve, it changes keys of this one."""

    @model_validator(mode="before")
    @classmethod
    def _before_start_builds_on_this(cls, given: Any) -> Any:
        if isinstance(given, dict) and "before_start" in given:
            usual = {key: given[key] for key in given.keys() - {"before_start"}}
            return usual | {"before_start": _filled(given["before_start"], usual)}
        return given

    @field_validator("locked_at")
    @classmethod
    def _is_no_local_date(cls, given: date | str | None) -> date | str | None:
        if isinstance(given, str) and given[:1].isdigit():
            raise ValueError("write a date as 2021-06-30, or name a column")
        return given

    @model_validator(mode="after")
    def _two_rates_at_most(self) -> Self:
        early = self.before_start
        if early and (early.before_start or early.own_column or self.own_column):
            raise ValueError("`before_start` is given once, and not with a rate for each policy")
        return self

    @property
    def own_column(self) -> str | None:
        """The one that gives each policy interest of its own."""
        return self.locked_at if isinstance(self.locked_at, str) else self.rate_column


class InflationSettings(CurveSettings):
    volatility: float = Field(default=0.0, ge=0, le=0.2)
    """The standard deviation of one year's inflation, which matters under a floor or a cap."""
    history: str | None = None
    """A file of the index's past levels, for amounts at leaving and the coming increase."""
    history_column: str | None = None
    """The heading or series in that file, where it has several."""
    history_layout: Layout = Layout()
    """That file's `sheet`, `cells`, `headings` and `encoding`."""


class RateSettings(TableChoice):
    """A table's usual keys."""

    table: str | None = None
    """A file, a bundled name such as `sult`, or `soa:2585`."""
    years: Literal["calendar", "birth"] | None = None
    """Whether a table's years are `calendar` years or years of `birth`, where it does not say."""
    extend_to: int | None = Field(default=None, ge=90, le=150)
    """Carry a table on to this age with a Kannisto tail. Default: 120, if it plainly needs one."""
    measure: Literal["qx", "mx", "px", "lx"] | None = None
    """Its figures: chances of death `qx` or of living `px`, central rates `mx`, survivors `lx`."""
    improvement: ImprovementSettings | None = None
    """A scale, named like a table or as `{ table = …, sheet = … }`; or one rate, such as 0.01."""
    base_year: int | None = Field(default=None, ge=1850, le=2200)
    """The calendar year that the table's rates are for. Goes with `improvement`."""
    multiplier: float | None = Field(default=None, gt=0, le=50)
    """Scales the table's rates."""
    decimals: int | None = Field(default=None, ge=3, le=12)
    """Round each improved rate to so many decimals, half up, before any multiplier."""

    @field_validator("improvement", mode="before")
    @classmethod
    def _name_alone(cls, scale: object) -> object:
        if isinstance(scale, float | int):
            return {"rate": scale}
        return {"table": scale} if isinstance(scale, str) else scale


class MortalitySettings(RateSettings, Conditional):
    table: str
    """A file, a bundled name such as `sult`, or `soa:2585`."""
    multiplier: float = Field(default=1.0, gt=0, le=50)
    """Scales the table's rates."""
    life: Literal["first", "second"] | None = None
    """Limits the entry to `first` or to `second` lives."""
    before_start: RateSettings | None = None
    """Other rates until the start, such as `{ table = "soa:3531" }`. Takes this entry's keys."""
    widowed: RateSettings | None = None
    """Other rates for one of a couple after the other's death, given in the same way."""

    @model_validator(mode="after")
    def _base_year_goes_with_improvement(self) -> Self:
        for entry in (self, self.before_start or self, self.widowed or self):
            if entry.improvement and (entry.base_year or self.base_year) is None:
                raise ValueError("`improvement` needs `base_year`, the year that the table is for")
        return self

    def in_role(self, role: str) -> "MortalitySettings | None":
        """One of `ROLES`, with this entry's keys where it gives none."""
        own: RateSettings | None = getattr(self, role)
        if own is None:
            return None
        # How to read one file says nothing about another.
        inherited = _ADJUSTMENTS if own.table else set(RateSettings.model_fields)
        given = own.model_dump(exclude_defaults=True)
        return MortalitySettings(**self.model_dump(include=inherited, exclude_none=True) | given)


class BenefitSettings(Settings):
    """The parts of a basis that say what is paid."""

    inflation: dict[str, InflationSettings] = {}
    increases: dict[str, IncreaseRule] = {}
    spouses: list[Spouse] = []
    expenses: list[Expense] = []
    commutation: list[Commutation] = []
    actives: list[Actives] = []

    @model_validator(mode="after")
    def _has_its_indices(self) -> Self:
        return self.with_indices_checked()

    def with_indices_checked(self, prefix: str = "") -> Self:
        named = {f"increases.{name}.index": rule.index for name, rule in self.increases.items()}
        for number, entry in enumerate(self.expenses, start=1):
            if isinstance(entry.inflation, str):
                named[f"expenses[{number}].inflation"] = entry.inflation
        for key, index in named.items():
            if index is not None and index not in self.inflation:
                hint = nearest(index, self.inflation) if self.inflation else " Add it."
                raise ValueError(f"{prefix}{key}: there is no [inflation.{index}].{hint}")
        for number, growth in enumerate((entry.growth for entry in self.actives), start=1):
            if growth is not None and growth not in self.increases:
                hint = nearest(growth, self.increases) if self.increases else " Add it."
                key = f"{prefix}actives[{number}].growth"
                raise ValueError(f"{key}: there is no [increases.{growth}].{hint}")
            if growth is not None and self.increases[growth].revalues == "whole_years":
                key = f"{prefix}actives[{number}].growth"
                raise ValueError(f'{key}: pay grows daily; use a rule with revalues = "daily"')
        return self


class NamedBasis(Settings):
    """What is not given is as in the main basis."""

    analyses: list[Analysis | Literal["capital"]] = []
    """As at the top level, and `capital`. Their tables' names begin with `basis_`."""
    interest: InterestSettings | None = None
    """As `[interest]`. With no rate or curve of its own, it changes keys of the main one."""
    # Reading sets this where such an `interest` does not say what becomes of `before_start`.
    inherits_before_start: bool | None = None
    mortality: list[MortalitySettings] | None = Field(default=None, min_length=1)
    """Replaces the whole list."""
    inflation: dict[str, InflationSettings] | None = None
    """Replaces each index that it names, as for `interest`. Its volatility and history stay."""
    increases: dict[str, IncreaseRule] | None = None
    """Replaces each rule that it names."""
    derive: Changes = {}
    """Policy column = a [formula](formulas.md) for its value on this basis."""
    spouses: list[Spouse] | None = None
    """Replaces the whole list. `[]` assumes none."""
    first_life_only: bool | None = None
    """Leave out every spouse, known or assumed, whose pension has not begun, as a lump sum does."""
    expenses: list[Expense] | None = None
    """Replaces the whole list."""
    commutation: list[Commutation] | None = None
    """Replaces the whole list. `[]` assumes that nobody takes cash."""
    actives: list[Actives] | None = None
    """Replaces the whole list. A member whom no entry matches is a deferred one."""
    age_basis: AgeBasis | None = None
    """As at the top level."""
    fractional_ages: FractionalAges | None = None
    """As at the top level."""
    due_on_valuation_date: DueOnValuationDate | None = None
    """As at the top level."""


def _filled(own: Any, usual: Any) -> Any:
    """Rates as they were written. With no source of their own, they change keys of the usual."""
    if not isinstance(own, dict) or not isinstance(usual, dict):
        return own
    if own.keys() & set(InterestSettings.SOURCES):
        usual = {
            key: usual[key]
            for key in usual.keys() & {"volatility", "history", "history_column", "history_layout"}
        }
    return usual | own


def _with_main_interest(own: Any, usual: Any) -> dict[str, Any]:
    """`before_start` may be true to keep the main basis's, or false for none."""
    if not isinstance(own, dict) or not isinstance(usual, dict):
        return {"interest": own}
    interest, stated = _filled(own, usual), own.get("before_start")
    if stated is None and "before_start" in interest:
        return {"interest": interest, "inherits_before_start": True}
    if isinstance(stated, bool):
        del interest["before_start"]
        if stated and "before_start" in usual:
            interest["before_start"] = usual["before_start"]
    return {"interest": interest}


def with_main_rates(named: Any, main: dict[str, Any]) -> Any:
    """A named basis as it was written, with what its interest and indices take from the main."""
    if not isinstance(named, dict):
        return named
    found: dict[str, Any] = {}
    if "interest" in named:
        found |= _with_main_interest(named["interest"], main.get("interest"))
    indices, usual = named.get("inflation"), main.get("inflation")
    if isinstance(indices, dict) and isinstance(usual, dict):
        found["inflation"] = {name: _filled(own, usual.get(name)) for name, own in indices.items()}
    return named | found


def with_main_reading(scenario: Any, main: dict[str, Any]) -> Any:
    """A scenario as it was written. A file that it merely names is read as the main curve is."""
    if not isinstance(scenario, dict) or not isinstance(scenario.get("curve"), str):
        return scenario
    interest = main["interest"] if isinstance(main.get("interest"), dict) else {}
    keys = interest.keys() & CurveSettings.model_fields.keys() - {"rate", "spread"}
    return scenario | {"curve": {key: interest[key] for key in keys} | {"curve": scenario["curve"]}}
