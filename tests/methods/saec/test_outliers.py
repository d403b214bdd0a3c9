from datetime import date

import numpy as np
import pandas as pd
import pytest

from scripts.studies.papers import saec as paper
from stream.errors import InputError
from stream.methods import saec_outliers

MONDAY = date(2024, 1, 1)
WORKING = np.arange(364) % 7 < 5


def office(seed=0, slots=24, swing=0.4):
    """A year on a base load of 10, whose working hours are high in winter and low in summer."""
    rng, hours = np.random.default_rng(seed), np.arange(slots) * 24 / slots
    season = 1 + swing * np.cos(2 * np.pi * np.arange(364) / 364)
    busy = 30.0 * np.outer(season * WORKING, (hours >= 8) & (hours < 18))
    return 10 + busy * rng.normal(1, 0.03, busy.shape) + rng.normal(0, 0.2, busy.shape)


def test_saec_follows_the_papers_eleven_steps():
    curves = office()
    loads = curves[WORKING]
    base = np.percentile(loads, 1)
    weekly = pd.Series((loads - base).reshape(52, -1).mean(axis=1))
    centred = weekly.rolling(4).mean().rolling(2).mean().shift(-2).to_numpy()
    treated = saec_outliers(curves, MONDAY).treated
    index = ((loads - base) / (treated[WORKING] - base)).reshape(52, -1)
    np.testing.assert_allclose(index, index[:, :1] * np.ones_like(index), rtol=1e-6)
    assert index.mean() == pytest.approx(1)
    # The paper has no index for the first and last two weeks, which moves only the common divisor.
    np.testing.assert_allclose(index[2:-2, 0] / index[2, 0], centred[2:-2] / centred[2])
    np.testing.assert_allclose(treated[~WORKING], curves[~WORKING])


def test_the_rivals_follow_their_formulas():
    curves, times = office(), np.arange(364 * 24)

    def treated(treatment):
        return saec_outliers(curves, MONDAY, treatment=treatment).treated.ravel()

    assert (treated("none") == curves.ravel()).all()
    line = np.polyval(np.polyfit(times, curves.ravel(), 1), times)
    np.testing.assert_allclose(treated("detrend"), curves.ravel() - line, atol=1e-9)
    weekly = pd.Series(curves.reshape(52, -1).mean(axis=1))
    index = weekly / weekly.rolling(5, center=True, min_periods=1).mean()
    np.testing.assert_allclose(treated("seasonal-filter"), curves.ravel() / index.repeat(7 * 24))


def test_the_six_kinds_of_day_and_the_spread():
    _, results = paper.measure(office(), MONDAY, WORKING)
    *rivals, saec = results
    assert saec[3:].tolist() == [flagged for _, flagged in paper.KINDS.values()]
    for rival in rivals:
        assert saec[0] < rival[0] / 3
        assert rival[[3, 4, 7, 8]].tolist() == [False, False, True, True]  # kinds a, b, e and f


def test_the_script_reads_a_file(tmp_path, capsys):
    times = pd.date_range(MONDAY, periods=364 * 24, freq="h")
    pd.DataFrame({"meter_id": "B", "timestamp": times, "value": office().ravel()}).to_csv(tmp_path / "b.csv")
    assert paper.main([str(tmp_path / "b.csv"), "--country", ""]) == 0
    assert (
        "| building-years in which that spread is the least | 0% | 0% | 0% | 100% |"
        in capsys.readouterr().out
    )


@pytest.mark.parametrize("treatment", paper.TREATMENTS)
def test_names_the_intervals_and_gives_limits_in_the_curves_unit(treatment):
    curves = office(slots=96, swing=0)
    curves[100, 6:14] += 5
    curves[100, 40:52] -= 20
    curves[100, 92:] = curves[100, 92]
    curves[101, 20:23] += 50  # too brief
    found = saec_outliers(curves, MONDAY, treatment=treatment)
    assert np.flatnonzero(found.outliers).tolist() == [100]
    assert found.intervals(100) == [
        ("01:30", "03:30", "too high"),
        ("10:00", "13:00", "too low"),
        ("23:00", "24:00", "repeated"),
    ]
    assert (curves > found.upper)[found.too_high].all()
    assert (curves < found.lower)[found.too_low].all()
    assert found.expected[100, 45] == pytest.approx(40, abs=1)


def test_each_weekday_has_its_pattern_and_a_holiday_is_a_day_off():
    curves, working = office(swing=0), WORKING.copy()
    early = [*range(4, 364, 7), 71]  # Fridays, and one Tuesday
    curves[early, 14:18] = 10 + (curves[early, 14:18] - 10) / 2
    curves[91] = curves[90] + 0.01
    found = saec_outliers(curves, MONDAY).outliers
    assert found[[71, 91]].all()
    assert not found[4::7].any()
    working[91] = False
    assert saec_outliers(curves, MONDAY, working).outliers[[71, 91]].tolist() == [True, False]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("treatment", paper.TREATMENTS)
def test_gaps_rounding_and_constants_raise_nothing(treatment):
    gappy = office(swing=0)
    gappy[np.random.default_rng(0).random(gappy.shape) < 0.2] = np.nan
    gappy[:9] = gappy[50:100] = gappy[:, 5] = np.nan
    for curves in (gappy, office(swing=0).round(), np.zeros((30, 24)), np.full((7, 48), -0.3)):
        found = saec_outliers(curves, MONDAY, treatment=treatment)
        assert np.isfinite(found.scores).all()
        assert found.outliers.mean() < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_day": "2024-01-01"}, "datetime.date"),
        ({"working": [True] * 3}, "each of the 14 days"),
        ({"working": ["yes"] * 14}, "true or false"),
        ({"treatment": "x11"}, "saec, none, detrend, seasonal-filter"),
        ({"limit": -1}, "limit"),
        ({"minutes": 2000}, "at most 1440"),
        ({"curves": np.full((14, 24), np.nan)}, "nothing but NaN"),
        ({"curves": np.ones((3, 24))}, "at least 7"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        saec_outliers(**{"curves": np.ones((14, 24)), "first_day": MONDAY} | options)
