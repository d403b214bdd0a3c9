"""`ami-stream console`: serve the analyst's web page from the outlier topic."""

import argparse
from functools import partial

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.configuration import resolve
from stream.console.settings import ConsoleSettings
from stream.messages.alerts import Alert


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--host",
        metavar="ADDRESS",
        help="address to listen on (default: 127.0.0.1); any but a loopback address needs a token",
    )
    add("--port", type=int, metavar="N", help="port to listen on; 0 picks a free one (default: 8080)")
    add(
        "--token",
        help="the secret that visitors sign in with; set AMI_TOKEN instead to hide it from the process list",
    )
    add(
        "--token-file",
        metavar="FILE",
        help="file that holds the token; a missing file is created with a random token",
    )
    add_kafka_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from stream.console.server import listening, say_where
    from stream.console.state import ConsoleState
    from stream.kafka.clients.alert_subscriber import AlertSubscriber, run_until_stopped
    from stream.kafka.factory import send_feedback

    kafka, settings = kafka_settings(args), resolve(ConsoleSettings, vars(args), "console")
    state = ConsoleState(partial(send_feedback, kafka))

    async def take(alert: Alert, message: bytes) -> None:
        state.add([alert])

    async def serve() -> None:
        subscriber = AlertSubscriber(
            kafka, take, from_beginning=True, on_state=state.set_feed, on_unreadable=state.note_unreadable
        )
        async with listening(state, settings) as address:
            say_where(address)
            await subscriber.follow()

    run_until_stopped(serve())
    return 0
