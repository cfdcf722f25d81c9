"""Figures and names as the report writes them."""

MINUS = "−"
MODEL_RISK = (
    "The trend's margin depends on the model: Lee–Carter and Cairns–Blake–Dowd can differ by a "
    "factor of two to five. Try both."
)

_NAMES = {
    "interest_up_100bp": "Interest +100 bp",
    "interest_down_100bp": "Interest −100 bp",
    "mortality_down_20pct": "Mortality −20%",
    "mortality_up_10pct": "Mortality +10%",
    "one_year_younger": "One year younger",
    "improvement_up_25bp": "Improvement +0.25%",
    "inflation_up_100bp": "Inflation +100 bp",
    "inflation_down_100bp": "Inflation −100 bp",
}


def _signed(text: str, value: float, signed: bool) -> str:
    is_zero = not any(digit in text for digit in "123456789")
    return text if is_zero else (MINUS if value < 0 else "+" * signed) + text


def money(value: float, signed: bool = False, decimals: int = 0) -> str:
    return _signed(f"{abs(value):,.{decimals}f}", value, signed)


def short(value: float, signed: bool = False) -> str:
    """Such as 1.23bn."""
    size, unit = next(
        ((s, u) for s, u in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(value) >= s), (1, "")
    )
    scaled = abs(value) / size
    return _signed(
        f"{scaled:,.{0 if scaled >= 100 else 1 if scaled >= 10 and unit else 2}f}{unit}",
        value,
        signed,
    )


def percent(share: float | None, decimals: int = 1, signed: bool = False) -> str:
    return "–" if share is None else _signed(f"{abs(share):.{decimals}%}", share, signed)


def scenario_name(name: str) -> str:
    return _NAMES.get(name, name)
