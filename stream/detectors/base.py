"""What a detector is, and what it returns."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream.detectors.stack import Stack
from stream.detectors.window import Arrival, Rows, Window
from stream.settings import Settings

WHOLE_GROUP = -1  # the row of a finding about the group


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    """As of today, a detector's rule has fired and persisted. It is repeated daily while it holds."""

    row: int
    kind: str
    score: float
    threshold: float
    since: int  # ordinal of the estimated onset
    summary: str  # one plain sentence, without the meter's id
    severity: Literal["watch", "inspect"] = "watch"
    confidence: float = 0.3  # 0 to 1
    odds: float | None = None  # that a visit finds something, if 1 meter in 100 starts stealing each year
    expected: float | None = None  # from `since` to today; left out, the pipeline estimates both
    observed: float | None = None
    details: dict[str, Any] = field(default_factory=dict)  # plain JSON values


@dataclass(frozen=True, slots=True)
class Abstention:
    """A detector cannot judge these members today. Their cases neither open nor resolve because of it."""

    rows: Rows
    reason: str  # one of a few fixed phrases, since it becomes a metric label: "too little history"


@dataclass(frozen=True, slots=True)
class NewNormal:
    """A member's change has lasted and is accepted: the case that this detector leads ends today."""

    row: int
    summary: str


Statement = Finding | Abstention | NewNormal


class InGroup(NamedTuple):
    """A verdict in the rows of one window of a stack."""

    place: int
    verdict: Statement


class NoParameters(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Detector:
    """One instance serves one window, and holds no state of its own: that lives in the window's arrays.

    The same window must give the same findings on every run, also after its caches were dropped.
    """

    name: ClassVar[str]
    Parameters: ClassVar[type[Struct]] = NoParameters
    judges_balance_meters: ClassVar[bool] = False
    # Where one of these is False, the pipeline abstains for the detector on such members.
    judges_daily_totals: ClassVar[bool] = False
    judges_explained_days: ClassVar[bool] = False  # an empty home, or one without a supply
    judges_solar_homes: ClassVar[bool] = True  # False leaves them to `peers`, where that runs
    # What `explain` may give. Naming fewer spares it the calls that want only the others.
    explains: ClassVar[tuple[str, ...]] = ("expected", "depth", "baseline", "score", "limit")

    def __init__(self, parameters: Any, settings: Settings) -> None:
        self.parameters, self.settings = parameters, settings

    def catch_up(self, window: Window) -> bool:
        """Called on a window that was read from storage, where an earlier release or other settings left it.

        May work out its missing arrays for any past day. Returns True if it did, so that they are stored.
        """
        return False

    def observe(self, window: Window, arrival: Arrival) -> None:
        """Take in one new or revised day. Not called where the detector only gives second opinions."""

    def judge(self, window: Window, rows: Rows) -> Iterable[Finding | Abstention | NewNormal]:
        """Judge `rows` as of `window.today`. After a revision it is called again, on the same day."""
        raise NotImplementedError

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating[Any]]]:
        """Daily series for charts, oldest first, under any of the names in `explains`.

        It is also called when someone looks at a meter, so it must change nothing.
        """
        return {}


class StackDetector(Detector):
    """Works on many small groups at once. The built-in detectors do; one instance then serves them all."""

    def observe_stack(self, stack: Stack, arrival: Arrival) -> None:
        """As `observe`."""

    def judge_stack(self, stack: Stack, rows: Rows) -> Iterable[Statement | InGroup]:
        """As `judge`, for sorted `rows`. What is said of a whole group must be an `InGroup`."""
        raise NotImplementedError

    def observe(self, window: Window, arrival: Arrival) -> None:
        self.observe_stack(Stack([window]), arrival)

    def judge(self, window: Window, rows: Rows) -> Iterator[Statement]:
        for said in self.judge_stack(Stack([window]), rows):
            yield said.verdict if isinstance(said, InGroup) else said


def group_by_group(
    stack: Stack, rows: Rows, judge: Callable[[Window, Rows], Iterable[Statement]]
) -> Iterator[InGroup]:
    """Ask `judge` about each group that has some of `rows`."""
    for place, part in stack.split(rows) if len(rows) else ():
        if part.stop > part.start:
            for verdict in judge(stack.windows[place], rows[part] - stack.starts[place]):
                yield InGroup(place, verdict)
