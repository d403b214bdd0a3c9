"""Tells the user why the first run after an install is slow."""

import sys
from collections.abc import Callable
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
