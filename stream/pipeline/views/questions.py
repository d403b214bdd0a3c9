"""Answers a question from the stages of some partitions, and puts several such answers together."""

from collections.abc import Iterable, Iterator, Mapping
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
        words = [word.casefold() for word in names]
        found.groups = sorted({c.key.group for c in cohorts if _holds(c.key.group, words)})[:MOST_FOUND]
        names = [
            meter
            for number, stage in meters.items()
            for meter in islice(_search(stage, words, number, partitions), MOST_FOUND)
        ]
    for meter in names:
        if stage := meters.get(meter_partition(meter, partitions)):
            entry, channels = stage.describe(meter)
            if entry or channels:
                found.registry[meter] = registered(entry) if entry else {}
            if question.about == "meter":
                found.sends = channels
    return found


def merge(answers: Iterable[Answer]) -> Answer:
    whole = Answer()
    for part in answers:
        whole.partitions += part.partitions
        whole.registry |= part.registry
        whole.sends += part.sends
        whole.channels += part.channels
        whole.cohorts += part.cohorts
        whole.groups += part.groups
        whole.of, whole.error = part.of, whole.error or part.error
    return whole


def registered(entry: MeterEntry) -> Registered:
    """The entry's fields that are set."""
    unset = MeterEntry("")
    names = ("group", "timezone", "multiplier", "balance", "left", "price")
    given = {name: getattr(entry, name) for name in names if getattr(entry, name) != getattr(unset, name)}
    return {**(entry.details or {}), **given}


def _search(stage: MeterStage, words: list[str], number: int, partitions: int) -> Iterator[str]:
    """The meters whose id, address, account and further fields hold every word between them."""
    found = []
    for meter in stage.known_meters():
        if meter_partition(meter, partitions) == number:
            entry = stage.describe(meter)[0]
            if _holds(" ".join([meter, *(entry.details or {}).values()]) if entry else meter, words):
                found.append(meter)
    return iter(sorted(found, key=lambda meter: (len(meter), meter)))  # an exact id comes first


def _holds(text: str, words: list[str]) -> bool:
    text = text.casefold()
    return all(word in text for word in words)
