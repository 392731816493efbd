"""Map the terrain of real sites with their classes stripped, and score it against the producers' classes.

Prints a line of JSON for each site, and then a summary for the sites that the constants were chosen on and
for those that were held out. With --peer, another tool finds the ground and lakeshore only interpolates it.
"""

import argparse
import json
import runpy
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import laspy
import numpy as np
from distributed import Client

import lakeshore

GROUND, BRIDGES, NOISE, FOOT = 2, (17, 26), (7, 18), 0.3048
JOINED = ("tiles/ca_bc_forest_*", "tiles/fr_town_*", "urban/nl_delft_*")
ALONE = ("ground/*.laz", "shore/*.la[sz]", "urban/fr_*", "marsh/*.laz", "trees/*.laz", "saplings/*.laz")
STEEP_BUSH = "formats/nz_compound_crs.laz"
CHOSEN_ON = ("samp11", "samp22", "samp23", "samp41", "samp51", "samp53", "samp71", "quebec", "river_bridge")
CHOSEN_ON += ("biesbosch", "no_stream", "fr_town", "house", "nz_")
PLOTS = ("nl_oostvaardersplassen", "us_teak", "saplings")  # every other one of these was chosen on
LASR = "library(lasR); a <- commandArgs(TRUE); exec(classify_with_ptd() + write_las(a[2]), on = a[1])"


def sites(data: Path) -> dict[str, list[Path]]:
    found = {pattern: sorted(data.glob(pattern)) for pattern in JOINED}
    for pattern in (*ALONE, STEEP_BUSH):
        found |= {f"{path.parent.name}/{path.stem}": [path] for path in sorted(data.glob(pattern))}
    return found


def was_chosen_on(site: str, every: list[str]) -> bool:
    def place(name: str) -> str:
        return name.removesuffix("_ub").removesuffix("_b")  # a pair of plots shares a place

    for kind in PLOTS:
        if kind in site:
            return sorted({place(name) for name in every if kind in name}).index(place(site)) % 2 == 0
    return any(word in site for word in CHOSEN_ON)


def copy_in_metres(source: Path, target: Path, stripped: bool) -> Path:
    """The scorers need metres. Since some files lack a CRS, every copy is moved into one UTM zone."""
    cloud, unit = laspy.read(source), FOOT if "feet" in source.name else 1
    cloud.header.vlrs[:], cloud.header.evlrs = cloud.header.vlrs.get("ExtraBytesVlr"), None
    records = laspy.PackedPointRecord(cloud.points.array, cloud.point_format)
    cloud.header.scales, cloud.header.offsets = cloud.header.scales * unit, cloud.header.offsets * unit
    cloud.header.offsets[:2] -= np.floor(cloud.header.mins[:2] * unit / 1e5) * 1e5 - (4e5, 5e6)
    if stripped:
        classes = np.asarray(records["classification"])
        records["classification"] = np.where(np.isin(classes, NOISE), classes, 1)
    target.parent.mkdir(exist_ok=True)
    with laspy.open(target, "w", header=cloud.header) as writer:
        writer.write_points(records)
    return target


def classify_with(peer: str, files: list[Path]) -> list[Path]:
    """Run a peer with its defaults on the files of a site together."""
    merged, result = (files[0].with_name(name) for name in ("merged.las", "classified.las"))
    subprocess.run(["pdal", "merge", *files, merged], check=True, capture_output=True)
    cloud = laspy.read(merged)
    for name in ("return_number", "number_of_returns"):  # PDAL's filters refuse a file in which some are 0
        cloud[name] = np.maximum(cloud[name], 1)
    cloud.write(merged)
    if peer == "ptd":
        command = ["Rscript", "-e", LASR, merged, result]
    else:
        command = ["pdal", "translate", merged, result, peer, f"--filters.{peer}.ignore=Classification[7:7]"]
    subprocess.run(command, check=True, capture_output=True)
    return [result]


def terrain_of(files: list[Path], out: Path, ground: str, client: Client) -> Path:
    settings = {"crs": "EPSG:32632", "products.terrain.ground": ground}
    lakeshore.run(files, out, products="terrain", settings=settings, client=client)
    return out / "maps" / "terrain.tif"


def false_ground(scorer: dict, terrain: Path, reference: Path, files: list[Path]) -> dict[str, float | None]:
    """What the scorers do not count: where the terrain has risen with the plants, and bridges left in it."""
    x, y, z, label = scorer["read_points"](files)
    height, truth = (z - scorer["sample"](path, x, y) for path in (terrain, reference))
    return {
        "raised_30cm": scorer["share"](truth[label != GROUND] - height[label != GROUND] > 0.3),
        "bridges_above_50cm": scorer["share"](height[np.isin(label, BRIDGES)] > 0.5),
    }


def summarise(rows: list[dict]) -> dict:
    kappas = [row["kappa"] for row in rows if "kappa" in row]
    others = [row for row in rows if row.get("ground_within_30cm") is not None]
    shares = [row["ground_within_30cm"] for row in others]
    short = [r["site"] for r in others if r["ground_within_30cm"] < min(0.975, r["by_its_class"] - 0.015)]
    summary = {"kappa": np.mean(kappas), "least_kappa": min(kappas)} if kappas else {}
    if others:
        raised = np.mean([row["raised_30cm"] or 0 for row in others])
        summary |= {"sites": len(others), "within_30cm": np.mean(shares), "raised": raised, "short": short}
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder with data/ and tools/")
    parser.add_argument("--peer", choices=("smrf", "csf", "ptd"), help="of PDAL, or for ptd of lasR")
    parser.add_argument("--only", nargs="+", default=[""], help="words, one of which a site's name must hold")
    parser.add_argument("--maps", type=Path, help="a folder in which to keep each site's terrain")
    arguments, rows = parser.parse_args(), []
    scorer, every = runpy.run_path(arguments.shared / "tools" / "score.py"), sites(arguments.shared / "data")
    warnings.simplefilter("ignore")
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        for site in [name for name in every if any(word in name for word in arguments.only)]:
            with tempfile.TemporaryDirectory() as work:
                files, raw = (
                    [
                        copy_in_metres(path, Path(work, kind, f"{path.stem}.las"), kind == "raw")
                        for path in every[site]
                    ]
                    for kind in ("labelled", "raw")
                )
                raw = classify_with(arguments.peer, raw) if arguments.peer else raw
                terrain = terrain_of(raw, Path(work, "out"), "class" if arguments.peer else "auto", client)
                row = {"site": site, "held_out": not was_chosen_on(site, list(every))}
                if site.startswith("ground/"):
                    row |= scorer["ground"](terrain, *files)
                else:
                    reference = terrain_of(files, Path(work, "reference"), "class", client)
                    own = scorer["terrain"](reference, *files)
                    row |= scorer["terrain"](terrain, *files) | false_ground(
                        scorer, terrain, reference, files
                    )
                    row |= {
                        "by_its_class": own["ground_within_30cm"],
                        "buildings_by_its_class": own["buildings_above_1m"],
                    }
                if arguments.maps:
                    arguments.maps.mkdir(exist_ok=True)
                    shutil.copy(terrain, arguments.maps / f"{Path(site).name.rstrip('_*')}.tif")
            print(json.dumps({key: value for key, value in row.items() if value is not None}), flush=True)
            rows.append(row)
    for name, held in {"chosen on": [False], "held out": [True], "all": [False, True]}.items():
        print(json.dumps({"summary": name} | summarise([row for row in rows if row["held_out"] in held])))


if __name__ == "__main__":
    main()
