"""The user's own columns in dates of formats 1 to 3, where they could have a name that is now ours.

Such a column was plain text. It is read under another name, so that it is never valued.
"""

from typing import Any

import polars as pl

from dewitt.schemas.columns import Table
from dewitt.schemas.config import Config
from dewitt.schemas.policies import BENEFIT_NAMES, MEMBER_NAMES, RULE_COLUMNS

OWN = "own:"


def with_own_columns_renamed(config: Config) -> Config:
    free = {*BENEFIT_NAMES, "expenses", "service_cost", "policies_held"}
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
