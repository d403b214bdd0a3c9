"""`ami-stream alerts`: follow the outlier topic, or deliver it to a webhook."""

import argparse
import sys
from contextlib import AsyncExitStack

import msgspec

from stream.cli.kafka_options import add_kafka_arguments, kafka_settings
from stream.configuration import resolve
from stream.messages.alerts import Alert
from stream.text import printable

ATTEMPTS_BEFORE_EXIT = 8  # about a minute; only with --exit-at-end, which promises to return


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--from-beginning",
        action="store_true",
        help="start with the oldest stored alert, instead of only new ones",
    )
    add("--json", action="store_true", help="print each alert in full, as JSON Lines")
    add(
        "--exit-at-end",
        action="store_true",
        help="stop after the alerts already published, instead of waiting for more",
    )
    add(
        "--webhook",
        metavar="URL",
        help="post each alert to this address at least once, with AMI_WEBHOOK_TOKEN if that is set",
    )
    add("--subscription", metavar="NAME", help="continue where the last run with this name stopped")
    add_kafka_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from stream.console.webhook import WebhookSettings, open_webhook
    from stream.kafka.clients.alert_subscriber import AlertSubscriber, run_until_stopped, warn

    kafka, wanted = kafka_settings(args), resolve(WebhookSettings, vars(args), "alerts")
    subscription = (
        kafka.topic(f"alerts.{wanted.subscription_name}") if wanted.subscription or wanted.webhook else None
    )
    if args.exit_at_end and not (args.from_beginning or subscription):
        warn("--exit-at-end shows nothing without --from-beginning")

    async def follow() -> None:
        async with AsyncExitStack() as stack:
            attempts = ATTEMPTS_BEFORE_EXIT if args.exit_at_end else None
            webhook = (
                await stack.enter_async_context(open_webhook(wanted, attempts, warn))
                if wanted.webhook
                else None
            )

            async def take(alert: Alert, message: bytes) -> None:
                if webhook:
                    await webhook.deliver(alert, message)
                # The message itself, so that fields from a later release pass through.
                line = msgspec.json.format(message, indent=-1) if args.json else one_line(alert).encode()
                sys.stdout.buffer.write(line + b"\n")
                sys.stdout.buffer.flush()

            subscriber = AlertSubscriber(
                kafka, take, from_beginning=args.from_beginning, subscription=subscription
            )
            await subscriber.follow(until_end=args.exit_at_end)

    run_until_stopped(follow())
    return 0


def one_line(alert: Alert) -> str:
    subject = f"group {alert.group}" if alert.meter is None else f"{alert.meter} ({alert.group})"
    status = alert.outcome or alert.status
    return printable(
        f"{alert.day}  {status:11} {alert.severity:7}  {alert.kind:18}  {subject} {alert.channel}  "
        f"case {alert.case}  {alert.summary}"
    )
