"""Reads files into whole series of days, for the commands that hold a fleet in memory."""

import argparse
import sys
import time
from typing import TYPE_CHECKING

from stream.cli.reading_options import read_files
from stream.settings import Settings

if TYPE_CHECKING:
    from stream.evaluation.fleet import Key, Series


def read_fleet(args: argparse.Namespace, settings: Settings) -> "dict[Key, Series]":
    from stream.counters import Counters
    from stream.evaluation.fleet import assemble
    from stream.pipeline.time_order import in_time_order

    counters, causes = Counters(), set()
    inputs = in_time_order(read_files(args, settings), settings, time.time())
    series = assemble(inputs, settings, counters, lambda rejection: causes.add(rejection.cause))
    if causes:
        count = counters.readings["rejected"]
        print(
            f"{count:,} readings were rejected ({', '.join(sorted(causes))}); `scan` says more.",
            file=sys.stderr,
        )
    return series
