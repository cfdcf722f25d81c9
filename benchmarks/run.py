"""Time dewitt beside the floor and heavylight: python benchmarks/run.py [PART ...]

A book's floor is a Python process that reads its CSV and writes it as Parquet. Short
timings are the median of several, and REPEATS=1 takes the longer ones once.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from datetime import timedelta
from functools import cached_property, partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
import polars as pl
import unusual
import workloads
from measuring import (
    Timing,
    against_floor,
    floor_of,
    kernel_seconds,
    process,
    seconds_of,
    show,
    show_steps,
    typical,
    valuation_step,
    value,
)
from workloads import DAY

import dewitt
from dewitt.flows.cli.startup import quieten_prefect
from dewitt.flows.run.context import Output
from dewitt.flows.run.record import published
from dewitt.schemas.results import POLICY_VALUES
from dewitt.transforms import sample, storage

MILLION = 1_000_000
NEXT_DAY = DAY + timedelta(1)
REPEATS = int(os.environ.get("REPEATS", 3))
DEWITT = Path(sys.executable).with_name("dewitt")


class Benchmark:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # The demo uses every part of the kernel, so that none is compiled in a timed run.
        process(DEWITT, "demo", folder / "warm", "--direct")

    @cached_property
    def config(self) -> Path:
        return workloads.write(self.folder / "mixed", "mixed", MILLION)

    @cached_property
    def floor(self) -> float:
        return floor_of(self.config)

    @cached_property
    def million(self) -> Timing:
        return typical(lambda: value(self.config), REPEATS)

    @cached_property
    def pensions(self) -> Path:
        return workloads.write(self.folder / "pension", "pension", MILLION)

    @cached_property
    def million_pensions(self) -> Timing:
        return typical(lambda: value(self.pensions), REPEATS)

    def mixed(self) -> None:
        against_floor("1M mixed, whole run, no analyses", self.million, self.floor, 9)

    def pension(self) -> None:
        work = "1M pension, whole run, no analyses"
        against_floor(work, self.million_pensions, floor_of(self.pensions), 14)

    def kernel(self) -> None:
        """One core's time in compiled code. Then a first run, with nothing compiled."""
        config = workloads.write(self.folder / "kernel", "pension", 125_000, analyses=True)
        each = kernel_seconds(lambda: dewitt.run(config, DAY, True)) / 125_000 * 1e6
        show("The kernel, default analyses", f"{each:.1f} µs a pension", "13 µs", each <= 13)
        config = workloads.write(self.folder / "compiling", "mixed", 100, analyses=True)
        # Compiled code is cached apart for each value of the second variable.
        unused = {"NUMBA_CACHE_DIR": str(self.folder / "cache"), "NUMBA_BOUNDSCHECK": "0"}
        with patch.dict(os.environ, unused):
            seconds = value(config).seconds - value(config).seconds
        show("Compiling, on the first run", f"{seconds:.0f} s", "15 s", seconds <= 15)

    def cluster(self) -> None:
        """The pension book on two workers of this machine, with a Prefect server already up."""
        quieten_prefect()
        from distributed import LocalCluster

        from dewitt.flows.orchestration.server import prefect_server

        lake, config = Output.of(self.pensions).lake, self.pensions.with_name("cluster.toml")
        direct, figures = self.million_pensions.seconds, lake.read(POLICY_VALUES, DAY)
        with (
            prefect_server() as url,
            patch.dict(os.environ, PREFECT_API_URL=url),
            LocalCluster(2, 1, host="127.0.0.1", dashboard_address=None) as cluster,
        ):
            address = f'dask_scheduler = "{cluster.scheduler_address}"\n'
            config.write_text(address + self.pensions.read_text())
            seconds = process(DEWITT, "value", config, "--accept", "--date", DAY).seconds
        if not figures.equals(lake.read(POLICY_VALUES, DAY)):
            raise SystemExit("The cluster's figures differ.")
        show("1M pension on Dask", f"{seconds:.0f} s against {direct:.0f} s; the same figures")

    def _against_ordinary(self, cases: dict[str, unusual.Case], size: int, analyses: bool) -> None:
        def timed(case: unusual.Case) -> Timing:
            config = case.write(Path(tempfile.mkdtemp(dir=self.folder)), size, analyses)
            return typical(lambda: value(config), REPEATS)

        usual = timed(unusual.ORDINARY)
        title = f"{size:,} mixed, {'default' if analyses else 'no'} analyses"
        show(title, f"{usual.seconds:.1f} s, {usual.gigabytes:.2f} GB")
        for name, case in cases.items():
            timing = timed(case)
            longer, larger = timing.seconds / usual.seconds, timing.gigabytes / usual.gigabytes
            result = f"{longer:.1f} × the time, {larger:.1f} × the memory"
            show(f"    {name}", result, f"{case.most} ×, 2 ×", longer <= case.most and larger <= 2)

    def benefits(self) -> None:
        self._against_ordinary(unusual.BENEFITS, 200_000, analyses=False)

    def growth(self) -> None:
        self._against_ordinary(unusual.GROWTH, 200_000, analyses=True)

    def additions(self) -> None:
        """From runs in pairs, as the machine's speed drifts by more than their difference."""
        usual = unusual.ORDINARY.write(self.folder / "usual", MILLION // 2, analyses=True)
        value(usual)
        valuation = valuation_step(published(Output.of(usual).lake))
        for name, case in unusual.ADDITIONS.items():
            config = case.write(self.folder / name, MILLION // 2, analyses=True)
            more = median(value(config).seconds - value(usual).seconds for _ in range(REPEATS))
            result, ratio = f"{more / valuation:.1f} valuations more", more / valuation
            show(f"500,000 mixed, with {name}", result, f"{case.most}", ratio <= case.most)

    def tranches(self) -> None:
        stacked, wide = (
            typical(
                partial(
                    value, workloads.write_tranches(self.folder / name, 250_000, name == "stacked")
                ),
                REPEATS,
            )
            for name in ("stacked", "wide")
        )
        ratio = wide.seconds / stacked.seconds
        result = f"{wide.seconds:.1f} s, {ratio:.2f} × the same stacked, {wide.gigabytes:.2f} GB"
        show("250,000 members with four tranches", result, "1.2 ×", ratio <= 1.2)

    def actives(self) -> None:
        deferred, active = (
            typical(partial(value, workloads.write_members(self.folder / s, 100_000, s)), REPEATS)
            for s in ("deferred", "active")
        )
        ratio, size = active.seconds / deferred.seconds, active.gigabytes
        result = f"{active.seconds:.0f} s, {ratio:.1f} × deferred members, {size:.2f} GB"
        show("100,000 members in service", result, "5 ×, 2 GB", ratio <= 5 and size <= 2)
        show_steps(active)

    def markets(self) -> None:
        config = workloads.write(self.folder / "markets", "pension", MILLION, analyses=True)
        usual = typical(partial(value, config), REPEATS)
        show("1M pension, default analyses", f"{usual.seconds:.0f} s, {usual.gigabytes:.2f} GB")
        for work, paths, most in (
            ("the model's 2,000 paths", 0, 0.5),
            ("10,000 paths in a file", 10_000, 2.5),
        ):
            timing = typical(partial(value, workloads.write_markets(config, paths)), REPEATS)
            more, size = timing.seconds / usual.seconds - 1, timing.gigabytes
            show(
                f"    with {work}",
                f"{more:.2f} runs more, {size:.2f} GB",
                f"{most}, 2 GB",
                more <= most and size <= 2,
            )
            show_steps(timing)

    def bases(self) -> None:
        """A second night, with and without a named basis that has every analysis."""
        asked = '["fund", "cash_flows", "sensitivities", "movements", "experience"]'
        timings = []
        for top in ("", f"bases.other = {{ interest.rate = 0.05, analyses = {asked} }}"):
            config = workloads.write(
                self.folder / f"bases{len(top)}", "pension", 300_000, top, True
            )
            shutil.copy(config.with_name(f"{DAY}.csv"), config.with_name(f"{NEXT_DAY}.csv"))
            value(config)
            timings.append(typical(partial(value, config, NEXT_DAY), REPEATS))
        shared = ("Reading", "Checking", "Publishing")
        alone, both = (
            sum(s for step, s in t.steps.items() if not step.startswith(shared)) for t in timings
        )
        result = f"{both / alone - 1:.2f} × the main one's valuing and analyses"
        show("A named basis with every analysis", result, "1 ×", both <= 2 * alone)

    def storage(self) -> None:
        """The extract and the lake are both on an S3 server on this machine."""
        sys.path.append(str(Path(__file__).parents[1] / "tests"))
        from servers import S3_KEYS, running_s3

        config = workloads.write(self.folder / "storage", "mixed", MILLION, analyses=True)
        remote = config.with_name("remote.toml")
        text = config.read_text().replace("{date}.csv", "s3://bucket/{date}.csv")
        remote.write_text(f'output = "s3://bucket/out"\n{text}')
        with (
            running_s3() as port,
            patch.dict(os.environ, S3_KEYS, AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}"),
        ):
            storage.write(f"s3://bucket/{DAY}.csv", config.with_name(f"{DAY}.csv"))
            local, there = (typical(partial(value, path), REPEATS) for path in (config, remote))
        ratio = there.seconds / local.seconds
        result = f"{there.seconds:.1f} s, {ratio:.2f} × the local run, {there.gigabytes:.2f} GB"
        show("1M mixed on S3, default analyses", result, "1.5 ×", ratio <= 1.5)

    def widowed(self) -> None:
        basis = dewitt.basis(dewitt.mortality("iam2012_male", widowed="sult"), workloads.RATE)
        couples = workloads.book("mixed", 150_000).drop_nulls("sex_2")
        speed = couples.height / seconds_of(partial(dewitt.value, couples, basis, DAY, accept=True))
        work = "Couples with a table for the widowed"
        show(work, f"{speed:,.0f} policies/s", "20,000", speed >= 20_000)

    def peer(self) -> None:
        import heavylight_model

        _ = self.million
        valuation = published(Output.of(self.config).lake)
        book, values = workloads.book("mixed", MILLION).head(200_000), []
        theirs = book.height / seconds_of(
            lambda: values.append(heavylight_model.expected_values(book)), 1
        )
        epvs = valuation.read(POLICY_VALUES)["epv"].head(book.height).to_numpy()
        total, worst = abs(values[0].sum() / epvs.sum() - 1), np.abs(values[0] / epvs - 1).max()
        if total > 0.002 or worst > 0.05:
            raise SystemExit(f"The EPVs disagree: {total:.2%} in total, {worst:.2%} at worst.")
        show(
            "heavylight, EPV only",
            f"{theirs:,.0f} policies/s; agrees to {total:.2%}, worst policy {worst:.1%}",
        )
        ours = MILLION / valuation_step(valuation)
        show(
            "1M mixed, valuation step",
            f"{MILLION / ours:.2f} s, {ours:,.0f} policies/s, {ours / theirs:.1f} × heavylight",
            "25 ×",
            ours >= 25 * theirs,
        )

    def plain(self) -> None:
        config = workloads.write(self.folder / "plain", "plain", MILLION)
        timing = value(config)
        seconds = valuation_step(published(Output.of(config).lake))
        result = f"{seconds:.2f} s, {seconds / self.floor:.2f} × floor"
        show("1M plain, valuation step", result, "0.5 × floor", seconds < self.floor / 2)
        show("    with its Parquet read and written", f"{timing.steps['Valuing policies']:.2f} s")
        if python := os.environ.get("GASPATCHIO_PYTHON"):
            theirs = self._gaspatchio(python, config)
            result = f"{theirs:,.0f} policies/s; dewitt is {MILLION / seconds / theirs:.0f} × that"
            show("gaspatchio, EPV only", result)

    def _gaspatchio(self, python: str, config: Path) -> float:
        """Policies a second, on the first 200,000 of the plain book."""
        import heavylight_model

        folder, book = config.parent, workloads.book("plain", MILLION).head(200_000)
        book = book.select("age", "annual_amount", male=(pl.col("sex") == "M").cast(pl.Int64))
        lives = book.select("male", "age").unique()
        months = lives.with_columns(month=pl.int_ranges((121 - pl.col("age")) * 12)).explode(
            "month"
        )
        table = months["male"] * 4 * len(heavylight_model.BIRTH_YEARS) + DAY.year - 1890
        row = (
            (table - months["age"]) * heavylight_model.MONTHS + months["age"] * 12 + months["month"]
        )
        months = months.with_columns(q=1 - heavylight_model.monthly_survival()[row])
        book.write_parquet(folder / "book.parquet")
        months.write_parquet(folder / "rates.parquet")
        script = Path(__file__).with_name("gaspatchio_model.py")
        seconds = float(
            subprocess.check_output([python, script, folder], stderr=subprocess.DEVNULL)
        )
        ours = published(Output.of(config).lake).read(POLICY_VALUES)["epv"].head(book.height)
        if not np.allclose(pl.read_parquet(folder / "epv.parquet")["epv"], ours, rtol=1e-9):
            raise SystemExit("gaspatchio's EPVs disagree.")
        return book.height / seconds

    def analyses(self) -> None:
        """The second night, on which the same extract comes again."""
        for kind, most in (("mixed", 20), ("pension", 26)):
            config = workloads.write(self.folder / f"{kind} nights", kind, MILLION, analyses=True)
            shutil.copy(config.with_name(f"{DAY}.csv"), config.with_name(f"{NEXT_DAY}.csv"))
            value(config)
            timing = typical(partial(value, config, NEXT_DAY), REPEATS)
            work = f"1M {kind}, default analyses, second night"
            against_floor(work, timing, floor_of(config), most)

    def large(self) -> None:
        timing = value(workloads.write(self.folder / "large", "pension", 10 * MILLION))
        shutil.rmtree(self.folder / "large")
        ratio = timing.seconds / self.million_pensions.seconds
        result = f"{timing.seconds:.0f} s, {ratio:.1f} × 1M, {timing.gigabytes:.2f} GB"
        show("10M pension, whole run", result, "11 ×, 4 GB", ratio <= 11 and timing.gigabytes <= 4)
        show_steps(timing)

    def unique(self) -> None:
        for size in (100_000, 200_000, 400_000, 800_000):
            timing = value(workloads.write(self.folder / f"unique{size}", "unique", size))
            show(
                f"{size:,} with their own rates",
                f"{timing.seconds:.1f} s, {timing.gigabytes:.2f} GB",
                "2 GB",
                timing.gigabytes <= 2,
            )

    def curve(self) -> None:
        config = workloads.write(self.folder / "curve", "mixed", MILLION)
        shutil.copy(sample.FILES / "curves.csv", config.parent)
        config.write_text(config.read_text().replace("\nrate = 0.04", '\ncurve = "curves.csv"'))
        against_floor("1M mixed on a curve, no analyses", value(config), self.floor)

    def small(self) -> None:
        config = workloads.write(self.folder / "small", "mixed", 100, analyses=True)
        timing = typical(lambda: value(config), 5)
        imports = "import polars, duckdb, pandera.polars, numba"
        ratio = timing.seconds / typical(lambda: process(sys.executable, "-c", imports), 5).seconds
        result = f"{timing.seconds:.2f} s, {ratio:.1f} × importing the libraries"
        show("100 policies, default analyses", result, "2.5 ×", ratio <= 2.5)
        show_steps(timing)
        more = typical(lambda: process(DEWITT, "value", config, "--accept", "--date", DAY)).seconds
        more -= timing.seconds
        show("A temporary Prefect server", f"{more:.1f} s more", "12.5 s", more <= 12.5)
        seconds = typical(lambda: process(DEWITT, "--help"), 5).seconds
        show("dewitt --help", f"{seconds:.2f} s", "about 0.3 s", seconds <= 0.35)

    def nights(self) -> None:
        """Nights 2 and 365 are real runs. Those between are night 2's files with other dates."""
        config = workloads.configure(self.folder / "nights", analyses=True)
        days, book = (
            [DAY + timedelta(night) for night in range(365)],
            workloads.book("mixed", 20_000),
        )
        for day in (*days[:2], *days[-2:]):
            book.write_csv(config.with_name(f"{day}.csv"))
        value(config, days[0])
        timings = {2: typical(lambda: value(config, days[1]))}
        for path in list(config.parent.glob(f"out/lake/*/*={days[1]}/*.parquet")):
            rows = pl.read_parquet(path)
            for day in days[2:-2]:
                (folder := path.parents[1] / f"valuation_date={day}").mkdir(exist_ok=True)
                rows.with_columns(valuation_date=day).write_parquet(
                    folder / path.name, compression="snappy"
                )
        value(config, days[-2])
        timings[365] = typical(lambda: value(config, days[-1]))
        for night, timing in timings.items():
            show(
                f"20,000 policies, night {night}",
                f"publishing {timing.steps['Publishing']:.2f} s of {timing.seconds:.1f} s",
            )


PARTS = (
    "mixed",
    "pension",
    "kernel",
    "cluster",
    "benefits",
    "growth",
    "additions",
    "tranches",
    "actives",
    "markets",
    "bases",
    "storage",
    "widowed",
    "peer",
    "plain",
    "analyses",
    "unique",
    "curve",
    "small",
    "nights",
    "large",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"Unknown part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}, polars {pl.__version__}")
    with tempfile.TemporaryDirectory(prefix="dewitt-") as name:
        benchmark = Benchmark(Path(name))
        for part in sys.argv[1:] or PARTS:
            getattr(benchmark, part)()
