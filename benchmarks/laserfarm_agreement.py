"""Compare the compatible mode of `structure` with laserchicken (install it first) on one point file."""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import laspy
import numpy as np
from laserchicken import build_volume, compute_features, compute_neighborhoods, register_new_feature_extractor
from laserchicken.feature_extractor.band_ratio_feature_extractor import BandRatioFeatureExtractor
from laserchicken.filter import select_equal
from laserchicken.normalize import normalize
from laserchicken.utils import create_point_cloud

import lakeshore

_PENETRATION = "pulse_penetration_ratio"


def theirs(path: Path, x: np.ndarray, y: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    """Laserfarm's steps, for the cells with these centres."""
    source = laspy.read(path)
    source = source[~np.isin(source.classification, (7, 18, 65, 66))]
    # laserchicken starts its 1 m cells at the outermost points, so two far ones put them on whole metres.
    columns = [
        np.append(source.x, [x.min() - 15, x.max() + 15]),
        np.append(source.y, [y.min() - 15, y.max() + 15]),
    ]
    cloud = create_point_cloud(*columns, np.append(source.z, [0, 0]))
    cloud["vertex"]["raw_classification"] = {
        "type": "uint8",
        "data": np.append(source.classification, [9, 9]),
    }
    normalize(cloud, 1)
    for low, high in ((3, 4), (4, 5), (None, 5), (5, 20), (20, None)):
        register_new_feature_extractor(BandRatioFeatureExtractor(low, high, data_key="normalized_height"))
    targets, cell = create_point_cloud(x, y, np.zeros(len(x))), build_volume("cell", side_length=10)
    plants = select_equal(cloud, "raw_classification", 1)
    for points, some in ((cloud, [_PENETRATION]), (plants, [name for name in names if name != _PENETRATION])):
        compute_features(
            points, compute_neighborhoods(points, targets, cell), targets, some, cell, verbose=False
        )
    return {name: targets["vertex"][name]["data"] for name in names}


def compare(file: Path, out: Path) -> tuple[float, dict[str, np.ndarray]]:
    """laserchicken's seconds, and for each metric the cells in which the run in `out` agrees with it."""
    cube = lakeshore.open_cube(out)
    ours = {name: cube[f"structure/{name}"].load() for name in cube["structure"].data_vars}
    seen = np.isfinite(ours[_PENETRATION].values)
    x, y = (axis[seen] for axis in np.meshgrid(ours[_PENETRATION].x, ours[_PENETRATION].y))
    with warnings.catch_warnings(action="ignore"):
        began, expected = time.perf_counter(), theirs(file, x, y, list(ours))
    return time.perf_counter() - began, {
        name: np.isclose(ours[name].values[seen], values, rtol=2**-22, atol=1e-6, equal_nan=True)
        for name, values in expected.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `lakeshore run`.")
    parser.add_argument("file", type=Path)
    arguments, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as out:
        settings = ["--products", "structure", "--set", "products.structure.compatible=true", *options]
        subprocess.run(
            [sys.executable, "-m", "lakeshore", "run", arguments.file, "-o", out, *settings], check=True
        )
        for name, same in compare(arguments.file, Path(out))[1].items():
            print(f"{name:42} {same.sum()} of {len(same)} cells agree")


if __name__ == "__main__":
    main()
