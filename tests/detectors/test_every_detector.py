"""The checks that every detector must pass, built in or plugged in. There are no exemptions."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from stream.detectors.base import WHOLE_GROUP, Abstention, Finding
from stream.detectors.registry import BUILT_IN, build
from tests.detectors.groups import homes, inverters, voltages
from tests.driving import FIRST_DAY, drive, findings

PLUG_INS = {
    "forest": {
        "class": "river.anomaly:HalfSpaceTrees",
        "arguments": {"n_trees": 3, "height": 3, "window_size": 7},
    }
}
KINDS = {
    "under-registration", "bypass", "flat", "shape-change", "high-consumption", "evolution",
    "underperformance", "imbalance", "group-event", "data-quality",
}  # fmt: skip
METERS, DAYS, WINDOW = 12, 50, 42  # the ring wraps

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("name", [*BUILT_IN, *PLUG_INS])]


def run(name, curves, forget_on=(), unit="kWh"):
    """Drive the detector over `curves`, with a feeder meter in an extra last row, and check all it says."""
    parameters = PLUG_INS.get(name, {})
    _, window, detector = drive(name, with_feeder(curves)[:, :0], days=WINDOW, unit=unit, **parameters)
    window.is_balance[-1], verdicts = True, []
    for number, today in enumerate(with_feeder(curves).swapaxes(0, 1)):
        if number in forget_on:
            window.columns = {key: column for key, column in window.columns.items() if column.kind != "cache"}
            detector = build(name, detector.settings)
        verdicts.append(close_day(detector, window, FIRST_DAY + number, today))
    for series in detector.explain(window, 0).values():
        assert series.shape == (WINDOW,)
        assert not np.isinf(series).any()
    return verdicts, window, detector


def with_feeder(curves):
    return np.concatenate([curves, 1.03 * np.nansum(curves, axis=0, keepdims=True)]).astype(np.float32)


def close_day(detector, window, day, curves):
    arrival = window.advance(day, curves)
    position = window.position(day)
    window.minutes[:, position] = (window.known[:, position] > 0) * (1440 // window.slots)
    detector.observe(window, arrival)
    verdicts = list(detector.judge(window, window.members))
    check_verdicts(verdicts, window)
    return verdicts


def check_verdicts(verdicts, window):
    meters, today = len(window.meters), window.today
    for verdict in verdicts:
        if isinstance(verdict, Abstention):
            assert verdict.reason
            assert set(verdict.rows.tolist()) <= set(range(WHOLE_GROUP, meters))
            continue
        json.dumps(asdict(verdict), allow_nan=False)  # plain values, and all of them finite
        assert WHOLE_GROUP <= verdict.row < meters
        assert verdict.kind in KINDS
        assert FIRST_DAY <= verdict.since <= today
        assert 0 <= verdict.confidence <= 1
        assert verdict.summary.endswith(".")
        assert not {"nan", "inf"} & set(verdict.summary.lower().replace("%", " ").split())


def comparable(verdicts):
    return [v if isinstance(v, Finding) else (v.reason, v.rows.tolist()) for v in verdicts]


def accused(verdicts):
    """Data-quality findings aside, since broken data is what some of these histories are."""
    return {(v.row, v.kind) for v in verdicts if isinstance(v, Finding) and v.kind != "data-quality"}


def with_gaps(curves):
    rng = np.random.default_rng(1)
    curves[rng.random(curves.shape) < 0.03] = np.nan
    curves[rng.random(curves.shape[:2]) < 0.1] = np.nan
    curves[:, 33], curves[0], curves[1, 20:], curves[2, :40], curves[3, :, :20] = (np.nan,) * 5
    return curves


def with_faults(curves):
    curves[4, 36:] *= 0.1
    curves[5, 36:] = np.roll(curves[5, 36:], curves.shape[2] // 2, axis=1) * 5
    curves[6, 36:] = curves[6].mean()
    return curves


HARMLESS = {
    "constant": lambda: np.full((METERS, DAYS, 48), 0.4),
    "unequal constants": lambda: np.ones((METERS, DAYS, 48)) * 1.3 ** np.arange(METERS)[:, None, None],
    "all zero": lambda: np.zeros((METERS, DAYS, 48)),
    "silent": lambda: np.full((METERS, DAYS, 48), np.nan),
    "one day repeated": lambda: homes(METERS, 1).repeat(DAYS, axis=1),
    "negative": lambda: -homes(METERS, DAYS),
    "net of solar": lambda: homes(METERS, DAYS) - inverters(METERS, 1) / 20,
    "gappy": lambda: with_gaps(homes(METERS, DAYS)),
    "tiny": lambda: homes(METERS, DAYS) * 1e-9,
    "huge": lambda: homes(METERS, DAYS) * 1e9,
    "one member": lambda: homes(1, DAYS),
    "two members": lambda: homes(2, DAYS),
    "24 slots": lambda: homes(METERS, DAYS, 24),
    "96 slots": lambda: homes(METERS, DAYS, 96),
    "solar": lambda: inverters(METERS, DAYS),
    "volts": lambda: voltages(METERS, DAYS),
}


@pytest.mark.parametrize("history", HARMLESS)
def test_odd_but_harmless_histories_bring_no_flood(name, history):
    curves = HARMLESS[history]()
    verdicts, _, _ = run(name, curves, unit="V" if history == "volts" else "kWh")
    found = [finding for _, finding in findings(verdicts)]
    assert len(accused(found)) <= len(curves) // 10
    assert all(finding.severity == "watch" for finding in found if finding.kind != "data-quality")


@pytest.mark.parametrize("days", [1, 2, 5])
def test_without_history_it_says_so_and_does_not_guess(name, days):
    curves = homes(METERS, days)
    curves[0] *= 50
    verdicts, _, _ = run(name, curves)
    assert not findings(verdicts)
    abstains = any(isinstance(verdict, Abstention) and len(verdict.rows) for verdict in verdicts[-1])
    # Only a detector that accuses nobody with history either has nothing to abstain from.
    assert abstains or not accused(run(name, with_faults(homes(METERS, DAYS)))[0][-1])


def test_a_restart_changes_no_finding(name):
    curves = with_faults(with_gaps(homes(METERS, DAYS)))
    restarted, _, _ = run(name, curves, forget_on=(1, 20, 30, 41, 44, 47, 49))
    assert list(map(comparable, restarted)) == list(map(comparable, run(name, curves)[0]))


def test_judging_again_or_only_some_gives_the_same(name):
    verdicts, window, detector = run(name, with_faults(homes(METERS, DAYS)))
    assert comparable(detector.judge(window, window.members)) == comparable(verdicts[-1])
    assert accused(detector.judge(window, np.array([5]))) == {a for a in accused(verdicts[-1]) if a[0] == 5}
    assert not accused(detector.judge(window, window.members[:0]))


def test_corrected_readings_take_their_findings_away(name):
    right = homes(METERS, DAYS)
    _, window, detector = run(name, with_faults(right.copy()))
    rows = np.array([4, 5, 6, METERS])
    for number in range(36, DAYS):
        detector.observe(window, window.revise(FIRST_DAY + number, rows, with_feeder(right)[rows, number]))
    revised = list(detector.judge(window, rows[:-1]))
    check_verdicts(revised, window)
    assert accused(revised) == {a for a in accused(run(name, right)[0][-1]) if a[0] in rows}


def test_it_can_give_a_second_opinion_without_having_observed(name):
    _, window, detector = run(name, with_faults(homes(METERS, DAYS)))
    window.columns = {key: column for key, column in window.columns.items() if not key.startswith(name)}
    window.shared = {key: values for key, values in window.shared.items() if not key.startswith(name)}
    first, second = (list(build(name, detector.settings).judge(window, window.members)) for _ in range(2))
    check_verdicts(first, window)
    assert comparable(first) == comparable(second)


def test_members_may_leave_and_join(name):
    curves = homes(METERS, DAYS)
    _, window, detector = run(name, curves[:, :44])
    window.leave(0)
    window.leave(7)
    assert window.join(["new"]).tolist() == [0]
    curves[0] *= 9
    curves = np.concatenate([with_feeder(curves), curves[:1].astype(np.float32)])
    for number in range(44, DAYS):
        if number == 46:
            assert window.join(["newer", "newest"]).tolist() == [7, METERS + 1]
        verdicts = close_day(detector, window, FIRST_DAY + number, curves[:, number])
        assert not {row for row, _ in accused(verdicts)} & {0, 7, METERS + 1}
