"""Measure speed and memory beside other libraries, and beside the first release. Prints Markdown.

    .venv/bin/python -m scripts.studies.benchmarks [kernels] [kafka] [workers] [scan] [--like FILE]

Run it on an idle machine, in a full clone, after `scripts/setup dev`. All four parts take about half an hour.
"""

import argparse
import os
import tempfile
from pathlib import Path
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def table(headings, rows, end="\n\n"):
    lines = [headings, ["---"] * len(headings), *rows]
    print("\n".join("| " + " | ".join(line) + " |" for line in lines), end=end, flush=True)


def kernels(_):
    from scripts.studies.benchmarks.kernels import comparisons, day_with_refits

    rows = [
        [
            c.work,
            f"{c.ours * 1e6:.0f} µs",
            c.peer_name,
            f"{c.peer * 1e6:,.0f} µs",
            f"{c.ratio:.0f}x",
            f"{c.target}x",
        ]
        for c in comparisons()
    ]
    table(["work", "ours", "peer", "peer's", "ratio", "target"], rows)
    print(f"One new day with its share of the refits: {day_with_refits() * 1e6:.0f} µs.\n")


def kafka(_):
    from scripts.studies.benchmarks.through_kafka import measure

    found = measure()
    bare = f"{found.bare.per_second:,.0f} events/s"
    rates = (("single readings", found.singles, "0.7x"), ("day blocks", found.blocks, "5x"))
    rows = [
        [
            work,
            f"{r.per_second:,.0f} readings/s",
            bare,
            f"{r.per_second / found.bare.per_second:.1f}x",
            target,
        ]
        for work, r, target in rates
    ]
    table(
        [f"through Kafka, {found.meters:,} meters", "one worker", "bare Faust agent", "ratio", "target"], rows
    )
    singles = found.bytes_per_meter_day_of_singles
    rows = [
        [name, f"{size:,.0f}", f"{singles[name]:,.0f}"] for name, size in found.bytes_per_meter_day.items()
    ]
    table(["bytes for a meter-day", "day blocks", "single readings"], rows)
    times = {
        "from a day's last reading to its last alert": found.alert_seconds,
        "recovery with the local disk": found.restart_seconds,
        "recovery with an empty disk": found.empty_disk_seconds,
        "the first day after that": found.first_day_seconds,
    }
    table(["time", "seconds"], [[what, f"{seconds:.1f}"] for what, seconds in times.items()])


def workers(like):
    from scripts.studies.benchmarks.fleet import Fleet
    from scripts.studies.benchmarks.workers import compare
    from tests.broker import Broker

    headings = [
        "meters",
        "group size",
        "days timed",
        "CPU a meter-day",
        "first release",
        "ratio",
        "memory",
        "first release",
    ]
    table(headings, [], end="\n")
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder, "kafka"), []).running() as broker:
        for meters, group_size, timed_from, days in WORKER_RUNS:
            ours, first = compare(broker, Path(folder), Fleet(meters, group_size, days, like), timed_from)
            cells = [f"{meters:,}", str(group_size), f"{timed_from + 1} to {days}"]
            cells += [f"{usage.microseconds:.0f} µs" for usage in (ours, first)]
            cells += [f"{first.microseconds / ours.microseconds:.2f}x"]
            cells += [f"{usage.resident / 1e6:,.0f} MB" for usage in (ours, first)]
            print("| " + " | ".join(cells) + " |", flush=True)
    print()


def scan(like):
    from scripts.studies.benchmarks.fleet import Fleet
    from scripts.studies.benchmarks.scan import compare

    with tempfile.TemporaryDirectory() as folder:
        rounds = compare(Path(folder), Fleet(5000, None, 60, like))
    rows = [
        [
            name,
            *(f"{median(getattr(run, field) for run in runs) / unit:,.0f}" for field, unit in SCAN_COLUMNS),
        ]
        for name, runs in zip(("now", "first release"), zip(*rounds, strict=True), strict=True)
    ]
    table(["`scan` of 5,000 meters for 60 days, medians", "seconds", "CPU seconds", "most MB"], rows)
    ratios = [first.seconds / ours.seconds for ours, first in rounds]
    print(f"That is {median(ratios):.2f} times as fast: {', '.join(f'{r:.2f}' for r in ratios)} by round.\n")


SCAN_COLUMNS = (("seconds", 1), ("cpu_seconds", 1), ("resident", 1e6))
# Meters, the size of their groups, the days that are not timed, and all days.
WORKER_RUNS = ((20_000, 100, 0, 40), (2000, 10, 0, 40), (3000, 100, 91, 119))
PARTS = {"kernels": kernels, "kafka": kafka, "workers": workers, "scan": scan}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--like", type=Path, metavar="FILE", help="real homes, as `meter_id,timestamp,value`")
    args = parser.parse_args()
    parts = args.parts or list(PARTS)
    if unknown := set(parts) - PARTS.keys():
        parser.error(f"unknown part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    for part in parts:
        PARTS[part](args.like and args.like.resolve())
