"""Builds a user's detector from `class = "module:Class"` in the settings."""

import inspect
from importlib import import_module
from typing import Any

import msgspec

from stream.detectors.base import Detector
from stream.detectors.plugins.river_model import RiverPlugin
from stream.errors import InputError
from stream.settings import Settings


def build_plugin(name: str, given: dict[str, Any], settings: Settings) -> Detector:
    """A `Detector` subclass as it is; anything with `learn_one` and `score_one` as one model a meter."""
    try:
        cls = _find(given["class"])
        rest = {key: value for key, value in given.items() if key != "class"}
        if issubclass(cls, Detector):
            if cls.judge is Detector.judge:
                raise InputError(f"{given['class']} must define `judge`")
            named: type[Detector] = type(cls.__name__, (cls,), {"name": name})
            return named(msgspec.convert(rest, cls.Parameters), settings)
        if not (hasattr(cls, "learn_one") and hasattr(cls, "score_one")):
            raise InputError(f"{given['class']} is not a Detector, and lacks `learn_one` or `score_one`")
        parameters = msgspec.convert(rest, RiverPlugin.Parameters)
        adapter: type[RiverPlugin] = type(cls.__name__, (RiverPlugin,), {"name": name})
        return adapter(parameters, settings, lambda: _construct(cls, parameters.arguments))
    except (InputError, msgspec.ValidationError) as error:
        raise InputError(f"settings: [parameters.{name}]: {str(error).replace('$.', '')}") from None


def _find(path: object) -> type:
    module, _, attribute = str(path).partition(":")
    if not (isinstance(path, str) and module and attribute):
        raise InputError(f'class must be written "module:Class", not {path!r}')
    try:
        found = getattr(import_module(module), attribute, None)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {module}: {error}. Install it, or put it on PYTHONPATH") from None
    except Exception as error:
        raise InputError(f"importing {module} raised {type(error).__name__}: {error}") from None
    if not isinstance(found, type):
        raise InputError(f"{module} has no class {attribute}")
    return found


def _construct(cls: type, arguments: dict[str, Any]) -> Any:
    arguments = {key: _argument(value) for key, value in arguments.items()}
    if "seed" in inspect.signature(cls).parameters:  # a model is rebuilt after a restart, and must not differ
        arguments.setdefault("seed", 0)
    return cls(**arguments)


def _argument(value: Any) -> Any:
    """A table with a `class` of its own is an object too, such as the detector inside a filter."""
    if isinstance(value, dict) and "class" in value:
        return _construct(_find(value["class"]), {key: v for key, v in value.items() if key != "class"})
    return [_argument(item) for item in value] if isinstance(value, list) else value
