"""Faults against real workers on a real broker. The tests run each briefly, and the fault run at length."""

import itertools
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import confluent_kafka
from msgspec import structs

from stream.kafka import topics
from stream.local_time import DAY
from stream.messages.alerts import encode_alert
from stream.messages.internal import Reading, Tick
from stream.messages.readings import encode_tick
from tests.broker import wait_for
from tests.kafka import fleet
from tests.kafka.worker.faulty_worker import POINTS, faulty
from tests.kafka.worker.steps.logs_in_memory import Pipeline, facts

STAGES = ("intake", "meter", "group")
POISON = (
    *(b"", b"\xff\xfe\x00", b"{", b"[1]", b"null", b"[" * 5000, b"<a><b></a>", b"100,NEM12\n300,x"),
    b'{"meter": "home-101", "time": "yesterday", "minutes": 30, "value": 1}',
    b'{"meter": "home-101", "time": "2024-10-01T00:00:00Z", "minutes": 0, "value": 1}',
    b'{"meter": "home-101", "time": "2024-10-01T00:00:00Z", "minutes": 30, "value": "lots"}',
    b'{"clock": "2199-01-01T00:00:00Z"}',
    random.Random(0).randbytes(900_000),
)


@dataclass(frozen=True)
class Undisturbed:
    days: list
    settings: object
    partitions: int
    alerts: list
    facts: dict

    @classmethod
    def of(cls, inputs, settings, partitions=3):
        alerts, pipeline = fleet.scan(inputs, settings), Pipeline(settings, partitions)
        assert len(alerts) >= 5
        pipeline.publish(inputs)
        return cls(fleet.by_day(inputs), settings, partitions, alerts, pipeline.drain().facts())


