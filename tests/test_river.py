from datetime import date, timedelta

import numpy as np
import pytest
from river import anomaly, base

import stream.river
from stream.errors import InputError
from stream.river import Depth, DtwLof, Saec
from tests.detectors.groups import homes
from tests.driving import drive

DAYS = homes(1, 46)[0]
every_model = pytest.mark.parametrize("cls", [getattr(stream.river, name) for name in stream.river.__all__])
pytestmark = pytest.mark.filterwarnings("error")


def taught(model, days=DAYS[:40]):
    for day in days:
        model.learn_one(day)
    return model


@every_model
def test_a_tampered_day_scores_above_usual_ones(cls):
    model = taught(cls())
    usual = [model.score_one(day) for day in DAYS[40:]]
    assert isinstance(model, base.AnomalyDetector)
    assert len(set(usual)) > 1 or cls is stream.river.Peers  # which scores only days that show a change
    assert model.score_one(DAYS[40] * 0.2) > max(usual)


@every_model
def test_scoring_changes_nothing_and_a_clone_starts_afresh(cls):
    model = cls(window_days=35, start=date(2024, 3, 1), country="GB")
    assert model.score_one(DAYS[0]) == 0
    for day in DAYS[:40]:
        model.score_one(day * 3)
        model.learn_one(day)
    assert model.clone().score_one(DAYS[40]) == 0
    assert model.score_one(DAYS[40] / 2) == taught(model.clone()).score_one(DAYS[40] / 2) > 0


@every_model
@pytest.mark.parametrize("slots", [24, 96])
@pytest.mark.parametrize("value", [0, 1, -1, np.nan])
def test_odd_histories_give_finite_scores(cls, slots, value):
    model = taught(cls(), np.full((32, slots), value))
    assert np.isfinite([model.score_one(np.full(slots, other)) for other in (value, 5)]).all()
    assert model.score_one({}) == 0


def test_a_day_may_be_a_sequence_or_keyed_by_slot_or_by_name():
    day = DAYS[40].copy()
    day[3] = np.nan
    expected = taught(Depth()).score_one(day)
    for key in (int, "slot {}".format):
        model = taught(Depth(), [{key(slot): value for slot, value in enumerate(d)} for d in DAYS[:40]])
        assert (
            model.score_one({key(slot): day[slot] for slot in reversed(range(48)) if slot != 3}) == expected
        )


def test_dtw_lof_gives_the_pipelines_score(monkeypatch):
    monkeypatch.setattr("stream.detectors.dtw_lof.refit_turn", lambda meter: 0)
    _, window, _ = drive("dtw-lof", DAYS[None, :41], variant="lsa")
    model = taught(DtwLof(start=date(2024, 1, 1), variant="lsa").clone())
    assert model.score_one(DAYS[40]) == window.daily("dtw-lof.score")[0, window.position(window.today)]


def test_it_works_inside_a_river_filter():
    guarded = anomaly.ThresholdFilter(taught(Saec()), threshold=1)
    assert [guarded.classify(guarded.score_one(day)) for day in (DAYS[40], DAYS[40] * 4)] == [False, True]


def weekly_days_with_a_spike():
    days = homes(1, 70)[0] * np.where(np.arange(70) % 7 >= 5, 2, 1)[:, None]
    days[50] *= 5
    return days


@pytest.mark.parametrize("scored_first", [True, False])
@pytest.mark.parametrize(
    "guard",
    [
        lambda model: anomaly.ThresholdFilter(model, threshold=1),
        lambda model: anomaly.QuantileFilter(model, q=0.9),
        lambda model: anomaly.ThresholdFilter(anomaly.ThresholdFilter(model, threshold=1), threshold=99),
    ],
)
def test_a_day_that_a_filter_drops_is_a_missing_day(guard, scored_first):
    days, start = weekly_days_with_a_spike(), date(2024, 1, 1)
    plain, guarded = taught(Saec(start=start), days[:40]), guard(taught(Saec(start=start), days[:40]))
    deciding = guarded.anomaly_detector if guarded.__dict__.get("threshold") == 99 else guarded
    dropped = []
    for number, day in enumerate(days[40:-1], 40):
        score = plain.score_one(day)
        assert not scored_first or guarded.score_one(day) == score
        dropped += [number] if deciding.classify(score) else []
        plain.learn_one({} if number in dropped else day)
        guarded.learn_one(day)
    assert 50 in dropped and len(dropped) < 8
    assert guarded.score_one(days[-1]) == plain.score_one(days[-1]) > 0


@pytest.mark.parametrize("gap", [3, 400])
def test_a_day_may_carry_its_date(gap):
    days, start = weekly_days_with_a_spike(), date(2024, 1, 1)
    numbers = [*range(30), *range(30 + gap, 70 + gap)]
    dated = [dict(enumerate(d), day=start + timedelta(n)) for d, n in zip(days, numbers, strict=True)]
    plain = taught(Saec(start=start), [*days[:30], *[{}] * gap, *days[30:-2], {}])
    assert taught(Saec(), dated[:-2]).score_one(dated[-1]) == plain.score_one(days[-1]) > 0


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda: taught(Depth(), [dict(enumerate(DAYS[0]), day=date(2024, 1, 1))] * 2), "is not after"),
        (lambda: Depth().learn_one({"day": "2024-01-01"}), "day must be a datetime.date"),
        (lambda: Depth(window_days=3), "window_days"),
        (lambda: Depth(start="2024-01-01"), "datetime.date"),
        (lambda: Saec(limits=3), "unknown field `limits`"),
        (lambda: Depth().learn_one([1, 2]), "24, 48 or 96 values, not 2"),
        (lambda: Depth().learn_one({"kWh": 1}), "24, 48 or 96 values, not 1"),
        (lambda: Depth().learn_one({}), "first day"),
        (lambda: taught(Depth(), DAYS[:1]).score_one(np.ones(24)), "48 values, not 24"),
        (lambda: taught(Depth(), DAYS[:1]).learn_one({48: 1}), "48 is not one of the slots 0 to 47"),
        (lambda: Depth().learn_one([1e39] * 24), "within"),
    ],
)
def test_refusals(act, cause):
    with pytest.raises(InputError, match=cause):
        act()
