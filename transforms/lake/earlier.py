"""Reading dates of lake formats 1 to 3, which are never converted."""

from typing import Any

import polars as pl

from dewitt.schemas.analysis_tables import FUND_REQUIREMENTS
from dewitt.schemas.basis import MAIN
from dewitt.schemas.columns import COMBINED, WHOLE_BOOK, Table
from dewitt.schemas.config import Config
from dewitt.schemas.policies import BENEFIT_NAMES, LEDGER_NAMES, MEMBER_NAMES, RULE_COLUMNS
from dewitt.schemas.results import TOTALS

OWN = "own:"
_MAIN, _WHOLE = f"'{MAIN}' as basis", f"'{WHOLE_BOOK}' as segment, '{WHOLE_BOOK}' as value"
_COMBINED = f"select '{COMBINED}' as segment, combination as value, * from {{}}"


def earlier_folders(table: Table) -> dict[str, str]:
    """Those that held a table's rows, each with a query that gives them their keys."""
    name, as_they_are = table.name, "select * from {}"
    if not table.by_basis or table.since >= 4:
        return {}
    if table == TOTALS:
        return {
            "portfolio": f"select {_MAIN}, {_WHOLE}, * from {{}}",
            "segments": f"select {_MAIN}, * from {{}}",
            "basis_totals": f"{as_they_are} where basis != '{MAIN}'",
            "crossed_reserves": _COMBINED,
        }
    if table == FUND_REQUIREMENTS or not table.by_segment:
        return {name: f"select {_MAIN}, * from {{}}", f"basis_{name}": as_they_are}
    return {
        name: f"select {_MAIN}, {_WHOLE}, * from {{}}",
        f"segment_{name}": f"select {_MAIN}, * from {{}}",
        f"basis_{name}": f"select {_WHOLE}, * from {{}}",
        f"basis_segment_{name}": as_they_are,
        f"crossed_{name}": _COMBINED,
    }


def with_own_columns_renamed(config: Config) -> Config:
    """The user's own text could have a name that is now ours. It is read under another, so that it
    is never valued."""
    free = {*BENEFIT_NAMES, *LEDGER_NAMES, "expenses", "service_cost", "policies_held"}
    free -= set(RULE_COLUMNS if config.increases else ())
    bases = map(config.on_basis, config.basis_names)
    if not (config.policies.names_sheets or any(b.actives or b.commutation for b in bases)):
        free |= set(MEMBER_NAMES)
    names = {name: OWN + name for name in free.intersection(config.extra_columns)}

    def renamed(setting: Any, key: str = "") -> Any:
        if isinstance(setting, dict):
            keys = {n: names.get(n, n) if key == "when" else n for n in setting}
            return {keys[n]: renamed(own, "" if key == "when" else n) for n, own in setting.items()}
        if isinstance(setting, list):
            return [renamed(each, key) for each in setting]
        return (
            names.get(setting, setting) if key in ("segments", "keep", "rate_column") else setting
        )

    if not names:
        return config
    settings = config.model_dump(exclude_none=True)
    for key in ("columns", "values", "defaults"):
        settings["policies"][key] = {}
    return Config.model_validate(renamed(settings))


def with_own_columns_apart(rows: pl.LazyFrame, table: Table, config: Config) -> pl.LazyFrame:
    present = rows.collect_schema()
    own = {name.removeprefix(OWN): name for name in config.own_columns if name.startswith(OWN)}
    own = {
        old: new for old, new in own.items() if present.get(old) == pl.String and new not in present
    }
    ours = (column for column in table.columns if column.name in own)
    return rows.rename(own).with_columns(pl.lit(c.default, c.dtype).alias(c.name) for c in ours)
