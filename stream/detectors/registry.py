"""Finds a detector by its name in the settings."""

from importlib import import_module

import msgspec

from stream.detectors.base import Detector
from stream.errors import InputError
from stream.settings import Settings

# In running order: a detector may read the daily arrays of those before it.
BUILT_IN = {
    "quality": "stream.detectors.quality:Quality",
    "evolution": "stream.detectors.evolution:Evolution",
    "dtw-lof": "stream.detectors.dtw_lof:DtwLof",
    "boxplot": "stream.detectors.boxplot:Boxplot",
    "outliergram": "stream.detectors.outliergram:Outliergram",
    "fpca": "stream.detectors.fpca:Fpca",
    "loci": "stream.detectors.loci:Loci",
    "saec": "stream.detectors.saec:Saec",
    "peers": "stream.detectors.peers.detector:Peers",
    "balance": "stream.detectors.balance.detector:Balance",
}
NEED_NO_GROUP = ("dtw-lof", "fpca", "loci", "saec")


def in_running_order(names: tuple[str, ...]) -> list[str]:
    """`names` with "all" spelt out, built-in detectors first."""
    built_in = [name for name in BUILT_IN if name in names or "all" in names]
    return built_in + [name for name in dict.fromkeys(names) if name not in BUILT_IN and name != "all"]


def roles(settings: Settings) -> tuple[list[str], list[str], list[str]]:
    """The detectors that judge every meter, those for each group's total, and the second opinions."""
    on_meters = in_running_order(settings.detectors)
    second = [name for name in _of_one_series(settings.second_opinion) if name not in on_meters]
    everything = ("all",) if "all" in settings.detectors else ()
    return on_meters, _of_one_series(settings.on_total + everything), second


def _of_one_series(names: tuple[str, ...]) -> list[str]:
    return in_running_order(tuple(n for name in names for n in (NEED_NO_GROUP if name == "all" else [name])))


def build(name: str, settings: Settings) -> Detector:
    given = settings.parameters.get(name, {})
    if name not in BUILT_IN:
        if "class" not in given:
            raise InputError(
                f"unknown detector {name!r}: choose from {', '.join(BUILT_IN)} or all, "
                f"or name a plug-in's `class` under [parameters.{name}]"
            )
        return import_module("stream.detectors.plugins.loader").build_plugin(name, given, settings)
    module, _, attribute = BUILT_IN[name].partition(":")
    cls: type[Detector] = getattr(import_module(module), attribute)
    try:
        return cls(msgspec.convert(given, cls.Parameters), settings)
    except msgspec.ValidationError as error:
        raise InputError(f"settings: [parameters.{name}]: {str(error).replace('$.', '')}") from None
