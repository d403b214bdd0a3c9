"""The codes of an IEC 61968-9 ReadingType, which Green Button shares."""

from typing import NamedTuple

from stream.errors import InputError
from stream.messages.limits import check_name
from stream.readers.options import ReadOptions
from stream.readers.series.samples import Series, quantity

_UNITS = {72: "Wh", 38: "W", 73: "varh", 63: "var", 71: "VAh", 61: "VA", 29: "V", 5: "A", 33: "Hz"}
_FLOWS = {0: None, 1: "import", 19: "export", 4: "net", 20: "total"}
_ELECTRICITY = (0, 1, 2)  # not stated, metered on the secondary side, on the primary side
_REGISTERS = (1, 2, 3, 9, 10)  # bulk quantity, continuous cumulative, cumulative, summation, time delay
_PHASES = {128: "l1", 129: "l1", 64: "l2", 65: "l2", 32: "l3", 33: "l3"}


class NotWanted(InputError):
    """Sound data of a kind that this product has no use for."""


class ReadingType(NamedTuple):
    unit: int = 72
    power_of_ten: int = 0
    flow: int = 0
    accumulation: int = 0
    commodity: int = 0
    tariff: int = 0
    phase: int = 0
    seconds: int = 0

    def series(self, meter: str, options: ReadOptions) -> tuple[Series, float]:
        """The series, and the factor that brings values to its unit."""
        if self.commodity not in _ELECTRICITY:
            raise NotWanted(f"commodity {self.commodity} is not electricity")
        if self.unit not in _UNITS and not options.unit:
            raise NotWanted(f"unit code {self.unit} is not energy, power, voltage, current or frequency")
        if abs(self.power_of_ten) > 12:
            raise InputError(f"a multiplier of ten to the power {self.power_of_ten} cannot be right")
        unit, phase = options.unit or _UNITS[self.unit], _PHASES.get(self.phase, "")
        measured = quantity(options.channel or _FLOWS.get(self.flow, f"flow-{self.flow}"), unit)
        channel, summed = measured.channel, measured.unit.endswith("h")
        tariff = f"{f't{self.tariff}' if self.tariff else ''}{phase}"
        counts = self.accumulation in _REGISTERS or options.values == "cumulative"
        cumulative = counts and summed and not measured.power and options.values != "intervals"
        series = Series(
            check_name("meter", options.meter or meter),
            channel if summed or not phase else f"{channel}-{phase}",
            measured.unit,
            measured.power,
            tariff if summed else "",
            options.group,
            counting="cumulative" if cumulative else "intervals",
        )
        if self.accumulation == 6 and summed and not measured.power and not options.values:
            series = series._replace(counting="unstated")  # "indicating" is used for both
        return series, measured.scale if options.unit else float(f"{measured.scale}e{self.power_of_ten}")
