"""`ami-stream` with a fault planted: python -m tests.kafka.worker.faulty_worker FAULT worker ...

FAULT is STAGE:POINT:SIGNAL, and the worker sends itself the signal when that stage first gets to that point.
With `stuck` its group stage takes no input.
Or it is `error`, a bug in the group stage; `crash`, one inside Faust; or `stall`, a recovery that hangs.
With `stop-in-rebalance` it gets SIGTERM during its second rebalance, which then never ends.
With `hasty` its housekeeping comes round at once, and its local copies go stale in five seconds.
With `refused` Kafka seems to refuse its producers at every rebalance.
"""

import asyncio
import os
import signal
import sys
from contextvars import ContextVar

from aiokafka import AIOKafkaProducer, errors

from stream.cli.main import main
from stream.kafka import topics
from stream.kafka.worker import housekeeping
from stream.kafka.worker.faust_consumer import Consumer
from stream.kafka.worker.partition_owner import PartitionOwner
from stream.kafka.worker.step_runner import StepRunner
from stream.pipeline.group_stage import stage as group_stage

POINTS = ("read", "computed", "half-sent", "sent", "state-sent", "state-committed", "state-stored")


def faulty(fault):
    """The program to start such a worker with."""
    return sys.executable, "-m", "tests.kafka.worker.faulty_worker", fault


def plant(stage, point, name):
    committing, armed = ContextVar("committing", default=None), [True]
    run_slice, deliver, commit, report = (
        StepRunner._run_slice,
        StepRunner._deliver,
        StepRunner.commit,
        StepRunner._report,
    )
    commit_transaction = AIOKafkaProducer.commit_transaction

    def reach(runner, here):
        if runner and (runner.step.stage, here) == (stage, point) and armed:
            armed.clear()
            os.kill(os.getpid(), signal.Signals[name])

    async def faulty_run_slice(runner, records):
        reach(runner, "read")
        await run_slice(runner, records)

    async def faulty_deliver(runner, outgoing):
        if all(message.topic in (topics.CURRENT, topics.STATUS) for message in outgoing):
            await deliver(runner, outgoing)  # the faults are for alerts and batches
            return
        half = (len(outgoing) + 1) // 2
        for here, part in (("computed", []), ("half-sent", outgoing[:half]), ("sent", outgoing[half:])):
            await deliver(runner, part)
            reach(runner, here)

    async def faulty_commit(runner):
        token = committing.set(runner)
        try:
            await commit(runner)
        finally:
            committing.reset(token)

    async def faulty_commit_transaction(producer):
        reach(committing.get(), "state-sent")
        await commit_transaction(producer)
        reach(committing.get(), "state-committed")

    async def faulty_report(runner):
        reach(committing.get(), "state-stored")
        await report(runner)

    StepRunner._run_slice, StepRunner._deliver = faulty_run_slice, faulty_deliver
    StepRunner.commit, StepRunner._report = faulty_commit, faulty_report
    AIOKafkaProducer.commit_transaction = faulty_commit_transaction


def plant_stuck():
    process = StepRunner.process

    async def process_others(runner, batch):
        if runner.step.stage != "group":
            await process(runner, batch)

    StepRunner.process = process_others


def plant_error():
    advance = group_stage.GroupStage.advance

    def faulty_advance(stage, *args, **kwargs):
        if alerts := advance(stage, *args, **kwargs):
            raise ZeroDivisionError("a planted bug")
        return alerts

    group_stage.GroupStage.advance = faulty_advance


def plant_stall():
    async def never_placed(consumer, partitions):
        pass

    Consumer.seek_wait = never_placed


def plant_crash():
    def no_message(consumer, batch):
        raise ZeroDivisionError("a planted crash")

    Consumer._message = no_message


def plant_stop_in_rebalance():
    take_over = PartitionOwner.take_over

    async def take_over_and_stop(owner, assigned):
        await take_over(owner, assigned)
        if owner.activity.rebalances == 2:
            os.kill(os.getpid(), signal.SIGTERM)
            await asyncio.Event().wait()

    PartitionOwner.take_over = take_over_and_stop


def plant_refusal():
    async def refuse(owner):
        raise errors.PolicyViolationError

    PartitionOwner._start_producers = refuse


def plant_haste():
    housekeeping.ROUND_SECONDS, topics.TOMBSTONE_SECONDS = 0.3, 10


if __name__ == "__main__":
    fault = sys.argv[1]
    group_stage.warm_up = group_stage.check  # saves seconds on each of many starts
    named = {
        "error": plant_error,
        "stall": plant_stall,
        "crash": plant_crash,
        "stop-in-rebalance": plant_stop_in_rebalance,
        "hasty": plant_haste,
        "refused": plant_refusal,
        "stuck": plant_stuck,
    }
    named.get(fault, lambda: plant(*fault.split(":")))()
    sys.exit(main(sys.argv[2:]))
