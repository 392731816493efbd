"""Has whichever lakeshore is imported write every kind of output from simulated input, and describes them.

As a program it works in the current folder, with the release that is installed in `site` there. The step
`simulate` fills `inputs`, and then `write` fills `out`, `readings.pickle` and `listing`.
"""

import json
import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely
import yaml
from distributed import Client

import lakeshore
from tests.promises import interface
from tests.promises.interface import command

SCENES = ("shore", "town", "meadow", "forest")
# The products and settings of each scene's run.
RUNS = {
    "shore": (["wetland", "fusion"], {"products.wetland.smoothing": 0.5}),
    "town": (["terrain", "urban", "structure"], {}),
    "meadow": (["floodplain"], {"products.floodplain.depth": 3}),
    "forest": (["forest"], {}),
}
FOLDERS = (*SCENES, "own")  # that hold a cube
WINDOW = (700_200, 5_180_100, 700_500, 5_180_330)  # of the shore
PLACES = [(700_200.5, y + 0.5) for y in range(5_180_060, 5_180_400, 40)]
LINE = [(700_000, 5_180_045), (700_060, 5_180_045)]  # through the town
LAND_COVER = ("maps/landcover_2012-08-15.tif", "maps/landcover_2015-06-20.tif")
# Mappings whose keys depend on the data, on a fit or on the rule set. They are listed as `*`.
_NAMED_BY_DATA = re.compile(
    r"(^|\.)(average|classes|features|hectares|layers|not_evaluated|points|surveys|terms|thresholds)$"
)


def local_client():
    """Of one worker, since a second would compile the same kernels again."""
    return Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, set_as_default=False
    )


def run_scene(scene, inputs, output, client, products=None, settings=None):
    usual = RUNS[scene]
    settings = {"reader": "laspy"} | (usual[1] if settings is None else settings)
    catalog = inputs / scene / "catalog.yaml"
    return lakeshore.run(catalog, output, products=products or usual[0], settings=settings, client=client)


def own_product():
    """It reads every column of the points that `Product` promises."""
    names = (
        "x",
        "y",
        "z",
        "height",
        "reflectance",
        "classification",
        "return_number",
        "echo_count",
        "source_id",
    )

    def compute(points, shape):
        return {
            f"{name}_sum": np.bincount(points["cell"], points[name], np.prod(shape)).reshape(shape)
            for name in names
        }

    return lakeshore.Product("echoes", compute, {f"{name}_sum": "1" for name in names}, cell=5, heights=True)


