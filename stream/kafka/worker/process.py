"""A worker process, from its checks at start to its exit."""

import asyncio
import fcntl
import logging
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import NoReturn

from aiokafka import errors

from stream.detectors.shared.parallel import use_threads
from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.deployment import join_deployment
from stream.kafka.head_end.forwarder import Forwarder, check_sources
from stream.kafka.head_end.source import HeadEndSource
from stream.kafka.settings import KafkaSettings
from stream.kafka.topic_checks import prepare_topics
from stream.kafka.worker.app import build_app
from stream.kafka.worker.housekeeping import keep_house
from stream.kafka.worker.monitor import Monitor
from stream.kafka.worker.partition_owner import PartitionOwner
from stream.kafka.worker.steps.base import Context
from stream.kafka.worker.table import longest_transaction
from stream.messages.registry import read_registry
from stream.pipeline.group_stage import stage as group_stage
from stream.pipeline.group_stage.storing.paging import MemoryBound
from stream.settings import Settings

log = logging.getLogger(__name__)

DRAIN_SECONDS = 90
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def run_worker(kafka: KafkaSettings, settings: Settings, profiles: Sequence[str] = ()) -> NoReturn:
    group_stage.check(settings)
    registry = read_registry(settings.meters) if settings.meters else {}
    sources = [HeadEndSource(path, settings.timezone) for path in profiles]
    if sources:
        asyncio.run(check_sources(kafka, sources))
    with _own_directory(Path(kafka.data_dir)) as directory:
        layout, deployment = asyncio.run(_prepare(kafka, settings))
        context = Context(
            settings, layout, kafka.topic_prefix, registry, memory=MemoryBound(settings.memory_mb, directory)
        )
        asyncio.run(_serve(kafka, context, directory / f"{kafka.topic_prefix}-{deployment}", sources))


@contextmanager
def _own_directory(data_dir: Path) -> Iterator[Path]:
    """The first subdirectory that no running worker has, so that workers may share `data_dir`."""
    for number in count():
        directory = data_dir / f"worker-{number}"
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)  # meter data is personal data
            lock = (directory / "lock").open("w")
        except OSError as error:
            raise InputError(
                f"cannot write to {data_dir} ({error.strerror}): choose another --data-dir"
            ) from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield directory
            return


async def _prepare(kafka: KafkaSettings, settings: Settings) -> tuple[topics.TopicLayout, str]:
    async with factory.admin(kafka) as admin:
        layout = await prepare_topics(admin, kafka)
    return layout, (await join_deployment(kafka, settings, layout.partitions)).id


async def _serve(
    kafka: KafkaSettings, context: Context, directory: Path, sources: Sequence[HeadEndSource]
) -> NoReturn:
    probe = factory.new_consumer(kafka, auto_offset_reset="earliest", metadata_max_age_ms=30_000)
    async with factory.running(kafka, probe, probe.stop):
        owner = PartitionOwner(kafka, context, probe, await longest_transaction(kafka))
        forwarder = Forwarder(owner, sources)
        app, monitor = build_app(owner, directory, forwarder.catch_up), Monitor(owner)
        async with monitor.serving():
            log.info("loading the detectors")
            use_threads(kafka.threads or None)
            await owner.run_in_thread(partial(group_stage.warm_up, context.settings))
            stop = asyncio.Event()
            owner.failure.add_done_callback(lambda _: stop.set())
            for number in STOP_SIGNALS:
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
            log.info("joining %s on %s, with the %s clock", kafka.worker_group, kafka.broker, kafka.clock)
            starting = asyncio.create_task(app.start())
            owner.spawn(monitor.watch())
            owner.spawn(keep_house(owner))
            forwarding = owner.spawn(forwarder.run())
            starting.add_done_callback(lambda task: _report(owner, task))
            await stop.wait()
            forwarding.cancel()
            if not owner.failure.done():
                await _drain(owner, monitor)
            if owner.failure.done():
                _abandon(owner.failure.result())
            await asyncio.wait([forwarding])
            await _leave(owner)


def _report(owner: PartitionOwner, starting: asyncio.Task[None]) -> None:
    if not starting.cancelled() and (error := starting.exception()):
        owner.fail(error)


async def _drain(owner: PartitionOwner, monitor: Monitor) -> None:
    log.info("stopping: finishing the current work, and committing")
    draining = asyncio.create_task(owner.let_go("stopping"))
    for _ in range(DRAIN_SECONDS):
        await asyncio.wait([draining], timeout=1)
        if draining.done():
            return
        if not monitor.broker_answers:
            break
    log.warning("stopped without a last commit: the worker that takes over will repeat that work")
    _exit(1)


async def _leave(owner: PartitionOwner) -> NoReturn:
    """Leave the group, so that the others take over at once, and exit.

    All is committed by now. Faust is not shut down, because that races with a rebalance under way.
    """
    try:
        await asyncio.wait_for(owner.consumer.leave(), 10)
        log.info("stopped")
    except (errors.KafkaError, TimeoutError):
        log.info("stopped; the broker did not confirm that this worker has left")
    _exit(0)


def _abandon(error: BaseException) -> NoReturn:
    """Exit as if killed, which is always safe: an orderly stop would commit."""
    if isinstance(error, InputError):
        log.error("%s", error)
        _exit(2)
    log.error("stopping without a commit", exc_info=error)
    _exit(1)


def _exit(status: int) -> NoReturn:
    logging.shutdown()
    os._exit(status)
