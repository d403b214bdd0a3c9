"""The formats. Each is a module of this package with two functions:

`recognises(head: bytes) -> bool` looks at a file's first bytes. `read(source, job)` adds the file's values to
`job.samples` and its events with `job.add_event`; or, where the file holds finished readings, yields them.
"""

from importlib import import_module
from types import ModuleType

DOCUMENTS = (  # a worker also accepts these as messages
    "nem12",
    "cmep",
    "mscons",
    "prime",
    "iec.green_button",
    "iec.cim",
)
FORMATS = (  # tried in this order
    *DOCUMENTS,
    "parquet",
    "xlsx",
    "xls",
    "json_lines",
    "delimited",
)


def format_of(head: bytes, among: tuple[str, ...] = FORMATS) -> ModuleType | None:
    modules = (import_module(f"stream.readers.formats.{name}") for name in among)
    return next((module for module in modules if module.recognises(head)), None)