def write_outputs(inputs, out, client):
    """Returns the object that each Python call gave, and the JSON that each command printed."""
    shore, town, meadow = (inputs / scene / "survey" for scene in SCENES[:3])
    catalog, product = inputs / "shore/catalog.yaml", own_product()
    runs = {scene: run_scene(scene, inputs, out / scene, client) for scene in SCENES}
    run_scene("meadow", inputs, out / "own", client, [product], {})
    maps = [out / "shore" / name for name in LAND_COVER]
    segment = int(runs["town"].read("urban/segment").max())
    lakeshore.write_rules(out / "rules.yaml")
    explanations = [runs["shore"].why(*place) for place in PLACES]
    objects = {
        "Plots()": lakeshore.Plots(shore / "plots.csv"),
        "Product()": product,
        "run()": runs["shore"],
        "Results.explore()": runs["shore"].explore(bounds=WINDOW),
        "Results.why()": explanations[0],
        "Results.why().steps[0]": next(own.steps[0] for own in explanations if own.steps),
        "Results.layers": runs["shore"].layers,
        "Results.points()": runs["town"].points(LINE),
        "Results.statistics()": runs["shore"].statistics(shapely.box(*WINDOW), "wetland/dsm"),
        "Results.try_thresholds()": runs["shore"].try_thresholds(WINDOW, plot=False, tree_ndsm=2),
        "plan()": lakeshore.plan(catalog, out / "shore", client=client),
        "calibrate()": lakeshore.calibrate(catalog, out / "calibrated", client=client),
        "status()": lakeshore.status(out / "shore"),
        "write_catalog()": lakeshore.write_catalog(shore, out / "catalog.yaml"),
        "signatures()": lakeshore.signatures(runs["shore"], shore / "plots.csv", out / "signatures"),
        "tune()": lakeshore.tune(runs["shore"], shore / "plots.csv", out / "tuned.yaml", folds=2),
        "sample()": lakeshore.sample(runs["shore"], out / "sample.gpkg", per_class=2),
        "assess()": lakeshore.assess(runs["shore"], shore / "checks.csv", out / "assessment"),
        "change()": lakeshore.change(*maps, out / "change"),
        "train()": lakeshore.train(
            runs["town"],
            out / "tree.json",
            trees=town / "trees.csv",
            buildings=town / "buildings.csv",
            features=["height"],
            classifier="tree",
        ),
        "segment_profiles()": lakeshore.segment_profiles(runs["town"], [segment], out / "profile.png"),
        "density_experiment()": lakeshore.density_experiment(
            runs["town"], [5], trees=town / "trees.csv", buildings=town / "buildings.csv"
        ),
        "herb_table()": lakeshore.herb_table(runs["meadow"], meadow / "plots.csv"),
        "herb_fit()": lakeshore.herb_fit(runs["meadow"], meadow / "plots.csv", out / "herb_fit"),
    }
    labels = ("--trees", town / "trees.csv", "--buildings", town / "buildings.csv")
    network = ("--features", "height", "--classifier", "network")
    calls = {
        "status": [out / "shore"],
        "signatures": [out / "shore", shore / "plots.csv", "-o", out / "signatures"],
        "tune": [out / "shore", shore / "plots.csv", "--tree", "--folds", 2, "-o", out / "learnt.yaml"],
        "assess": [out / "shore", shore / "checks.csv", "--merge", "Reed=Healthy reed,Stressed reed"],
        "change": [*maps, "-o", out / "change"],
        "train": [out / "town", *labels, *network, "-o", out / "network.json"],
        "herb-fit": [out / "meadow", meadow / "plots.csv", "-o", out / "herb_fit"],
    }
    with ThreadPoolExecutor(2) as pool:
        printed = pool.map(lambda name: json.loads(command(name, *calls[name], "--json")), calls)
    return objects, dict(zip(calls, printed, strict=True))


def describe_objects(objects):
    """The members of what each call returns. Of a table or a dataset, its columns or variables."""
    listing = {}
    for call, thing in objects.items():
        if type(thing).__name__ in ("DataFrame", "Dataset"):
            names = thing.columns if type(thing).__name__ == "DataFrame" else thing.variables
            listing |= {f"{call}[{name}]": "column" for name in names}
        else:
            listing |= {f"{call}.{name}": own for name, own in interface.members(thing).items()}
    return listing


def describe_outputs(out, objects, printed):
    """The keys of every JSON and YAML document, and the names of the files, layers and columns."""
    documents = {f"{name} --json": content for name, content in printed.items()}
    documents |= {f"{call}.figures": own.figures for call, own in objects.items() if hasattr(own, "figures")}
    files = [path for path in sorted(out.rglob("*")) if path.is_file() and not _is_inside_a_store(path)]
    names = {"files": [path.relative_to(out).as_posix() for path in files]}
    for name, path in zip(names["files"], files, strict=True):
        if path.suffix == ".json":
            documents[name] = json.loads(path.read_bytes())
        elif path.suffix == ".yaml" and name != "catalog.yaml":
            documents[name] = yaml.safe_load(path.read_bytes())
        elif path.suffix == ".gpkg":
            names[name] = pyogrio.read_info(path, layer=0)["fields"].tolist()
    for folder in FOLDERS:
        root = json.loads((out / folder / "cube.zarr/zarr.json").read_bytes())
        documents[f"{folder}/cube.zarr attributes"] = root["attributes"]
        cube, layers = lakeshore.open_cube(out / folder), lakeshore.Results(out / folder).layers.index
        names[f"{folder}/cube.zarr layers"] = sorted(f"{name} {cube[name].dtype}" for name in layers)
        stored = [
            json.loads((out / folder / "cube.zarr" / name / "zarr.json").read_bytes()) for name in layers
        ]
        documents[f"{folder}/cube.zarr attributes of layers"] = [own["attributes"] for own in stored]
    names |= {name: sorted(keys) for name, content in documents.items() if (keys := _keys(content))}
    return dict(sorted(names.items()))


def _is_inside_a_store(path):
    return bool({".lakeshore", "cube.zarr"} & set(path.parts))


