"""The step in which the user's assets become validated Parquet."""

import polars as pl

from dewitt.flows.run.context import Run
from dewitt.flows.run.fingerprints import shown, watching
from dewitt.flows.run.record import Record
from dewitt.schemas.assets import (
    ASSET_COLUMNS,
    IS_BOND,
    IS_LINKED,
    asset_schema,
    with_market_values,
)
from dewitt.schemas.errors import InputError
from dewitt.schemas.market_settings import AssetSettings
from dewitt.schemas.market_tables import ASSETS, MARKET_PATHS
from dewitt.schemas.notices import doubt
from dewitt.transforms.portfolio.markets.assets import Assets
from dewitt.transforms.reading.configuration import files_of
from dewitt.transforms.reading.extracts.findings import Findings
from dewitt.transforms.reading.extracts.records import Records, open_records
from dewitt.transforms.reading.files.wording import listed, plain, squeezed
from dewitt.transforms.validation.book import about

from .ingest import check_currencies
from .records import in_section, reject, validated

# A spread beyond this is more likely to come from a price per 100 than from a bond in default.
WIDE_SPREAD = 0.2


def ingest_assets(run: Run, record: Record) -> None:
    """Read and validate them, into `assets` and `rejects`."""
    settings, basis, found = run.config.assets, run.staged.basis(), record.findings
    assert settings
    paths, columns = files_of(settings, run.folder, "assets"), {c.name: c for c in ASSET_COLUMNS}
    inputs = [("assets", shown(path, run.folder), path) for path in paths]
    with in_section("assets"), watching(inputs, record.inputs):
        files = [records for path in paths for records in open_records(path, settings, columns)]
        read = [
            _read(records, settings, shown(records.path, run.folder), found) for records in files
        ]
    check_currencies(found.currencies, run.config.currency, listed(name for _, name, _ in inputs))
    rows, unread = map(pl.concat, zip(*read, strict=True))
    names = {squeezed(name): name for name in basis.inflation}
    spelt = {cell: names.get(squeezed(cell), cell) for cell in rows["index"].drop_nulls()}
    rows = rows.with_columns(pl.col("kind").str.to_lowercase(), pl.col("index").replace(spelt))
    schema = asset_schema(run.day, basis.inflation, settings.nominal_includes_growth)
    valid, faults = validated(rows, unread, schema, "asset_id")
    run.staged.write(ASSETS, valid)
    reject(run, record, "assets", faults, rows.height)
    if settings.nominal_includes_growth is None:
        found.notices += about(
            valid.lazy().filter(IS_LINKED, pl.col("index_ratio").is_null()),
            doubt(
                "linked_nominal",
                "A linked bond's nominal is taken to include its index's growth so far.",
                "nominal_includes_growth = true    # if it does",
                "[assets]",
                advice="If it does not, give that growth in a column index_ratio.",
            ),
        )
    in_percent = any(field.unit == "percent" for each in files for field in each.fields.values())
    highest = valid.select(pl.max("coupon").fill_null(0)).item()
    if in_percent and "coupon" not in settings.units and 0 < highest < 0.001:
        found.notices.append(
            doubt(
                "small_percentage",
                "The coupons' heading says per cent, and then none reaches 0.1%.",
                'units.coupon = "fraction"    # or "percent"',
                "[assets]",
                place="assets",
            )
        )
    wide = Assets.of(valid, basis, run.day).values["spread"].abs() > WIDE_SPREAD
    found.notices += about(
        valid.filter(wide).lazy(),
        doubt(
            "wide_spread",
            f"A bond's spread is beyond {WIDE_SPREAD:.0%}.",
            advice="Its market_value may be a price per 100.",
        ),
    )
    if (markets := run.config.markets) and "growth" in valid["kind"]:
        if markets.holding_years is None:
            raise InputError("markets.holding_years: missing, and there are growth assets; add it.")
        if not markets.growth and "growth" not in run.staged.read(MARKET_PATHS):
            model = "growth = { volatility = 0.18, premium = 0.03 }    # with your own figures"
            found.notices += about(
                valid.filter(kind="growth").lazy(),
                doubt(
                    "riskless_growth",
                    "[markets] has no `growth`, so growth assets have no risk in it.",
                    None if markets.paths else model,
                    "[markets]",
                    advice="Add a column growth to the paths." if markets.paths else None,
                ),
            )


def _read(
    records: Records, settings: AssetSettings, name: str, found: Findings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Without any total row, which must agree."""
    records.require(
        ("asset_id", "kind", *settings.columns), "Name the right one in `columns` under [assets]."
    )
    for other, words in (("price", "price"), ("clean_value", "clean")):
        if (field := records.fields.get("market_value")) and words in plain(field.heading).split(
            "_"
        ):
            raise InputError(
                f'{records.path}: "{field.heading}" is mapped as market_value, which is the whole '
                f"holding with its accrued interest. Map it as {other}, or rename the heading."
            )
    advice = "Map any that bears on the value in `columns`, and ignore only the others."
    found.notices += records.doubts("[assets]", advice)
    rows, unread = records.read(found)
    rows, value = with_market_values(records.completed(rows)), pl.col("market_value")
    is_total = pl.col("asset_id").str.contains(r"(?i)^(grand )?totals?:?$").fill_null(False)
    totals, rows = rows.filter(is_total), rows.filter(~is_total)
    for row in totals.filter((value - rows["market_value"].sum()).abs() > 0.5)["row"]:
        raise InputError(
            f"{records.path}, row {row}: the total is not the sum of the rows. Check the export."
        )
    if not rows.select((value.is_not_null() | ~IS_BOND).all()).item():
        found.note(f"Bonds of {name} that have no market_value are valued on the curve.")
    return rows.with_columns(file=pl.lit(name)), unread.with_columns(file=pl.lit(name))
