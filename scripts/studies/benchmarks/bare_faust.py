"""The peer of the Kafka benchmarks: a stock Faust agent that decodes each event and writes one table row.

python bare_faust.py BROKER TOPIC EVENTS DATA_DIR prints the wall and processor seconds for that many events.
"""

import asyncio
import os
import sys
import time
from collections.abc import AsyncIterable
from typing import Any

import faust


async def main(broker: str, topic: str, events: int, data_dir: str) -> None:
    app = faust.App(
        f"{topic}-bare",
        broker=f"kafka://{broker}",
        store="rocksdb://",
        datadir=data_dir,
        topic_partitions=4,
        table_standby_replicas=0,
        web_enabled=False,
        producer_linger=0.05,  # nearly doubles its rate
    )
    app.producer.buffer.max_messages = 100_000  # its default of 100 would stall the peer
    latest = app.Table("latest", partitions=4)

    @app.agent(app.topic(topic))
    async def keep_latest(readings: AsyncIterable[dict[str, Any]]) -> None:
        seen, start = 0, (0.0, 0.0)
        async for reading in readings:
            if not seen:
                start = time.perf_counter(), time.process_time()
            latest[reading["meter"]] = reading["value"]
            seen += 1
            if seen == events:
                await app.producer.flush()
                print(time.perf_counter() - start[0], time.process_time() - start[1], flush=True)
                os._exit(0)

    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]))
