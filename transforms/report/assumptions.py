"""A basis in words."""

from collections.abc import Iterator

from dewitt.schemas.basis import Basis, Mortality
from dewitt.schemas.benefit_settings import Expense, Spouse
from dewitt.schemas.settings import When, in_percent
from dewitt.transforms.assumptions.inflation import rule_in_words

# Its name, what it is, and any source.
Assumption = tuple[str, str, str]

_AGES = {"exact": "Exact", "nearest": "Nearest birthday", "last": "Last birthday"}
_BETWEEN = {"udd": "uniform deaths", "constant_force": "a constant force"}


def assumptions(basis: Basis) -> Iterator[Assumption]:
    yield "Interest", basis.interest, ""
    for entry in basis.mortality:
        name = _for("Mortality", entry.when) + f", {entry.life} lives" * bool(entry.life)
        yield name, _rates(entry), entry.table.source
        for role, rates in entry.roles.items():
            yield f"{name}, {role.replace('_', ' ')}", _rates(rates), rates.table.source
    for name, rule in basis.increases.items():
        yield f"Increases, {name}", rule_in_words(rule, basis), ""
    for spouse in basis.spouses:
        yield _for("Assumed spouse", spouse.when), _spouse(spouse), ""
    for expense in basis.expenses:
        yield _for("Expenses", expense.when), _expense(expense), ""
    yield (
        "Ages",
        f"{_AGES[basis.age_basis]}, with {_BETWEEN[basis.fractional_ages]} between birthdays",
        "",
    )
    yield "Due on the date", f"Counted as {basis.due_on_valuation_date}", ""


def _for(name: str, when: When) -> str:
    return ", ".join([name, *(f"{column} = {value}" for column, value in when.items())])


def _rates(entry: Mortality) -> str:
    words = entry.table.name + f" × {entry.multiplier}" * (entry.multiplier != 1)
    if entry.improvement:
        words += f", improved from {entry.base_year} by {entry.improvement.name}"
    return words + f", to {entry.decimals} decimals" * bool(entry.decimals)


def _spouse(spouse: Spouse) -> str:
    chance, gap = spouse.probability, spouse.age_difference
    parts = (
        [f"{in_percent(probability)} at {age:g}" for age, probability in sorted(chance.items())]
        if isinstance(chance, dict)
        else [in_percent(chance)]
    )
    parts.append(f"{abs(gap)} years {'older' if gap > 0 else 'younger'}" if gap else "the same age")
    if spouse.survivor_share is not None:
        parts.append(f"with a share of {in_percent(spouse.survivor_share)}")
    return ", ".join(parts)


def _expense(expense: Expense) -> str:
    rate = expense.inflation
    growth = f"with {rate}" if isinstance(rate, str) else f"by {in_percent(rate)}"
    share = f", and {in_percent(expense.share)} of the benefits" * bool(expense.share)
    return f"{expense.per_policy:,g} a year, growing {growth}{share}"
