"""Publishes a day of readings: python produce.py localhost:9092 ami.readings"""

import asyncio
import json
import sys

from aiokafka import AIOKafkaProducer


async def main(broker: str, topic: str) -> None:
    reading = {"meter": "M1", "time": "2024-03-01T00:00:00Z", "minutes": 30, "values": [0.21] * 48}
    async with AIOKafkaProducer(bootstrap_servers=broker, enable_idempotence=True) as producer:
        # Sending to a missing topic would have the broker create it, with the wrong settings.
        if topic not in (await producer.client.fetch_all_metadata()).topics():
            sys.exit(f"there is no topic {topic}: start a worker first")
        await producer.send_and_wait(topic, json.dumps(reading).encode(), key=b"M1")


asyncio.run(main(*sys.argv[1:]))
