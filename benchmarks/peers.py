"""Jobs that lakeshore and other tools can do. Each runs as a command, and writes its maps to a folder.

- `highest` is the highest point in cells of 2.5 m, and `metrics` are twelve of the heights in cells of 10 m.
  No tool filters noise for these two.
- `terrain` finds the ground without the classes, and interpolates it in cells of 0.5 m.
- `canopy` is the highest point above the ground class in 0.5 m, without pits where the tool can fill them.
- `tops` are the local maxima of that, within 3 m.
- `index` writes the spatial index of lasR or lidR beside the points, so that no job's time includes it.
- `read` has PDAL read the points, and do nothing with them.

PDAL and whitebox take one file at a time, without a buffer.
"""

import argparse
import json
import multiprocessing
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

from own_products import HIGHEST_CELL, METRICS, METRICS_CELL, PERCENTS, highest, metrics

WORKERS = 2
CELLS = {"highest": HIGHEST_CELL, "metrics": METRICS_CELL, "terrain": 0.5, "canopy": 0.5, "tops": 0.5}
TOP_WINDOW, LOWEST_TOP, GROUND = 3, 2, 2  # metres, and the class
_OFF_THE_EDGE = 0.001  # metres


def with_lakeshore(job: str, files: list[Path], out: Path) -> None:
    import lakeshore

    settings: dict[str, Any] = {"workers": WORKERS, "reader": "laspy"}
    products = {
        "highest": lakeshore.Product("highest", highest, {"z": "m"}, cell=HIGHEST_CELL, minimal=True),
        "metrics": lakeshore.Product(
            "metrics", metrics, dict.fromkeys(METRICS, "1"), cell=METRICS_CELL, halo=10, minimal=True
        ),
        "terrain": {"terrain": {"ground": "filter"}},
        "canopy": "canopy",
        "tops": "trees",
    }
    settings["noise_filter"] = job not in ("highest", "metrics")
    lakeshore.run(files, out, products=products[job], settings=settings)


def with_lasr(job: str, files: list[Path], out: Path) -> None:
    """Of its jobs only `highest` does not want the index. The others would else write it."""
    import pylasr

    cell, target = CELLS.get(job), str(out / f"{job}.tif")
    if job == "index":
        pipeline = pylasr.write_lax()
    elif job in ("highest", "metrics"):
        names = [{"z_p0": "z_min", "z_p100": "z_max"}.get(name, name) for name in METRICS]
        pipeline = pylasr.rasterize(cell, cell, names if job == "metrics" else ["max"], ofile=target)
    elif job == "terrain":
        pipeline = pylasr.classify_with_ptd() + pylasr.dtm(cell, target)
    else:
        ground = pylasr.triangulate(filter=[f"Classification == {GROUND}"])
        highest_echoes = pylasr.rasterize(cell, cell, ["max"])
        canopy = pylasr.pit_fill(highest_echoes, ofile=target)
        pipeline = ground + pylasr.transform_with(ground) + highest_echoes + canopy
        if job == "tops":
            pipeline += pylasr.local_maximum_raster(
                canopy, TOP_WINDOW, LOWEST_TOP, ofile=str(out / "tops.gpkg")
            )
    pipeline.set_concurrent_files_strategy(WORKERS)
    pipeline.execute([str(file) for file in files])


def with_lidr(job: str, files: list[Path], out: Path) -> None:
    arguments = (Path(__file__).with_suffix(".R"), job, WORKERS, CELLS.get(job, 0), out, *files)
    subprocess.run(["Rscript", *map(str, arguments)], check=True)


def with_pdal(job: str, file: Path, out: Path) -> None:
    """It has no filter for tree tops, and no coefficient of variation among its metrics."""
    import pdal

    reader = {"type": "readers.las", "filename": str(file), "threads": 1}
    if job == "read":
        pdal.Pipeline(json.dumps([reader])).execute()
        return
    box, cell = pdal.Pipeline(json.dumps([reader])).quickinfo["readers.las"]["bounds"], CELLS[job]
    lift = _OFF_THE_EDGE * (job == "metrics")  # so that a point on an edge goes south, as in the other tools
    west, east = (int(box[edge] // cell) for edge in ("minx", "maxx"))
    south, north = (int((box[edge] - lift) // cell) for edge in ("miny", "maxy"))
    grid = {"origin_x": west * cell, "origin_y": south * cell + lift, "resolution": cell}
    grid |= {"width": east - west + 1, "height": north - south + 1}
    target = {"filename": str(out / f"{file.stem}.tif")}
    binned = {"type": "writers.gdal", "binmode": True, "output_type": "max"} | grid | target
    statistics = ["min", "max", "mean", "stdev", "count", *(f"p{percent}" for percent in PERCENTS[1:-1])]
    stages = {
        "highest": [binned],
        "metrics": [binned | {"output_type": statistics}],
        "terrain": [
            {"type": "filters.smrf"},
            {"type": "filters.expression", "expression": f"Classification == {GROUND}"},
            {"type": "filters.delaunay"},
            {"type": "filters.faceraster"} | grid,
            {"type": "writers.raster"} | target,
        ],
        "canopy": [{"type": "filters.hag_nn"}, binned | {"dimension": "HeightAboveGround"}],
    }
    pipeline = pdal.Pipeline(json.dumps([reader, *stages[job]]))
    (pipeline.execute_streaming if job == "highest" else pipeline.execute)()


def with_whitebox(job: str, file: Path, out: Path) -> None:
    """It has no percentiles of height, and so no `metrics`."""
    import whitebox_workflows

    environment = whitebox_workflows.WbEnvironment()
    environment.max_procs, environment.verbose = 1, False
    tools, target = environment.lidar, out / f"{file.stem}.tif"
    if job == "terrain":
        ground = tools.improved_ground_point_filter(input=str(file), output=str(target.with_suffix(".las")))
        tools.lidar_tin_gridding(input=ground, resolution=CELLS[job], output=str(target))
        return
    points = str(file)
    if job != "highest":
        points = tools.height_above_ground(input=points, output=str(target.with_suffix(".las")))
    if job == "tops":  # among all points, the search takes minutes for each file
        points = tools.lidar_thin(
            input=points, resolution=CELLS[job], method="highest", output=str(target.with_suffix(".top.las"))
        )
        search = {"min_search_radius": TOP_WINDOW / 2, "min_height": LOWEST_TOP, "only_use_veg": False}
        tools.individual_tree_detection(input=points, output=str(target.with_suffix(".gpkg")), **search)
    else:
        tools.lidar_block_maximum(input=points, resolution=CELLS[job], output=str(target))


def main() -> None:
    whole, by_file = (
        {"lakeshore": with_lakeshore, "lasr": with_lasr, "lidr": with_lidr},
        {"pdal": with_pdal, "whitebox": with_whitebox},
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", choices=[*whole, *by_file])
    parser.add_argument("job", choices=[*CELLS, "read", "index"])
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
