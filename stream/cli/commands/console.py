"""`ami-stream console`: serve the analyst's web page."""

import argparse

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.configuration import resolve
from stream.console.settings import ConsoleSettings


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
    add(
        "--user-header",
        metavar="NAME",
        help="header in which a trusted proxy gives the user's name; without it, the page asks for the name",
    )
    add_kafka_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from stream.console.server import listening, say_where
    from stream.kafka.clients.alert_subscriber import run_until_stopped
    from stream.kafka.clients.console_feeds import kafka_console

    kafka, settings = kafka_settings(args), resolve(ConsoleSettings, vars(args), "console")

    async def serve() -> None:
        async with kafka_console(kafka) as console, listening(console.state, settings) as address:
            say_where(address)
            await console.follow()

    run_until_stopped(serve())
    return 0
