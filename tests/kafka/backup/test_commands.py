from stream.kafka import topics
from stream.messages.internal import Tick
from stream.messages.readings import encode_tick
from tests.broker import Deployment
from tests.kafka import fleet


def send(deployment, days, partitions):
    messages = []
    for item in (item for day in days for item in day):
        if isinstance(item, Tick):
            messages += [(None, encode_tick(item), number) for number in range(partitions)]
        else:
            messages.append((item.meter.encode(), fleet.encode(item)))
    deployment.send(topics.READINGS, messages)


def test_a_backup_of_a_running_deployment_is_restored_in_place_and_elsewhere(broker, tmp_path):
    days, file, flags = (
        fleet.by_day(fleet.inputs_with_events()),
        tmp_path / "ami.backup",
        fleet.write_settings(tmp_path),
    )
    with Deployment(broker, tmp_path / "first", partitions=2) as first:
        worker = first.worker(*flags)
        send(first, days[:50], 2)
        first.settle()
        send(first, days[50:54], 2)
        first.run("backup", file)
        assert file.stat().st_mode & 0o077 == 0
        assert "stop them first" in first.run("restore", file, *flags, "--replace", status=2).stderr
        send(first, days[54:56], 2)
        assert worker.stop() == 0

        first.flags += ["--partitions", "3"]
        assert "partitions changes from 2 to 3" in first.run("restore", file, *flags, "--replace").stderr
        send(first, days[56:], 3)
        first.worker(*flags, data_dir=worker.data_dir)
        first.settle()
        assert fleet.ids(first.alerts()) == fleet.ids(fleet.scan(fleet.inputs_with_events()))

    with Deployment(broker, tmp_path / "second") as second:
        second.run("restore", file, *flags)
        assert fleet.ids(second.alerts()) == fleet.ids(fleet.scan(item for day in days[:54] for item in day))
        assert "--replace to delete its state" in second.run("restore", file, *flags, status=2).stderr
