"""The outcome of tuning, for the terminal and the head of the rule file."""

from typing import Any

from lakeshore.report.tables import shown, simulated_mark, table_lines
from lakeshore.text import counted

_COLUMNS = {"before": "Before", "cross_validated": "Cross-validated", "fitted": "On its own plots"}


def tuning_lines(record: dict[str, Any]) -> list[str]:
    made = "A tree learnt from" if record["method"] == "tree" else "Thresholds fitted to"
    opening = f"{made} {counted(record['plots'], 'plot')}{simulated_mark(record)}."
    if not record["folds"]:
        return [opening, "No class has two separate plots, so the accuracy is unknown."]
    rows = [
        [item["name"], item["plots"], *(shown(item[key]) for key in _COLUMNS)] for item in record["classes"]
    ]
    mean = ["Mean of the classes", "", *(shown(record["accuracy"][key]) for key in _COLUMNS)]
    return [
        opening,
        f"Cells that get their plot's class. Whole plots are held out, in {record['folds']} folds.",
        *table_lines([["Class", "Plots", *_COLUMNS.values()], *rows, mean]),
        "Plots are purer than most of a map: check that with `lakeshore sample` and `lakeshore assess`.",
    ]
