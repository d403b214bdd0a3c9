"""Runs the pipeline on Kafka: the Faust worker, and the clients that the other commands use."""
