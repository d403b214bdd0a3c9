"""What the served page and the report have in common."""

import posixpath
import re
from pathlib import Path

STATIC = Path(__file__).with_name("static")

# Each adds where its own script and style may come from. Trusted types rule out building HTML from text.
POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"

_STYLES = ("page.css", "cases/cases.css", "charts/charts.css", "pages/pages.css")
_IMPORT = re.compile(r'^import [^;]* from "([\w./-]+)";\n', re.MULTILINE)


def read(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def joined_styles() -> str:
    return "".join(map(read, _STYLES))


def joined_script(name: str, joined: set[str] | None = None) -> str:
    """A module after those that it imports, as one module, which loads far sooner than twenty.

    So top-level names must differ between files.
    """
    joined = set() if joined is None else joined
    if name in joined:
        return ""
    joined.add(name)
    source = read(name)
    needed = [posixpath.normpath(f"{name}/../{path}") for path in _IMPORT.findall(source)]
    return "".join(joined_script(other, joined) for other in needed) + _IMPORT.sub("", source)
