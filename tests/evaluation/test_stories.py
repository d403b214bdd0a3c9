import json

import numpy as np
import pytest

from stream.cli.main import main
from stream.demo.fleet import make_fleet
from stream.evaluation.fleet import Series
from stream.evaluation.stories import STORIES, Home, Told, summarise
from stream.messages.internal import MeterDay


def planted(name, seed=0):
    rng = np.random.default_rng(seed)
    series = Series(MeterDay("M1", "import", "g", 0, b""), 739_000, rng.uniform(0.2, 1, (60, 24)))
    sun = np.tile(np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0), (60, 1))
    home = Home("M1", series, 30, 2 * series.days, sun, rng)
    STORIES[name](home)
    return home


@pytest.mark.parametrize(
    ("name", "share"),
    [("exchange", 1), ("cover-then-30-percent-loss", 0.7), ("new-meter-reads-40-percent", 0.4)],
)
def test_a_story_hides_what_its_name_says(name, share):
    home = planted(name)
    recorded = np.nansum([series.days for series in home.changed.values()], axis=0)
    assert (recorded[:30] == home.series.days[:30]).all()
    assert recorded[30:].sum() == pytest.approx(share * home.series.days[30:].sum(), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_solar_home_hides_its_load_and_not_its_roof(seed):
    home = planted("solar-home-hides-65-percent", seed)
    nights = home.changed["M1", "import"].days[:, :5] / home.series.days[:, :5]
    assert (nights[:30].mean(), nights[30:].mean()) == pytest.approx((1, 0.35), abs=0.01)
    assert not home.events


def test_a_fault_must_be_found_in_time_but_a_false_visit_always_counts():
    told = [
        Told(name, days, days) for name in ("move", "new-meter-reads-40-percent") for days in (3, 50, None)
    ]
    figures = summarise(told)["stories"]
    assert [figures[name]["inspect"] for name in ("move", "new-meter-reads-40-percent")] == [2, 1]


def test_the_command_plants_every_story(tmp_path, capsys):
    readings, _ = make_fleet(feeders=1, homes=17, inverters=0, days=50).write(tmp_path)
    assert (
        main(["evaluate", str(readings), "--stories", "--rounds", "1", "--detectors", "peers", "--json"]) == 0
    )
    figures = json.loads(capsys.readouterr().out)["stories"]
    assert list(figures) == list(STORIES) and all(found["planted"] for found in figures.values())
    assert figures["new-meter-reads-40-percent"]["inspect"] == 1
