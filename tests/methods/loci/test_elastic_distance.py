from functools import cache
from itertools import product

import numpy as np
import pytest

from stream.methods.loci.elastic_distance import amplitude_distances


def plain_distance(a, b, steepest):
    """Tries every straight move, and integrates the squared difference on a fine grid."""
    q, r = (np.sign(np.diff(f)) * abs(np.diff(f)) ** 0.5 for f in (a, b))
    along = (np.arange(60) + 0.5) / 60

    @cache
    def cost(i, j):
        if i == 0 or j == 0:
            return 0 if i == j else np.inf
        options = []
        for across, up in product(range(1, min(i, steepest) + 1), range(1, min(j, steepest) + 1)):
            first, second = q[(i - across * along).astype(int)], r[(j - up * along).astype(int)]
            move = across * np.mean((first - second * (up / across) ** 0.5) ** 2)
            options.append(cost(i - across, j - up) + move)
        return min(options)

    return cost(len(q), len(r)) ** 0.5


@pytest.mark.parametrize("steepest", [1, 3, 5])
def test_equals_a_plain_twin(steepest):
    curves = np.random.default_rng(steepest).normal(size=(3, 9))
    expected = [[plain_distance(a, b, steepest) for b in curves] for a in curves]
    np.testing.assert_allclose(amplitude_distances(curves, steepest=steepest), expected, atol=1e-6)


def test_blocks_of_curves_join_up():
    curves = np.random.default_rng(0).normal(size=(150, 6))
    one_by_one = np.hstack([amplitude_distances(curves, curves[[j]]) for j in range(150)])
    np.testing.assert_allclose(amplitude_distances(curves), one_by_one, atol=1e-9)


def test_agrees_with_fdasrsf():
    """It resamples the warped curve, so on steep warpings even its two directions disagree."""
    from fdasrsf.utility_functions import elastic_distance

    t = np.linspace(0, 1, 101)
    wave = np.sin(2 * np.pi * t)
    for other, within in [
        (3 * np.sin(2 * np.pi * t**1.4), 0.01),
        (0.5 * np.sin(2 * np.pi * t**0.8) + t, 0.02),
        (np.sin(5 * np.pi * t), 0.05),
        (4 * t**2, 0.05),
    ]:
        theirs = max(elastic_distance(wave, other, t)[0], elastic_distance(other, wave, t)[0])
        assert amplitude_distances(wave[None], other[None])[0, 0] == pytest.approx(theirs, rel=within)
