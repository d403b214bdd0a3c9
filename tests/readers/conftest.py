import pytest

from tests.readers.reading import Files


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
