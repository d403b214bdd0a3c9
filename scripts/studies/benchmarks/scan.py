"""`ami-stream scan` of this tree and of the first release, in turns, on the same CSV file."""

import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import psutil

from scripts.studies.benchmarks import first_release

ROUNDS = 3  # one run's seconds vary by a tenth on a shared machine


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    resident: int  # the most bytes, over all its processes


def compare(folder, fleet):
    """For each round, this tree's run and the first release's."""
    trees = first_release.REPOSITORY, first_release.checkout()
    replace(fleet, meters=min(fleet.meters, 100)).write_csv(folder / "small.csv")
    fleet.write_csv(folder / "fleet.csv")
    for tree in trees:
        scan(tree, folder / "small.csv")  # compiles the kernels
    return [[scan(tree, folder / "fleet.csv") for tree in trees] for _ in range(ROUNDS)]


def scan(tree, path):
    start, before, resident = time.perf_counter(), sum(psutil.Process().cpu_times()[2:4]), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(
        [sys.executable, "-m", "stream", "scan", path], **first_release.inside(tree), **quiet
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            resident = max(resident, sum(p.memory_info().rss for p in (process, *process.children())))
        time.sleep(0.25)
    assert process.returncode == 0, f"scan of {path} failed in {tree}"
    return Run(time.perf_counter() - start, sum(psutil.Process().cpu_times()[2:4]) - before, resident)
