"""Tells the user why the first run after an install is slow, and loads what an earlier run compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache

NOTICE = "compiling the detectors for this machine: that takes up to a minute, once after each install"


@cache
def announce_compiling(say: Callable[[str], object] | None = None) -> None:
    """Say so, on standard error by default, when numba first has to compile what its cache lacks."""
    from numba.core import event
    from tqdm import tqdm

    class Listener(event.Listener):
        said = False

        def on_start(self, _: event.Event) -> None:
            if not self.said:
                self.said = True
                say(NOTICE) if say else tqdm.write(NOTICE, file=sys.stderr)

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())


class _NotCompiled(BaseException):
    """No `Exception`, which numba would report as its own failure."""


def load_compiled(use_kernels: Callable[[], object]) -> None:
    """Call `use_kernels`, but stop at the first that numba's cache lacks: the run may never need it.

    Any error is left for the run itself to meet and report.
    """
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            raise _NotCompiled

        def on_end(self, _: event.Event) -> None:
            pass

    with suppress(_NotCompiled, Exception), event.install_listener("numba:compile", Listener()):
        use_kernels()
