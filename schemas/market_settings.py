"""The `[assets]` and `[markets]` sections of the configuration."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .assets import ASSET_NAMES
from .file_settings import Layout
from .policy_settings import RecordSettings
from .settings import Rate, Settings

MOST_PATHS = 100_000
Scale = Literal["decimal", "percent"]


class AssetSettings(RecordSettings):
    NAMES = ASSET_NAMES

    files: list[str] = Field(min_length=1)
    """Paths or patterns of the files of assets."""
    nominal_includes_growth: bool | None = None
    """Whether a linked bond's `nominal` has its index's growth so far. Or give `index_ratio`."""


class ShortRate(Settings):
    volatility: float = Field(ge=0, le=0.05)
    reversion: float = Field(ge=0, le=2)


class GrowthAssets(Settings):
    volatility: float = Field(ge=0, le=1)
    premium: Rate = 0.0


class Markets(Settings):
    paths: str | None = None
    """A file of paths, in place of the model: `path`, `year`, `interest`, each index, `growth`."""
    scale: Scale | dict[str, Scale] | None = None
    """`decimal` or `percent`, for that file or by column, where their size does not show it."""
    measures: dict[str, Literal["rate", "factor", "level"]] = {}
    """By column: a year's `rate`, a year's `factor` such as 1.03, or a `level` from 1."""
    layout: Layout = Layout()
    """That file's `sheet`, `cells`, `headings` and `encoding`."""
    ignore: tuple[str, ...] = ()
    """That file's headers to leave unread."""
    interest: ShortRate | None = None
    """Hull and White's model of the short rate: `{ volatility = 0.009, reversion = 0.05 }`."""
    inflation: ShortRate | None = None
    """The same for inflation. Every index shares one departure from its curve."""
    correlation: float = Field(default=0.0, ge=-1, le=1)
    """Between the shocks to interest and to inflation."""
    growth: GrowthAssets | None = None
    """Their return over cash: `{ volatility = 0.18, premium = 0.03 }`."""
    holding_years: int | None = Field(default=None, ge=0, le=100)
    """When growth assets are sold for cash. They need it."""
    count: int = Field(default=2000, ge=1, le=MOST_PATHS)
    """The least number of the model's paths."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.paths) == any((self.interest, self.inflation, self.growth)):
            raise ValueError(
                "give either `paths`, or a model of `interest`, `inflation` or `growth`"
            )
        return self
