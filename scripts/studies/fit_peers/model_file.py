"""Writes the fitted model as JSON that can be read and compared: one line for each contrast."""

import json

import numpy as np

from stream.methods.tampering.contrasts import CONTRASTS


def model_text(layers, thresholds, usual_score):
    """`thresholds` maps budgets to scores. Contrasts whose weights are all zero are left out."""
    (weights, biases), hidden, output = layers
    inputs = [
        f"{json.dumps(name)}: {_row(row)}" for name, row in zip(CONTRASTS, weights, strict=True) if row.any()
    ]
    parts = {
        "budgets": json.dumps(list(thresholds)),
        "thresholds": _row(list(thresholds.values())),
        "usual_score": f"{usual_score:.1f}",
        "inputs": _block("{}", inputs),
        "input_biases": _row(biases),
        "hidden": _block("[]", map(_row, np.vstack(hidden))),
        "output": _row(np.vstack(output)),
    }
    return "{\n" + ",\n".join(f' "{name}": {text}' for name, text in parts.items()) + "\n}\n"


def _row(values):
    return json.dumps((np.asarray(values, float).round(3) + 0).tolist(), separators=(",", ":"))


def _block(brackets, lines):
    return brackets[0] + "\n  " + ",\n  ".join(lines) + "\n " + brackets[1]
