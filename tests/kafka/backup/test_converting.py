"""A deployment that is frozen mid-stream goes on from its backup, in each new shape."""

import json
from contextlib import closing

import pytest
from msgspec import structs

from stream.errors import InputError
from stream.kafka import topics
from stream.kafka.backup.converting import convert
from stream.kafka.backup.file import About, BackupFile, Message
from stream.kafka.deployment import describe
from stream.kafka.settings import KafkaSettings
from stream.kafka.worker.steps.intake import IntakeStep
from stream.kafka.worker.steps.stages import GroupStep, MeterStep
from stream.messages.alerts import decode_alert
from stream.settings import Rule
from tests.kafka import fleet, stored_state
from tests.kafka.worker.steps.logs_in_memory import Pipeline

DAYS = fleet.by_day(fleet.inputs_with_events())
BEFORE = structs.replace(fleet.QUICK, window_days=48)  # as long as a day has slots, to catch a mix-up of axes


def feedback(pipeline, case, outcome):
    pipeline.append(topics.FEEDBACK, json.dumps({"case": case, "outcome": outcome}).encode())


def frozen_pipeline():
    """With a case closed by feedback, and something in each topic and inbox."""
    pipeline = Pipeline(BEFORE, 2)
    pipeline.publish(item for day in DAYS[:54] for item in day)
    feedback(pipeline, next(a.case for a in pipeline.drain().alerts() if a.meter), "confirmed")
    pipeline.drain().publish(DAYS[54] + DAYS[55] + DAYS[56][:-1])
    for runner, records in [((IntakeStep, 0), None), ((IntakeStep, 1), 25), ((MeterStep, 0), None)]:
        pipeline.run(runner, records)
        pipeline.commit(runner)
    return pipeline


def restored(pipeline, settings, partitions, folder):
    """The new pipeline, whose alerts start with all of the old one's."""
    new, before = Pipeline(settings, partitions), pipeline.context.settings
    with closing(BackupFile(folder / "backup")) as file:
        for number, store in enumerate(pipeline.committed):
            for key, value in store.records.items():
                file.state(number).put(key, value)
        for (topic, _), log in pipeline.logs.items():
            for record in filter(None, log):
                file.add(topic, Message(*record))
        counts = {topics.STATE: pipeline.partitions, topics.METERS: 1, topics.FEEDBACK: 1}
        file.finish(About(describe(KafkaSettings(), before, None), counts, 0))
        outgoing = convert(file, new.committed, settings)
    for topic in (topics.OUTLIERS, topics.FEEDBACK):
        for record in filter(None, pipeline.logs[topic, 0]):
            new.logs[topic, 0].append(record._replace(offset=len(new.logs[topic, 0])))
    for sent in outgoing:
        new.append(sent.topic, sent.value)
    new.time = pipeline.time + 1000
    return new


def go_on(pipeline):
    pipeline.publish([DAYS[56][-1], *(item for day in DAYS[57:] for item in day)])
    return pipeline.drain()


def summaries(pipeline):
    return [pipeline.step((GroupStep, number)).summary for number in range(pipeline.partitions)]


@pytest.fixture(scope="module")
def frozen():
    return frozen_pipeline()


@pytest.fixture(scope="module")
def undisturbed():
    return go_on(frozen_pipeline())


@pytest.mark.parametrize("partitions", [1, 2, 5])
def test_another_partition_count_changes_no_alert(frozen, undisturbed, partitions, tmp_path):
    pipeline = go_on(restored(frozen, BEFORE, partitions, tmp_path))
    assert fleet.ids(pipeline.alerts()) == fleet.ids(undisturbed.alerts())
    assert sum(summary.inspected["confirmed"] for summary in summaries(pipeline)) == 1
    facts = [{key: value for (_, key), value in run.facts().items()} for run in (pipeline, undisturbed)]
    assert facts[0] == facts[1]


