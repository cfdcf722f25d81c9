"""Names and dates as the report writes them."""

from dataclasses import dataclass
from datetime import date

MODEL_RISK = (
    "The trend's margin depends on the model: Lee–Carter and Cairns–Blake–Dowd can differ by a "
    "factor of two to five."
)
_SCENARIOS = {
    "interest_up_100bp": "Interest 1% a year higher",
    "interest_down_100bp": "Interest 1% a year lower",
    "mortality_down_20pct": "Death rates 20% lower",
    "mortality_up_10pct": "Death rates 10% higher",
    "one_year_younger": "Everyone a year younger",
    "improvement_up_25bp": "Improvement 0.25% faster",
    "inflation_up_100bp": "Inflation 1% a year higher",
    "inflation_down_100bp": "Inflation 1% a year lower",
}


@dataclass(frozen=True)
class Words:
    """An insurer's. A member of a scheme has a pension for each tranche."""

    book: str = "book"
    reserve: str = "reserve"
    policy: str = "policy"
    policies: str = "policies"
    holder: str = "policyholder"
    new_business: str = "new business"

    @property
    def holders(self) -> str:
        return f"{self.holder}s"


WORDS = {
    "insurer": Words(),
    "scheme": Words("scheme", "liability", "pension", "pensions", "member", "new entrants"),
}


def scenario_name(name: str) -> str:
    return _SCENARIOS.get(name, name)


def dated(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def counted(number: float, one: str, many: str = "") -> str:
    return f"{number:,.0f} {one if number == 1 else many or one + 's'}"


def joined(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
