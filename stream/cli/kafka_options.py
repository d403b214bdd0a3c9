"""Flags of every command that talks to Kafka."""

import argparse

from stream.configuration import resolve
from stream.kafka.settings import KafkaSettings


def add_kafka_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("Kafka").add_argument
    add("--broker", metavar="HOST:PORT", help="one or several, with commas (localhost:9092)")
    add("--topic-prefix", metavar="NAME", help="keeps deployments on one cluster apart (ami)")
    add("--partitions", type=int, metavar="N", help="of the topics that are created (4)")
    add("--replication", type=int, metavar="N", help="of the topics that are created (up to 3)")
    add("--connect-seconds", type=float, metavar="S", help="how long to try an unreachable broker (15)")
    add("--tls", action="store_true", default=None, help="connect with TLS")
    add("--tls-ca", metavar="FILE", help="trust this authority, PEM; implies --tls")
    add("--tls-cert", metavar="FILE", help="client certificate, PEM; implies --tls")
    add("--tls-key", metavar="FILE", help="its private key, if that is a file of its own")
    add("--sasl-mechanism", type=str.upper, metavar="NAME", help="PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512")
    add("--sasl-username", metavar="NAME")
    add("--sasl-password-file", metavar="FILE", help="holds the password; or set AMI_SASL_PASSWORD")


def kafka_settings(args: argparse.Namespace) -> KafkaSettings:
    return resolve(KafkaSettings, vars(args), "kafka")
