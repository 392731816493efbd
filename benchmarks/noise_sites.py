"""Run the noise filter on every real point file with its classes stripped, and score it by those classes.

It also lists what the checks of quality say of each file as it was delivered.
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import laspy
import numpy as np
from distributed import Client
from scipy.spatial import KDTree

import lakeshore
from lakeshore.engine.cluster.connection import local_client
from lakeshore.engine.rereading import was_noise
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.engine.state.output import Output
from lakeshore.grid.points import STEPS, concatenate
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.conversion import load_points

LANDSCAPE, NOISE, VIRTUAL = (2, 3, 4, 5, 6, 8), (7, 18, 65), 66
FAR = 5.0  # metres
CRS = {"nl": "EPSG:28992", "ca": "EPSG:26917", "dk": "EPSG:25832", "no": "EPSG:25832", "us": "EPSG:32611"}
GROUPS = ("tiles/ca_bc_*", "tiles/fr_town_*", "urban/nl_delft_*", "marsh", "saplings", "trees/us_teak_*")


def settings_for(path: Path) -> dict:
    settings = {"crs": CRS.get(path.name[:2], "EPSG:32632")}
    return settings | ({"target_crs": "EPSG:6933"} if "geographic" in path.name else {})


def score(path: Path, work: Path, client: Client) -> Counter:
    cloud = laspy.read(path)
    cloud = cloud[np.asarray(cloud.classification) != VIRTUAL]
    classes = np.array(cloud.classification)
    cloud.classification = np.ones(len(classes), np.uint8)
    cloud.header.vlrs[:] = [record for record in cloud.header.vlrs if record.user_id != "copc"]
    cloud.evlrs = [record for record in cloud.evlrs or () if record.user_id != "copc"] or None
    cloud.header.version = max(cloud.header.version, laspy.header.Version(1, 2))  # laspy writes no 1.0
    cloud.write(stripped := work / "stripped.las")
    lakeshore.run(stripped, work / "out", settings=settings_for(path) | {"ignore_flags": []}, client=client)
    (source,) = (mapped.source for mapped in InputHistory.read(Output(work / "out")).mapped())
    parts = [load_points(stripped, span, source.conversion, "laspy") for span in source.header().spans]
    points = concatenate(parts)
    removed, xyz = (
        was_noise(Cube.open(work / "out"), points),
        np.column_stack([points[a] for a in "xyz"]) / STEPS,
    )
    landscape, noise = np.isin(classes, LANDSCAPE), np.isin(classes, NOISE)
    far, beyond = np.zeros((2, len(classes)), bool)
    if noise.any():
        others = xyz[~noise]
        far[noise] = KDTree(others).query(xyz[noise])[0] > FAR
        around = others[KDTree(others[:, :2]).query(xyz[far, :2], k=200)[1], 2]
        beyond[far] = (xyz[far, 2] > around.max(axis=1) + FAR) | (xyz[far, 2] < around.min(axis=1) - FAR)
    marks = {"landscape": landscape, "other": ~landscape & ~noise, "far": far, "beyond": beyond}
    counts = {name: int(which.sum()) for name, which in marks.items()}
    return Counter(
        counts | {f"{name} removed": int((which & removed).sum()) for name, which in marks.items()}
    )


def findings(paths: Path, work: Path, client: Client) -> list[str]:
    example = (
        paths
        if paths.is_file()
        else next(paths.glob("*.laz") if paths.is_dir() else paths.parent.glob(paths.name))
    )
    results = lakeshore.run(paths, work / "delivered", settings=settings_for(example), client=client)
    return results.summary["survey_quality"]["findings"]


def line(name: str, counts: Counter) -> str:
    shares = (
        f"{counts[f'{kind} removed']:>4} of {counts[kind]:<9}"
        for kind in ("landscape", "other", "far", "beyond")
    )
    return f"{name:<44}{''.join(shares)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder with data/")
    data, total, worst = parser.parse_args().shared.resolve() / "data", Counter(), 0.0
    files = [path for path in sorted(data.glob("*/*.la[sz]")) if laspy.open(path).header.point_count > 1]
    warnings.simplefilter("ignore")
    print(f"{'Removed':<44}{'ground, plants':<17}{'unclassified':<17}{'far noise':<17}noise beyond all")
    with local_client(2) as client:
        for path in (*files, *(data / group for group in GROUPS)):
            with tempfile.TemporaryDirectory() as work:
                name, said = str(path.relative_to(data)), findings(path, Path(work), client)
                counts = score(path, Path(work), client) if path.is_file() else Counter()
            total, worst = (
                total + counts,
                max(worst, counts["landscape removed"] / max(counts["landscape"], 1)),
            )
            if said or counts["far"] or counts["landscape removed"] or counts["other removed"]:
                print(line(name, counts), *(f"    {text}" for text in said), sep="\n", flush=True)
    print(
        line(f"All {len(files)} files", total),
        f"The worst file loses {worst:.3%} of its ground and plants.",
        sep="\n",
    )


if __name__ == "__main__":
    main()
