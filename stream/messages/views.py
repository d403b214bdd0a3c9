"""What the workers tell the console and the commands about a meter, a group and themselves.

These travel as JSON on internal topics. docs/console.md describes the objects that users see.
"""

from datetime import date
from typing import Literal

from msgspec import Struct

from stream.messages.alerts import Alert, CaseEvent, Series, Verdict

State = Literal["case", "normal", "learning", "not-judged"]
STATES: tuple[State, ...] = ("case", "normal", "learning", "not-judged")
Registered = dict[str, str | float | bool]  # a registry entry's fields that are set


class Band(Struct):
    """The 10th, 50th and 90th percentile."""

    low: Series
    median: Series
    high: Series


class Scores(Struct):
    detector: str
    score: Series
    limit: Series


class Member(Struct, kw_only=True):
    """A meter in a list of meters."""

    meter: str
    state: State
    balance: bool = False
    recent: float | None = None  # mean day of the last week
    usual: float | None = None  # mean day of the four weeks before


class ChannelView(Struct, kw_only=True):
    """One series of a meter. Daily series run from `first_day` to `last_day`."""

    channel: str
    unit: str
    group: str
    timezone: str
    state: State
    reason: str
    first_day: date
    last_day: date
    observed: Series
    expected: Series
    readings: list[Series]  # by day, then by slot
    daily_totals: int = 0  # days on which it sent only a total, which is spread evenly over the slots
    depth: Series
    baseline: Series
    peers: list[Member]
    peer_range: Band
    scores: list[Scores]
    verdicts: list[Verdict]
    cases: list[Alert]
    events: list[CaseEvent]


class MeterView(Struct, kw_only=True):
    meter: str
    state: State
    reason: str
    last_day: date | None
    group: str | None
    registry: Registered
    events: list[CaseEvent]
    cases: list[Alert]
    channels: list[ChannelView]


class Balance(Struct):
    """By day: the feeder meter, the meters behind it, and what they should have recorded after losses."""

    supplied: Series
    recorded: Series
    expected: Series


class CohortView(Struct, kw_only=True):
    """One channel of a group, or one part of it where the group is split."""

    channel: str
    unit: str
    first_day: date
    last_day: date
    states: dict[State, int]
    total: Series
    baseline: Band  # of the members' days
    typical_day: Band  # of the members' last week, by slot
    balance: Balance | None
    event_days: list[date]
    members: list[Member]  # feeder meters, then those with a case, then the largest falls
    cases: list[Alert]


class GroupView(Struct, kw_only=True):
    group: str
    last_day: date
    channels: list[CohortView]


class SeriesCount(Struct, frozen=True):
    channel: str
    state: State
    reason: str
    count: int


class PartitionStatus(Struct, kw_only=True):
    last_day: date | None
    slowest_day: date | None  # of the cohort that is furthest behind
    counts: list[SeriesCount]


class Rejects(Struct, kw_only=True):
    last_24_hours: int
    share: float | None  # of the messages of those hours
    causes: dict[str, int]  # among the latest


class PipelineStatus(Struct, kw_only=True):
    series: int
    last_day: date | None
    slowest_day: date | None
    meters: dict[State, int]
    reasons: list[SeriesCount]
    workers: int | None = None  # None where there is no Kafka, as for all below
    backlog: int | None = None
    backlog_by_topic: dict[str, int] = {}
    rejects: int | None = None
    recent_rejects: Rejects | None = None
    problems: list[str] = []


class Question(Struct, kw_only=True):
    id: str = ""
    about: Literal["meter", "group", "registry", "search"]
    names: list[str]  # one id; for `registry` several; for `search` the words


class Answer(Struct, kw_only=True):
    """One worker's part of the answer."""

    id: str = ""
    partitions: list[int] = []  # those that it speaks for
    of: int = 1  # how many there are
    registry: dict[str, Registered] = {}  # by meter, for each that is known
    sends: list[str] = []  # the channels on which the meter has sent readings
    successor: str | None = None  # the meter that it was exchanged for
    channels: list[ChannelView] = []
    cohorts: list[CohortView] = []
    groups: list[str] = []
    error: str | None = None
