import numpy as np

from stream.fitting.meters import with_peers
from stream.fitting.scoring import Run, Scored
from stream.methods.tampering.model import load_models
from tests.detectors.groups import homes
from tests.driving import FIRST_DAY, drive


def test_the_fit_sees_a_fleet_as_the_detector_does():
    """Over more than a window, so that the stored weeks count too."""
    curves = homes(8, 150).astype(np.float32)
    curves[1, 20:40] *= 0.6
    curves[1, 135:] *= 0.8
    curves[2, 100:104], curves[3, 120, :9] = np.nan, np.nan
    _, window, _ = drive("peers", curves)
    assert not window.suspect.any()
    model = load_models()["intervals"]
    for row, meter in enumerate(with_peers([(str(row), FIRST_DAY, days) for row, days in enumerate(curves)])):
        offline = Scored.of([Run.of(meter, start=130)], (model.networks, model.trees)).scores
        np.testing.assert_allclose(window.daily("peers.score")[row, window.order()[-20:]], offline, atol=0.3)
        assert row != 1 or offline.max() > -7