class Trial:
    """Feeds the fleet day by day, so that faults strike mid-stream."""

    def __init__(self, deployment, undisturbed, seed=0, rounds=1):
        self.deployment, self.rounds = deployment, rounds
        self.random, self.faults = random.Random(seed), 0
        self.start_with(undisturbed)
        deployment.send(topics.READINGS, [])
        options = {"enable.idempotence": True, "partitioner": "murmur2_random", "log_level": 0}
        self._producer = confluent_kafka.Producer(
            {"bootstrap.servers": deployment.settings.broker, **options}
        )

    def start_with(self, undisturbed):
        self.undisturbed, self._days = undisturbed, iter(undisturbed.days)
        self._flags = [*fleet.write_settings(self.deployment.folder, undisturbed.settings)]
        self._flags += ["--session-seconds", 2, "--commit-seconds", 0.5]

    def worker(self, fault=None, **options):
        if fault:
            options["program"] = faulty(fault)
        return self.deployment.worker(*self._flags, **options)

    def messages(self, days):
        for item in itertools.chain.from_iterable(days):
            if isinstance(item, Tick):
                yield from ((None, encode_tick(item), n) for n in range(self.undisturbed.partitions))
            else:
                yield item.meter.encode(), fleet.encode(item)

    def take(self, days=None):
        return list(self.messages(itertools.islice(self._days, days)))

    def feed(self, days=None):
        """Whether there was anything left."""
        messages = self.take(days)
        self.send(messages)
        return bool(messages)

    def send(self, messages):
        topic, failures = self.deployment.settings.topic(topics.READINGS), []
        for key, value, *partition in messages:
            self._producer.produce(topic, value, key, *partition, on_delivery=lambda e, _: failures.append(e))
        assert self._producer.flush(240) == 0 and not any(failures)

    @contextmanager
    def feeding(self, days):
        """Feed in the background. The block starts at a random moment of that."""
        with ThreadPoolExecutor(1) as feeder:
            fed = feeder.submit(lambda: [(self.feed(1), time.sleep(0.05)) for _ in range(days)])
            time.sleep(self.random.uniform(0.02, 0.05 * days + 0.4))
            yield
            fed.result()
        self.faults += 1

    def share(self, turns):
        """Days for each of `turns` faults in each round, after the first twenty."""
        return max(1, (len(self.undisturbed.days) - 20) // (turns * self.rounds))

    def facts(self):
        return facts({(r.partition, r.key.decode()): r.value for r in self.deployment.records(topics.STATE)})

    def check(self):
        """The same alerts, to the byte, and the same stored facts: a lost reading might change no alert."""
        self.feed()
        self.deployment.settle()
        alerts, expected = self.deployment.alerts(), self.undisturbed.alerts
        lost, extra = fleet.ids(expected) - fleet.ids(alerts), fleet.ids(alerts) - fleet.ids(expected)
        assert not lost and not extra, f"{len(lost)} alerts lost, {len(extra)} extra"
        by_id = {alert.id: alert for alert in expected}
        assert all(encode_alert(alert) == encode_alert(by_id[alert.id]) for alert in alerts)
        found, wanted = self.facts(), self.undisturbed.facts
        differing = [place for place in found.keys() | wanted.keys() if found.get(place) != wanted.get(place)]
        assert not differing, f"stored records differ: {sorted(differing)[:10]}"
        return alerts


def killed_at_each_point(trial):
    """Each point in one stage, or with more rounds in every stage."""
    stages = itertools.cycle(STAGES)
    planted = itertools.product(STAGES, POINTS) if trial.rounds > 1 else zip(stages, POINTS, strict=False)
    disk = trial.deployment.folder / "disk"
    trial.feed(20)
    for stage, point in planted:
        trial.feed(1)
        process = trial.worker(f"{stage}:{point}:SIGKILL", data_dir=disk, wait=False).process
        while True:
            trial.deployment.settle(unless=lambda process=process: process.poll() is not None)
            if process.poll() is not None:
                break
            assert trial.feed(3), f"{stage} never got to {point}"
        assert process.returncode == -signal.SIGKILL, trial.deployment.logs()
        trial.faults += 1
    trial.worker(data_dir=disk)


def killed_at_random(trial, calm_days=20):
    """Two workers. One is killed, and comes back with its disk or with an empty one."""
    workers = [trial.worker(wait=False), trial.worker()]
    trial.feed(calm_days)
    for turn in range(2 * trial.rounds):
        victim = workers.pop(trial.random.randrange(2)).wait_ready()
        with trial.feeding(trial.share(2)):
            victim.stop(signal.SIGKILL)
        workers.append(trial.worker(data_dir=victim.data_dir if turn % 2 else None))


def killed_during_a_history_load(trial):
    """Yesterday, and then the rest meter by meter. The workers are killed as it comes in and is judged."""
    calm = trial.undisturbed
    readings = [item for day in calm.days for item in day if not isinstance(item, Tick)]
    now = calm.days[-1][-1].time
    settings = structs.replace(calm.settings, history_rate=200)  # so that judging takes many ticks
    inputs = [
        *(r for r in readings if isinstance(r, Reading) and r.start > now - 2 * DAY),
        Tick(now, live=True),
    ]
    inputs += fleet.history_load(readings, now, seconds=200)
    pipeline = Pipeline(settings, calm.partitions)
    pipeline.publish(inputs)
    pipeline.drain()
    while any(pipeline.step(runner).is_busy for runner in pipeline.runners):
        inputs.append(Tick(inputs[-1].time + 5, live=True))
        pipeline.publish(inputs[-1:])
        pipeline.drain()
    alerts = pipeline.alerts()
    on_time = fleet.scan(fleet.in_time_order(readings, settings, now), settings)  # none of its events is late
    assert fleet.open_cases(alerts, "inspect") == fleet.open_cases(on_time, "inspect") != set()
    trial.start_with(Undisturbed(fleet.by_day(inputs), settings, calm.partitions, alerts, pipeline.facts()))
    killed_at_random(trial, calm_days=8)


def restarted_with_an_empty_disk(trial):
    worker = trial.worker()
    trial.feed(20)
    for _ in range(trial.rounds):
        with trial.feeding(trial.share(1) * 2 // 3):
            worker.stop(signal.SIGKILL)
        worker = trial.worker()


def joining_and_leaving(trial):
    workers = [trial.worker()]
    trial.feed(20)
    for _ in range(trial.rounds):
        workers.append(trial.worker(wait=False))
        wait_for(lambda: "joining" in workers[-1].log, "the new worker")
        with trial.feeding(trial.share(2)):
            workers[-1].wait_ready()
        with trial.feeding(trial.share(2)):
            assert workers.pop(trial.random.randrange(2)).stop() == 0


def paused_past_its_session(trial):
    """The others take over from a frozen worker, which then wakes up and tries to finish its commit."""
    trial.worker()
    trial.feed(20)
    for _ in range(trial.rounds):
        fault = f"meter:{trial.random.choice(('sent', 'state-sent'))}:SIGSTOP"
        sleeper = trial.worker(fault)
        with trial.feeding(trial.share(2)):
            trial.deployment.settle()
        trial.deployment.settle()
        assert trial.deployment.workers[0].metric("ami_partitions") == trial.undisturbed.partitions
        with trial.feeding(trial.share(2)):
            sleeper.process.send_signal(signal.SIGCONT)
        wait_for(lambda sleeper=sleeper: "going back to the last commit" in sleeper.log, "it to be shut out")
        assert sleeper.wait_ready().stop() == 0
        trial.faults -= 1  # freezing and waking are one


def broker_restarted(trial):
    workers, broker = [trial.worker(wait=False), trial.worker()], trial.deployment.broker
    trial.feed(20)
    for turn in range(trial.rounds):
        trial.deployment.settle()
        trial.feed(trial.share(1) * 2 // 3)
        time.sleep(trial.random.uniform(0, 0.7))
        broker.stop(signal.SIGTERM if turn % 2 else signal.SIGKILL)
        try:
            wait_for(lambda: "does not answer" in workers[0].get("/readyz")[1], "readiness to fail")
        finally:
            broker.start()
        trial.faults += 1
    for worker in workers:
        worker.wait_ready()


def leader_killed(trial):
    """Of three brokers, the one that leads the state, the group, the transactions or the readings."""
    deployment, brokers = trial.deployment, trial.deployment.broker.brokers
    named = deployment.settings.topic
    led = (named(topics.STATE), "__consumer_offsets", "__transaction_state", named(topics.READINGS))
    workers = [trial.worker(wait=False), trial.worker()]
    trial.feed(20)

    def partitions(*names):
        described = deployment.manage(lambda admin, _: admin.describe_topics(list(names)))
        return [partition for topic in described for partition in topic["partitions"]]

    for topic in itertools.islice(itertools.cycle(led), trial.rounds):
        wait_for(lambda: all(len(p["isr"]) == 3 for p in partitions(*led)), "every copy to catch up")
        victim = brokers[trial.random.choice(partitions(topic))["leader"]]
        try:
            with trial.feeding(trial.share(1) * 2 // 3):
                victim.stop(signal.SIGKILL)
            deployment.settle()  # on two brokers
        finally:
            victim.start()
    for worker in workers:
        worker.wait_ready()


def delivered_twice(trial):
    """Each day twice as it goes, and then the whole input again."""
    trial.worker()
    while day := trial.take(1):
        trial.send(day + day)
    later = Tick(0, 1)  # as from a second replay: it applies what came, and leaves the clock where it is
    trial.send(trial.messages([*trial.undisturbed.days, [later]]))
    trial.faults += 2


def foreign_keys_and_poison(trial):
    """librdkafka's hash, Java's and no key by turns, with unusable messages in between."""
    trial.worker()
    settings, poison = trial.deployment.settings, list(POISON)
    topic, producers = settings.topic(topics.READINGS), {}
    for partitioner in ("consistent_random", "murmur2_random", "fnv1a_random"):
        options = {"partitioner": partitioner, "enable.idempotence": True, "sticky.partitioning.linger.ms": 0}
        producers[partitioner] = confluent_kafka.Producer({"bootstrap.servers": settings.broker, **options})
    while day := trial.take(1):
        producer, keyed = trial.random.choice(list(producers.values())), trial.random.random() < 0.6
        if poison:
            day.insert(trial.random.randrange(len(day)), (b"home-101", poison.pop()))
        for key, value, *partition in day:
            producer.produce(topic, value, key if keyed else None, *partition)
        assert producer.flush(120) == 0
    trial.deployment.settle()
    assert sorted(trial.deployment.rejected_originals()) == sorted(POISON)
    trial.faults += len(POISON)


# These leave the broker alone, so they can share one and run side by side.
SCENARIOS = (
    killed_at_each_point,
    killed_at_random,
    killed_during_a_history_load,
    restarted_with_an_empty_disk,
    joining_and_leaving,
    paused_past_its_session,
    delivered_twice,
    foreign_keys_and_poison,
)