def _keys(content, place=""):
    """The path of every key, as in "maps[].classes[].code"."""
    if isinstance(content, list | tuple):
        return {key for item in content for key in _keys(item, f"{place}[]")}
    keys = set()
    for key, value in content.items() if isinstance(content, dict) else ():
        below = f"{place}.{'*' if _NAMED_BY_DATA.search(place) else key}".removeprefix(".")
        keys |= {below, *_keys(value, below)}
    return {key for key in keys if not key.endswith("*") and key != "versions.pdal"}  # PDAL is optional


def read_layers(folder):
    """Each layer of a cube with its values, place and attributes."""
    cube, layers = lakeshore.open_cube(folder), {}
    for name in lakeshore.Results(folder).layers.index:
        layer = cube[name]
        layers[name] = {
            "values": layer.values,
            "x": layer.x.values,
            "y": layer.y.values,
            "crs": layer.rio.crs.to_wkt(),
            "nodata": float(layer.rio.nodata),
            "attributes": dict(layer.attrs),
        }
    return layers


def read_map(path):
    with rasterio.open(path) as image:
        return {"values": image.read(1), "transform": list(image.transform), "nodata": image.nodata}


def read_maps(folder):
    return {path.name: read_map(path) for path in sorted((folder / "maps").glob("*.tif"))}


def query(inputs, out):
    """Answers that follow from what is stored alone, and that a better method of mapping cannot change."""
    shore, survey, box = lakeshore.Results(out / "shore"), inputs / "shore/survey", shapely.box(*WINDOW)
    fields = ("stage", "gives", "rule", "values", "thresholds")
    points = lakeshore.Results(out / "town").points(LINE)
    assessment = lakeshore.assess(shore, survey / "checks.csv")
    return {
        "summary": {folder: lakeshore.Results(out / folder).summary for folder in FOLDERS},
        "status": {folder: lakeshore.status(out / folder).figures for folder in FOLDERS},
        "layers": {folder: lakeshore.Results(out / folder).layers.to_dict("index") for folder in FOLDERS},
        "read": shore.read("wetland/dsm", WINDOW).values,
        "why": [
            {"name": own.name, "steps": [{key: getattr(step, key) for key in fields} for step in own.steps]}
            for own in (shore.why(*place) for place in PLACES)
        ],
        "statistics": [shore.statistics(box, own).to_dict() for own in ("wetland/classes", "wetland/ndsm")],
        "try_thresholds": shore.try_thresholds(WINDOW, plot=False, tree_ndsm=2).to_dict(),
        "points": {name: np.sort(points[name].to_numpy()) for name in ("distance", "z")},
        "assess": {"overall_accuracy": assessment.overall_accuracy, "matrix": assessment.matrix.to_dict()},
    }


def simulate(folder):
    for scene in SCENES:
        lakeshore.simulate(scene, folder / "inputs" / scene)


def write(folder):
    inputs, out = folder / "inputs", folder / "out"
    with local_client() as client:
        imported = [lakeshore.__file__, *client.run(lambda: __import__("lakeshore").__file__).values()]
        objects, printed = write_outputs(inputs, out, client)
    readings = {
        "imported": imported,
        "layers": {name: read_layers(out / name) for name in FOLDERS},
        "answers": query(inputs, out),
        "printed": printed,
        "herb_table": objects["herb_table()"].to_dict("list"),
    }
    (folder / "readings.pickle").write_bytes(pickle.dumps(readings))
    listing = {
        "release": {"version": lakeshore.__version__},
        "python": interface.describe_python(),
        "commands": interface.describe_commands(),
        "catalog": interface.describe_catalog(folder),
        "objects": describe_objects(objects),
        "outputs": describe_outputs(out, objects, printed),
    }
    (folder / "listing").mkdir()
    for part, content in listing.items():
        style = False if part in ("release", "outputs") else None
        text = yaml.safe_dump(
            content, default_flow_style=style, sort_keys=False, width=110, allow_unicode=True
        )
        (folder / "listing" / f"{part}.yaml").write_text(text, "utf-8")


if __name__ == "__main__":
    assert Path(lakeshore.__file__).is_relative_to(Path.cwd() / "site"), lakeshore.__file__
    {"simulate": simulate, "write": write}[sys.argv[1]](Path.cwd())
