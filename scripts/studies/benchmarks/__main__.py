"""Measure speed beside its peers, and how time and memory grow with a fleet. Prints Markdown.

    .venv/bin/python -m scripts.studies.benchmarks [kernels] [kafka] [scale] [large-group]

Run it on an idle machine, after `scripts/setup dev`. All four parts take about half an hour.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    print("\n".join("| " + " | ".join(line) + " |" for line in lines), end="\n\n", flush=True)


def kernels():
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
    print(f"One new day with the weekly refits included: {day_with_refits() * 1e6:.0f} µs.\n")


def kafka():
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


def fleets(*runs):
    from scripts.studies.benchmarks.scale import measure

    rows = [
        [
            *(f"{meters:,}", f"{group_size:,}", str(week.day), f"{week.microseconds:.0f} µs"),
            *(f"{size / 1000:.1f} KB" for size in (week.memory, week.stored, week.written_daily)),
            f"{week.largest_record / 1000:.0f} KB",
        ]
        for meters, group_size, week_ends in runs
        for week in measure(meters, group_size, week_ends)
    ]
    per_meter = ["CPU a meter-day", "memory a meter", "stored a meter", "written a meter-day"]
    table(["meters", "group size", "week to day", *per_meter, "largest record"], rows)


PARTS = {
    "kernels": kernels,
    "kafka": kafka,
    "scale": lambda: fleets((2000, 50, (112,)), (2000, 2000, (105, 112)), (20_000, 20_000, (105, 112))),
    "large-group": lambda: fleets((2000, 2000, (35,)), (50_000, 50_000, (35,))),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - PARTS.keys():
        parser.error(f"unknown part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    for part in parts:
        PARTS[part]()
