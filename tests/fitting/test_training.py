import numpy as np
from lightgbm import Dataset, train
from sklearn.metrics import roc_auc_score

from stream.fitting import training
from stream.fitting.examples import Examples
from stream.methods.tampering.scorer import NO_TREES, Network, log_odds

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(20_000, 6)).astype(np.float16)
LABELS = np.abs(ROWS[:, 0]) + ROWS[:, 1] > 1


def test_the_trees_score_as_lightgbm_does():
    rows = ROWS.astype(np.float32)
    booster = train({"objective": "binary", "verbose": -1, "num_threads": 1}, Dataset(rows, LABELS), 20)
    trees = training._trees(booster.dump_model(), share=0.5)
    expected = booster.predict(rows, raw_score=True)
    np.testing.assert_allclose(log_odds((), trees.followed_by(trees), rows), expected, atol=1e-4)


def test_a_network_scores_as_matrix_products_do():
    layers = [RNG.normal(0, 0.4, size).astype(np.float32) for size in ((7, 8), (9, 4), (5, 1))]
    expected = ROWS.astype(np.float32)
    for number, layer in enumerate(layers):
        expected = np.maximum(expected @ layer[:-1] + layer[-1], 0 if number < 2 else -np.inf)
    np.testing.assert_allclose(log_odds([Network(1, *layers)], NO_TREES, ROWS), expected[:, 0], atol=1e-4)


def test_a_fit_learns_a_rule_repeatably_and_adapting_corrects_it():
    examples = Examples(ROWS, LABELS, np.ones(len(ROWS), np.float32))
    weights = training.fit_from_scratch(examples, seed=0)
    scores = log_odds(*weights, ROWS)
    assert roc_auc_score(LABELS, scores) > 0.99
    np.testing.assert_array_equal(scores, log_odds(*training.fit_from_scratch(examples, seed=0), ROWS))
    honest_here = LABELS & (ROWS[:, 2] > 0)
    adapted = training.adapt(weights, examples._replace(tampered=LABELS & ~honest_here), seed=0)
    assert log_odds(*adapted, ROWS)[honest_here].mean() < scores[honest_here].mean() - 1
