"""Confusion matrices, their accuracies and kappa, and the merging of their classes into groups."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.io.vectors.classes import class_key, find_class, parse_pairs, require_class
from lakeshore.kernels.compiling import Array
from lakeshore.text import one_line


@dataclass(frozen=True)
class Confusion:
    """A confusion matrix. Its rows are the mapped classes, and its columns the reference."""

    classes: list[str]
    counts: Array

    def merged(self, groups: "Groups") -> "Confusion":
        return Confusion(groups.names, groups.members.T @ self.counts @ groups.members)

    def figures(self) -> dict[str, Any]:
        """Return the accuracies, kappa and counts as JSON. A ratio whose denominator is 0 is None."""
        total, right = self.counts.sum(), self.counts.diagonal()
        mapped, reference = self.counts.sum(axis=1), self.counts.sum(axis=0)
        chance = (mapped / total) @ (reference / total)
        return {
            "samples": total.item(),
            "overall_accuracy": ratio(right.sum(), total),
            "kappa": ratio(right.sum() / total - chance, 1 - chance),
            "classes": [
                {
                    "name": name,
                    "mapped": mapped[i].item(),
                    "reference": reference[i].item(),
                    "users_accuracy": ratio(right[i], mapped[i]),
                    "producers_accuracy": ratio(right[i], reference[i]),
                }
                for i, name in enumerate(self.classes)
            ],
            "matrix": self.counts.tolist(),
        }


@dataclass(frozen=True)
class Groups:
    """An assignment of classes to named groups, for merging them."""

    names: list[str]
    members: Array  # (classes, groups) of 0 and 1

    @classmethod
    def single(cls, classes: Sequence[str]) -> "Groups":
        """Put each class in a group of its own."""
        return cls(list(classes), np.eye(len(classes), dtype=np.int64))

    @classmethod
    def parse(cls, texts: Sequence[str], classes: Sequence[str], absent: Iterable[str] = ()) -> "Groups":
        """Parse texts such as NAME=A,B. A group takes the place of its first class, and others stand alone.

        A group may name `absent` classes too: those of a legend that neither map nor reference holds.
        """
        all_names = list(dict.fromkeys([*classes, *absent]))
        legend, group_of = {-1 - i: name for i, name in enumerate(all_names)}, dict[int, str]()
        spellings: dict[str, str] = {}
        for name, listed in parse_pairs(texts, "--merge", "Unhealthy reed=Stressed reed,Die-back reed"):
            name = spellings.setdefault(class_key(name), one_line(name))
            # A class's own name may hold a comma; the option is then given once for each class.
            whole = find_class(listed, legend) is not None and any("," in label for label in classes)
            for member in [listed] if whole else filter(str.strip, listed.split(",")):
                index = -1 - require_class(member, legend, f"--merge {name}")
                if group_of.setdefault(index, name) != name:
                    raise LakeshoreError(f"--merge puts '{all_names[index]}' in two groups. Keep it in one.")
        for index, name in enumerate(classes):
            if index not in group_of and class_key(name) in spellings:
                raise LakeshoreError(f"--merge: '{name}' is a class outside that group. Rename the group.")
        owners = [group_of.get(index, name) for index, name in enumerate(classes)]
        names = list(dict.fromkeys(owners))
        return cls(names, np.array([[owner == name for name in names] for owner in owners], np.int64))


def ratio(part: float, whole: float) -> float | None:
    """Divide, or return None if `whole` is 0."""
    return float(part / whole) if abs(whole) > 1e-12 else None
