"""Jobs that lakeshore and other tools can all do. Each runs as a command, and writes GeoTIFFs to a folder.

`highest` is the highest point in cells of 2.5 m, and `metrics` are twelve of the heights in cells of 10 m.
`trees` makes a terrain from the ground class, a canopy model of 0.5 m without pits, tree tops and crowns.
`index` writes the spatial index of lasR or lidR beside the points, so that no job's time includes it.
No tool is asked to leave out noise, so the survey should have none.
"""

import argparse
import json
import multiprocessing
import subprocess
from functools import partial
from pathlib import Path

import numpy as np

WORKERS, HIGHEST_CELL, METRICS_CELL = 2, 2.5, 10
CANOPY_CELL, TOP_WINDOW = 0.5, 3  # metres
PERCENTS = (0, 10, 25, 50, 75, 90, 95, 100)
METRICS = (*(f"z_p{percent}" for percent in PERCENTS), "z_mean", "z_sd", "z_cv", "count")
_MILLIMETRES = 1 << 24  # that the heights of a tile span, at most

Points = dict[str, np.ndarray]


def highest(points: Points, shape: tuple[int, int]) -> Points:
    values = np.full(shape[0] * shape[1], -np.inf)
    np.maximum.at(values, points["cell"], points["z"])
    return {"z": np.where(np.isinf(values), np.nan, values).reshape(shape)}


def metrics(points: Points, shape: tuple[int, int]) -> Points:
    """As in lasR, a point on the edge between two rows belongs to the southern one."""
    steps, size = points["y"] / METRICS_CELL, shape[0] * shape[1]
    cell, low = points["cell"] + shape[1] * (steps == np.floor(steps)), points["z"].min()
    keys = np.sort(cell * _MILLIMETRES + np.rint((points["z"] - low) * 1000).astype(np.int64))
    starts = np.searchsorted(keys, np.arange(size + 1) * _MILLIMETRES)
    z, filled = (keys[: starts[-1]] & _MILLIMETRES - 1) / 1000, np.diff(starts) > 0
    first, count = starts[:-1][filled], np.diff(starts)[filled]
    mean = np.add.reduceat(z, first) / count
    squares = np.add.reduceat(z * z, first) - count * mean**2
    deviation = np.sqrt(np.maximum(squares, 0) / np.where(count > 1, count - 1, np.nan))
    places = first + np.outer(PERCENTS, count - 1) / 100
    below, above = z[np.floor(places).astype(int)], z[np.ceil(places).astype(int)]
    rasters = np.full((len(METRICS), size), np.nan)
    percentiles = low + below + places % 1 * (above - below)
    rasters[:, filled] = [*percentiles, low + mean, deviation, deviation / (low + mean), count]
    return dict(zip(METRICS, rasters.reshape(-1, *shape), strict=True))


def with_lakeshore(job: str, files: list[Path], out: Path) -> None:
    import lakeshore

    product = lakeshore.Product(job, highest, {"z": "m"}, cell=HIGHEST_CELL)
    if job == "metrics":
        product = lakeshore.Product(job, metrics, dict.fromkeys(METRICS, "1"), cell=METRICS_CELL, halo=10)
    products = "trees" if job == "trees" else product
    lakeshore.run(files, out, products=products, settings={"workers": WORKERS, "reader": "laspy"})


def with_lasr(job: str, files: list[Path], out: Path) -> None:
    """Of its jobs only `highest` does not want the index. The others would else write it."""
    import pylasr

    names = {"z_p0": "z_min", "z_p100": "z_max"}
    cell, operators = (HIGHEST_CELL, ["max"])
    if job == "metrics":
        cell, operators = METRICS_CELL, [names.get(name, name) for name in METRICS]
    target = str(out / f"{job}.tif")
    pipeline = pylasr.write_lax() if job == "index" else pylasr.rasterize(cell, cell, operators, ofile=target)
    if job == "trees":
        ground = pylasr.triangulate(filter=["Classification == 2"])
        highest_echoes = pylasr.rasterize(CANOPY_CELL, CANOPY_CELL, ["max"])
        canopy = pylasr.pit_fill(highest_echoes, ofile=target)
        tops = pylasr.local_maximum_raster(canopy, TOP_WINDOW, ofile=str(out / "tops.gpkg"))
        crowns = pylasr.region_growing(canopy, tops, ofile=str(out / "crowns.tif"))
        pipeline = ground + pylasr.transform_with(ground) + highest_echoes + canopy + tops + crowns
    pipeline.set_concurrent_files_strategy(WORKERS)
    pipeline.execute([str(file) for file in files])


def with_lidr(job: str, files: list[Path], out: Path) -> None:
    cell = METRICS_CELL if job == "metrics" else HIGHEST_CELL
    arguments = (Path(__file__).with_suffix(".R"), job, WORKERS, cell, out / f"{job}.tif", *files)
    subprocess.run(["Rscript", *map(str, arguments)], check=True)


def with_pdal(job: str, file: Path, out: Path) -> None:
    """`read` does nothing with the points."""
    import pdal

    stages = [{"type": "readers.las", "filename": str(file), "threads": 1}]
    if job == "read":
        pdal.Pipeline(json.dumps(stages)).execute()
        return
    box = pdal.Pipeline(json.dumps(stages)).quickinfo["readers.las"]["bounds"]
    west, south, east, north = (int(box[edge] // HIGHEST_CELL) for edge in ("minx", "miny", "maxx", "maxy"))
    grid = {"origin_x": west * HIGHEST_CELL, "origin_y": south * HIGHEST_CELL, "resolution": HIGHEST_CELL}
    grid |= {"width": east - west + 1, "height": north - south + 1, "binmode": True, "output_type": "max"}
    writer = {"type": "writers.gdal", "filename": str(out / f"{file.stem}.tif")} | grid
    pdal.Pipeline(json.dumps([*stages, writer])).execute_streaming()


def with_whitebox(_: str, file: Path, out: Path) -> None:
    import whitebox_workflows

    tools = whitebox_workflows.WbEnvironment()
    tools.max_procs, tools.verbose = 1, False
    tools.lidar.interpolation_gridding.lidar_block_maximum(
        input=str(file), resolution=HIGHEST_CELL, output=str(out / f"{file.stem}.tif")
    )


def main() -> None:
    whole, by_file = (
        {"lakeshore": with_lakeshore, "lasr": with_lasr, "lidr": with_lidr},
        {"pdal": with_pdal, "whitebox": with_whitebox},
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", choices=[*whole, *by_file])
    parser.add_argument("job", choices=["highest", "metrics", "trees", "read", "index"])
    parser.add_argument("folder", type=Path, help="of LAZ files")
    parser.add_argument("out", type=Path)
    asked = parser.parse_args()
    files = sorted(asked.folder.glob("*.laz"))
    asked.out.mkdir(parents=True)
    if asked.tool in whole:
        whole[asked.tool](asked.job, files, asked.out)
        return
    with multiprocessing.Pool(WORKERS) as pool:
        pool.map(partial(by_file[asked.tool], asked.job, out=asked.out), files, chunksize=1)


if __name__ == "__main__":
    main()
