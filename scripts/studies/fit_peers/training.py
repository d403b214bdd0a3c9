"""Fits the small network that weighs the contrasts: logistic loss, Adam, weight decay, hard examples."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scripts.studies.fit_peers.fleets import STEPS


@dataclass(frozen=True)
class Recipe:
    hidden: tuple = (32, 16)
    steps: int = 12000
    rate: float = 4e-3
    decay: float = 0.1
    dropout: float = 0.01
    honest_weight: float = 30.0  # of all honest examples, against all tampered ones
    tolerance: float = 0.3  # real data hold real faults: the loss of a surely wrong label is bounded
    batch: int = 512


def forward(layers, x):
    """The activations of every layer; the last is the score."""
    values = [x]
    for number, (weights, biases) in enumerate(layers):
        x = x @ weights + biases
        values.append(x if number == len(layers) - 1 else np.maximum(x, 0, out=x))
    return values


def score(layers, contrasts):
    flat = contrasts.reshape(-1, contrasts.shape[-1])
    layers = [(layers[0][0] / STEPS, layers[0][1]), *layers[1:]]
    parts = [forward(layers, flat[i : i + 1024].astype(np.float32))[-1] for i in range(0, len(flat), 1024)]
    return np.concatenate(parts).reshape(contrasts.shape[:-1])


def fit(honest, honest_weights, tampered, tampered_weights, recipe, rng):
    """The layers, as (weights, biases). Examples with no weight are left out."""
    sizes = (honest.shape[1], *recipe.hidden, 1)
    layers = [
        ((rng.normal(size=(a, b)) / np.sqrt(a)).astype(np.float32), np.zeros(b, np.float32))
        for a, b in pairwise(sizes)
    ]
    arrays = [array for layer in layers for array in layer]
    means, squares = ([np.zeros_like(array) for array in arrays] for _ in range(2))
    honest_weights, half = honest_weights / honest_weights.sum(), recipe.batch // 2
    labels = np.repeat(np.float32([0, 1]), half)
    masks = (rng.random((4096, sizes[0])) >= recipe.dropout) / np.float32(STEPS * (1 - recipe.dropout))
    centre = honest[:: len(honest) // 5000 + 1].mean(axis=0, dtype=np.float32)
    rounds = 4
    per_round = recipe.steps // rounds
    for round_ in range(rounds):
        # Nearly all honest days are easy. The hard ones are drawn more often, and weigh less for it.
        hard = 1 / (1 + np.exp(-3 - score(_uncentred(layers, centre), honest).clip(-30))) if round_ else 1
        chance = honest_weights * (hard + 0.02)
        chance /= chance.sum()
        negatives = rng.choice(len(honest), (per_round, half), p=chance)
        positives = rng.choice(len(tampered), (per_round, half), p=tampered_weights / tampered_weights.sum())
        for step, (negative, positive) in enumerate(
            zip(negatives, positives, strict=True), round_ * per_round
        ):
            x = np.concatenate([honest[negative], tampered[positive]]) - centre
            start = rng.integers(len(masks) - len(x))
            values = forward(layers, x * masks[start : start + len(x)])
            weights = np.ones(recipe.batch, np.float32)
            weights[:half] = recipe.honest_weight * honest_weights[negative] / chance[negative]
            miss = 1 / (1 + np.exp(-values[-1][:, 0].clip(-30))) - labels
            right = 1 - np.abs(miss)
            miss *= (right + 1e-7) / (right + 1e-7 + recipe.tolerance)
            gradients = _gradients(layers, values, (miss * weights / half)[:, None])
            rate = recipe.rate * min((step + 1) / 200, 1 - step / recipe.steps)
            for array, gradient, mean, square in zip(arrays, gradients, means, squares, strict=True):
                mean += 0.1 * (gradient - mean)
                square += max(0.005, 1 / (step + 1)) * (gradient * gradient - square)
                array -= rate * (mean / (np.sqrt(square) + 1e-8) + recipe.decay * (array.ndim - 1) * array)
            if step % 100 == 0:  # denormal numbers are slow
                for array in (*arrays, *means, *squares):
                    array[np.abs(array) < 1e-20] = 0
    return _uncentred(layers, centre)


def _uncentred(layers, centre):
    (weights, biases), *rest = layers
    return [(weights, biases - centre @ weights / STEPS), *rest]


def _gradients(layers, values, error):
    gradients = []
    for number in reversed(range(len(layers))):
        gradients[:0] = [values[number].T @ error, error.sum(axis=0)]
        if number:
            error = (error @ layers[number][0].T) * (values[number] > 0)
    return gradients
