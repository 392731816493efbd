"""Builds the figures of an assessment, as JSON, from a confusion matrix and the design of its sample."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from lakeshore.accuracy.confusion import Confusion, Groups
from lakeshore.accuracy.designs import ASSUMPTIONS, DesignChoice, spread_of
from lakeshore.accuracy.estimators import Estimate, StratifiedSample
from lakeshore.errors import LakeshoreError, remarks_on
from lakeshore.kernels.compiling import Array

ASSESSMENT_VERSION = 1


@dataclass(frozen=True)
class Evidence:
    """What is known of a map's accuracy: its plots, and how they were drawn."""

    confusion: Confusion
    hectares: Array | None  # mapped, of each class
    sample: StratifiedSample  # by the mapped classes, unless the design is "strata"
    design: str  # a key of ASSUMPTIONS
    independent: bool  # whether its counts are of separate plots, which intervals need
    warnings: Sequence[str] = ()

    @classmethod
    def of(
        cls, confusion: Confusion, hectares: Array | None, choice: DesignChoice, independent: bool = True
    ) -> "Evidence":
        """For plots that state no strata. With "auto", the design follows from their spread by class."""
        plots = confusion.counts.sum(axis=1)
        if hectares is None and choice == "stratified":
            raise LakeshoreError("A stratified sample needs the mapped areas. Add a column 'hectares'.")
        if hectares is not None and not (hectares[plots > 0] > 0).all():
            raise LakeshoreError(
                "A class has mapped samples but no hectares. Fill in the column, or remove it."
            )
        sample = StratifiedSample.by_mapped_class(confusion.counts, plots if hectares is None else hectares)
        spread = "even" if hectares is None or choice != "auto" else spread_of(plots, hectares)
        design = "stratified" if "stratified" in (choice, spread) else "simple"
        found = cls(confusion, hectares, sample, design, independent)
        if spread != "uneven" or not independent:
            return found
        warning = (
            "The plots are not spread over the mapped classes as a simple random sample would be. Weighted "
            f"by area, the overall accuracy is {sample.overall_accuracy().value:.1%}: --design stratified "
            "gives those figures."
        )
        return replace(found, warnings=[warning])

    def record(self, merges: Sequence[str] = (), legend: Iterable[str] = ()) -> dict[str, Any]:
        """All figures. `merges` group classes, as NAME=A,B, and may name the classes of the `legend` too."""
        classes = self.confusion.classes
        return {
            "format_version": ASSESSMENT_VERSION,
            "design": self.design,
            "assumption": ASSUMPTIONS[self.design],
            **self._figures(Groups.single(classes)),
            "merged": self._figures(Groups.parse(merges, classes, legend)) if merges else None,
            "warnings": [*self.warnings, *self._sample_size_warnings()],
        }

    def _figures(self, groups: Groups) -> dict[str, Any]:
        unweighted = self.confusion.merged(groups).figures()
        by_strata = self.sample.merged(groups.members.argmax(axis=1))
        sample = by_strata.as_one_stratum() if self.design == "simple" else by_strata
        shares = sample.matrix(len(groups.names))
        return {
            "samples": unweighted["samples"],
            **self._estimate_json("overall_accuracy", sample.overall_accuracy()),
            "kappa": Confusion(groups.names, shares).figures()["kappa"],
            "classes": [
                item
                | self._estimate_json("users_accuracy", sample.users_accuracy(number))
                | self._estimate_json("producers_accuracy", sample.producers_accuracy(number))
                for number, item in enumerate(unweighted["classes"])
            ],
            "matrix": unweighted["matrix"],
            "area_shares": shares.tolist(),
            "unweighted": {key: unweighted[key] for key in ("overall_accuracy", "kappa", "classes")},
            "areas": None if self.hectares is None else self._areas(by_strata, groups, self.hectares),
        }

    def _areas(self, sample: StratifiedSample, groups: Groups, hectares: Array) -> dict[str, Any]:
        """The areas always use the strata: the mapped areas sharpen those of a simple random sample too."""
        classes = []
        for number, name in enumerate(groups.names):
            area = sample.class_area(number, skewed=self.design == "simple")
            users, producers = sample.users_accuracy(number), sample.producers_accuracy(number)
            classes.append(
                {
                    "name": name,
                    "mapped_hectares": float(hectares @ groups.members[:, number]),
                    "estimated_hectares": area.value,
                    "standard_error": area.standard_error if self.independent else None,
                    "interval": [float(area.low), float(area.high)] if self.independent else None,
                    "users_accuracy": users and users.value,
                    "producers_accuracy": producers and producers.value,
                }
            )
        return {
            "hectares": sample.area,
            "hectares_without_sample": max(round(float(hectares.sum()) - sample.area, 6), 0.0),
            **self._estimate_json("overall_accuracy", sample.overall_accuracy()),
            "classes": classes,
        }

    def _estimate_json(self, name: str, estimate: Estimate | None) -> dict[str, Any]:
        spread = estimate if self.independent else None
        return {
            name: estimate and estimate.value,
            f"{name}_interval": spread and [float(spread.low), float(spread.high)],
            f"{name}_standard_error": spread and spread.standard_error,
        }

    def _sample_size_warnings(self) -> list[str]:
        """Warn of the classes that have too few samples."""
        mapped, reference = self.confusion.counts.sum(axis=1), self.confusion.counts.sum(axis=0)
        are_strata = self.hectares is not None and self.design != "strata"
        present = self.sample.areas > 0 if are_strata else np.zeros(len(mapped), bool)
        single, lone = (reference == 1) & self.independent, (mapped == 1) & present & self.independent
        tests = {
            "Only one reference sample, so the producer's accuracy is all or nothing": single,
            "Only one sample where the map has it, so the intervals allow for the widest spread there": lone,
            "No sample where the map has it, so that part of the map is left out of the area estimates": (
                (mapped == 0) & present
            ),
        }
        named = {text: list(compress(self.confusion.classes, holds)) for text, holds in tests.items()}
        return remarks_on(named, 10)


def with_design(record: dict[str, Any]) -> dict[str, Any]:
    """An assessment from run.json. One that release 0.1 stored has no design, and its figures are redone."""
    if "design" in record:
        return record
    confusion = Confusion([item["name"] for item in record["classes"]], np.array(record["matrix"]))
    hectares = np.array([item["mapped_hectares"] for item in record["areas"]["classes"]])
    return record | Evidence.of(confusion, hectares, "auto").record() | {"warnings": record["warnings"]}
