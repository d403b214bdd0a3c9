from tests.readers.fuzzing import seeds, try_one


def test_the_undamaged_files_are_read(files):
    assert all(files.read(data, timezone="Europe/Berlin").content() for data in seeds())


def test_damaged_files_are_read_or_refused(tmp_path):
    outcomes = [try_one(seed, tmp_path) for seed in range(500)]
    assert 100 < sum(outcomes) < 450
