"""Fills a settings class from flags, then `AMI_*` variables, then a TOML file."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from stream.errors import InputError

S = TypeVar("S", bound=msgspec.Struct)

SECTIONS = ("kafka", "console", "alerts")  # TOML tables that configure a command, not detection


def resolve(cls: type[S], flags: Mapping[str, Any], section: str | None = None) -> S:
    """Build `cls`. A field `metrics_port` is read from that flag, `AMI_METRICS_PORT`, or the file."""
    document = _read_toml(flags.get("config") or os.environ.get("AMI_CONFIG"))
    values = (
        document.get(section, {}) if section else {k: v for k, v in document.items() if k not in SECTIONS}
    )
    if not isinstance(values, dict):
        raise InputError(f"settings: `{section}` must be a table, written [{section}]")
    fields = inspect.type_info(cls)
    assert isinstance(fields, inspect.StructType)
    for field in fields.fields:
        given = flags.get(field.name)
        if given is None:
            given = os.environ.get(f"AMI_{field.name.upper()}") or None
        if isinstance(given, str) and isinstance(field.type, inspect.VarTupleType):
            given = [part.strip() for part in given.split(",") if part.strip()]
        if given is not None:
            values[field.name] = given
    try:
        return msgspec.convert(values, cls, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"settings: {str(error).replace('$.', '')}") from None


def _read_toml(path: str | Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
