"""Keys of a configuration that would otherwise be passed over in silence."""

from collections.abc import Iterator, Sequence

from dewitt.schemas.basis import LISTS, MAIN, ROLES
from dewitt.schemas.basis_settings import MortalitySettings
from dewitt.schemas.benefit_settings import Conditional
from dewitt.schemas.config import Config
from dewitt.schemas.formulas import Formula
from dewitt.schemas.notices import Notice, doubt, note
from dewitt.schemas.settings import Settings, codes_in
from dewitt.transforms.benefits.matching import codes_of


def settings_notices(config: Config) -> Iterator[Notice]:
    for name in config.basis_names:
        within, basis = "" if name == MAIN else f"bases.{name}.", config.on_basis(name)
        own = [key for key in LISTS if name == MAIN or getattr(config.bases[name], key)]
        for key in own:
            yield from _unreachable(getattr(basis, key), within + key)
        for number, entry in enumerate(basis.mortality if "mortality" in own else (), start=1):
            yield from _unimproved(entry, f"{within}mortality[{number}]")
        if name != MAIN and config.bases[name].inherits_before_start:
            yield doubt(
                "before_start",
                "It changes the main interest, and keeps the main `before_start`.",
                "before_start = false    # or true to keep it, or one of its own",
                f"[bases.{name}.interest]",
                place=f"bases.{name}.interest",
            )
    if config.capital and (pairs := config.capital.missing_pairs):
        every = config.capital.correlations | dict.fromkeys(pairs, 1.0)
        stated = ", ".join(f'"{pair}" = {figure}' for pair, figure in every.items())
        yield doubt(
            "missing_correlation",
            f"These risks have no correlation, and are taken to move together: {', '.join(pairs)}.",
            f"correlations = {{ {stated} }}",
            "[capital]",
            place="capital.correlations",
            advice="Give each pair its own figure.",
        )
    for key, lacking in _without_effect(config):
        yield note(f"`{key}` has no effect, as there is no {lacking}.")


def _unreachable(entries: Sequence[Conditional], key: str) -> Iterator[Notice]:
    """The first entry that matches applies, so a wider one hides any that follows it."""

    def covers(wide: Conditional, narrow: Conditional) -> bool:
        lives = getattr(wide, "life", None) in (None, getattr(narrow, "life", None))
        # A temporary pension passes over an entry of commutation that names no tranche.
        temporary = key.endswith("commutation") and "tranche" in {*narrow.when} - {*wide.when}
        return (
            lives
            and (wide.when == narrow.when or not isinstance(wide.when, Formula))
            and not temporary
            and all(
                name in codes_in(narrow.when)
                and set(codes_of(codes_in(narrow.when)[name])) <= set(codes_of(wanted))
                for name, wanted in codes_in(wide.when).items()
            )
        )

    for at, entry in enumerate(entries):
        if first := next(
            (n for n, wide in enumerate(entries[:at], 1) if covers(wide, entry)), None
        ):
            yield doubt(
                "unused_key",
                f"This entry never applies, since entry {first} matches all that it does.",
                place=f"{key}[{at + 1}]",
                advice="Put it before that one, or remove it.",
            )


def _unimproved(entry: MortalitySettings, key: str) -> Iterator[Notice]:
    rates = (entry, *filter(None, map(entry.in_role, ROLES)))
    if entry.base_year and not any(each.improvement for each in rates):
        yield doubt(
            "unused_key",
            "It has a `base_year` and no `improvement`, so its rates never change.",
            place=key,
            advice="Give the improvement, or remove `base_year`.",
        )


def _without_effect(config: Config) -> Iterator[tuple[str, str]]:
    """Each key that is given and changes no figure, with what it lacks."""
    bases = list(map(config.on_basis, config.basis_names))
    analyses = {analysis for basis in bases for analysis in basis.analyses}
    has_expenses = any(basis.expenses for basis in bases)
    has_actives = any(basis.actives for basis in bases)
    yield from _lacking(
        config,
        "",
        scenarios=(
            "sensitivities" in analyses or (config.capital and config.capital.risks),
            "analysis `sensitivities`",
        ),
        confidence=("fund" in analyses, "analysis `fund`"),
        systematic_sigma=("fund" in analyses, "analysis `fund`"),
        keep_detail_on=(config.keep_detail_days is not None, "`keep_detail_days`"),
    )
    for number, scenario in enumerate(config.scenarios, start=1):
        yield from _lacking(
            scenario,
            f"scenarios[{number}].",
            inflation_shift=(config.inflation, "index under [inflation]"),
            pay_shift=(has_actives, "[[actives]]"),
            growth_shift=(config.assets, "[assets]"),
            spread_shift=(config.assets, "[assets]"),
            expense_multiplier=(has_expenses, "[[expenses]]"),
            expense_inflation_shift=(has_expenses, "[[expenses]]"),
        )
    if markets := config.markets:
        yield from _lacking(
            markets,
            "markets.",
            scale=(markets.paths, "file of `paths`"),
            count=(not markets.paths, "model"),
            correlation=(markets.interest and markets.inflation, "pair of models"),
            inflation=(config.inflation, "index under [inflation]"),
            growth=(config.assets, "[assets]"),
        )


def _lacking(
    section: Settings, prefix: str, **needs: tuple[object, str]
) -> Iterator[tuple[str, str]]:
    for key, (is_there, what) in needs.items():
        if key in section.model_fields_set and not is_there:
            yield prefix + key, what
