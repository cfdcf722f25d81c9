"""The `[policies]` section of the configuration."""

import re
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import unquote

from pydantic import AfterValidator, Field, field_serializer, field_validator, model_validator

from .assets import ASSET_MONEY
from .file_settings import known_encoding
from .formulas import Formula, columns_of
from .policies import MONEY, POLICY_NAMES, SHARES, TRANCHE, YEARLY_AMOUNTS
from .settings import Code, Settings, nearest

# What a value in each unit is multiplied by. An `instalment` is multiplied by the frequency.
UNITS = {
    "units": 1,
    "years": 1,
    "months": 1 / 12,
    "fraction": 1,
    "percent": 0.01,
    "yearly": 1,
    "monthly": 12,
    "weekly": 52,
    "cents": 0.01,
    "thousands": 1000,
    "millions": 1_000_000,
}
_UNITS_OF = {
    ("years", "months"): (
        "term_years",
        "guarantee_years",
        "age",
        "age_2",
        "retirement_age",
        "end_age",
        "service",
    ),
    ("yearly", "monthly", "weekly", "instalment", "cents", "thousands", "millions"): YEARLY_AMOUNTS,
    ("yearly", "monthly", "weekly", "thousands"): ("salary",),
    ("units", "cents", "thousands", "millions"): (*MONEY, *ASSET_MONEY),
    ("fraction", "percent"): (
        "escalation_rate",
        "late_increase",
        "accrual",
        "insured_share",
        "coupon",
        *SHARES,
        "mortality_multiplier",
        "mortality_multiplier_2",
    ),
}


def units_of(column: str) -> tuple[str, ...]:
    return next((units for units, names in _UNITS_OF.items() if column in names), ())


# A password in an address, as generously as it could be meant.
PASSWORD = re.compile(
    r"(?i)(?:^(\w[\w+]*://[^:/]*:)(?P<inline>.*)(?=@)|(password\s*=\s*)(?P<named>.*))"
)


def without_password(address: str) -> str:
    return PASSWORD.sub(lambda found: f"{found[1] or found[3]}***", address)


def hiding_password(address: str, text: str) -> str:
    """A driver may quote the password, or the pieces into which it mistakenly cut it."""
    for found in PASSWORD.finditer(address):
        secret = found["inline"] or found["named"] or ""
        for part in filter(None, (secret, unquote(secret), *re.split("[@/:?&]", secret))):
            text = text.replace(part, "***")
    return text


class Columns(Settings):
    """How some columns are read."""

    NAMES: ClassVar[tuple[str, ...]] = POLICY_NAMES

    columns: dict[str, str] = {}
    """Our column name = the header in the file."""
    values: dict[str, dict[str, Code]] = {}
    """For each column, the file's code = ours. `units` does not scale these, or the defaults."""
    defaults: dict[str, Code | date] = {}
    """Values for an absent column or an empty cell."""
    units: dict[str, str] = {}
    """`months`, `percent`; for money `weekly`, `monthly`, `instalment`, `cents` or `thousands`."""

    @field_validator("units")
    @classmethod
    def _units_fit(cls, units: dict[str, str]) -> dict[str, str]:
        for name, unit in units.items():
            allowed = units_of(name)
            if name not in cls.NAMES:
                raise ValueError(f"unknown column {name}.{nearest(name, cls.NAMES)}")
            if unit not in allowed:
                raise ValueError(f"{name} takes {' or '.join(allowed) or 'no unit'}")
        return units


class Derived(Columns):
    derive: dict[str, Formula] = {}
    """Our column name = a [formula](formulas.md) of policy columns and the file's headings."""


class Tranche(Derived):
    still_earned: bool | None = None
    """Whether members in service go on earning it."""

    @property
    def own_names(self) -> set[str]:
        """The columns that it gives for itself."""
        return {*self.columns, *self.defaults, *self.derive}

    @property
    def overridden(self) -> set[str]:
        """The columns that it does not read, though they are mapped outside it."""
        survivors = {"survivor_share", "survivor_amount"}
        stated = self.own_names | survivors if self.own_names & survivors else self.own_names
        return stated - {*self.columns, *columns_of(self.derive.items())}


class Reading(Columns):
    """Where some files of records are, and how they are read."""

    files: list[str] = []
    """Paths or patterns of the extracts."""
    ignore: list[str] = []
    """Headers and sheets to leave unread."""
    date_format: str | None = None
    """How dates are written, such as `%d/%m/%Y`. Needed only where the file is ambiguous."""
    century_start: int | dict[str, int] | None = None
    """The earliest year that a two-digit year means: one for all dates, or one for each column."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only where the file is ambiguous."""
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    """The text encoding, where it is not UTF-8 or Windows-1252 and has no byte-order mark."""
    sheet: str | list[str] | None = None
    """The sheet to read, or a list of them, where a workbook has several."""
    hidden_rows: Literal["read", "skip"] | None = None
    """Whether to `read` a sheet's hidden rows, or to `skip` them."""

    @field_validator("date_format")
    @classmethod
    def _is_a_date_format(cls, form: str) -> str:
        fields = sorted(
            part[:1].replace("b", "m").replace("B", "m").lower() for part in form.split("%")[1:]
        )
        if fields != ["d", "m", "y"] or "%M" in form or "%D" in form:
            raise ValueError("needs %d, %m or %b, and %Y or %y, once each, such as %d/%m/%Y")
        return form

    def century_of(self, column: str) -> int | None:
        start = self.century_start
        return start.get(column) if isinstance(start, dict) else start


