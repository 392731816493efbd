"""Reads and writes `inputs.json`, the list of the point files that each product was made from."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lakeshore.calibration.radar_equation import Radiometry
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.conversion import Conversion
from lakeshore.io.storage import fingerprint, read_json, remove_tree, write_json
from lakeshore.io.summary import read_summary

INPUTS_VERSION = 1


@dataclass(frozen=True)
class MappedSource:
    """A source as a run has mapped it. Its bounds are those of its points."""

    source: Source
    coverage_name: str | None  # its name in the CoverageStore, if that was recorded
    incomplete: tuple[str, ...] = ()  # the products that lack some of its tiles, since it was unreadable


@dataclass(frozen=True)
class RunInputs:
    """The sources that one run of point products has mapped, and the settings that it used."""

    settings: Mapping[str, Any]  # of each product that no later run has made again
    tile_size: int
    entries: list[str]  # the path of each entry under `points`
    sources: Mapping[Path, MappedSource]


@dataclass(frozen=True)
class InputHistory:
    """The inputs of every run whose products are still in the output."""

    runs: tuple[RunInputs, ...] = ()  # the latest first

    @classmethod
    def read(cls, output: Output) -> "InputHistory":
        if (stored := read_json(output.inputs)) is None:
            return cls(tuple(_read_legacy_inputs(output)))
        if stored["format_version"] > INPUTS_VERSION:
            raise LakeshoreError(
                f"{output.folder} was written by a later lakeshore. Upgrade, or give another -o."
            )
        return cls(tuple(_run_from_json(run, output) for run in stored["runs"]))

    def write(self, output: Output) -> None:
        write_json(
            output.inputs, {"format_version": INPUTS_VERSION, "runs": list(map(_run_to_json, self.runs))}
        )
        remove_tree(output.state / "revisit")

    def with_run(self, latest: RunInputs) -> "InputHistory":
        """Return the history with a new latest run. Earlier runs keep only their other products."""
        rest = (
            replace(
                run,
                settings={name: run.settings[name] for name in run.settings.keys() - latest.settings.keys()},
            )
            for run in self.runs
        )
        return InputHistory((latest, *(run for run in rest if run.settings)))

    def run_of(self, product: str) -> RunInputs | None:
        """The run that last made a product, or None."""
        return next((run for run in self.runs if product in run.settings), None)

    def mapped(self) -> Iterator[MappedSource]:
        """Iterate over the sources of every run."""
        return (mapped for run in self.runs for mapped in run.sources.values())

    def files_by_entry(self) -> dict[str, set[Path]]:
        """The files that each entry under `points` gave in earlier runs, by the entry's path."""
        files = defaultdict(set)
        for run in self.runs:
            for path, mapped in run.sources.items():
                files[run.entries[mapped.source.entry] if run.entries else str(path)].add(path)
        return files


def _run_to_json(run: RunInputs) -> dict[str, Any]:
    numbers: dict[Conversion, int] = {}
    sources = [
        mapped.source.to_json()
        | {
            "conversion": numbers.setdefault(mapped.source.conversion, len(numbers)),
            "record": mapped.coverage_name,
            "incomplete": mapped.incomplete,
        }
        for mapped in run.sources.values()
    ]
    return {
        "settings": run.settings,
        "tile_size": run.tile_size,
        "entries": run.entries,
        "conversions": [conversion.to_json() for conversion in numbers],
        "sources": sources,
    }


def _run_from_json(stored: dict[str, Any], output: Output) -> RunInputs:
    conversions = [_conversion(conversion, output) for conversion in stored["conversions"]]
    sources = (
        MappedSource(
            Source.from_json(row, conversions[row["conversion"]]), row["record"], tuple(row["incomplete"])
        )
        for row in stored["sources"]
    )
    by_path = {mapped.source.path: mapped for mapped in sources}
    return RunInputs(stored["settings"], stored["tile_size"], stored["entries"], by_path)


def _conversion(stored: dict[str, Any], output: Output) -> Conversion:
    """Read a conversion, and point it at the track in this output, since the folder may have been moved."""
    if stored["radiometry"] is None:
        return Conversion.from_json(stored, None)
    radiometry = Radiometry.from_json(stored["radiometry"])
    positions = replace(radiometry.positions, track=output.samples / radiometry.track.name)
    return Conversion.from_json(stored, replace(radiometry, positions=positions))


def _read_legacy_inputs(output: Output) -> Iterator[RunInputs]:
    """Read the `revisit/` folder that an output of release 0.1.0 has in the place of `inputs.json`.

    It lists the sources of the latest run, of urban and of floodplain.
    """
    files = {
        name: read_json(output.state / "revisit" / f"{name}.json")
        for name in ("latest", "urban", "floodplain")
    }
    if not files["latest"] or not (cube := Cube.find(output.cube)):
        return
    latest = files.pop("latest")
    groups = {layer.group for layer in cube.layers().values() if not layer.grid}
    lists = {name: stored for name, stored in files.items() if stored}
    runs = {fingerprint(latest["sources"]): (latest["sources"], dict.fromkeys(groups - lists.keys()))}
    for name, stored in lists.items():
        runs.setdefault(fingerprint(stored["sources"]), (stored["sources"], {}))[1][name] = stored["settings"]
    entries = [entry["path"] for entry in read_summary(output.folder).get("settings", {}).get("points", [])]
    for number, (rows, settings) in enumerate(runs.values()):
        sources = [Source.from_json(row, _conversion(row["conversion"], output)) for row in rows]
        named = entries if not number and all(source.entry < len(entries) for source in sources) else []
        yield RunInputs(settings, cube.tile_size, named, {s.path: MappedSource(s, None) for s in sources})
