import random
import re
from pathlib import Path

import numpy as np
import pytest

from stream.cli.main import main
from stream.detectors.base import Detector
from stream.detectors.registry import build
from stream.errors import InputError
from stream.settings import Settings
from tests.detectors.groups import homes
from tests.driving import FIRST_DAY, drive

HERE = "tests.detectors.plugins.test_plugins"
LOF = {"class": "river.anomaly:LocalOutlierFactor", "arguments": {"n_neighbors": 5}}


class Highest:
    def learn_one(self, x):
        pass

    def score_one(self, x):
        return max(x.values())


class Fussy(Highest):
    def score_one(self, x):
        return max(x.values()) if max(x.values()) < 3 else 1 / 0


class Unseeded(Highest):
    def score_one(self, x):
        return random.random()


class Idle(Detector):
    pass


def tampered():
    curves = homes(2, 56)
    curves[1, 38:] *= 6
    return curves


@pytest.mark.parametrize(
    "given",
    [
        LOF,
        {"class": "river.anomaly:GaussianScorer", "arguments": {"grace_period": 5}},
        {"class": "river.anomaly:StandardAbsoluteDeviation"},
        {
            "class": "river.anomaly:ThresholdFilter",
            "arguments": {"threshold": 99, "anomaly_detector": {"class": LOF["class"], "n_neighbors": 3}},
        },
        {"class": "stream.river:Depth", "arguments": {"min_days": 5}},
        {"class": f"{HERE}:Highest", "features": "slots", "threshold": 2},
    ],
    ids=lambda given: given["class"],
)
def test_river_style_detectors_find_a_lasting_change(given):
    [finding] = drive("mine", tampered(), kind="high-consumption", **given)[0][-1]
    assert (finding.row, finding.kind) == (1, "high-consumption")
    assert 36 <= finding.since - FIRST_DAY <= 38
    assert finding.score > finding.threshold


def test_a_failure_on_one_meter_is_an_abstention_and_is_logged_once(caplog):
    verdicts, _, _ = drive("mine", tampered(), **{"class": f"{HERE}:Fussy"})
    assert [(verdict.reason, verdict.rows.tolist()) for verdict in verdicts[40]] == [("plug-in failed", [1])]
    assert caplog.text.count("ZeroDivisionError") == 1


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"class": "river.anomaly.LODA"}, '"module:Class"'),
        ({"class": 3}, '"module:Class"'),
        ({"class": "absent_module:Model"}, "PYTHONPATH"),
        ({"class": "river.anomaly:Absent"}, "has no class Absent"),
        ({"class": "collections:Counter"}, "lacks `learn_one`"),
        ({**LOF, "arguments": {"neighbours": 3}}, "TypeError.*neighbours"),
        ({**LOF, "n_neighbors": 3}, "unknown field `n_neighbors`"),
        ({"class": f"{HERE}:Unseeded"}, "fixed seed"),
        ({"class": f"{HERE}:Idle"}, "must define `judge`"),
    ],
)
def test_wrong_settings_are_refused_at_the_start(given, cause):
    with pytest.raises(InputError, match=rf"\[parameters.mine\]: .*{cause}"):
        build("mine", Settings(parameters={"mine": given}))


def test_the_examples_of_the_manual(tmp_path, monkeypatch, capsys):
    manual = (Path(__file__).parents[3] / "docs/extending.md").read_text()
    with_river, own_detector = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(with_river, {})
    assert capsys.readouterr().out == "False True\n"

    (tmp_path / "night_load.py").write_text(own_detector)
    monkeypatch.syspath_prepend(tmp_path)
    times = np.datetime64("2024-01-01T00:00") + np.arange(56 * 48) * np.timedelta64(30, "m")
    rows = [
        f"M{meter},{time}Z,{value:.3f}"
        for meter, curves in enumerate(tampered() * 3)
        for time, value in zip(times, curves.ravel(), strict=True)
    ]
    (tmp_path / "readings.csv").write_text("\n".join(["meter_id,timestamp,value", *rows]))
    plug_ins = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    for name, settings in zip(("lof", "night-load"), plug_ins, strict=True):
        (tmp_path / "ami.toml").write_text(settings)
        assert (
            main(["scan", str(tmp_path / "readings.csv"), "--config", str(tmp_path / "ami.toml"), "--json"])
            == 0
        )
        assert f'"detector":"{name}"' in capsys.readouterr().out