class RecordSettings(Reading):
    """Of records that are not policies, whose columns are all in `NAMES`."""

    max_rejected: float = Field(default=0.0, ge=0, le=1)
    """Share of rows that may be rejected with the run still published."""

    @model_validator(mode="after")
    def _names_its_own_columns(self) -> Self:
        for name in {*self.columns, *self.values, *self.defaults} - set(self.NAMES):
            raise ValueError(f"unknown column {name}.{nearest(name, self.NAMES)}")
        return self


class Source(Reading, Derived):
    """Some extracts of policies."""

    database: str | None = Field(default=None, repr=False)
    """In place of `files`: `sqlite:///FILE`, `duckdb:///FILE`, `postgresql://…`, or `env:NAME`."""
    query: str | None = None
    """The policies in `database`. `{date}` or `{date:%Y%m%d}` is bound as a parameter."""
    timeout_seconds: int = Field(default=1800, ge=1, le=86_400)
    """How long `query` may take. Connecting may take as long, up to a minute."""
    ignore_fillers: bool = False
    """Whether to ignore the shares and `sex_2` of a row that has no second life."""
    member_share_applied: bool | None = None
    """Whether, once the second life has died, `annual_amount` is the pension now in payment."""
    survivor_share_applied: bool | None = None
    """Whether, once the first life has died, `annual_amount` is the survivor's own pension."""
    survivors_have_own_rows: bool | None = None
    """Whether any survivor of the dead is in the extract. If not, a spouse is still assumed."""
    starts_on_valuation_date: bool = False
    """Whether a policy with no `start_date` or `retirement_age` is meant to start then."""
    may_be_overdue: bool = False
    """Whether members past their `retirement_age`, with no `start_date`, have yet to retire."""
    may_be_empty: list[str] = []
    """Mapped headers that may be empty in every row."""
    tranches: dict[str, Tranche] = {}
    """By name: each tranche's `columns`, `values`, `defaults`, `units` and `still_earned`."""

    @field_serializer("database", when_used="json-unless-none")
    def _stored(self, address: str) -> str:
        return without_password(address)


class PolicySettings(Source):
    segments: list[str] = []
    """Columns to total by."""
    keep: list[str] = []
    """Other columns to carry to the results."""
    max_rejected: float = Field(default=0.0, ge=0, le=1)
    """Share of rows that may be rejected with the run still published."""
    exits_are_deaths: bool = False
    """Whether a policy that disappears counts as a death, for extracts that drop the dead."""
    sources: list[Source] = []
    """Extracts that are each read in their own way. A source adds to the keys here."""

    @model_validator(mode="after")
    def _sources_are_whole(self) -> Self:
        for number, source in enumerate(self.each_source, start=1):
            key = (f"sources[{number}]: ") if (self.sources) else ""
            database = bool(source.database)
            if bool(source.files) == database or database != bool(source.query):
                raise ValueError(f"{key}give `files`, or both `database` and `query`")
            if "%y" in (source.date_format or "") and not source.century_start:
                raise ValueError(
                    f"{key}with %y, set `century_start` to the earliest year meant, such as 1926"
                )
            if any("policy_id" in (*t.columns, *t.derive) for t in source.tranches.values()):
                raise ValueError(f"{key}a tranche has its row's policy_id; map it outside them")
        for reading in self.each_reading:
            for name in (*reading.derive, *columns_of(reading.derive.items())):
                if reading.units.get(name) == "instalment":
                    raise ValueError(
                        f"derive: {name} is in `units` as an instalment. Leave that out, and "
                        "multiply by the frequency in a formula"
                    )
        return self

    def _changed_by(self, part: Columns, **more: object) -> Self:
        changes: dict[str, Any] = {}
        if isinstance(part, Source) and (part.files or part.database):
            changes = {"files": [], "database": None, "query": None if part.files else self.query}
        for key in part.model_fields_set & type(self).model_fields.keys():
            own, usual = getattr(part, key), getattr(self, key)
            if isinstance(own, dict) and isinstance(usual, dict):
                changes[key] = usual | own
            elif own not in (None, []):
                changes[key] = usual + own if key in ("ignore", "may_be_empty") else own
        return self.model_copy(update=changes | more)

    @property
    def each_source(self) -> list[Self]:
        """With each source's keys in the place of these."""
        return [self._changed_by(source) for source in self.sources] or [self]

    @property
    def each_tranche(self) -> dict[str | None, Self]:
        """The same for a source's tranches. A source with none has one, of no name."""
        return {name: self._changed_by(own) for name, own in self.tranches.items()} or {None: self}

    @property
    def each_reading(self) -> list[Self]:
        return [own for source in self.each_source for own in source.each_tranche.values()]

    @property
    def formulas(self) -> dict[str, str]:
        """For each column that is derived, its formulas in words."""
        found: dict[str, list[str]] = {}
        for number, source in enumerate(self.each_source, start=1):
            for tranche, reading in source.each_tranche.items():
                own = source.tranches[tranche].derive if tranche else {}
                for name, formula in reading.derive.items():
                    text = f"{formula} in {tranche}" if name in own else str(formula)
                    text += (
                        ""
                        if self.derive.get(name) == formula or not self.sources[1:]
                        else f" for source {number}"
                    )
                    found.setdefault(name, []).append(text)
        return {name: "; ".join(dict.fromkeys(texts)) for name, texts in found.items()}

    @property
    def has_tranches(self) -> bool:
        return any(source.tranches for source in (self, *self.sources))

    @property
    def names_sheets(self) -> bool:
        """Whether a row's place includes its sheet, as several may be read."""
        return bool(self.sources or self.tranches)

    @property
    def carried(self) -> list[str]:
        """The columns that go to the results beside the policy's id."""
        names = self.segments + self.keep + (([TRANCHE]) if (self.has_tranches) else [])
        names += ["status" for source in self.sources if "status" in source.defaults]
        return [name for name in dict.fromkeys(names) if name != "policy_id"]
