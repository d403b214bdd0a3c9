"""One worker on a real broker, with full windows and the default detectors, beside a bare Faust agent.

The input is published while the worker is paused, so that the producer takes none of its time. A run ends
when every alert is published and all three stages have committed.
"""

import asyncio
import itertools
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from msgspec import structs

from stream.demo.fleet import make_fleet
from stream.kafka import factory, topics
from stream.kafka.clients.progress import wait_until_done
from stream.kafka.clients.replay import publish_inputs
from stream.messages.internal import Reading, Tick
from stream.messages.readings import encode_reading
from tests.broker import Broker, Deployment, wait_for

SLOTS, STEP, GROUP_SIZE = 48, 1800, 250
FILL_DAYS, BLOCK_DAYS, SINGLE_DAYS, LATENCY_DAYS = 91, 14, 3, 7  # blocks cover each weekly refit twice


@dataclass(frozen=True)
class Rate:
    readings: int
    seconds: float
    cpu_seconds: float  # of the worker alone

    @property
    def per_second(self) -> float:
        return self.readings / self.seconds


@dataclass(frozen=True)
class Figures:
    meters: int
    bare: Rate
    singles: Rate
    blocks: Rate
    bytes_per_meter_day: dict[str, float]  # on the broker, by topic, for day blocks
    bytes_per_meter_day_of_singles: dict[str, float]
    alert_seconds: float  # median, from a day's last reading and the tick behind it to its last alert
    restart_seconds: float  # from joining the group to ready, with the local disk
    empty_disk_seconds: float  # the same, from the changelog
    first_day_seconds: float  # the day after a restart, which rebuilds the detectors' caches


def measure(meters: int = 1000) -> Figures:
    """All the figures, on a broker of their own."""
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder, "kafka")).running() as broker:
        return measure_on(broker, Path(folder), meters)


def measure_on(broker: Broker, folder: Path, meters: int) -> Figures:
    with Deployment(broker, folder / "worker", partitions=4) as deployment:
        bench = _Bench(deployment, meters)
        bench.rate(bench.blocks(FILL_DAYS))
        blocks, block_bytes = bench.rate(bench.blocks(BLOCK_DAYS))
        single_inputs = list(bench.singles(SINGLE_DAYS))
        singles, single_bytes = bench.rate(single_inputs)
        alert_seconds = asyncio.run(bench.time_to_alert())
        restart, empty_disk = bench.restart(keep_disk=True), bench.restart(keep_disk=False)
        first_day = bench.rate(bench.blocks(1))[0].seconds
    bare = bare_agent(broker, folder / "bare", [item for item in single_inputs if isinstance(item, Reading)])
    return Figures(
        *(bench.meters, bare, singles, blocks, block_bytes, single_bytes),
        *(alert_seconds, restart, empty_disk, first_day),
    )


def bare_agent(broker: Broker, folder: Path, readings: list[Reading]) -> Rate:
    deployment = Deployment(broker, folder, partitions=4)
    deployment.send(
        topics.READINGS, [(reading.meter.encode(), encode_reading(reading)) for reading in readings]
    )
    script, topic = Path(__file__).with_name("bare_faust.py"), deployment.settings.topic(topics.READINGS)
    command = [sys.executable, str(script), broker.address, topic, str(len(readings)), str(folder / "data")]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=900).stdout
    return Rate(len(readings), *map(float, printed.split()))


