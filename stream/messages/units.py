"""Brings units to one form: energy per interval in kWh, kvarh or kVAh; levels in V, A or Hz."""

from functools import lru_cache

from stream.messages.limits import Unusable

_ENERGIES = {"wh": "kWh", "varh": "kvarh", "vah": "kVAh"}
_POWERS = {"w": "kWh", "var": "kvarh", "va": "kVAh"}
_LEVELS = {"v": "V", "a": "A", "hz": "Hz"}
_WORDS = {"kilo": "k", "mega": "M", "watt": "w", "hour": "h", "volt": "v", "ampere": "a", "amp": "a"}

# The channel of a reading that names none, by its unit, so that different quantities never mix.
DEFAULT_CHANNELS = {
    "kWh": "import",
    "kvarh": "reactive",
    "kVAh": "apparent",
    "V": "voltage",
    "A": "current",
    "Hz": "frequency",
}
# The channels whose meaning is fixed. Any other name may hold any unit.
CHANNEL_UNITS = {channel: unit for unit, channel in DEFAULT_CHANNELS.items()} | dict.fromkeys(
    ("export", "generation", "net"), "kWh"
)


@lru_cache(maxsize=1024)
def normalise(unit: str, minutes: int) -> tuple[str, float]:
    """The canonical unit, and the factor that brings an interval's value to it. Power is the interval's mean.

    >>> normalise("Wh", 30), normalise("kW", 15), normalise("kV", 10)
    (('kWh', 0.001), ('kWh', 0.25), ('V', 1000.0))
    """
    base, scale = _split(unit)
    if base in _LEVELS:
        return _LEVELS[base], scale
    if base in _ENERGIES:
        return _ENERGIES[base], scale / 1000
    return _POWERS[base], scale * minutes / 60_000


def is_energy(unit: str) -> bool:
    """Whether a cumulative register can count in this unit.

    >>> is_energy("MWh"), is_energy("kW")
    (True, False)
    """
    return _split(unit)[0] in _ENERGIES


def is_unit(unit: str) -> bool:
    try:
        return bool(_split(unit))
    except Unusable:
        return False


def _split(unit: str) -> tuple[str, float]:
    text = "".join(c for c in unit[:40] if c not in " -_.·*")
    if len(text) > 3 and text.lower().startswith(tuple(_WORDS)):
        text = text.lower()
        for word, symbol in _WORDS.items():
            text = text.replace(word + "s", symbol).replace(word, symbol)
    bases = _ENERGIES | _POWERS | _LEVELS
    if text.lower() in bases:
        return text.lower(), 1.0
    prefix, base = text[:1], text[1:].lower()
    if base in bases:
        if prefix in "kK":
            return base, 1e3
        if prefix == "m" and base in _LEVELS:
            return base, 1e-3
        if prefix in "MG" and base not in _LEVELS:
            return base, 1e6 if prefix == "M" else 1e9
        if prefix == "m":
            raise Unusable("bad-unit", f"the unit {unit!r} could be milli or mega: write M for mega")
    raise Unusable(
        "bad-unit",
        f"unknown unit {unit[:40]!r}: use Wh, W, varh, var, VAh or VA (also with k or M), V, A or Hz",
    )
