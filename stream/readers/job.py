"""What a format's reader is given."""

from dataclasses import dataclass

from stream.readers.options import ReadOptions
from stream.readers.report import Report
from stream.readers.series.samples import Samples


@dataclass(frozen=True)
class Job:
    options: ReadOptions
    report: Report  # how the file was read, and what was left out
    samples: Samples  # where the values go, in the file's order
