"""Measure speed and memory beside other libraries, and beside the first release. Prints Markdown.

    .venv/bin/python -m scripts.studies.benchmarks [kernels] [kafka] [workers] [scan] [--like FILE]

Run it on an idle machine, in a full clone, after `scripts/setup dev`. All four parts take about half an hour.
"""

import argparse
import os
import tempfile
from pathlib import Path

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
        runs = compare(Path(folder), Fleet(5000, None, 60, like))
    rows = [
        [name, f"{run.seconds:.1f}", f"{run.cpu_seconds:.0f}", f"{run.resident / 1e6:,.0f} MB"]
        for name, run in zip(("now", "first release"), runs, strict=True)
    ]
    table(["`scan` of 5,000 meters for 60 days", "seconds", "CPU seconds", "most memory"], rows)
    print(f"That is {runs[1].seconds / runs[0].seconds:.2f} times as fast.\n")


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
