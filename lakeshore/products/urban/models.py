"""Stores a trained classifier as JSON, and applies it to segments. docs/urban.md gives the format."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from lakeshore.config.documents import Section, load_fitted_model
from lakeshore.grid.points import Columns
from lakeshore.kernels.compiling import Array

PAPER_THRESHOLD = 108.4  # the echo ratio in percent above which a segment is vegetation (section 5.4)

Numbers = list[FiniteFloat]
Index = Annotated[int, Field(ge=0)]


class Split(Section):
    """A node of a decision tree that compares one feature with a threshold."""

    feature: str
    threshold: FiniteFloat
    below: Index  # the node for values up to the threshold
    above: Index


class Network(Section):
    """A neural network with one hidden layer of logistic neurons, on standardised features."""

    centres: Numbers
    scales: list[Annotated[FiniteFloat, Field(gt=0)]]
    hidden: list[Numbers]  # for each neuron its weight for each feature, and then its bias
    output: Numbers  # the weight of each neuron, and then the bias

    def decide(self, table: Array) -> Array:
        """Whether each row of features is vegetation.

        Sums run in a fixed order, where a matrix product's would depend on the number of rows.
        """
        inputs = ((table - self.centres) / self.scales).T
        neurons = [(1 + np.tanh(_weighted(inputs, weights) / 2)) / 2 for weights in self.hidden]
        return _weighted(neurons, self.output) > 0


class UrbanModel(Section):
    """The content of a model file: a decision tree or a network, and the features that it reads."""

    format: Literal["lakeshore urban model"] = "lakeshore urban model"
    format_version: Literal[1] = 1
    features: dict[str, FiniteFloat] = Field(min_length=1)  # each with the value for a segment that has none
    tree: list[Split | bool] | None = Field(default=None, min_length=1)  # nodes; true is vegetation
    network: Network | None = None
    trained: dict[str, Any] = Field(default_factory=dict)  # on what, and how well

    @model_validator(mode="after")
    def _check_parts(self) -> "UrbanModel":
        if (self.tree is None) == (self.network is None):
            raise ValueError("a model has either 'tree' or 'network'.")
        for number, node in enumerate(nodes := self.tree or []):
            if isinstance(node, Split) and node.feature not in self.features:
                raise ValueError(
                    f"tree[{number}] reads '{node.feature[:40]}', which is not under 'features'."
                )
            if isinstance(node, Split) and not all(number < n < len(nodes) for n in (node.below, node.above)):
                raise ValueError(f"tree[{number}] must lead to later nodes of the tree.")
        if net := self.network:
            sizes = {len(net.centres), len(net.scales), *(len(weights) - 1 for weights in net.hidden)}
            if sizes != {len(self.features)} or not net.hidden or len(net.output) != len(net.hidden) + 1:
                raise ValueError("the network's lists do not match its features and neurons in length.")
        return self

    def decide(self, features: Columns) -> Array:
        """Whether each segment is vegetation."""
        filled = {
            name: np.where(np.isnan(features[name]), usual, features[name])
            for name, usual in self.features.items()
        }
        table = np.column_stack(list(filled.values()))
        if self.network:
            return self.network.decide(table)
        reached, vegetation = np.zeros(len(table), int), np.zeros(len(table), bool)
        for number, node in enumerate(self.tree or []):
            here = reached == number
            if isinstance(node, Split):
                reached[here] = np.where(filled[node.feature][here] <= node.threshold, node.below, node.above)
            else:
                vegetation[here] = node
        return vegetation


PAPER = UrbanModel(
    features={"echo_ratio": 0},
    tree=[Split(feature="echo_ratio", threshold=PAPER_THRESHOLD, below=1, above=2), False, True],
)


def load_model(path: Path) -> UrbanModel:
    return load_fitted_model(path, UrbanModel, "lakeshore train")


def _weighted(inputs: Any, weights: list[float]) -> Array:
    return np.asarray(
        sum(values * weight for values, weight in zip(inputs, weights[:-1], strict=True)) + weights[-1]
    )
