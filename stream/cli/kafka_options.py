"""Flags of every command that talks to Kafka."""

import argparse

from stream.configuration import resolve
from stream.kafka.settings import KafkaSettings


def add_kafka_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("Kafka").add_argument
    add("--broker", metavar="HOST:PORT", help="Kafka brokers, separated by commas (default: localhost:9092)")
    add(
        "--topic-prefix",
        metavar="NAME",
        help="start of every topic name, so that deployments can share a cluster (default: ami)",
    )
    add("--partitions", type=int, metavar="N", help="partitions for each new topic (default: 4)")
    add(
        "--replication",
        type=int,
        metavar="N",
        help="replication factor for each new topic (default: one copy per broker, up to 3)",
    )
    add(
        "--connect-seconds",
        type=float,
        metavar="S",
        help="how long to keep trying an unreachable broker (default: 15)",
    )
    add("--tls", action="store_true", default=None, help="connect with TLS")
    add("--tls-ca", metavar="FILE", help="certificate authority to trust, PEM; implies --tls")
    add("--tls-cert", metavar="FILE", help="client certificate, PEM; implies --tls")
    add("--tls-key", metavar="FILE", help="the client certificate's private key, if it is in a separate file")
    add(
        "--sasl-mechanism",
        type=str.upper,
        metavar="NAME",
        help="PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER",
    )
    add("--sasl-username", metavar="NAME", help="the user; for OAUTHBEARER, the client id")
    add("--sasl-password-file", metavar="FILE", help="file that holds the password; or set AMI_SASL_PASSWORD")
    add("--oauth-token-url", metavar="URL", help="OAuth token endpoint; the password is the client's secret")
    add("--oauth-token-file", metavar="FILE", help="file that holds a current token, in place of an endpoint")
    add("--oauth-scope", metavar="SCOPE", help="scope to ask the token endpoint for")
    add("--oauth-audience", metavar="NAME", help="audience to ask the token endpoint for")
    add(
        "--oauth-extensions", metavar="NAME=VALUE", help="SASL extensions for the broker, separated by commas"
    )


def kafka_settings(args: argparse.Namespace) -> KafkaSettings:
    return resolve(KafkaSettings, vars(args), "kafka")
