"""The codes of an IEC 61968-9 ReadingType, which Green Button shares. Every field tells series apart."""

from typing import NamedTuple

from stream.errors import InputError
from stream.messages.limits import NotWanted, check_name
from stream.readers.job import Job
from stream.readers.profile.model import Measure
from stream.readers.series.samples import Series

_UNITS = {72: "Wh", 38: "W", 73: "varh", 63: "var", 71: "VAh", 61: "VA", 29: "V", 5: "A", 33: "Hz"}
_FLOWS = {0: None, 1: "import", 19: "export", 4: "net", 20: "total"}
_ELECTRICITY = (2, 1, 0)  # in order of preference: metered on the primary side, on the secondary, not stated
_REGISTERS = (1, 2, 3, 9, 10)  # bulk quantity, continuous cumulative, cumulative, summation, time delay
_DELTA, _INDICATING = 4, 6
_KINDS = (0, 4, 8, 12, 15, 37, 54)  # not stated, current, demand, energy, frequency, power, voltage
_AGGREGATES = (0, 2, 12, 26)  # none, average, normal, sum
DAILY = 11
_WHOLE_SERVICE = (0, 224, 225, 768, 769)  # not stated, ABC, ABCN, both legs of a split phase
_PHASES = {
    128: "l1",
    129: "l1",
    64: "l2",
    65: "l2",
    32: "l3",
    33: "l3",
    512: "l1",
    513: "l1",
    256: "l2",
    257: "l2",
}


class ReadingType(NamedTuple):
    unit: int = 72
    power_of_ten: int = 0
    flow: int = 0
    accumulation: int = 0
    commodity: int = 0
    kind: int = 0
    aggregate: int = 0
    macro_period: int = 0
    period: int = 0  # its code
    seconds: int = 0
    harmonic: int = 0
    argument: tuple[int, int] = (0, 0)
    tariff: int = 0
    critical_peak: int = 0
    tier: int = 0
    phase: int = 0

    def series(self, meter: str, job: Job) -> tuple[Series, float]:
        """The series, and the factor that brings values to its unit."""
        options = job.options
        self._check(job)
        # A total comes before its parts; parts are summed only with those of the same division.
        phase = "" if self.phase in _WHOLE_SERVICE else _PHASES.get(self.phase, f"l{self.phase}")
        numbered = (("t", self.tariff), ("cpp", self.critical_peak), ("tier", self.tier))
        part = "".join(f"{name}{number}" for name, number in numbered if number) + phase
        counts = self.accumulation in _REGISTERS
        measure = Measure(
            channel=_FLOWS.get(self.flow, f"flow-{self.flow}"),
            unit=_UNITS.get(self.unit),
            tariff=part or None,
            values="cumulative" if counts else None if self.accumulation == _INDICATING else "intervals",
        )
        series, scale = job.series(measure)
        if part and not series.unit.endswith("h"):
            series = series._replace(channel=f"{series.channel}-{part}", tariff="")
        others = (self.accumulation != _DELTA, self.macro_period, self.period, self.aggregate, self.kind)
        numbers = (_ELECTRICITY.index(self.commodity), self.seconds, *others, *self.argument)
        variant = ".".join(f"{number:06d}" for number in (*numbers, 0 if phase else self.phase))
        series = series._replace(meter=check_name("meter", options.meter or meter), variant=variant)
        return series, scale if options.unit else float(f"{scale}e{self.power_of_ten}")

    def _check(self, job: Job) -> None:
        if self.commodity not in _ELECTRICITY:
            raise NotWanted(f"commodity {self.commodity} is not electricity")
        if self.unit not in _UNITS and not job.options.unit:
            raise NotWanted(f"unit code {self.unit} is not energy, power, voltage, current or frequency")
        if self.aggregate not in _AGGREGATES:
            raise NotWanted("maximum demand, minima and the like are not energy per interval")
        if self.kind not in _KINDS or self.harmonic:
            raise NotWanted(f"measurement kind {self.kind} is a loss, a harmonic or the like")
        if self.macro_period not in (0, DAILY):
            raise NotWanted("weekly, monthly and billing values are not intervals")
        if abs(self.power_of_ten) > 12:
            raise InputError(f"a multiplier of ten to the power {self.power_of_ten} cannot be right")
