"""What the commands print."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import typer

from lakeshore.report.tables import problem_lines

INCOMPLETE = 3  # the exit status


def command(*words: str | Path) -> str:
    return shlex.join(["lakeshore", *map(str, words)])


def names_in(text: str | None) -> list[str] | None:
    """Of an option that takes A,B."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def conclude(record: dict[str, Any], lines: list[str], as_json: bool) -> None:
    """Print a command's result and its problems. Input that was left out shows in the exit status."""
    print(json.dumps(record, indent=1, allow_nan=False) if as_json else "\n".join(lines), flush=True)
    print_problems(record["warnings"], record["failures"])
    if record["failures"]:
        raise typer.Exit(INCOMPLETE)


def print_result(folder: Path, summary: dict[str, Any]) -> None:
    from lakeshore.report.runs import result_lines

    print(*result_lines(folder, summary), sep="\n", flush=True)
    print_problems(summary["warnings"], summary["failures"])


def print_problems(warnings: list[str], failures: list[str]) -> None:
    for line in problem_lines(warnings, failures):
        print(line, file=sys.stderr)
