import argparse
import re
from pathlib import Path

import pytest

from stream.cli.options import detection_settings
from stream.detectors.registry import BUILT_IN, roles
from stream.errors import InputError
from stream.settings import Rule, Settings


def settings(tmp_path, toml="", **flags):
    (tmp_path / "ami.toml").write_text(toml)
    return detection_settings(argparse.Namespace(config=tmp_path / "ami.toml", **flags))


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("AMI_WINDOW_DAYS", "50")
    monkeypatch.setenv("AMI_LATE_DAYS", "5")
    given = settings(
        tmp_path, "window_days = 40\nlate_days = 4\nslots = 24\n[kafka]\nbroker = 'b'", window_days=60
    )
    assert (given.window_days, given.late_days, given.slots) == (60, 5, 24)


def test_later_rules_win_and_parameters_merge(tmp_path):
    toml = """
    parameters.balance = {technical_loss = 0.1, least_rise = 0.01}
    [[rules]]
    group = "rural-*"
    detectors = ["balance"]
    parameters.balance.technical_loss = 0.2
    [[rules]]
    channel = "voltage"
    detectors = ["evolution"]
    """
    given = settings(tmp_path, toml)
    assert given.for_group("rural-1", "import").parameters == {
        "balance": {"technical_loss": 0.2, "least_rise": 0.01}
    }
    assert given.for_group("rural-1", "voltage").detectors == ("evolution",)
    assert given.for_group("town", "import") == given


def test_the_detectors_flag_names_everything_that_runs(tmp_path):
    assert roles(settings(tmp_path, detectors="peers, quality")) == (["quality", "peers"], [], [])
    assert roles(settings(tmp_path, detectors="all")) == (
        list(BUILT_IN),
        ["dtw-lof", "fpca", "loci", "saec"],
        [],
    )


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("window_day = 40", "unknown field `window_day`"),
        ("window_days = 4", ">= 35 - at `window_days`"),
        ("timezone = 'London'", "unknown time zone 'London'"),
        ("window_days 40", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, toml, cause):
    with pytest.raises(InputError, match=cause):
        settings(tmp_path, toml)


def test_the_manual_lists_every_setting_and_its_example_loads(tmp_path):
    manual = (Path(__file__).parents[1] / "docs" / "settings.md").read_text()
    assert [
        name for name in Settings.__struct_fields__ + Rule.__struct_fields__ if f"`{name}`" not in manual
    ] == []
    from stream.pipeline.group_stage.stage import check

    example = settings(tmp_path, re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    check(example)
    assert example.rules
