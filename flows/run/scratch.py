"""Where the steps of a run leave partial results for one another."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dewitt.transforms.lake.files import part_name, scan_files, write_parquet
from dewitt.transforms.lake.valuation import Valuation


@dataclass(frozen=True)
class Scratch:
    root: Path

    def of(self, valuation: Valuation) -> "Scratch":
        """For its basis alone."""
        return Scratch(
            self.root / f"basis_{valuation.main.config.basis_names.index(valuation.name)}"
        )

    def write(self, name: str, number: int, rows: pl.DataFrame) -> None:
        (self.root / name).mkdir(parents=True, exist_ok=True)
        path = self.root / name / f"{part_name(number)}.parquet"
        write_parquet(rows, path, compression="uncompressed", statistics=False)

    def read(self, name: str, number: int) -> pl.DataFrame:
        return scan_files([self.root / name / f"{part_name(number)}.parquet"]).collect()

    def files(self, name: str) -> list[Path]:
        return sorted((self.root / name).glob("*.parquet"))
