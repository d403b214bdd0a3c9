import numpy as np
import pytest

from tests.detectors.groups import homes, inverters, voltages
from tests.driving import FIRST_DAY, drive, findings


def under(curves, **options):
    """Each row's last finding of underperformance."""
    found = findings(drive("boxplot", curves, **options)[0])
    return {finding.row: finding for _, finding in found if "shortfall" in finding.details}


@pytest.mark.parametrize("sign", [1, -1])
def test_some_percent_under_is_watched_and_a_large_loss_inspected(sign):
    curves = sign * inverters()
    curves[:4] *= np.array([0.95, 0.8, 0, 0.99])[:, None, None]
    found = under(curves)
    assert {row: finding.severity for row, finding in found.items()} == {
        0: "watch",
        1: "inspect",
        2: "inspect",
    }
    assert [found[row].details["shortfall"] for row in range(3)] == pytest.approx([0.05, 0.2, 1], abs=0.015)
    assert found[1].since == FIRST_DAY
    assert found[1].observed == pytest.approx(curves[1].sum(), rel=1e-4)
    assert found[1].expected == pytest.approx(curves[1].sum() / 0.8, rel=0.02)


def test_a_low_voltage_in_a_small_group():
    curves = voltages(6)
    curves[2, 30:] *= 0.96
    [finding] = under(curves, unit="V").values()
    assert (finding.row, finding.since, finding.severity) == (2, FIRST_DAY + 30, "watch")
    assert finding.observed == pytest.approx(curves[2, 30:].mean(), abs=0.01)
    assert finding.expected == pytest.approx(finding.observed / 0.96, abs=0.5)


def test_among_unequal_roofs_a_drop_is_measured_from_the_members_own_share():
    healthy = inverters() * np.linspace(1, 3, 16)[:, None, None]
    curves = healthy.copy()
    curves[15, 30:] *= 0.85
    verdicts, window, detector = drive("boxplot", curves)
    [finding] = verdicts[-1]
    assert (finding.row, finding.since, finding.severity) == (15, FIRST_DAY + 30, "inspect")
    assert "below its usual level relative to" in finding.summary
    assert finding.observed / finding.expected == pytest.approx(0.85, abs=0.01)
    np.testing.assert_allclose(
        detector.explain(window, 15)["expected"][-60:], healthy[15].sum(axis=1), rtol=0.04
    )
    assert "expected" not in detector.explain(window, 0)


def steady_buildings():
    rng = np.random.default_rng(0)
    return rng.normal(50, 5, (16, 1, 1)) * rng.normal(1, 0.05, (16, 60, 48))


def storage_heaters():
    return (np.arange(48) < 14) * np.random.default_rng(0).normal(1, 0.05, (16, 60, 48))


@pytest.mark.parametrize("group", [homes, steady_buildings, storage_heaters])
def test_a_small_consumer_is_no_underperformer_unless_the_settings_say_so(group):
    curves = group()
    curves[0] *= 0.01
    assert under(curves) == {}
    assert 0 in under(curves, underperformance={"together": "always"})


def test_a_home_without_panels_exports_nothing_and_is_not_accused():
    curves = (inverters() * np.linspace(1, 3, 16)[:, None, None]).astype(np.float32)
    curves[0] = 0
    assert list(under(curves)) == [0]
    _, window, detector = drive("boxplot", curves[:, :0])
    window.channel = "export"
    for number in range(30):
        detector.observe(window, window.advance(FIRST_DAY + number, curves[:, number]))
    assert all(getattr(verdict, "row", None) is None for verdict in detector.judge(window, window.members))


def test_the_dead_roofs_of_ausgrid(shared):
    import pandas as pd

    table = pd.read_csv(shared / "data/ausgrid_pv.csv.gz", parse_dates=["timestamp"])
    table = table.pivot(index="timestamp", columns="meter_id", values="value").asfreq("h")
    curves = table[: len(table) // 24 * 24].to_numpy().T.reshape(table.shape[1], -1, 24)
    inspect = {row for row, finding in under(curves).items() if finding.severity == "inspect"}
    assert {"site_097", "site_222", "site_234", "site_283"} <= set(table.columns[sorted(inspect)])
    shares = curves.sum(axis=2) / np.median(curves.sum(axis=2), axis=0)
    assert all((shares[row] < 0.5).sum() >= 7 for row in inspect)


@pytest.mark.parametrize("row", range(12))
def test_a_shortfall_is_true_wherever_the_roof_ranks_and_though_another_dies(row):
    healthy = inverters(12) * (1 + np.arange(12) / 4)[:, None, None]
    curves = healthy.copy()
    curves[row, 30:] *= 0.93
    curves[(row + 1) % 12, 30:] = 0
    finding = under(curves)[row]
    assert finding.details["shortfall"] == pytest.approx(0.07, abs=0.01)
    assert finding.expected == pytest.approx(healthy[row, 30:].sum(), rel=0.01)
