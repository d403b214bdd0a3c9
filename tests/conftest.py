import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and export files, which is not part of the project."""
    folder = Path(os.environ.get("AMI_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("real data is absent: set AMI_TEST_DATA to the folder that holds data/ and formats/")
    return folder


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A real Apache Kafka on loopback, shared by all tests: see tests/broker.py."""
    from tests.broker import Broker
    from tests.tools import tool

    tool("java")
    tool("mvn")
    with Broker(tmp_path_factory.mktemp("kafka")).running() as running:
        yield running


@pytest.fixture
def deployment(broker, tmp_path):
    """Topics of this test's own. Workers started on it are killed afterwards."""
    from tests.broker import Deployment

    with Deployment(broker, tmp_path / "deployment") as fresh:
        yield fresh


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "broker" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.kafka)
