"""The Faust table that holds all state: a RocksDB for each partition, behind a compacted changelog.

Faust writes RocksDB before the changelog is acknowledged, a record at a time, and lets a worker that has lost
its partition write on. So Faust only recovers this table. It is written by `Changelog.commit`: one Kafka
transaction, then one RocksDB batch. The local copy is therefore always a committed past of the changelog.
"""

import asyncio
import logging
import shutil
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import faust
from aiokafka.errors import InvalidTransactionTimeout, KafkaError
from faust.stores import rocksdb
from faust.types import TP
from rocksdict import Rdict, WriteBatch

from stream.errors import InputError
from stream.kafka import factory, topics
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.faust_consumer import Batch
from stream.kafka.worker.steps.write_back import Changes

log = logging.getLogger(__name__)

ROCKSDB_OPTIONS = {  # for each partition; Faust's own allow 2 GiB of cache
    "write_buffer_size": 8 << 20,
    "max_write_buffer_number": 2,
    "target_file_size_base": 16 << 20,
    "block_cache_size": 8 << 20,
    "bloom_filter_size": 10,
    "max_open_files": 128,
}
TRANSACTION_SECONDS = (600, 300, 120, 60, 30, 15, 10, 5, 2, 1)  # limits on a commit, to offer the broker
_IN_STEP_AT = b"\0in step at"


class RocksStore(rocksdb.Store):
    logger = logging.getLogger("faust.stores")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self.progress = time.monotonic()  # when recovery last applied something
        super().__init__(*args, **kwargs)

    def persisted_offset(self, tp: TP) -> int:
        offset = super().persisted_offset(tp)
        return -1 if offset is None else offset

    def database(self, partition: int) -> Rdict:
        return self._db_for_partition(partition)

    def write(self, tp: TP, records: Iterable[tuple[Any, bytes | None]], offset: int, in_step: bool) -> None:
        batch = WriteBatch(raw_mode=True)
        for key, value in records:
            batch.delete(key) if value is None else batch.put(key, value)
        batch.put(self.offset_key, b"%d" % offset)
        if in_step:
            batch.put(_IN_STEP_AT, b"%d" % time.time())
        self.database(tp.partition).write(batch)

    def apply_changelog_batch(self, batch: Iterable[Any], to_key: Any, to_value: Any) -> None:
        for event in batch:
            fetched: Batch = event.value
            tp = fetched.cursor.tp
            if tp.partition in self._dbs and fetched.start == self.persisted_offset(tp) + 1 < fetched.end:
                self.write(tp, ((r.key, r.value) for r in fetched.records), fetched.end - 1, in_step=False)
                self.progress = time.monotonic()

    def revoke_partitions(self, table: Any, tps: set[TP]) -> None:
        for tp in tps:
            if tp.topic == table.changelog_topic_name and tp.partition in self._dbs:
                self._dbs.pop(tp.partition).close()

    def discard(self, partition: int) -> None:
        """Delete a local copy, so that it is read again from the changelog."""
        if partition in self._dbs:
            self._dbs.pop(partition).close()
        shutil.rmtree(self.partition_path(partition), ignore_errors=True)

    def is_stale(self, partition: int) -> bool:
        """Kafka forgets deletions after a while: a copy that slept through that would keep the records."""
        in_step_at = self.database(partition).get(_IN_STEP_AT)
        return bool(in_step_at) and time.time() - int(in_step_at or 0) > topics.TOMBSTONE_SECONDS / 2

    def start_recovery(self, partition: int) -> None:
        """A new copy is as old as the start of its recovery."""
        if not self.database(partition).get(_IN_STEP_AT):
            self.database(partition).put(_IN_STEP_AT, b"%d" % time.time())

    def _open_for_partition(self, partition: int) -> Rdict:
        try:
            return super()._open_for_partition(partition)
        except Exception as error:  # rocksdict has no narrower kind
            if not (damaged := Path(self.partition_path(partition))).exists():
                raise
            log.warning("cannot open %s (%s): reading it again from Kafka", damaged, error)
            shutil.rmtree(damaged)
            return super()._open_for_partition(partition)


class StateTable(faust.Table):
    logger = logging.getLogger("faust.tables")
    data: RocksStore
    before_recovery: Callable[[set[TP]], Awaitable[None]]

    def _new_store(self) -> RocksStore:
        options = dict(ROCKSDB_OPTIONS)
        return RocksStore("rocksdb://", self.app, self, table_name=self.name, loop=self.loop, options=options)

    async def on_rebalance(self, assigned: set[TP], *args: Any, **kwargs: Any) -> None:
        await super().on_rebalance(assigned, *args, **kwargs)
        await self.before_recovery(assigned)


class LocalCopy:
    """The committed records of one partition."""

    def __init__(self, database: Rdict) -> None:
        self._database = database

    def get(self, key: str) -> bytes | None:
        return self._database.get(key.encode())

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        start = prefix.encode()
        for key, value in self._database.items(from_key=start):
            assert isinstance(key, bytes)
            if not key.startswith(start):
                return
            yield key.decode(), value


class Changelog:
    """The one writer of a partition. Starting it shuts out the last one, and aborts what that left open."""

    def __init__(self, settings: KafkaSettings, store: RocksStore, partition: int, seconds: int) -> None:
        self.tp, self._store = TP(settings.topic(topics.STATE), partition), store
        self._turn = asyncio.Lock()  # the partition's steps share it
        self._sound = True
        self.producer = factory.new_producer(
            settings,
            transactional_id=f"{settings.worker_group}.{partition}",
            transaction_timeout_ms=1000 * seconds,
            compression_type="zstd",
        )

    async def commit(self, changes: Changes) -> None:
        """All or nothing. After an error it is not known which, and the partition must be recovered."""
        records = [(key.encode(), value) for key, value in changes.items()]
        async with self._turn:
            if not self._sound:
                raise KafkaError("an earlier transaction failed")
            self._sound = False
            try:
                await self.producer.begin_transaction()
                last = await factory.publish(self.producer, self.tp.topic, self.tp.partition, records)
                await self.producer.commit_transaction()
            except AssertionError as error:  # how aiokafka says that its sender has stopped
                raise KafkaError("the producer has failed") from error
            self._store.write(self.tp, records, last + 1, in_step=True)  # the commit marker has an offset too
            self._sound = True


async def longest_transaction(settings: KafkaSettings) -> int:
    """In seconds. Reading the broker's transaction.max.timeout.ms would need a right on the whole cluster."""
    for seconds in TRANSACTION_SECONDS:
        options = {
            "transactional_id": f"{settings.worker_group}.check",
            "transaction_timeout_ms": 1000 * seconds,
        }
        producer = factory.new_producer(settings, **options)
        try:
            await asyncio.wait_for(producer.start(), settings.connect_seconds + 15)
            return seconds
        except InvalidTransactionTimeout:
            continue
        except TimeoutError:
            raise InputError(
                f"Kafka at {settings.broker} does not start transactions: start all brokers or, with fewer "
                "than three, set transaction.state.log.replication.factor and .min.isr to 1"
            ) from None
        finally:
            await factory.close(producer.stop)
    raise InputError("raise the broker's transaction.max.timeout.ms to 60000 or more")
