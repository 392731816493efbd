"""Backs up the layers that a product of images replaces, to restore them if an input proves unreadable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lakeshore.engine.state.markers import Markers
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import copy_layers, save_cube
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import read_json, remove_tree, sync_tree, write_json


@dataclass(frozen=True)
class Backup:
    """The backup of one group of the cube, kept in `folder` until the run has read all its input.

    It outlives a run that is killed, so the next one can still go back to the last finished result.
    """

    cube: Cube
    group: str
    folder: Path

    def begin(self) -> None:
        """Note the layers of the group, if its last run has finished."""
        if self.group not in self.cube.unfinished:
            self.discard()
            if layers := list(self.cube.layers(self.group)):
                write_json(self._manifest, {"layers": layers, "saved": [], "stages": []})

    def save(self, layers: Sequence[Layer], stage: str | None = None) -> None:
        """Copy the finished values of these layers, which `stage` is about to replace."""
        if (manifest := read_json(self._manifest)) is None:
            return
        stored, wanted = self.cube.layers(self.group), set(manifest["layers"]) - set(manifest["saved"])
        if replaced := [stored[layer.name] for layer in layers if layer.name in wanted & stored.keys()]:
            save_cube(self._copy)
            copy_layers(self.cube, self._copy, replaced)
            for layer in replaced:
                sync_tree(self._copy.path / layer.name)
        manifest["saved"] += [layer.name for layer in replaced]
        manifest["stages"] += [stage] if stage else []
        write_json(self._manifest, manifest)

    def restore(self, markers: Markers) -> bool:
        """Put the group back as it was, and return whether it had a finished result.

        The markers of the stages that have run since are removed.
        """
        if (manifest := read_json(self._manifest)) is None:
            return False
        for stage in manifest["stages"]:
            markers.reset(stage)
        for layer in self.cube.layers(self.group).values():
            if layer.name not in manifest["layers"]:
                self.cube.remove(layer)
        saved = [layer for layer in self._copy.layers(self.group).values() if layer.name in manifest["saved"]]
        copy_layers(self._copy, self.cube, saved)
        for layer in saved:
            sync_tree(self.cube.path / layer.name)
        return True

    def discard(self) -> None:
        self._manifest.unlink(missing_ok=True)
        remove_tree(self.folder)

    @property
    def _manifest(self) -> Path:
        return self.folder / "backup.json"

    @property
    def _copy(self) -> Cube:
        return replace(self.cube, path=self.folder / "cube", complete=False)
