"""The worker's log, on standard error."""

import logging

from stream.text import printable


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    # Libraries never log at debug level: aiokafka would print the SASL exchange and every reading.
    logging.basicConfig(level=logging.INFO if level == "debug" else logging.ERROR, handlers=[handler])
    logging.getLogger("stream").setLevel(level.upper())
    if level != "debug":  # it calls every retry an error, ten a second; the worker says once what is wrong
        logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
