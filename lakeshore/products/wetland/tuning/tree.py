"""Learns a small decision tree from field plots with scikit-learn, and turns it into a rule set."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from lakeshore.accuracy.signatures import short_number
from lakeshore.products.wetland.rules.ruleset import Rule, RuleSet, RuleStage
from lakeshore.products.wetland.tuning.plots import Examples

CELL = 2.5  # metres, as for the paper's genera
_SMALLEST_LEAF = 0.05  # share of one class's weight
_ALL = 1e30  # above every value, and false only for a missing one

Node = int | tuple[str, "Node", "Node"]  # a class code; or a comparison, where it holds, and the rest


def learn_tree(base: RuleSet, examples: Examples, leaves: int, first: Sequence[Rule]) -> RuleSet:
    """Learn a rule set of one stage from a tree with at most `leaves` leaves.

    `base` gives the classes, the density and the averages. `examples` hold every layer in cells of CELL.
    The rules `first` come before those of the tree.
    """
    (values,) = examples.values
    layers = list(values)
    table = np.column_stack(list(values.values()))
    smallest = _SMALLEST_LEAF / len(np.unique(examples.codes))
    model = DecisionTreeClassifier(max_leaf_nodes=leaves, min_weight_fraction_leaf=smallest, random_state=0)
    tree: Any = model.fit(table, examples.codes, sample_weight=examples.weights).tree_
    reached = model.decision_path(table).tocsc()
    cuts: dict[str, float] = {}
    numbers: Counter[str] = Counter()

    def classes_below(node: int) -> set[int]:
        if tree.children_left[node] < 0:
            return {int(model.classes_[tree.value[node].argmax()])}
        return classes_below(tree.children_left[node]) | classes_below(tree.children_right[node])

    def convert(node: int) -> Node:
        """Turn a node of scikit-learn's tree into a `Node`, and name its threshold.

        Missing values fail every comparison, so the side that they take is written without one.
        """
        if len(below := classes_below(node)) == 1:
            return below.pop()
        layer = layers[tree.feature[node]]
        numbers[layer] += 1
        name = f"{layer}_{numbers[layer]}"
        column = table[reached[:, [node]].nonzero()[0], tree.feature[node]].astype(np.float64)
        lower, upper = column[column <= tree.threshold[node]], column[column > tree.threshold[node]]
        cuts[name] = short_number(lower.max(), upper.min()) if len(upper) else _ALL
        left, right = tree.children_left[node], tree.children_right[node]
        if tree.missing_go_to_left[node]:
            return f"{layer} > {name}", convert(right), convert(left)
        return f"{layer} <= {name}", convert(left), convert(right)

    keys = {code: key for key, code in base.codes.items()}
    *paths, (_, last) = _paths(convert(0), [])
    rules = [Rule.model_validate({"class": keys[code], "when": " and ".join(when)}) for when, code in paths]
    rules = [*first, *rules]
    stage = RuleStage(name="tree", cell=CELL, rules=rules, otherwise=keys[last])
    given = {base.no_echo, stage.otherwise, *(rule.gives for rule in rules)}
    return base.model_copy(
        update={
            "thresholds": cuts,
            "stages": [stage],
            "average": {name: cell for name, cell in base.average.items() if name in numbers},
            "classes": {
                key: item for key, item in base.classes.items() if key in given or item.code in examples.codes
            },
        }
    )


def _paths(node: Node, conditions: list[str]) -> Iterator[tuple[list[str], int]]:
    """Yield the conditions and the class of each leaf.

    The first rule that holds wins, so a branch need not repeat that the one before it failed.
    """
    if isinstance(node, int):
        yield conditions, node
    else:
        yield from _paths(node[1], [*conditions, node[0]])
        yield from _paths(node[2], conditions)
