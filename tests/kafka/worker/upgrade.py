"""The fault run's upgrade from an earlier release, with workers killed before, during and after it.

Each release detects differently, so the alerts to expect are those of an undisturbed upgrade on the same day.
"""

import asyncio
import io
import signal
import subprocess
import tarfile
from dataclasses import replace
from datetime import timedelta

from stream.kafka import factory
from stream.messages.internal import Feedback
from tests.broker import ROOT, Deployment, wait_for
from tests.kafka.worker.fault_injection import Trial

KEPT = ("ami_series", "ami_open_cases", "ami_inspected_cases")


def unpack_release(commit, folder):
    archive = subprocess.run(
        ["git", "archive", commit, "stream"], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
    return folder


def upgraded(trial, old_release):
    deployment = trial.deployment
    with Deployment(
        deployment.broker, deployment.folder / "calm", partitions=trial.undisturbed.partitions
    ) as calm:
        twin = Trial(calm, trial.undisturbed, rounds=0)
        _upgrade(twin, old_release)
        trial.undisturbed = replace(trial.undisturbed, alerts=_once_each(calm), facts=twin.facts())
    _upgrade(trial, old_release)


def _upgrade(trial, old_release):
    """With `rounds` kills, half under each release."""
    deployment, days, kills = trial.deployment, len(trial.undisturbed.days), trial.rounds // 2
    before, disk = days * 5 // 6, deployment.folder / "disk"

    def feed_with_kills(worker, count, **options):
        for turn in range(kills):
            with trial.feeding(count // (kills + 1)):
                worker.stop(signal.SIGKILL)
            worker = trial.worker(data_dir=disk if turn % 2 else None, **options)
        trial.feed(count - kills * (count // (kills + 1)))
        deployment.settle()
        return worker

    old = feed_with_kills(trial.worker(data_dir=disk, root=old_release), before, root=old_release)
    explained, *still_open = sorted(_open_cases(deployment).values(), key=lambda alert: alert.case)
    _close(deployment, explained, "explained")
    wait_for(lambda: old.metric("ami_inspected_cases") == 1, "the feedback to be committed")
    next_day = trial.take(1)
    half = len(next_day) // 2
    trial.send(next_day[:half])  # these wait for their tick in the old release's format
    deployment.settle()
    counts, old_alerts = [old.metric(name) for name in KEPT], _once_each(deployment)
    old.stop(signal.SIGKILL if kills else signal.SIGTERM)

    new = trial.worker(kills and "group:state-sent:SIGKILL", data_dir=disk)
    assert [new.metric(name) for name in KEPT] == counts
    trial.send(next_day[half:])
    if kills:  # in its first commit
        assert new.process.wait(240) == -signal.SIGKILL
        new, trial.faults = trial.worker(data_dir=disk), trial.faults + 2
    deployment.settle()
    now_open = _open_cases(deployment)
    confirmed = next(alert for alert in still_open if alert.case in now_open)
    _close(deployment, confirmed, "confirmed")
    new = feed_with_kills(new, days - before - 1)
    assert new.metric("ami_inspected_cases") == 2
    later = [alert for alert in _once_each(deployment) if alert not in old_alerts]
    assert not any(alert.case == explained.case for alert in later)
    _check_cases_go_on(still_open, later, _open_cases(deployment))


def _check_cases_go_on(still_open, later, open_at_end):
    """Under the same id, from the next revision, and with the days that the old release had stored."""
    compared = 0
    for last in still_open:
        revisions = [alert for alert in later if alert.case == last.case]
        assert revisions or last.case in open_at_end
        assert [alert.revision - last.revision for alert in revisions] == list(range(1, len(revisions) + 1))
        if charted := next((alert for alert in revisions if alert.evidence and last.evidence), None):
            old, new = _daily_use(last), _daily_use(charted)
            assert all(old[day] == new[day] for day in old.keys() & new.keys())
            compared += len(old.keys() & new.keys())
    assert compared >= 30


def _daily_use(alert):
    return {alert.evidence.first_day + timedelta(n): use for n, use in enumerate(alert.evidence.observed)}


def _once_each(deployment):
    return list({alert.id: alert for alert in deployment.alerts()}.values())


def _open_cases(deployment):
    latest = {alert.case: alert for alert in sorted(deployment.alerts(), key=lambda alert: alert.revision)}
    return {case: alert for case, alert in latest.items() if alert.is_open}


def _close(deployment, alert, outcome):
    asyncio.run(factory.send_feedback(deployment.settings, Feedback(alert.case, outcome)))
    wait_for(lambda: alert.case not in _open_cases(deployment), "the feedback to close the case")
    deployment.settle()
