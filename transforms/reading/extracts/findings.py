"""What reading the extracts finds out."""

from collections import Counter
from dataclasses import dataclass, field

from dewitt.transforms.reading.files.wording import listed


@dataclass
class Findings:
    """What reading found out, for the summary."""

    renamed: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    defaults: Counter[str] = field(default_factory=Counter)
    fillers: int = 0
    # The totals of ignored columns that look like money, and the filled cells of mapped ones.
    ignored_money: dict[str, float] = field(default_factory=dict)
    mapped_cells: Counter[str] = field(default_factory=Counter)
    currencies: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def conclude(self) -> None:
        """Warn of what only all the files together can show."""
        if totals := [f'"{name}" ({total:,.2f})' for name, total in self.ignored_money.items()]:
            self.warnings.append(
                f"Ignored columns seem to hold money, with these totals: {', '.join(totals)}. Map "
                "any benefit in `columns`, and list the rest in `ignore` under [policies]."
            )
        if empty := [name for name, cells in self.mapped_cells.items() if not cells]:
            self.warnings.append(
                f"Mapped columns are empty in every row: {listed(empty)}. Check the export, or "
                "take them out of `columns` under [policies]."
            )
