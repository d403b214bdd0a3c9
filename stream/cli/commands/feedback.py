"""`ami-stream feedback`: what an inspection found."""

import argparse
import sys
from typing import get_args

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.errors import InputError
from stream.kafka.settings import KafkaSettings
from stream.messages.internal import Feedback, Outcome
from stream.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="the case's id: the `case` field of its alerts")
    parser.add_argument("outcome", choices=get_args(Outcome))
    parser.add_argument(
        "--note", default="", metavar="TEXT", help="a note to add to the case's closing alert"
    )
    add_kafka_arguments(parser)


def run(args: argparse.Namespace) -> int:
    import asyncio

    asyncio.run(_send(kafka_settings(args), Feedback(args.case.strip(), args.outcome, args.note)))
    return 0


async def _send(kafka: KafkaSettings, feedback: Feedback) -> None:
    from stream.kafka import factory, topics
    from stream.messages.alerts import decode_alert

    # A worker ignores a case that it does not hold, so a mistyped id would vanish without a word.
    wanted, about = feedback.case.encode(errors="replace"), None
    async with factory.consumer(kafka, kafka.topic(topics.OUTLIERS), from_beginning=True) as consumer:
        async for record in factory.read_to_end(consumer):
            try:
                alert = decode_alert(record.value) if wanted in (record.value or b"") else None
            except ValueError:
                continue
            if alert and alert.case == feedback.case:
                about = alert
                break
    if about is None:
        raise InputError(
            f"{kafka.topic(topics.OUTLIERS)} has no case {feedback.case[:80]!r}: "
            "`ami-stream alerts --from-beginning --exit-at-end` lists them"
        )
    await factory.send_feedback(kafka, feedback)
    print(printable(f"sent: case {about.case} on {about.key} is {feedback.outcome}"), file=sys.stderr)
