"""A large fleet through Kafka into two workers, a day at a time, with one worker killed after the warm-up.

    python -m scripts.studies.large_fleet_run [--meters 100000] [--days 37] [--like FILE]

Half of the meters are in groups of 100, and the others name no group. The alerts of some of the groups are
compared with those of the same pipeline in one process. Prints the figures that docs/sizing.md rests on.
"""

import argparse
import asyncio
import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from scripts.studies.benchmarks.fleet import Fleet, name_of
from scripts.studies.benchmarks.workers import cpu_seconds
from stream.counters import Counters
from stream.kafka import factory, topics
from stream.kafka.clients.replay import publish_inputs
from stream.messages.alerts import encode_alert
from stream.messages.internal import Tick
from stream.pipeline.in_process import Pipeline
from stream.settings import Settings
from tests.broker import Broker, Deployment

PARTITIONS, COMPARED_METERS = 8, 2000
THIEVES_FROM, KILLED_ON = 30, 33  # days, counted from 0


async def publish(settings, inputs):
    async with factory.producer(settings, compression_type="zstd") as producer:
        await publish_inputs(producer, settings.topic(topics.READINGS), inputs)


def usage(worker):
    """CPU seconds, resident bytes, the most so far, and the bytes of its files, nameless ones too."""
    process, status = (
        psutil.Process(worker.process.pid),
        Path(f"/proc/{worker.process.pid}/status").read_text(),
    )
    nameless = [path for path in Path(f"/proc/{process.pid}/fd").iterdir() if _is_nameless(path)]
    most = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return (
        cpu_seconds(process),
        process.memory_info().rss,
        most,
        _size(worker.data_dir.rglob("*")),
        _size(nameless),
    )


def _is_nameless(descriptor):
    with suppress(OSError):
        return str(descriptor.readlink()).endswith("(deleted)")


def _size(paths):
    total = 0
    for path in paths:
        with suppress(OSError):
            total += 512 * path.stat().st_blocks
    return total


def run(fleet, deployment):
    workers = [deployment.worker(env={}, wait=False) for _ in range(2)]
    for worker in workers:
        worker.wait_ready()
    before, compared, expected = [usage(w)[0] for w in workers], name_of(COMPARED_METERS), []
    twin = Pipeline(Settings(), Counters(), print)
    print(f"at the start: {usage(workers[0])[1] / 1e6:.0f} MB resident in a worker\n")
    print(
        "| day | seconds | CPU µs a meter-day | by worker: series, MB resident, at most, stored, paged out |"
    )
    print("| --- | --- | --- | --- |")
    for day, inputs in enumerate(fleet.inputs()):
        start = time.perf_counter()
        asyncio.run(publish(deployment.settings, inputs))
        if day == KILLED_ON:  # in the middle of the day's work
            workers.pop().stop(signal.SIGKILL)
            before.pop()
        deployment.settle()
        seconds, now = time.perf_counter() - start, [usage(worker) for worker in workers]
        cpu = sum(figures[0] for figures in now) - sum(before)
        each = (
            ", ".join([f"{worker.metric('ami_series'):.0f}", *(f"{size / 1e6:.0f}" for size in figures[1:])])
            for worker, figures in zip(workers, now, strict=True)
        )
        print(
            f"| {day + 1} | {seconds:.0f} | {1e6 * cpu / fleet.meters:.0f} | {'; '.join(each)} |", flush=True
        )
        if day == KILLED_ON + 1:
            workers.append(deployment.worker(env={}, data_dir=deployment.workers[1].data_dir))
        before = [usage(worker)[0] for worker in workers]
        expected += twin.run(item for item in inputs if isinstance(item, Tick) or item.meter < compared)

    assert sum(worker.metric("ami_series") for worker in workers) == fleet.meters
    assert not deployment.rejected()
    alerts, groups = deployment.alerts(), {f"group-{n}" for n in range(COMPARED_METERS // 100)}
    assert {encode_alert(a) for a in alerts if a.group in groups} == set(map(encode_alert, expected)) != set()
    thieves = {name_of(number) for number in range(0, fleet.meters, 200)}
    found = thieves & {alert.meter for alert in alerts if alert.kind != "data-quality"}
    print(f"\n{len({a.id for a in alerts})} alerts, {len(alerts) - len({a.id for a in alerts})} repeats.")
    print(f"The {len(expected)} of the first {COMPARED_METERS} meters are exactly those of one process.")
    print(f"{len(found)} of the {len(thieves)} planted thefts have a case.")
    for name in (*topics.IN_STEP, topics.OUTLIERS):
        logs = (deployment.broker.folder / "data").glob(f"{deployment.settings.topic(name)}-*/*.log")
        print(f"{name}: {_size(logs) / fleet.meters / fleet.days:.0f} bytes a meter-day are on the broker")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--meters", type=int, default=100_000)
    parser.add_argument("--days", type=int, default=37)
    parser.add_argument("--like", type=Path, metavar="FILE", help="real homes, as `meter_id,timestamp,value`")
    args = parser.parse_args()
    if args.meters < 2 * COMPARED_METERS or args.days <= KILLED_ON + 2:
        parser.error(f"it takes {2 * COMPARED_METERS} meters and {KILLED_ON + 3} days")
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder, "kafka"), []).running() as broker,
        Deployment(broker, folder, partitions=PARTITIONS) as deployment,
    ):
        run(Fleet(args.meters, 100, args.days, args.like, THIEVES_FROM, args.meters // 2), deployment)
