"""Numbers as people write them: either decimal mark, grouping, currency signs and per cent."""

import unicodedata

import polars as pl

POINT, COMMA = ".", ","
_CODES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|INR|CNY|HKD|SGD|BRL|MXN"
CURRENCY = rf"(?:[A-Z]{{1,2}}\$|\p{{Sc}}|{_CODES}|kr\.?)"
_SIGNS = {"£": "GBP", "€": "EUR", "US$": "USD"}

_FRACTIONS = {sign: unicodedata.normalize("NFKC", sign).replace("⁄", "/") for sign in "¼½¾⅛⅜⅝⅞"}

# A number that needs no decision: no mark at all, or the exponent that marks a typed cell.
NEUTRAL = r"^-?[0-9]+(?:\.[0-9]+e[-+]?[0-9]+)?$"


def _digits(text: pl.Expr) -> pl.Expr:
    return (
        text.str.replace_all(rf"{CURRENCY}|%$", "")
        .str.replace_all("[−–]", "-")
        .str.strip_chars()
        .str.replace(r"^\((.*)\)$|^(.*[0-9])-$", "-${1}${2}")
        .str.replace(r"^-\s+", "-")
    )


def _pattern(mark: str) -> str:
    group = rf"[{COMMA if mark == POINT else POINT}\s'’]"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}"
    number = rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return rf"^[-+]?(?:{number})(?:[eE][-+]?[0-9]+)?$"


def parse_number(text: pl.Expr, mark: str) -> pl.Expr:
    """Null where the text is not a number with this decimal mark."""
    digits = _digits(text)
    bare = digits.str.replace_all(rf"[^0-9eE+\-{mark}]", "").str.replace(mark, POINT, literal=True)
    number = (
        pl.when(digits.str.contains(NEUTRAL))
        .then(digits)
        .when(digits.str.contains(_pattern(mark)))
        .then(bare)
    ).cast(pl.Float64, strict=False)
    return (
        pl.when(text.str.ends_with("%")).then((number / 100).round_sig_figs(15)).otherwise(number)
    )


def parse_fraction(text: pl.Expr) -> pl.Expr:
    """Such as 1/80, 4¼% or 0 7/8%. Null for any other text."""
    text = text.str.replace_many({sign: f" {part}" for sign, part in _FRACTIONS.items()})
    parts = text.str.extract_groups(r"^\s*(?:(\d+)\s+)?(\d+) ?/ ?(\d+) ?%?$").struct
    whole, above, below = (parts.field(at).cast(pl.Float64) for at in "123")
    number = whole.fill_null(0) + above / below
    return pl.when(below > 0).then(
        pl.when(text.str.ends_with("%")).then(number / 100).otherwise(number)
    )


def readings(text: pl.Expr, *, money: bool) -> dict[str, pl.Expr]:
    """Whether a cell can be read with each decimal mark. Only money runs to thousands."""
    digits = _digits(text)
    marked = digits.str.contains("[.,]") & ~digits.str.contains(NEUTRAL)
    if not money:
        return {
            mark: marked & digits.str.contains(rf"^[-+]?[0-9]*[{mark}][0-9]")
            for mark in (POINT, COMMA)
        }
    return {
        POINT: marked & digits.str.contains(_pattern(POINT)),
        # Those who write pounds or dollars before 12,000 do not mean twelve.
        COMMA: marked
        & digits.str.contains(_pattern(COMMA))
        & ~text.str.contains(r"^[£$][0-9]+,[0-9]{3}$"),
    }


def currency_codes(signs: pl.Series) -> set[str]:
    return {_SIGNS.get(sign, sign.upper()) for sign in signs.drop_nulls().unique()}


def are_mixed(currencies: set[str]) -> bool:
    """A bare dollar sign agrees with any one dollar."""
    dollars = {"USD", "CAD", "AUD", "NZD", "HKD", "SGD"}
    return len(currencies - {"$"} if currencies & dollars else currencies) > 1
