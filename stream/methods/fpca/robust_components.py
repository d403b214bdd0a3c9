"""Hyndman and Ullah's robust functional principal components, as section 2 of Vilar et al. gives them."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream.methods.shared.order_statistics import median

Floats = NDArray[np.float64]

LAMBDA = 3.29
_ROUNDING = 1e-7  # differences below this share of the curves' size are noise of the arithmetic


@dataclass(frozen=True)
class RobustComponents:
    centre: Floats  # the spatial median of the curves
    basis: Floats  # components x slots, orthonormal
    pursuit_basis: Floats  # the first estimate of `basis`, by projection pursuit
    errors: Floats  # by curve: the squared error left by `pursuit_basis`, summed over the slots
    cutoff: float  # curves with larger errors took no part in `basis`
    resolution: float  # the smallest distance between curves that means anything


def robust_components(
    curves: Floats,
    components: int | None,
    explained: float = 0.98,
    lam: float = LAMBDA,
    *,
    most: int | None = None,
    relative: bool = True,
) -> RobustComponents:
    """Projection pursuit, then ordinary components of the curves with an error under S + lam * sqrt(S).

    S is the median error. That cutoff depends on the unit of the data; with `relative`, errors are counted
    in units of S, so that it does not. Without `components`, as many are taken as explain that share of
    the variance, up to `most`.
    """
    resolution = _ROUNDING * float(np.abs(curves).max()) or 1e-100
    centre = median(curves)
    _move_to_spatial_median(curves, centre, resolution)
    centred = curves - centre
    count = components or _enough(np.linalg.eigvalsh(centred.T @ centred), explained, most)
    pursuit_basis, errors = _pursue(centred, count, resolution)
    typical = float(median(errors))
    cutoff = typical + lam * (typical if relative else typical**0.5) + resolution**2
    kept = centred[errors <= cutoff]
    variances, vectors = np.linalg.eigh(kept.T @ kept)
    if components is None:  # one gross outlier can make up most of the variance of the whole sample
        count = max(count, _enough(variances, explained, most))
    basis = np.ascontiguousarray(vectors.T[::-1][:count])
    return RobustComponents(centre, basis, pursuit_basis, errors, cutoff, resolution)


def _enough(rising_variances: Floats, explained: float, most: int | None) -> int:
    reached = np.maximum(rising_variances[::-1], 0).cumsum()
    count = int(reached.searchsorted(explained * reached[-1] * (1 - 1e-12))) + 1
    return min(count, most or count)


def _pursue(centred: Floats, count: int, resolution: float) -> tuple[Floats, Floats]:
    """Each direction is that of the curve along which the smallest 75% of the absolute scores sum highest."""
    rest, basis = centred.copy(), np.zeros((count, centred.shape[1]))
    kept = len(rest) - len(rest) // 4
    for k in range(count):
        products = rest @ rest.T
        lengths = np.sqrt(products.diagonal())
        lengths[lengths <= resolution] = np.inf
        np.abs(products, out=products).sort()
        best = ((products[:, :kept].sum(axis=1) + resolution**2) / lengths).argmax()
        basis[k] = rest[best] / lengths[best]
        rest -= (rest @ basis[k])[:, None] * basis[k]
    return basis, np.einsum("ij,ij->i", rest, rest)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _move_to_spatial_median(curves: Floats, centre: Floats, resolution: float) -> None:
    """Weiszfeld's iteration, until a step is a thousandth of the usual distance to a curve."""
    count, slots = curves.shape
    pull = np.empty(slots)
    for _ in range(100):
        weights = 0.0
        for s in range(slots):
            pull[s] = 0.0
        for i in range(count):
            squared = 0.0
            for s in range(slots):
                squared += (curves[i, s] - centre[s]) * (curves[i, s] - centre[s])
            weight = 1 / (np.sqrt(squared) + 1e-3 * resolution)
            weights += weight
            for s in range(slots):
                pull[s] += weight * (curves[i, s] - centre[s])
        force = 0.0
        for s in range(slots):
            centre[s] += pull[s] / weights
            force += pull[s] * pull[s]
        if np.sqrt(force) < 1e-3 * count:
            break
