"""A fitted model with its thresholds, and the JSON file that holds it. docs/fitting.md describes the file."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.errors import InputError
from stream.methods.tampering.contrasts import CONTRASTS
from stream.methods.tampering.day_features import Floats
from stream.methods.tampering.scorer import Network, Trees, log_odds

Kind = Literal["intervals", "daily-totals"]  # what a meter sends
KINDS: tuple[Kind, ...] = ("intervals", "daily-totals")
SCORE_PER_E_FOLD = 1.3  # a threshold this much higher is passed by 1/e as many honest meters

_Number = Annotated[float, Meta(ge=-1e6, le=1e6)]
_Index = Annotated[int, Meta(ge=-1, le=10**8)]


class Thresholds(Struct, frozen=True, forbid_unknown_fields=True):
    budgets: tuple[Annotated[float, Meta(gt=0)], ...]  # false visits in 100 meter-months, rising
    visit: tuple[_Number, ...]  # by budget
    watch: _Number
    counted: (
        _Number  # honest meters pass this score once a year; a group is calibrated by how often its own do
    )
    odds: tuple[
        _Number, _Number, _Number
    ]  # their logarithm: a constant, per unit of score, and per log of age

    def for_visit(self, budget: float) -> float:
        beyond = np.log(np.clip(budget, self.budgets[0], self.budgets[-1]) / budget)
        return float(np.interp(np.log(budget), np.log(self.budgets), self.visit) + SCORE_PER_E_FOLD * beyond)

    def odds_of(self, scores: Floats, ages: Floats) -> Floats:
        """That such a case is theft, if 1 meter in 100 starts stealing each year."""
        return np.exp(np.minimum(self.odds[0] + self.odds[1] * scores + self.odds[2] * np.log(ages), 4))


@dataclass(frozen=True)
class Model:
    """For one kind of meter."""

    networks: tuple[Network, ...]
    trees: Trees
    thresholds: Thresholds

    def scores(self, contrasts: NDArray[np.floating]) -> Floats:
        return log_odds(self.networks, self.trees, contrasts)


class _StoredNetwork(Struct, forbid_unknown_fields=True):
    share: _Number
    layers: tuple[list[list[_Number]], list[list[_Number]], list[list[_Number]]]


class _StoredModel(Struct, forbid_unknown_fields=True):
    thresholds: Thresholds
    networks: list[_StoredNetwork]
    trees: list[list[tuple[_Index, _Number, _Index]]]  # nodes: input, value, and the steps to the right one


class _File(Struct, forbid_unknown_fields=True):
    format: int
    inputs: list[str]
    models: dict[Kind, _StoredModel]


@cache
def load_models(path: str | None = None) -> dict[Kind, Model]:
    """From the file at `path`, or those that are shipped."""
    source = Path(path) if path else files("stream.methods.tampering").joinpath("model.json")
    try:
        stored = msgspec.json.decode(source.read_bytes(), type=_File)
        if stored.format != 1:
            raise ValueError(f"it has format {stored.format}, and this release reads format 1")
        if unknown := set(stored.inputs) - set(CONTRASTS):
            raise ValueError(f"this release does not know its input {min(unknown)[:80]!r}")
        places = np.array([CONTRASTS.index(name) for name in stored.inputs], np.int32)
        return {kind: _model(stored.models[kind], places) for kind in KINDS}
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}") from None
    except KeyError as error:
        raise InputError(f"{path} is not a model from `ami-stream fit`: it lacks {error}") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"{path} is not a model from `ami-stream fit`: {error}") from None


def model_text(models: dict[Kind, Model]) -> str:
    """The file, with a line for each tree and each row of weights."""
    stored = _File(1, list(CONTRASTS), {kind: _stored(model) for kind, model in models.items()})
    text = msgspec.json.encode(stored).decode().replace("]],[[", "]],\n[[")
    for key in ("inputs", "models", "thresholds", "networks", "trees"):
        text = text.replace(f'"{key}":', f'\n"{key}":')
    return text + "\n"


def _stored(model: Model) -> _StoredModel:
    def listed(values: Floats) -> list:
        return (values.astype(np.float64).round(4) + 0.0).tolist()

    trees = model.trees
    steps = np.where(trees.inputs < 0, 0, trees.right - np.arange(len(trees.right)))
    nodes = list(zip(trees.inputs.tolist(), listed(trees.values), steps.tolist(), strict=True))
    return _StoredModel(
        model.thresholds,
        [
            _StoredNetwork(n.share, (listed(n.first), listed(n.second), listed(n.last)))
            for n in model.networks
        ],
        [nodes[start:end] for start, end in pairwise([*trees.roots.tolist(), len(nodes)])],
    )


def _model(stored: _StoredModel, places: NDArray[np.int32]) -> Model:
    """The kernels check no bounds, so every size and index is checked here."""
    budgets = stored.thresholds.budgets
    if not 0 < len(budgets) == len(stored.thresholds.visit) or list(budgets) != sorted(budgets):
        raise ValueError("its budgets must rise, and have a threshold each")
    networks = []
    for network in stored.networks:
        first, second, last = (np.array(layer, np.float32, ndmin=2) for layer in network.layers)
        sizes = [len(first), len(second), len(last), last.shape[1]]
        if sizes != [len(places) + 1, first.shape[1] + 1, second.shape[1] + 1, 1]:
            raise ValueError("the layers of a network do not fit together")
        placed = np.zeros((len(CONTRASTS) + 1, first.shape[1]), np.float32)
        placed[[*places, -1]] = first
        networks.append(Network(network.share, placed, second, last))
    for tree in stored.trees:
        splits = [(node, used, step) for node, (used, _, step) in enumerate(tree) if used >= 0]
        if not tree or any(
            used >= len(places) or not 1 < step < len(tree) - node for node, used, step in splits
        ):
            raise ValueError("a tree points outside itself")
    nodes = np.array([node for tree in stored.trees for node in tree]).reshape(-1, 3)
    roots = np.cumsum([0, *map(len, stored.trees)])[:-1].astype(np.int32)
    inputs = np.append(places, np.int32(-1))[nodes[:, 0].astype(np.intp)]
    right = (nodes[:, 2] + np.arange(len(nodes))).astype(np.int32)
    return Model(
        tuple(networks), Trees(roots, inputs, nodes[:, 1].astype(np.float32), right), stored.thresholds
    )
