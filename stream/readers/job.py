"""What a format's reader is given."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from stream.errors import InputError
from stream.messages.internal import MeterEvent
from stream.messages.limits import NotWanted, check_name
from stream.messages.readings import checked_event, first_instant
from stream.readers.options import ReadOptions
from stream.readers.profile.detected import Detected
from stream.readers.profile.model import Measure
from stream.readers.report import Report
from stream.readers.series.samples import Clock, Samples, Series, quantity


@dataclass(frozen=True)
class Job:
    options: ReadOptions
    report: Report  # how the file was read, and what was left out
    samples: Samples  # where the values go, in the file's order
    detected: Detected = field(default_factory=Detected)  # what a profile of this source would say
    events: list[MeterEvent] = field(default_factory=list)

    def series(self, measure: Measure) -> tuple[Series, float]:
        """The series without its meter, and the factor that brings values to its unit. Flags win."""
        options = self.options
        measured = quantity(options.channel or measure.channel, options.unit or measure.unit)
        can_count = measured.unit.endswith("h") and not measured.power
        counting = (options.values or measure.values or "unstated") if can_count else "intervals"
        series = Series("", *measured[:3], measure.tariff or "", options.group, counting=counting)
        return series, measured.scale * (1 if options.multiplier else measure.multiplier or 1)

    def number(self, meter: str, measure: Measure, **fields: Any) -> tuple[int, float]:
        """The same, as the number by which values are added to one meter's series."""
        series, scale = self.series(measure)
        meter = check_name("meter", self.options.meter or meter)
        return self.samples.number(series._replace(meter=meter, **fields)), scale

    def add_event(self, meter: str, time: int, clock: Clock, name: str, replaces: str = "") -> None:
        meter = self.options.meter or meter
        instant = time if clock == Clock.UTC else first_instant(time, self.options.zone(meter))
        self.events.append(checked_event(meter, instant, name, replaces))
        self.report.taken += 1

    @contextmanager
    def record(self, cause: str, line: int, values: int = 1) -> Iterator[None]:
        """Around the reading of one record: if it is faulty or of no use, count it and carry on."""
        try:
            yield
        except NotWanted as error:
            self.report.pass_over(str(error), line, values)
        except InputError as error:
            self.report.reject(cause, line, str(error), values)
