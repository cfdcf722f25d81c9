"""The settings for when a run happens, what it is checked against, and where it is sent."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, field_serializer, field_validator

from .policy_settings import without_password
from .settings import Settings


class Controls(Settings):
    max_reserve_change: float = Field(default=0.1, ge=0, le=1)
    """Largest change in the reserve since the previous date, as a share."""
    max_policy_change: float = Field(default=0.1, ge=0, le=1)
    """Largest change in the number of policies, as a share."""
    max_asset_change: float = Field(default=0.1, ge=0, le=1)
    """Largest change in the assets, as a share."""
    max_exits: float | None = Field(default=None, ge=0, le=1)
    """Largest share of policies that may disappear. Default: grows with the time elapsed."""
    max_new_policies: float | None = Field(default=None, ge=0)
    """Most new policies, as a share of the previous number. Default: likewise."""
    max_days_ahead: int = Field(default=92, ge=0)
    """How far the valuation date may be after the day of the run."""
    allow_identical_book: bool = False
    """Whether the extracts may stay the very same for 35 days or more."""
    action: Literal["warn", "stop"] = "stop"
    """`warn` accepts every breach, and publishes."""


class Schedule(Settings):
    cron: str = "0 2 * * *"
    """When `dewitt serve` runs."""
    timezone: str = "UTC"
    """The time zone of `cron` and of the valuation date."""
    days_back: int = Field(default=0, ge=0)
    """Value this many days before the scheduled date: 1 values yesterday."""
    wait_minutes: float = Field(default=120, ge=0)
    """How long to wait for an input that is missing."""
    retry_minutes: float = Field(default=5, gt=0)
    """How often to look for it."""
    notify: str | None = None
    """A Prefect notification block for failures and warnings, such as `slack-webhook/ops`."""

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("not a known time zone; use a name such as Europe/London") from None
        return name


class Publish(Settings):
    model_config = ConfigDict(serialize_by_alias=True)

    database: str = Field(pattern=r"^(env:|postgres(ql)?(\+\w+)?://)", repr=False)
    """A warehouse for the marts: `postgresql://…`, or `env:NAME` for one that holds that."""
    schema_name: str = Field(default="bi", alias="schema", min_length=1, max_length=63)
    """Its schema. Give each book one of its own."""

    @field_serializer("database", when_used="json")
    def _stored(self, address: str) -> str:
        return without_password(address)
