"""Answers a question from the stages of some partitions, and puts several such answers together."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice

from stream.messages.internal import MeterEntry
from stream.messages.views import Answer, Question, Registered
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.meter_stage.stage import MeterStage
from stream.pipeline.routing import meter_partition
from stream.pipeline.views.group import cohort_view
from stream.pipeline.views.meter import channel_view

MOST_FOUND = 25  # meters, and groups, that a search gives for each partition
MOST_COHORTS = 16  # of one group on one partition: more would not fit a message
_SETTINGS = ("group", "timezone", "multiplier", "balance", "left", "price")  # an entry's other fields


def answer(
    question: Question, meters: Mapping[int, MeterStage], groups: Iterable[GroupStage], partitions: int = 1
) -> Answer:
    """`meters` holds the meter stages by partition."""
    found = Answer(id=question.id, partitions=sorted(meters), of=partitions)
    cohorts = (cohort for stage in groups for cohort in stage.cohorts() if cohort.membership.rows)
    names, first = question.names, "".join(question.names[:1])
    if question.about == "group":
        found.cohorts = [
            *map(cohort_view, islice((c for c in cohorts if c.key.group == first), MOST_COHORTS))
        ]
        return found
    if question.about == "meter":
        found.channels = [
            channel_view(c, c.membership.rows[first]) for c in cohorts if first in c.membership.rows
        ]
    elif question.about == "search":
        words = names
        found.groups = best_matches({c.key.group: c.key.group for c in cohorts}, words)[:MOST_FOUND]
        names = [
            meter
            for number, stage in meters.items()
            for meter in _search(stage, words, number, partitions)[:MOST_FOUND]
        ]
    for meter in names:
        if stage := meters.get(meter_partition(meter, partitions)):
            entry, channels = stage.describe(meter)
            if entry or channels:
                found.registry[meter] = registered(entry) if entry else {}
            if question.about == "meter":
                found.sends, found.successor = channels, stage.successor(meter)
    return found


def merge(answers: Iterable[Answer]) -> Answer:
    whole = Answer()
    for part in answers:
        whole.partitions += part.partitions
        whole.registry |= part.registry
        whole.sends += part.sends
        whole.successor = whole.successor or part.successor
        whole.channels += part.channels
        whole.cohorts += part.cohorts
        whole.groups += part.groups
        whole.of, whole.error = part.of, whole.error or part.error
    return whole


def registered(entry: MeterEntry) -> Registered:
    """The entry's fields that are set."""
    unset = MeterEntry("")
    given = {name: getattr(entry, name) for name in _SETTINGS if getattr(entry, name) != getattr(unset, name)}
    return {**(entry.details or {}), **given}


def best_matches(texts: Mapping[str, str], words: list[str]) -> list[str]:
    """The ids whose text holds every word. If some hold the whole phrase, only those.

    >>> best_matches({"M1": "17 Mill Lane", "M2": "7 Mill Lane", "M3": "7 High St"}, ["7", "mill"])
    ['M2']
    """
    words = [word.casefold() for word in words]
    found = {
        name: text
        for name, given in texts.items()
        if all(map((text := given.casefold()).__contains__, words))
    }
    phrase = re.compile(r"(?<!\w)" + r"\W+".join(map(re.escape, words)) + r"(?!\w)")
    best = [name for name, text in found.items() if phrase.search(text)] or found
    return sorted(best, key=lambda name: (len(name), name))


def searchable(meter: str, registered: Mapping[str, object]) -> str:
    """A meter's id, address, account and further fields."""
    return " ".join([meter, *(str(value) for name, value in registered.items() if name not in _SETTINGS)])


def _search(stage: MeterStage, words: list[str], number: int, partitions: int) -> list[str]:
    own = (meter for meter in stage.known_meters() if meter_partition(meter, partitions) == number)
    entries = ((meter, stage.describe(meter)[0]) for meter in own)
    return best_matches(
        {meter: searchable(meter, (entry and entry.details) or {}) for meter, entry in entries}, words
    )
