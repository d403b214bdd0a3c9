"""Prints each alert as it comes: python subscribe.py localhost:9092 ami.outliers"""

import asyncio
import json
import sys

from aiokafka import AIOKafkaConsumer


async def main(broker: str, topic: str) -> None:
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        async for message in consumer:
            alert = json.loads(message.value)  # it may come twice, with the same alert["id"]
            print([alert[field] for field in ("id", "status", "kind", "meter", "summary")], flush=True)


asyncio.run(main(*sys.argv[1:]))