@pytest.mark.parametrize(
    "change",
    [
        {"window_days": 70},
        {"window_days": 40},
        {"cohorts": 2},
        {"window_days": 60, "rules": (Rule(cohorts=3),)},
    ],
    ids=str,
)
def test_another_shape_keeps_history_cases_and_feedback(frozen, undisturbed, change, tmp_path):
    settings = structs.replace(BEFORE, **change)
    pipeline = restored(frozen, settings, 3, tmp_path)
    latest = {alert.case: alert for alert in pipeline.alerts()}
    running = {case for case, alert in latest.items() if alert.is_open and alert.meter}
    cohorts = [c for number in range(3) for c in pipeline.step((GroupStep, number)).groups.cohorts()]
    assert running and running <= {case.id for c in cohorts for case in c.cases.open.values()}
    assert sum(summary.inspected["confirmed"] for summary in summaries(pipeline)) == 1

    def curves(run):
        cohorts = [c for n in range(run.partitions) for c in run.step((GroupStep, n)).groups.cohorts()]
        days = min(settings.window_days, BEFORE.window_days)
        return {
            m: c.window.history(r)[-days:].tobytes() for c in cohorts for m, r in c.membership.rows.items()
        }

    assert curves(go_on(pipeline)) == curves(undisturbed)
    new = pipeline.alerts()[len(frozen.alerts()) :]
    assert all(alert.summary.endswith("explains this case.") for alert in new if alert.status == "withdrawn")
    assert not any(alert.outcome for alert in new)
    kept = {
        a.case: a for a in pipeline.alerts() if a.case in running and latest[a.case].severity == "inspect"
    }
    assert all(alert.is_open and alert.since == latest[case].since for case, alert in kept.items())
    assert not any(summary.awaiting_history for summary in summaries(pipeline))


def test_history_that_was_waiting_is_judged_in_the_new_shape(tmp_path):
    readings = [reading for reading in fleet.readings() if reading.group == "feeder-1"]
    now, old = readings[-1].start + 2 * 86_400, Pipeline(BEFORE, 2)
    load = list(fleet.history_load(readings, now, seconds=10))
    old.publish(load[:-12])
    settings = structs.replace(BEFORE, window_days=60)
    pipeline = restored(old.drain(), settings, 3, tmp_path)
    pipeline.publish(load[-12:])
    expected = fleet.scan(fleet.in_time_order(readings, settings, 2e9), settings)
    assert (
        fleet.open_cases(pipeline.drain().alerts(), "inspect")
        == fleet.open_cases(expected, "inspect")
        != set()
    )


@pytest.mark.parametrize("path", sorted(stored_state.FOLDER.glob("*.xz")), ids=lambda path: path.name)
def test_what_each_release_stored_can_be_reshaped(path, tmp_path):
    frozen = stored_state.load(path)
    settings = structs.replace(stored_state.SETTINGS, window_days=60)
    pipeline = restored(stored_state.thaw(frozen), settings, 3, tmp_path)
    series = [sum(s.series for s in summaries(p)) for p in (pipeline, stored_state.thaw(frozen).drain())]
    assert series[0] == series[1] >= frozen.series
    for case in frozen.open_cases:
        feedback(pipeline, case, "confirmed")
    alerts = [decode_alert(record.value) for record in pipeline.drain().logs[topics.OUTLIERS, 0]]
    assert {alert.case for alert in alerts if alert.outcome} == frozen.open_cases.keys()


def test_slots_cannot_be_changed(frozen, tmp_path):
    with pytest.raises(InputError, match="slots = 48, and that cannot be changed"):
        restored(frozen, structs.replace(BEFORE, slots=24), 2, tmp_path)


@pytest.mark.parametrize("content", [b"", b"meter,time,value\n" * 100, None], ids=["empty", "text", "absent"])
def test_another_file_is_named(content, tmp_path):
    if content is not None:
        (tmp_path / "given").write_bytes(content)
    with pytest.raises(InputError, match="given is not a file that `ami-stream backup` wrote"):
        BackupFile.copy_of(tmp_path / "given", tmp_path / "copy")
