"""Fits the networks with scikit-learn and the trees with LightGBM, and keeps them as plain arrays."""

from collections.abc import Iterator
from typing import Any
from warnings import catch_warnings

import numpy as np
from lightgbm import Dataset, train
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from stream.fitting.examples import Examples
from stream.methods.tampering.day_features import Floats
from stream.methods.tampering.scorer import NO_TREES, Network, Trees, log_odds

Weights = tuple[tuple[Network, ...], Trees]

HONEST_WEIGHT = 4.0  # against a tampered example
_PASSES, _RATE = 12, 2e-3
_TREE_SETTINGS = {
    "objective": "binary", "max_bin": 31, "feature_fraction": 0.2, "min_data_in_leaf": 40, "lambda_l2": 5,
    "extra_trees": True, "use_missing": False, "bin_construct_sample_cnt": 20_000,
    "deterministic": True, "force_col_wise": True, "num_threads": 1, "verbose": -1,
}  # fmt: skip


def fit_from_scratch(examples: Examples, seed: int) -> Weights:
    """Half of the score is the mean of two networks, and half comes from the trees."""
    rng = np.random.default_rng(seed)
    networks = tuple(_fit_network(examples, noise, rng) for noise in (0.1, 0.25))
    chances = _chances(examples, 2 * log_odds(networks, NO_TREES, examples.contrasts))
    kept = rng.random(len(chances)) < chances
    data = Dataset(
        examples.contrasts[kept].astype(np.float32),
        examples.tampered[kept],
        weight=(_weights(examples) / chances)[kept],
    )
    booster = train(_TREE_SETTINGS | {"seed": seed, "learning_rate": 0.13, "num_leaves": 31}, data, 350)
    return networks, _trees(booster.dump_model(), share=0.5)


def adapt(start: Weights, examples: Examples, seed: int) -> Weights:
    """Add small trees that correct what `start` gets wrong on `examples`."""
    networks, trees = start
    scores = log_odds(networks, trees, examples.contrasts)
    data = Dataset(
        examples.contrasts.astype(np.float32), examples.tampered, weight=_weights(examples), init_score=scores
    )
    settings = {"seed": seed, "learning_rate": 0.06, "num_leaves": 15, "lambda_l2": 30}
    return networks, trees.followed_by(
        _trees(train(_TREE_SETTINGS | settings, data, 100).dump_model(), share=1)
    )


def _weights(examples: Examples) -> Floats:
    return (examples.weights * np.where(examples.tampered, 1, HONEST_WEIGHT)).astype(np.float32)


def _chance_of_label(examples: Examples, scores: Floats) -> NDArray[np.floating]:
    return expit(np.where(examples.tampered, scores, -scores))


def _chances(examples: Examples, scores: Floats) -> NDArray[np.floating]:
    """Of being used. Most examples are easy: fewer of them are drawn, and weigh more for it."""
    return np.clip(30 * (1 - _chance_of_label(examples, scores)), 0.12, 1)


def _fit_network(examples: Examples, noise: float, rng: np.random.Generator) -> Network:
    """Inputs are blurred and blanked at random, so that no single one is relied on."""
    inputs = examples.contrasts.astype(np.float32)
    centre, scale = inputs.mean(axis=0), inputs.std(axis=0) + np.float32(0.2)
    inputs = (inputs - centre) / scale
    blurs = (noise * rng.standard_normal((4096, len(centre)))).astype(np.float32)
    blanks = ((rng.random(blurs.shape) > noise) / (1 - noise)).astype(np.float32)
    fitted = MLPClassifier(
        (64, 32), alpha=0.05, batch_size=512, shuffle=False, random_state=int(rng.integers(2**31))
    )
    chances: NDArray[np.floating] = np.ones(len(inputs))
    weights = _weights(examples)

    def network(share: float) -> Network:
        first, *later = (np.vstack(layer) for layer in zip(fitted.coefs_, fitted.intercepts_, strict=True))
        first[:-1] /= scale[:, None]
        first[-1] -= centre @ first[:-1]
        return Network(share, first, *later)

    for number in range(_PASSES):
        if number and number % 2 == 0:
            scores = log_odds([network(1)], NO_TREES, examples.contrasts)
            chances, right = _chances(examples, scores), _chance_of_label(examples, scores) + 0.01
            # Real data hold real faults, so a label that is surely wrong counts for little.
            weights = (_weights(examples) / chances * 1.5 * right / (right + 0.5)).astype(np.float32)
        rows = rng.permutation(np.flatnonzero(rng.random(len(inputs)) < chances))
        picks = rng.integers(len(blurs), size=len(rows))
        # A new optimiser for each pass is the public way to lower the rate.
        fitted.set_params(learning_rate_init=_RATE * (1 - number / _PASSES), max_iter=1, warm_start=True)
        with catch_warnings(action="ignore", category=ConvergenceWarning):
            fitted.fit(inputs[rows] * blanks[picks] + blurs[picks], examples.tampered[rows], weights[rows])
    return network(0.25)


def _trees(dumped: dict[str, Any], share: float) -> Trees:
    def nodes(node: dict[str, Any]) -> Iterator[tuple[int, float, int]]:
        """Input, value, and the steps to the right node."""
        if "leaf_value" in node:
            yield -1, share * node["leaf_value"], 0
            return
        left = list(nodes(node["left_child"]))
        yield node["split_feature"], node["threshold"], len(left) + 1
        yield from left
        yield from nodes(node["right_child"])

    trees = [list(nodes(tree["tree_structure"])) for tree in dumped["tree_info"]]
    inputs, values, steps = np.array([node for tree in trees for node in tree]).T
    roots = np.cumsum([0, *map(len, trees)])[:-1].astype(np.int32)
    right = (steps + np.arange(len(steps))).astype(np.int32)
    return Trees(roots, inputs.astype(np.int32), values.astype(np.float32), right)
