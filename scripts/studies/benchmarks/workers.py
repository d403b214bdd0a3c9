"""A worker of this tree and one of the first release, at the same time, on the same fleet and broker."""

import asyncio
from contextlib import ExitStack
from dataclasses import dataclass

import psutil

from scripts.studies.benchmarks import first_release
from stream.kafka import factory, topics
from stream.kafka.clients.progress import wait_until_done
from stream.kafka.clients.replay import publish_inputs
from tests.broker import Deployment

PARTITIONS = 4


@dataclass(frozen=True)
class Usage:
    microseconds: float  # of CPU for each meter-day, in the days that are timed
    resident: int  # bytes, at the end


def compare(broker, folder, fleet, timed_from=0):
    """This tree's usage and the first release's. The days before `timed_from` only fill the windows."""
    with ExitStack() as stack:
        deployments = [
            stack.enter_context(Deployment(broker, folder, partitions=PARTITIONS)) for _ in range(2)
        ]
        trees = first_release.REPOSITORY, first_release.checkout()
        workers = [
            deployment.worker(
                "--session-seconds",
                300,
                env={},
                root=tree,
                data_dir=folder / deployment.settings.topic_prefix,
            )
            for deployment, tree in zip(deployments, trees, strict=True)
        ]
        processes, days = [psutil.Process(worker.process.pid) for worker in workers], fleet.inputs()
        for count in (timed_from, fleet.days - timed_from):
            before = [cpu_seconds(process) for process in processes]
            asyncio.run(_run(deployments, (next(days) for _ in range(count))))
        meter_days = fleet.meters * count
        assert all(worker.metric("ami_days_closed_total") > 0.9 * meter_days for worker in workers)
        return [
            Usage(1e6 * (cpu_seconds(process) - earlier) / meter_days, process.memory_info().rss)
            for process, earlier in zip(processes, before, strict=True)
        ]


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


async def _run(deployments, days):
    async with factory.producer(deployments[0].settings) as producer:
        for inputs in days:
            for deployment in deployments:
                await publish_inputs(producer, deployment.settings.topic(topics.READINGS), inputs)
    for deployment in deployments:
        await wait_until_done(deployment.settings)
