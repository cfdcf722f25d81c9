"""What reading the extracts finds out."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import product

from dewitt.schemas.notices import Notice, doubt, in_toml, note
from dewitt.schemas.policy_settings import PolicySettings
from dewitt.transforms.reading.files.wording import listed

from .unread import unread_doubt


@dataclass
class Findings:
    """What reading found out, for the summary."""

    renamed: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    defaults: Counter[str] = field(default_factory=Counter)
    fillers: int = 0
    # The ignored columns that are in doubt, each with why, and the files that have them.
    unread: dict[str, str] = field(default_factory=dict)
    unread_in: list[str] = field(default_factory=list)
    # The filled cells of the mapped columns that ought to have some.
    mapped_cells: Counter[str] = field(default_factory=Counter)
    # The columns that some file has.
    columns_read: set[str] = field(default_factory=set)
    currencies: set[str] = field(default_factory=set)
    notices: list[Notice] = field(default_factory=list)

    def note(self, message: str) -> None:
        self.notices.append(note(message))

    def conclude(self, settings: PolicySettings) -> None:
        """Raise the doubts that are of all the files together."""
        if self.unread:
            advice = "Map any that bears on the value in `columns`, and ignore only the others."
            place = ", ".join(list(dict.fromkeys(self.unread_in))[:3])
            self.notices.append(
                unread_doubt(self.unread, place, settings.ignore, "[policies]", advice)
            )
        for reading, key in product(settings.each_reading, ("units", "values")):
            for name in sorted(getattr(reading, key).keys() - self.columns_read):
                self.notices.append(
                    doubt(
                        "unused_key",
                        f"`{key}` is given for {name}, which no extract has.",
                        place=f"policies.{key}",
                        advice="Map its heading in `columns`, or name the column that was meant.",
                    )
                )
        if empty := [name for name, cells in self.mapped_cells.items() if not cells]:
            self.notices.append(
                doubt(
                    "empty_column",
                    f"Mapped columns are empty in every row: {listed(empty)}.",
                    f"may_be_empty = {in_toml([*settings.may_be_empty, *empty])}",
                    place="policies.columns",
                    advice="Check that the export has not lost them.",
                )
            )
