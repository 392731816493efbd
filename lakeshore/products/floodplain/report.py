"""Prints the tables of `lakeshore herb-fit`, and draws figures like the paper's figures 1 to 4."""

from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.kernels import labelling
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.herbs import LABELLINGS, STATISTICS
from lakeshore.products.floodplain.settings import Measuring
from lakeshore.report.figures import ACCENT, INK, QUIET, SECOND, drawing, short
from lakeshore.report.tables import simulated_label, table_lines

_UNITS = {"height": "m", "density": "1/m"}
_FIGURES = {
    "r2": "R2",
    "residual_error": "Residual error",
    "cross_validated_error": "Cross-validated",
    "cross_validated_r2": "Its R2",
}
_COLOURS = dict(zip(LABELLINGS, (INK, ACCENT, SECOND), strict=True))


def equation(fit: dict[str, Any]) -> str:
    """Write a fitted regression as text, such as "0.280 + 1.470 d95"."""
    terms = (f"{factor:+.3f} {name.partition('_')[2]}" for name, factor in fit["terms"].items())
    return " ".join([f"{fit['intercept']:.3f}", *terms]).replace(" +", " + ").replace(" -", " - ")


def fit_lines(record: dict[str, Any]) -> list[str]:
    """Tabulate the regressions of each survey, and the t-tests between surveys."""
    lines = []
    for survey, quantities in record["surveys"].items():
        for quantity, fits in quantities.items():
            rows = [
                (
                    way,
                    equation(fit),
                    fit["fit"]["plots"],
                    *(f"{fit['fit'][key]:.3f}" for key in _FIGURES),
                )
                for way, fit in fits.items()
            ]
            header = ("Labelling", "Regression", "Plots", *_FIGURES.values())
            title = f"Herb {quantity} ({_UNITS[quantity]}) in {survey}{simulated_label(record)}:"
            lines += [title, *table_lines([header, *rows], left=2)] if rows else []
    for tests in record["tests"]:
        rows = [
            (
                name,
                *(
                    format(tests[name][key], ".3g") if tests[name] else "-"
                    for key in ("difference", "t", "p")
                ),
            )
            for name in ("means", "paired", "slopes")
        ]
        lines += [
            "D95 by inflection, {} against {}:".format(*tests["surveys"]),
            *table_lines([("t-test", "Difference", "t", "p"), *rows]),
        ]
    return [
        *lines,
        "Saved: " + ", ".join(f"{quantity} by {way}" for quantity, way in record["chosen"].items()) + ".",
    ]


def draw_labelling(
    path: Path, record: dict[str, Any], plot: str, heights: Array, settings: Measuring
) -> None:
    """Draw one plot's histogram of heights, as each labelling divides it into ground and vegetation."""
    first, counts = labelling.histogram(heights)
    edges = (np.arange(len(counts) + 1) + first) * labelling.BIN
    limb, limb_counts = labelling.upper_limb(first, counts)
    a, b, c = labelling.fit_harris(limb, limb_counts)
    curve, fine = labelling.fit_gaussian(heights, first, counts), np.linspace(edges[0], edges[-1], 600)
    bend, upper = labelling.inflection(a, b, c), fine[fine >= limb[0]]
    panels = {
        f"Threshold: {settings.threshold:g} m": (heights[heights > settings.threshold], [], []),
        f"Inflection: {bend:.3f} m": (heights[heights > bend], 1 / (a + b * upper**c), upper),
        f"Gaussian: σ = {curve[1]:.3f} m": (
            labelling.gaussian_excess(heights, first, counts, curve, settings.seed),
            labelling.gaussian_counts(fine, *curve),
            fine,
        ),
    }
    with drawing(
        path, f"Ground (grey) and vegetation (black) in {short(plot)}{simulated_label(record)}", 10, 4.5
    ) as figure:
        row = figure.subplots(1, 3, sharex=True, sharey=True)
        for axes, (title, (plants, x, y)) in zip(row, panels.items(), strict=True):
            axes.stairs(counts, edges, orientation="horizontal", fill=True, color=QUIET)
            axes.stairs(np.histogram(plants, edges)[0], edges, orientation="horizontal", fill=True, color=INK)
            axes.plot(x, y, color=SECOND)
            axes.set(title=title, xlabel="Points in 2 cm", xlim=(0, 1.1 * counts.max()))
        row[0].set_ylabel("Height above the terrain (m)")


def draw_correlations(path: Path, record: dict[str, Any]) -> None:
    """Draw how each statistic correlates with the herb height measured in the field."""
    surveys = record["surveys"]
    with drawing(
        path, f"Correlation with the height in the field{simulated_label(record)}", 10, 0.6 + 3 * len(surveys)
    ) as figure:
        for (axes,), (survey, fits) in zip(
            figure.subplots(len(surveys), squeeze=False), surveys.items(), strict=True
        ):
            for way, fit in fits["height"].items():
                values = np.array([fit["correlations"][name] for name in STATISTICS], float)
                axes.plot(STATISTICS, values, "o", color=_COLOURS[way], label=way)
            axes.axhline(0, color=QUIET, linewidth=0.5)
            axes.set(title=short(survey), ylabel="r", ylim=(-1.05, 1.05))
            axes.legend(loc="lower right")


def draw_regressions(path: Path, record: dict[str, Any], quantity: str) -> None:
    """Draw the measured against the predicted height or density, for each survey and labelling."""
    surveys, unit = record["surveys"], _UNITS[quantity]
    with drawing(path, f"Herb {quantity}{simulated_label(record)}", 10, 0.5 + 3.5 * len(surveys)) as figure:
        grid = figure.subplots(len(surveys), len(LABELLINGS), sharex=True, sharey=True, squeeze=False)
        for row, (survey, fits) in zip(grid, surveys.items(), strict=True):
            row[0].set_ylabel(f"{short(survey)}\nIn the field ({unit})")
            for axes, way in zip(row, LABELLINGS, strict=True):
                axes.set(title=f"{way}: too few plots", xlabel=f"Predicted ({unit})")
                if fit := fits[quantity].get(way):
                    axes.plot(fit["valid"], fit["valid"], color=QUIET)
                    axes.plot(fit["predicted"], fit["observed"], "o", color=_COLOURS[way], markersize=4)
                    axes.set_title(f"{way}: R² = {fit['fit']['r2']:.2f}\n{short(equation(fit), 44)}")
