"""Map the cover of real sites with their classes stripped, and score it against the producers' classes.

Prints a line of JSON for each site. With --maps, each site's cover is drawn beside its hillshade.
"""

import argparse
import json
import runpy
import tempfile
import warnings
from pathlib import Path

import numpy as np
from distributed import Client
from matplotlib.colors import LightSource
from matplotlib.figure import Figure

import lakeshore

DUTCH, NORWEGIAN, CALIFORNIAN = "EPSG:28992", "EPSG:25832", "EPSG:32611"
CHOSEN_ON = {
    "quebec": ("shore/ca_quebec*", None),
    "dam": ("shore/nl_open_water*", DUTCH),
    "stream": ("shore/nl_stream*", DUTCH),
    "valley": ("shore/no_stream*", None),
    "town": ("tiles/fr_town*", None),
    "barn": ("urban/fr_barn*", None),
    "delft": ("urban/nl_delft*", DUTCH),
    "chablais": ("trees/fr_chablais*.laz", None),
}
HELD_OUT = {
    "biesbosch": ("shore/nl_biesbosch*", None),
    "river": ("shore/fr_river*", None),
    "house": ("urban/fr_house*", None),
    "fields": ("imagery/fr_fields_*.la[sz]", None),
    "amsterdam": ("waveform/nl_amsterdam_ahn4_b*", None),
}
PLOTS = {
    "marsh": ("marsh/*.laz", DUTCH),
    "sierra": ("trees/us_*.laz", CALIFORNIAN),
}  # every other was held out
SAPLINGS = "saplings/*.laz"  # too far apart for one map


def sites(data: Path) -> dict[str, tuple[list[Path], str | None]]:
    found = {name: (sorted(data.glob(files)), crs) for name, (files, crs) in (CHOSEN_ON | HELD_OUT).items()}
    for name, (files, crs) in PLOTS.items():
        plots = sorted(data.glob(files))
        found |= {f"{name}, chosen on": (plots[::2], crs), f"{name}, held out": (plots[1::2], crs)}
    return found | {f"saplings/{path.stem}": ([path], NORWEGIAN) for path in sorted(data.glob(SAPLINGS))}


def draw(results: lakeshore.Results, path: Path) -> None:
    figure = Figure((12, 6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    terrain = results.read("terrain/dtm")
    west, south, east, north = terrain.rio.bounds()
    shade = LightSource().hillshade(terrain.fillna(terrain.min()).values, dx=0.5, dy=0.5)
    left.imshow(np.where(terrain.isnull(), np.nan, shade), cmap="gray", extent=(west, east, south, north))
    results.plot("cover/classes", ax=right)
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder with data/ and tools/")
    parser.add_argument("--only", nargs="+", default=[""], help="words, one of which a site's name must hold")
    parser.add_argument("--labelled", action="store_true", help="keep the producers' classes")
    parser.add_argument("--maps", type=Path, help="a folder for the pictures")
    arguments = parser.parse_args()
    scorer, survey = (runpy.run_path(arguments.shared / "tools" / name) for name in ("score.py", "survey.py"))
    warnings.simplefilter("ignore")
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        for site, (files, crs) in sites(arguments.shared / "data").items():
            if not any(word in site for word in arguments.only):
                continue
            with tempfile.TemporaryDirectory() as work:
                survey["keep_classes"](raw := Path(work, "raw"), files, survey["NOISE"])
                settings = {"crs": crs} if crs else {}
                inputs = files if arguments.labelled else raw
                results = lakeshore.run(
                    inputs, Path(work, "out"), products="cover", settings=settings, client=client
                )
                score = scorer["marsh" if site.startswith("marsh") else "cover"]
                print(
                    json.dumps({"site": site} | score(results.folder / "maps/cover.tif", *files)), flush=True
                )
                if arguments.maps and "," not in site:  # the plots of a half lie far apart
                    arguments.maps.mkdir(exist_ok=True)
                    draw(results, arguments.maps / f"{Path(site).name}.png")


if __name__ == "__main__":
    main()