class _Bench:
    def __init__(self, deployment: Deployment, meters: int) -> None:
        days, feeders = FILL_DAYS + BLOCK_DAYS + SINGLE_DAYS + LATENCY_DAYS + 1, max(1, meters // GROUP_SIZE)
        fleet = make_fleet(feeders=feeders, homes=meters // feeders, inverters=0, days=days)
        homes = [meter for meter, entry in fleet.registry.items() if not entry.balance]
        for number, meter in enumerate(homes[-2 * LATENCY_DAYS :]):  # so that each timed day has an alert
            fleet.values[meter][(days - 2 - number) * SLOTS :] *= 0.1
        for values in fleet.values.values():  # a gap would make its group's day wait out the grace period
            values[np.isnan(values)] = 0
        self.meters, self._deployment = len(homes), deployment
        self._days = (
            [
                Reading(meter, start, 30, fleet.values[meter][first:][:SLOTS].tolist(), group=group)
                for meter in homes
                if (group := fleet.registry[meter].group)
            ]
            for first, start in zip(range(0, days * SLOTS, SLOTS), itertools.count(19_968 * 86_400, 86_400))
        )
        self._start()

    def _start(self, data_dir: Path | None = None) -> float:
        self._worker = self._deployment.worker(
            "--session-seconds", 300, data_dir=data_dir, env={}, wait=False
        )
        wait_for(lambda: "joining" in self._worker.log, "the worker", seconds=900)
        joining = time.perf_counter()
        self._worker.wait_ready()
        return time.perf_counter() - joining

    def restart(self, keep_disk: bool) -> float:
        self._deployment.settle()
        assert self._worker.stop() == 0
        return self._start(self._worker.data_dir if keep_disk else None)

    def blocks(self, days: int) -> Iterator[Reading | Tick]:
        for day in itertools.islice(self._days, days):
            yield from day
            yield Tick(day[0].start + SLOTS * STEP)

    def singles(self, days: int) -> Iterator[Reading | Tick]:
        """As they come live: every meter's reading of one interval, then a tick."""
        for day, slot in itertools.product(itertools.islice(self._days, days), range(SLOTS)):
            start = day[0].start + slot * STEP
            yield from (structs.replace(block, start=start, values=[block.values[slot]]) for block in day)
            yield Tick(start + STEP)

    def rate(self, inputs: Iterable[Reading | Tick]) -> tuple[Rate, dict[str, float]]:
        """With the bytes that each topic grew by for each meter-day."""
        worker, process = self._worker, psutil.Process(self._worker.process.pid)
        before, sizes = worker.metric("ami_readings_total"), self._topic_bytes()
        cpu = sum(process.cpu_times()[:2])
        worker.process.send_signal(signal.SIGSTOP)
        asyncio.run(self._publish(inputs))
        start = time.perf_counter()
        worker.process.send_signal(signal.SIGCONT)
        asyncio.run(wait_until_done(self._deployment.settings))
        seconds, cpu = time.perf_counter() - start, sum(process.cpu_times()[:2]) - cpu
        readings = round(worker.metric("ami_readings_total") - before)
        grown = {name: (size - sizes[name]) * SLOTS / readings for name, size in self._topic_bytes().items()}
        return Rate(readings, seconds, cpu), grown

    async def time_to_alert(self) -> float:
        settings, times = self._deployment.settings, []
        async with (
            factory.consumer(settings, settings.topic(topics.OUTLIERS)) as alerts,
            factory.producer(settings) as producer,
        ):
            for _ in range(LATENCY_DAYS):
                inputs = list(self.singles(1))
                topic, last_interval = settings.topic(topics.READINGS), len(inputs) // SLOTS
                await publish_inputs(producer, topic, inputs[:-last_interval])
                await wait_until_done(settings)
                await alerts.seek_to_end()
                await publish_inputs(producer, topic, inputs[-last_interval:])
                start, arrivals = time.perf_counter(), []
                done = asyncio.create_task(wait_until_done(settings))
                while not done.done():
                    if await alerts.getmany(timeout_ms=100):
                        arrivals.append(time.perf_counter() - start)
                times += arrivals[-1:]
        return statistics.median(times)

    async def _publish(self, inputs: Iterable[Reading | Tick]) -> None:
        settings = self._deployment.settings
        async with factory.producer(settings) as producer:
            await publish_inputs(producer, settings.topic(topics.READINGS), inputs)

    def _topic_bytes(self) -> dict[str, int]:
        logs, named = self._deployment.broker.folder / "data", self._deployment.settings.topic
        names = (*topics.IN_STEP, topics.OUTLIERS)
        return {name: sum(f.stat().st_size for f in logs.glob(f"{named(name)}-*/*.log")) for name in names}
