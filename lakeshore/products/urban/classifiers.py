"""Trains the paper's decision tree and neural network (section 4.5), and rates them as in its table 3."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import StratifiedKFold, cross_val_score, train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier

from lakeshore.grid.points import Columns
from lakeshore.kernels.compiling import Array
from lakeshore.products.urban.models import Network, Split, UrbanModel

CLASSIFIERS = ("tree", "network")
TRAINING_SHARE = 0.7
LEAST_SEGMENTS = 10  # of each class
_MOST_SEGMENTS = 10_000  # to train on; more cost time and change little
_DEPTH, _SPLIT_SAMPLES = 20, 4
_PRUNINGS = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0)  # the least gain of a split, from the simplest tree on
_CYCLES, _LEARNING_RATE, _MOMENTUM = 500, 0.3, 0.2
PAPER_ACCURACY = {  # table 3: completeness and correctness of the tree, and of the network
    "echo_ratio": ((0.94, 0.98), (0.93, 0.98)),
    "percent_above": ((0.95, 0.97), (0.94, 0.97)),
    "height": ((0.94, 0.97), (0.98, 0.99)),
    "echo_width": ((0.61, 0.95), (0.88, 0.99)),
    "amplitude": ((0.93, 0.71), (0.55, 0.95)),
    "backscatter": ((0.89, 0.72), (0.80, 0.90)),
    "cross_section": ((0.93, 0.63), (0.20, 0.95)),
    "radiometry": ((0.90, 0.87), (0.95, 0.72)),
}


def split_sample(vegetation: Array, seed: int) -> tuple[Array, Array]:
    """The indices of a stratified sample for training, and of the rest."""
    count = min(round(TRAINING_SHARE * len(vegetation)), _MOST_SEGMENTS)
    taken, rest = train_test_split(
        np.arange(len(vegetation)), train_size=count, stratify=vegetation, random_state=seed
    )
    return np.sort(taken), np.sort(rest)


def fit_model(
    features: Columns, names: Sequence[str], vegetation: Array, classifier: str, seed: int
) -> UrbanModel:
    """Train a tree or a network on the features `names`, and return it in the form that is stored.

    A segment without a value, such as the mean of no first echo, takes the median of the others.
    """
    present = {name: features[name][~np.isnan(features[name])] for name in names}
    usual = {name: float(np.median(values)) if len(values) else 0.0 for name, values in present.items()}
    table = np.column_stack([np.nan_to_num(features[name], nan=usual[name]) for name in names]).astype(float)
    if classifier == "tree":
        return UrbanModel(features=usual, tree=nodes_of(fit_tree(table, vegetation, seed), names))
    centres, scales = table.mean(axis=0), np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1)
    network = fit_network((table - centres) / scales, vegetation, seed)
    hidden, output = (np.vstack(layer).T for layer in zip(network.coefs_, network.intercepts_, strict=True))
    weights = {"hidden": hidden.tolist(), "output": output[0].tolist()}
    return UrbanModel(
        features=usual, network=Network(centres=centres.tolist(), scales=scales.tolist(), **weights)
    )


def fit_tree(table: Array, vegetation: Array, seed: int) -> DecisionTreeClassifier:
    """Fit a decision tree, pruned as far as cross-validation within the training segments finds no loss."""
    settings = {"max_depth": _DEPTH, "min_samples_split": _SPLIT_SAMPLES, "random_state": seed}
    trees = [DecisionTreeClassifier(criterion="entropy", ccp_alpha=gain, **settings) for gain in _PRUNINGS]
    folds = StratifiedKFold(max(min(5, np.bincount(vegetation).min()), 2), shuffle=True, random_state=seed)
    scores = [cross_val_score(tree, table, vegetation, cv=folds).mean() for tree in trees]
    return trees[int(np.argmax(scores))].fit(table, vegetation)


def fit_network(table: Array, vegetation: Array, seed: int) -> MLPClassifier:
    network = MLPClassifier(
        hidden_layer_sizes=((table.shape[1] + 1) // 2,),
        activation="logistic",
        solver="sgd",
        batch_size=-(-len(table) // 10),  # so a cycle takes ten steps, however few segments there are
        learning_rate_init=_LEARNING_RATE,
        momentum=_MOMENTUM,
        max_iter=_CYCLES,
        n_iter_no_change=_CYCLES // 10,
        random_state=seed,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return network.fit(table, vegetation)


def nodes_of(fitted: DecisionTreeClassifier, names: Sequence[str]) -> list[Split | bool]:
    """Convert scikit-learn's tree to the list of nodes that a model file stores."""
    tree = fitted.tree_
    parts = zip(
        tree.feature, tree.threshold, tree.children_left, tree.children_right, tree.value, strict=True
    )
    return [
        Split(feature=names[feature], threshold=float(threshold), below=int(below), above=int(above))
        if below >= 0
        else bool(fitted.classes_[shares.argmax()])
        for feature, threshold, below, above, shares in parts
    ]


def accuracy(mapped: Array, vegetation: Array) -> dict[str, Any]:
    """Count true and false positives and negatives, and derive the rates. A rate of 0 out of 0 is None."""
    tn, fp, fn, tp = np.bincount(2 * vegetation + mapped, minlength=4).tolist()
    rates = {
        "true_negative_rate": (tn, tn + fp),
        "completeness": (tp, tp + fn),
        "correctness": (tp, tp + fp),
        "f1": (2 * tp, 2 * tp + fp + fn),
    }
    counts = {"tp": tp, "fp": fp, "fn": fn, "tn": tn}
    return counts | {name: part / whole if whole else None for name, (part, whole) in rates.items()}
