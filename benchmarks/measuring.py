"""Timing a process or a step, and showing the result. Peak memory needs Linux or macOS."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

from workloads import DAY

from dewitt.schemas.results import POLICIES
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.valuing.values import value_policies
from dewitt.transforms.threads import in_threads

# Started from this process, a child would be charged with its memory.
_LAUNCHER = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_maxrss, used.ru_utime + used.ru_stime)"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    gigabytes: float
    processor_seconds: float
    steps: dict[str, float]


def process(*command: object) -> Timing:
    printed = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *map(str, command)])
    seconds, peak, busy = map(float, printed.split())
    return Timing(seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), busy, {})


def typical(measure: Callable[[], Timing], times: int = 3) -> Timing:
    return sorted((measure() for _ in range(times)), key=lambda timing: timing.seconds)[times // 2]


def value(config: Path, day: date = DAY) -> Timing:
    steps = config.with_name("steps.json")
    timing = process(
        sys.executable, Path(__file__).with_name("timed_run.py"), steps, config, "--date", day
    )
    return replace(timing, steps=json.loads(steps.read_text()))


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
    work = partial(value_policies, basis=basis, day=DAY)
    return seconds_of(lambda: list(in_threads(work, parts)), 5)


def kernel_seconds(work: Callable[[], object]) -> float:
    """The time that its threads spend on the figures and the projection."""
    from dewitt.transforms.annuity.kernel import figures, projection

    taken = []

    def timed(loop: Callable[..., None], *given: object) -> None:
        began = time.thread_time()
        loop(*given)
        taken.append(time.thread_time() - began)

    work()
    with (
        patch.object(figures, "figures", partial(timed, figures.figures)),
        patch.object(projection, "project", partial(timed, projection.project)),
    ):
        work()
    return sum(taken)


def show(work: str, result: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else f"[{target}: {'met' if met else 'MISSED'}]"
    print(f"{work:<48}{result}  {verdict}", flush=True)


def show_steps(timing: Timing) -> None:
    show("    Cores in use", f"{timing.processor_seconds / timing.seconds:.2f}")
    for title, seconds in {
        "Starting and ending": timing.seconds - sum(timing.steps.values()),
        **timing.steps,
    }.items():
        if seconds >= 0.05:
            show(f"    {title}", f"{seconds:.2f} s")


def floor_of(config: Path) -> float:
    script = "import polars, sys; polars.read_csv(sys.argv[1]).write_parquet(sys.argv[2])"
    paths = (config.with_name(f"{DAY}.csv"), config.with_name("floor.parquet"))
    return typical(lambda: process(sys.executable, "-c", script, *paths), 7).seconds


def against_floor(work: str, timing: Timing, floor: float, most: int | None = None) -> None:
    ratio, size = timing.seconds / floor, timing.gigabytes
    result = f"{timing.seconds:.1f} s, {ratio:.1f} × the floor of {floor:.2f} s, {size:.2f} GB"
    show(work, result, f"{most} ×, 1.8 GB", ratio <= most and size <= 1.8 if most else None)
    show_steps(timing)
