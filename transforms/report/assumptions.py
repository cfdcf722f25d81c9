"""A basis in words, and the models of risk that go with it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

from dewitt.schemas.basis import Basis, Curve, Index, Mortality
from dewitt.schemas.benefit_settings import Expense, Spouse
from dewitt.schemas.choice_settings import Actives, Commutation
from dewitt.schemas.config import Config, Scenario
from dewitt.schemas.formulas import Formula
from dewitt.schemas.market_settings import Markets
from dewitt.schemas.settings import When, in_percent
from dewitt.transforms.assumptions.inflation import rule_in_words

from .wording import Words, counted, dated, joined

# Its name, and what it is.
Assumption = tuple[str, str]

_AGES = {"exact": "Exact", "nearest": "Nearest birthday", "last": "Last birthday"}
_BETWEEN = {"udd": "uniform deaths", "constant_force": "a constant force"}
_ROLES = {"before_start": "before the start", "widowed": "once widowed"}
_SHIFTS = {
    "interest_shift": "interest",
    "improvement_shift": "yearly improvement",
    "inflation_shift": "inflation",
    "pay_shift": "the growth of pay",
    "growth_shift": "the value of growth assets",
    "spread_shift": "the spread of bonds",
    "expense_inflation_shift": "the growth of expenses",
}


def assumptions(basis: Basis, words: Words) -> Iterator[Assumption]:
    if basis.rate_column:
        yield "Interest", basis.interest
    else:
        yield "Interest", _interest(replace(basis.curve, before_start=None), basis.spread)
    if basis.curve.before_start:
        early = _interest(basis.curve.before_start, basis.spread_before_start)
        yield "Interest before the start", early
    for name, index in basis.inflation.items():
        yield f"Inflation, {name}", _index(index)
    for name, rule in basis.increases.items():
        yield f"Increases, {name}", rule_in_words(rule, basis)
    for entry in basis.mortality:
        name = _for("Mortality", entry.when) + ((f", {entry.life} lives") if (entry.life) else "")
        yield name, _rates(entry)
        yield from ((f"{name}, {_ROLES[role]}", _rates(own)) for role, own in entry.roles.items())
    yield from ((f"Read by formula, {name}", text) for name, text in basis.extract_formulas.items())
    yield from ((f"Changed by formula, {name}", str(text)) for name, text in basis.derive.items())
    if basis.first_life_only:
        yield "Second lives", "Left out, unless their pension has begun"
    yield from ((_for("Assumed spouse", s.when), _spouse(s)) for s in basis.spouses)
    yield from ((_for("In service", a.when), _service(a)) for a in basis.actives)
    yield from ((_for("Cash at retirement", c.when), _cash(c)) for c in basis.commutation)
    yield from ((_for("Expenses", e.when), _expense(e, words)) for e in basis.expenses)
    if basis.spouses or basis.actives or basis.commutation:
        yield (
            "Figures by age",
            "Joined by straight lines and level beyond, but for the chance of retiring",
        )
    between = _BETWEEN[basis.fractional_ages]
    yield "Ages", f"{_AGES[basis.age_basis]}, with {between} between birthdays"
    yield "Payments due on the valuation date", f"Counted as {basis.due_on_valuation_date}"
    yield "Time", "Every month counts as 30 days, and each instalment is valued on its own date"


def _interest(curve: Curve, spread: float) -> str:
    included = f", which includes a spread of {in_percent(spread)}" if spread else ""
    return curve.description + included


def _for(name: str, when: When) -> str:
    if isinstance(when, Formula):
        return f"{name}, where {when}"
    tests = [
        f"{column} is {' or '.join(map(str, value)) if isinstance(value, list) else value}"
        for column, value in when.items()
    ]
    return f"{name}, where {joined(tests)}" if tests else name


def _by_age(table: Mapping[float, float], *, chances: bool = False) -> str:
    written = in_percent if chances else "{:g}".format
    return joined(
        [written(x) + ((f" at {age:g}") if (age) else "") for age, x in sorted(table.items())]
    )


def _index(index: Index) -> str:
    words = index.curve.description
    if index.volatility:
        words += f", with a volatility of {in_percent(index.volatility)}"
    for day, level in index.history[-1:]:
        words += f". The index stood at {level:g} on {dated(day)}"
    return words


def _rates(entry: Mortality) -> str:
    words = f"{in_percent(entry.multiplier)} of {entry.table.name}"
    if entry.improvement:
        words += f", improved from {entry.base_year} by {entry.improvement.name}"
    if entry.decimals:
        words += f", to {entry.decimals} decimals"
    return words + ((f". Source: {entry.table.source}") if (entry.table.source) else "")


def _spouse(spouse: Spouse) -> str:
    chance, gap = spouse.probability, spouse.age_difference
    chances = _by_age(chance if isinstance(chance, dict) else {0: chance}, chances=True)
    age = (
        f"{counted(abs(gap), 'year')} {'older' if gap > 0 else 'younger'}"
        if gap
        else "the same age"
    )
    share = spouse.survivor_share
    paid = "" if share is None else f", and by default gets {in_percent(share)} of the pension"
    return f"The chance of one is {chances}. The spouse is {age}{paid}"


def _service(entry: Actives) -> str:
    accrual = f"1/{1 / entry.accrual:.6g} of pay" if entry.accrual else "what the data gives"
    years = entry.average_years
    said = [
        f"Each year earns {accrual}, "
        + (f"averaged over {years} years" if years > 1 else "at leaving"),
        f"Pay follows the increases called {entry.growth}"
        if entry.growth
        else "Pay has no general rise",
    ]
    if entry.average_lag:
        said.append(f"The pay that counts is that of {entry.average_lag:g} years earlier")
    if entry.member_rate:
        said.append(f"Members contribute {in_percent(entry.member_rate)} of pay")
    if not entry.retirement:
        said.append("All retire at their retirement age")
    for key, what in (
        ("salary_scale", "The salary scale is"),
        ("retirement", "The chance of retiring is"),
        ("withdrawal", "The yearly chance of leaving is"),
        ("factors", "For its age at the start, the pension is scaled by"),
    ):
        if table := entry.table(key):
            said.append(f"{what} {_by_age(table, chances=key in ('retirement', 'withdrawal'))}")
    return ". ".join(said)


def _cash(entry: Commutation) -> str:
    share = "the most allowed" if entry.share == "maximum" else in_percent(entry.share)
    limit = f", up to {entry.most_cash:,.0f} for one person" if entry.most_cash else ""
    return (
        f"{in_percent(entry.probability)} of people give up {share} of their pension. The cash "
        f"for each 1 a year is {_by_age(entry.table('factor'))}{limit}"
    )


def _expense(expense: Expense, words: Words) -> str:
    rate = expense.inflation
    growth = f"with {rate}" if isinstance(rate, str) else f"by {in_percent(rate)}"
    share = (f", and {in_percent(expense.share)} of the benefits") if (expense.share) else ""
    each = f"a year for each {words.holder}"
    return f"{expense.per_policy:,g} {each}, growing {growth}{share}"


def models(config: Config, scenarios: list[Scenario]) -> Iterator[Assumption]:
    if "fund" in config.analyses:
        yield (
            "Level of mortality",
            f"All death rates share one lognormal factor, with σ = {config.systematic_sigma:g}",
        )
    if trend := config.trend:
        model = "Lee–Carter" if trend.model == "lee_carter" else "Cairns–Blake–Dowd"
        years = "the years {} to {}".format(*trend.years) if trend.years else "all years"
        years += (
            f" but {joined(list(map(str, trend.exclude_years)))}" if trend.exclude_years else ""
        )
        fitted = joined([each.label for each in trend.populations])
        fitted += ", at ages {} to {}".format(*trend.ages)
        yield "Trend in mortality", f"The {model} model, fitted to {fitted} and {years}"
    if config.markets:
        yield "Markets", ". ".join(_markets(config.markets))
    if capital := config.capital:
        taper = f", times {capital.taper:g} for each year ahead, down to {capital.taper_floor:g}"
        yield (
            "Cost of capital",
            f"{in_percent(capital.cost_of_capital)} a year" + taper * (capital.taper < 1),
        )
    if capital and capital.risks:
        yield from ((f"Capital for {risk}", joined(names)) for risk, names in capital.risks.items())
        pairs = combinations(capital.names, 2)
        yield (
            "Correlations",
            joined([f"{capital.matrix[p]:g} for {' and '.join(p)}" for p in pairs]),
        )
    yield from ((_for(f"Scenario, {each.name}", each.when), _scenario(each)) for each in scenarios)


def _markets(markets: Markets) -> Iterator[str]:
    yield (
        f"The paths of {markets.paths}"
        if markets.paths
        else f"Hull and White's model, with at least {markets.count:,} paths"
    )
    for name, rate in (("Interest", markets.interest), ("Inflation", markets.inflation)):
        if rate:
            volatility = in_percent(rate.volatility)
            yield f"{name} has a volatility of {volatility} and a reversion of {rate.reversion:g}"
    if markets.interest and markets.inflation:
        yield f"Their correlation is {markets.correlation:g}"
    if growth := markets.growth:
        premium, volatility = in_percent(growth.premium), in_percent(growth.volatility)
        yield f"Growth assets earn {premium} over cash, with a volatility of {volatility}"
    if markets.holding_years is not None:
        yield f"They are sold after {counted(markets.holding_years, 'year')}"


def _scenario(scenario: Scenario) -> str:
    said = [
        f"{what} moves by {in_percent(shift)}"
        for key, what in _SHIFTS.items()
        if (shift := getattr(scenario, key))
    ]
    if scenario.rate is not None or scenario.curve:
        own = "on its own curve" if scenario.rate is None else in_percent(scenario.rate)
        said.append(f"interest is {own}")
    if before := scenario.before_start:
        given = before.model_dump(exclude_defaults=True).items()
        said += [f"the {key} before the start is {in_percent(rate)}" for key, rate in given]
    if scenario.mortality_multiplier != 1:
        said.append(f"death rates are multiplied by {scenario.mortality_multiplier:g}")
    if scenario.age_shift:
        said.append(f"ages move by {scenario.age_shift}")
    if scenario.expense_multiplier != 1:
        said.append(f"expenses are multiplied by {scenario.expense_multiplier:g}")
    words = joined(said).capitalize() if said else ""
    changes = [f"{name} becomes {formula}" for name, formula in scenario.derive.items()]
    return "; ".join(filter(None, [words, *changes])) or "Nothing changes"
