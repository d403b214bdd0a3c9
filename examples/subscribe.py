"""Prints each alert as it comes: python subscribe.py localhost:9092 ami.outliers"""

import asyncio
import json
import sys

from aiokafka import AIOKafkaConsumer


async def main(broker: str, topic: str) -> None:
    async with AIOKafkaConsumer(bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        # Asking for a missing topic would have the broker create it, with the wrong settings.
        while topic not in await consumer.topics():
            print(f"waiting for a worker to create {topic}", file=sys.stderr, flush=True)
            await asyncio.sleep(2)
        consumer.subscribe([topic])
        async for message in consumer:
            alert = json.loads(message.value)  # it may come twice, with the same alert["id"]
            print([alert[field] for field in ("id", "status", "kind", "meter", "summary")], flush=True)


asyncio.run(main(*sys.argv[1:]))
