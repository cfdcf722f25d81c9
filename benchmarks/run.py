"""Time dewitt beside the floor and heavylight: python benchmarks/run.py [PART ...]

The floor is a Python process that reads the mixed book's CSV and writes it as Parquet. Short
timings are the median of several. Peak memory needs Linux or macOS.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, partial
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
import workloads
from workloads import DAY, YEAR_BEFORE

import dewitt
from dewitt.flows.run.context import Output, Runner
from dewitt.flows.run.record import published
from dewitt.schemas.results import POLICIES, POLICY_VALUES
from dewitt.transforms import sample
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.values import value_policies

MILLION = 1_000_000
# Started from this process, a child would be charged with its memory.
_LAUNCHER = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    gigabytes: float
    steps: dict[str, float]


def process(*command: object) -> Timing:
    printed = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *map(str, command)])
    seconds, peak = map(float, printed.split())
    return Timing(seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), {})


def typical(measure: Callable[[], Timing], times: int = 3) -> Timing:
    return sorted((measure() for _ in range(times)), key=lambda timing: timing.seconds)[times // 2]


def value(config: Path, day: date = DAY) -> Timing:
    steps = config.with_name("steps.json")
    timing = process(
        sys.executable, Path(__file__).with_name("timed_run.py"), steps, config, "--date", day
    )
    return Timing(timing.seconds, timing.gigabytes, json.loads(steps.read_text()))


def seconds_of(work: Callable[[], object], times: int = 3) -> float:
    taken = []
    for _ in range(times):
        began = time.perf_counter()
        work()
        taken.append(time.perf_counter() - began)
    return median(taken)


def valuation_step(valuation: Valuation) -> float:
    """From validated policies in memory to their figures in memory, as the peers are timed."""
    basis, numbers = valuation.basis(), valuation.partitions()
    parts = [valuation.partition(POLICIES, number) for number in numbers]
    work = partial(
        Runner().each, "Valuing", lambda number: value_policies(parts[number], basis, DAY), numbers
    )
    return seconds_of(work, 5)


def show(work: str, result: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else f"[{target}: {'met' if met else 'MISSED'}]"
    print(f"{work:<48}{result}  {verdict}", flush=True)


def show_steps(timing: Timing) -> None:
    for title, seconds in {
        "Starting and ending": timing.seconds - sum(timing.steps.values()),
        **timing.steps,
    }.items():
        if seconds >= 0.05:
            show(f"    {title}", f"{seconds:.2f} s")


class Benchmark:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # Compiles the kernel, which is then cached.
        value(workloads.write_two_years(folder / "warm", 100))

    @cached_property
    def config(self) -> Path:
        return workloads.write(self.folder / "mixed", "mixed", MILLION)

    @cached_property
    def floor(self) -> float:
        script = "import polars, sys; polars.read_csv(sys.argv[1]).write_parquet(sys.argv[2])"
        paths = (self.config.with_name(f"{DAY}.csv"), self.folder / "floor.parquet")
        seconds = typical(lambda: process(sys.executable, "-c", script, *paths), 7).seconds
        show("The floor", f"{seconds:.2f} s")
        return seconds

    @cached_property
    def million(self) -> Timing:
        return typical(lambda: value(self.config))

    def _against_floor(self, work: str, timing: Timing, most: int, gigabytes: float) -> None:
        ratio = timing.seconds / self.floor
        result = f"{timing.seconds:.1f} s, {ratio:.1f} × floor, {timing.gigabytes:.2f} GB"
        show(work, result, f"{most} × floor", ratio <= most and timing.gigabytes <= gigabytes)
        show_steps(timing)

    def mixed(self) -> None:
        self._against_floor("1M mixed, whole run, no analyses", self.million, 10, 2)

    def pension(self) -> None:
        config = workloads.write(self.folder / "pension", "pension", MILLION)
        self._against_floor("1M pension, whole run, no analyses", value(config), 10, 2)

    def bases(self) -> None:
        """What a named basis and the capital add, against the valuing step."""
        plain = workloads.write(self.folder / "bases", "mixed", MILLION // 2)
        text = plain.read_text().replace("analyses = []", 'analyses = ["cash_flows", "fund"]')
        sample.write_history(plain.parent)
        extras = {
            "a named basis": ("[bases.other]\ninterest.rate = 0.05", 1),
            "a rate for each policy": (
                '[bases.other]\ninterest = { rate_column = "guarantee_years", scale = "percent" }',
                1,
            ),
            "capital": ("[capital]", 2),
            "a trend": (
                f'[trend]\npopulations = [{{ history = "{sample.HISTORY}", column = "M" }}]',
                4,
            ),
        }
        plain.write_text(text)
        usual = typical(partial(value, plain))
        for name, (extra, most) in extras.items():
            plain.write_text(f"{text}\n{extra}")
            timing = typical(partial(value, plain))
            ratio = (timing.seconds - usual.seconds) / usual.steps["Valuing policies"]
            show(
                f"500,000 mixed, with {name}",
                f"{ratio:.2f} valuations more",
                f"{most}",
                ratio <= most,
            )

    def forms(self) -> None:
        """Couples paid monthly, all with one benefit."""
        basis = dewitt.basis("iam2012_male", workloads.RATE)
        couples = (
            workloads.book("mixed", 3000)
            .drop_nulls("sex_2")
            .with_columns(frequency=12, guarantee_years=0)
        )
        premium = {"refund_amount": 25 * pl.col("annual_amount")}
        for name, terms in {
            "a cash refund on the last death": premium | {"refund": pl.lit("cash")},
            "an instalment refund": premium | {"refund": pl.lit("instalments")},
            "a pop-up": {"member_share": 1.1},
        }.items():
            seconds = seconds_of(partial(dewitt.value, couples.with_columns(**terms), basis, DAY))
            speed = couples.height / seconds
            show(f"Couples with {name}", f"{speed:,.0f} policies/s", "500", speed >= 500)
        basis = dewitt.basis(dewitt.mortality("iam2012_male", widowed="sult"), workloads.RATE)
        couples = workloads.book("mixed", 150_000).drop_nulls("sex_2")
        speed = couples.height / seconds_of(partial(dewitt.value, couples, basis, DAY))
        show(
            "Couples with a table for the widowed",
            f"{speed:,.0f} policies/s",
            "20,000",
            speed >= 20_000,
        )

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
            "10 ×",
            ours >= 10 * theirs,
        )

    def plain(self) -> None:
        config = workloads.write(self.folder / "plain", "plain", MILLION)
        timing = value(config)
        seconds = valuation_step(published(Output.of(config).lake))
        result = f"{seconds:.2f} s, {seconds / self.floor:.2f} × floor"
        show("1M plain, valuation step", result, "0.5 × floor", seconds < self.floor / 2)
        show("    with its Parquet read and written", f"{timing.steps['Valuing policies']:.2f} s")

    def analyses(self) -> None:
        config = workloads.write_two_years(self.folder / "analyses", MILLION)
        value(config, YEAR_BEFORE)
        self._against_floor(
            "1M mixed, every analysis, a year on", typical(lambda: value(config)), 40, float("inf")
        )

    def large(self) -> None:
        timing = value(workloads.write(self.folder / "large", "mixed", 10 * MILLION))
        shutil.rmtree(self.folder / "large")
        ratio = timing.seconds / self.million.seconds
        result = f"{timing.seconds:.0f} s, {ratio:.1f} × 1M, {timing.gigabytes:.2f} GB"
        show("10M mixed, whole run", result, "11 ×, 4 GB", ratio <= 11 and timing.gigabytes <= 4)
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
        self._against_floor("1M mixed on a curve, no analyses", value(config), 10, 2)

    def cliffs(self) -> None:
        """What is unusual should not take much longer than the ordinary run of the same size."""
        cases = {
            "ordinary": ("mixed", ""),
            "constant force": ("mixed", 'fractional_ages = "constant_force"'),
            "paid continuously": ("continuous", ""),
            "300 segment values": ("segmented", ""),
        }
        for analyses in (False, True):
            seconds = {}
            for name, (kind, top) in cases.items():
                config = workloads.write(
                    self.folder / f"{name} {analyses}", kind, 20_000, top, analyses
                )
                seconds[name] = typical(partial(value, config)).seconds
                ratio = seconds[name] / seconds["ordinary"]
                work = f"20,000 {name}, {'every analysis' if analyses else 'no analyses'}"
                show(work, f"{seconds[name]:.1f} s, {ratio:.1f} × ordinary", "2 ×", ratio <= 2)

    def small(self) -> None:
        config = workloads.write(self.folder / "small", "mixed", 100)
        timing = typical(lambda: value(config), 5)
        show(
            "100 policies, whole run", f"{timing.seconds:.2f} s", "about 2 s", timing.seconds <= 2.3
        )
        show_steps(timing)
        seconds = typical(
            lambda: process(Path(sys.executable).with_name("dewitt"), "--help"), 5
        ).seconds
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
    "forms",
    "bases",
    "peer",
    "plain",
    "analyses",
    "unique",
    "curve",
    "cliffs",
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
