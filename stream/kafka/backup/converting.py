"""Turns a backup into the state of a new deployment, without Kafka.

First the steps work off every message that was on its way, so that nothing lies between them. Then each
record goes to the partition, and takes the shape, that the new settings give it.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

from msgspec import structs

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.backup.file import BackupFile, Message
from stream.kafka.worker.steps.base import Context, Outgoing, Record, Step
from stream.kafka.worker.steps.intake import FeedbackStep, IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep, facts_of, inbox_of
from stream.kafka.worker.steps.write_back import PrefixedStore
from stream.messages.alerts import encode_alert
from stream.messages.registry import read_registry
from stream.pipeline.group_stage.storing.reshaping import reshape_cohorts
from stream.pipeline.meter_stage.reshaping import group_sent_to, reshape_meters
from stream.pipeline.routing import cohort_partition, meter_partition
from stream.pipeline.storage.store import MemoryStore, Store
from stream.settings import Rule, Settings

LARGEST_REJECTION = 900_000


def convert(backup: BackupFile, new: list[Store], settings: Settings) -> list[Outgoing]:
    """Fill the `new` partitions, using up `backup`. Returns the alerts and rejections that follow."""
    before = _with_shape(settings, backup.about.deployment.shape)
    old: list[Store] = [backup.state(number) for number in range(backup.about.partitions[topics.STATE])]
    outgoing = _work_off(backup, before, old)

    for kind, route in (
        (MeterStep, lambda item: meter_partition(item.meter, len(new))),
        (GroupStep, lambda item: cohort_partition(item, settings, len(new))),
    ):
        inboxes = [inbox_of(kind, store, len(old)) for store in old]
        clock = max((inbox.clock for inbox in inboxes if inbox.clock is not None), default=None)
        waiting: defaultdict[int, list[Any]] = defaultdict(list)
        for item in chain.from_iterable(inbox.unreleased() for inbox in inboxes):
            waiting[route(item)].append(item)
        for number, store in enumerate(new):
            inbox_of(kind, store, len(new)).start_with(clock, waiting[number])

    reshape_meters(_facts(MeterStep, old), _facts(MeterStep, new), settings)
    homes, alerts = reshape_cohorts(
        _facts(GroupStep, old),
        before,
        _facts(GroupStep, new),
        settings,
        clock or 0,
        partial(group_sent_to, _facts(MeterStep, new)),
    )
    _copy_feedback(old, new, homes)
    return outgoing + [Outgoing(topics.OUTLIERS, None, a.key.encode(), encode_alert(a)) for a in alerts]


def _with_shape(settings: Settings, shape: dict[str, Any]) -> Settings:
    if shape["slots"] != settings.slots:
        raise InputError(f"the backup has slots = {shape['slots']}, and that cannot be changed: set it back")
    rules = [structs.replace(rule, cohorts=None) for rule in settings.rules]
    rules += [Rule(group=group, channel=channel, cohorts=n) for group, channel, n in shape["rules.cohorts"]]
    return structs.replace(
        settings, window_days=shape["window_days"], cohorts=shape["cohorts"], rules=tuple(rules)
    )


def _work_off(backup: BackupFile, settings: Settings, stores: list[Store]) -> list[Outgoing]:
    registry = read_registry(settings.meters) if settings.meters else {}
    context = Context(settings, topics.TopicLayout(len(stores), LARGEST_REJECTION), registry=registry)
    public: list[Outgoing] = []

    def run(kind: type[Step], partition: int, store: Store) -> bool:
        pages = backup.messages(kind.topic, partition, kind.stored_input_position(store).position)
        if (first := next(pages, None)) is None:
            return False
        step = kind(context, partition, store)
        if isinstance(step, IntakeStep) and partition == 0:
            for number in range(backup.about.partitions[topics.METERS]):
                unread = backup.messages(topics.METERS, number, step.registry_position.offsets.get(number, 0))
                step.entries[number].extend(chain.from_iterable(unread))
        for page in chain([first], pages):
            for sent in step.run(deque[Record](page), float("inf")):
                if sent.topic in (topics.BY_METER, topics.BY_GROUP):
                    target = sent.partition or 0
                    receiver = MeterStep if sent.topic == topics.BY_METER else GroupStep
                    read = receiver.stored_input_position(stores[target])
                    offset = max(backup.end(sent.topic, target), read.position)
                    backup.add(sent.topic, Message(target, offset, 0, None, sent.value))
                elif not topics.is_internal(sent.topic) and kind is not FeedbackStep:
                    public.append(sent)
        step.flush()
        return True

    for partition in range(backup.about.partitions[topics.FEEDBACK]):
        run(FeedbackStep, partition, MemoryStore())  # the group steps know which of it they have had
    for kind in (IntakeStep, MeterStep, GroupStep):
        while sum(run(kind, partition, store) for partition, store in enumerate(stores)):
            pass  # a stage's partitions hand meters over to each other
    return public


def _facts(kind: type[Step], stores: Iterable[Store]) -> list[Store]:
    return [facts_of(kind, store) for store in stores]


def _copy_feedback(old: list[Store], new: list[Store], homes: dict[str, int]) -> None:
    """An outcome stays with its case. How far the feedback was read is the same on every partition."""
    for key, value in chain.from_iterable(_own(store, "outcome/") for store in old):
        _group_records(new[homes.get(key.removeprefix("outcome/"), 0)]).put(key, value)
    for store in new:
        for key, value in _own(old[0], "feedback/"):
            _group_records(store).put(key, value)


def _own(store: Store, prefix: str) -> Iterator[tuple[str, bytes]]:
    return _group_records(store).items(prefix)


def _group_records(store: Store) -> Store:
    return PrefixedStore(store, f"{GroupStep.stage}/")
