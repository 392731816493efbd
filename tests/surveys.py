"""Small surveys to write, and results to read."""

import hashlib
import json
import warnings
from pathlib import Path

import laspy
import numpy as np
import pyogrio
import pyproj
import rasterio
import shapely

from lakeshore.engine.stages.definitions import PointWindow
from lakeshore.grid.points import STEPS
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.conversion import FIELDS
from lakeshore.io.points.reflectance import NO_REFLECTANCE
from lakeshore.io.rasters.gdal import map_file, open_raster
from lakeshore.io.storage import locate, on_disk
from lakeshore.products.wetland.dropouts import DROPOUT_FIELDS

EAST, NORTH = 500_000, 5_200_000
CALIBRATED = ("--set", "reflectance.scale=0.004")
PAPER_RULES = ("--set", "products.wetland.rules=paper")


def write_las(
    path, x, y, z=0.0, crs="EPSG:32633", origin=(EAST, NORTH), point_format=1, scale=0.01, extra=(), **fields
):
    """x and y count from `origin`."""
    header = laspy.LasHeader(version="1.4" if point_format >= 6 else "1.2", point_format=point_format)
    header.scales, header.offsets = np.array([scale, scale, 0.01]), np.array([*origin, 0.0])
    header.add_extra_dims(list(extra))
    if crs:
        header.add_crs(pyproj.CRS(crs))
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(x), header=header))
    if len(x):
        cloud.x, cloud.y = np.asarray(x) + origin[0], np.asarray(y) + origin[1]
        for name, values in ({"z": z, "return_number": 1} | fields).items():
            cloud[name] = np.broadcast_to(values, len(x)).copy()
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    cloud.write(path)
    return Path(path)


def write_field(path, west=0, south=0, side=40, seed=0, start=1000.0, **options):
    """A square of rough vegetation at 1 point/m², scanned line by line."""
    y, x = (values.ravel() + 0.5 for values in np.mgrid[south : south + side, west : west + side])
    z = np.random.default_rng(seed).uniform(0, 1.5, len(x))
    times = (
        {"gps_time": start + (y - south) / 60 + (x - west) / 50_000}
        if options.get("point_format") != 0
        else {}
    )
    return write_las(path, x, y, z, **{"intensity": 70, **times, **options})


def merge_files(path, sources, order=None):
    clouds = [laspy.read(source) for source in sources]
    for cloud in clouds[1:]:
        cloud.change_scaling(clouds[0].header.scales, clouds[0].header.offsets)
    records = np.concatenate([cloud.points.array for cloud in clouds])
    merged = clouds[0]
    merged.points = laspy.PackedPointRecord(
        records if order is None else records[order(len(records))], merged.point_format
    )
    merged.write(path)
    return path


def window(x, y, z=0.0, side=30, marks=None, **fields):
    """Points in metres, as a stage receives them."""
    given = {"time": 1.0, "return_number": 1, "reflectance": NO_REFLECTANCE} | fields
    points = _columns(FIELDS, x, y, given | {"z": np.rint(np.asarray(z) * STEPS)})
    marks = dict(marks or {"x": [], "y": []})
    return PointWindow(
        points,
        {
            "dropouts": _columns(
                DROPOUT_FIELDS | {"thinned": np.uint8}, marks.pop("x"), marks.pop("y"), {"time": 1.0} | marks
            )
        },
        side,
    )


def _columns(fields, x, y, given):
    given = given | {"x": np.rint(np.asarray(x) * STEPS), "y": np.rint(np.asarray(y) * STEPS)}
    return {name: np.broadcast_to(given.get(name, 0), len(x)).astype(dtype) for name, dtype in fields.items()}


def results(out):
    """Every layer and class map, each with its georeference, and every column of the polygons."""
    cube, found = Cube.open(out := locate(out)), {}
    for name, layer in cube.layers().items():  # several times as fast as through xarray
        found[name] = cube.read_part(layer, grid := cube.map_grid(layer)), rasterio.Affine(*grid.transform)
    for name, file in {"map": "wetland.tif", "mask": "urban_vegetation.tif"}.items():
        if (path := map_file(out / "maps" / file)).exists():
            with open_raster(path) as image:
                found[name] = image.read(1), image.transform
    for path in (out / "maps").glob("*.gpkg"):
        for layer, _ in pyogrio.list_layers(on_disk(path)):
            columns = polygons(out, path.stem, layer)
            columns["shape"] = shapely.to_wkb(columns["shape"])
            found |= {f"{layer}.{name}": (values, None) for name, values in columns.items()}
    return found


def polygons(out, name="urban_segments", layer=None):
    about, _, shapes, values = pyogrio.raw.read(on_disk(locate(out) / f"maps/{name}.gpkg"), layer=layer)
    return dict(zip(about["fields"], values, strict=True)) | {"shape": shapely.from_wkb(shapes)}


def values_at(out, file, x, y, origin=(EAST, NORTH)):
    with rasterio.open(Path(out, "maps", file)) as image:
        return image.read(1)[rasterio.transform.rowcol(image.transform, x + origin[0], y + origin[1])]


def rewrite(source, path, change):
    """A copy of a point file after `change`, which may return the points to keep."""
    cloud = laspy.read(source)
    kept = change(cloud)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    (cloud if kept is None else cloud[np.asarray(kept)]).write(path)
    return Path(path)


def strip_classes(cloud, kept=(7, 18, 65, 66)):
    classes = np.asarray(cloud.classification)
    cloud.classification = np.where(np.isin(classes, kept), classes, 1)


def assert_same_results(one, other, ignore=()):
    one, other = (out if isinstance(out, dict) else results(out) for out in (one, other))
    assert one.keys() == other.keys()
    assert len(one) >= 12
    for name in one.keys() - set(ignore):
        assert one[name][1] == other[name][1], name
        np.testing.assert_array_equal(one[name][0], other[name][0], err_msg=name, strict=True)


def map_at(out, x, y, origin=(EAST, NORTH)):
    return int(values_at(out, "wetland.tif", x, y, origin))


def snapshot(folder):
    """What a user can see in a folder, but for the log, which grows with every run."""
    files = (file for file in Path(folder).rglob("*") if file.is_file() and ".lakeshore" not in file.parts)
    return {file: hashlib.sha256(file.read_bytes()).digest() for file in files if file.name != "run.log"}


def map_files(out):
    """The content of each file among the maps, by name."""
    return {file.name: digest for file, digest in snapshot(Path(out, "maps")).items()}


def write_stac(path, files, children=()):
    """An index of point files, and of further indexes. It says nothing of where they lie."""
    items = [{"type": "Feature", "assets": {"data": {"href": str(file)}}} for file in files]
    links = [{"rel": "child", "href": str(child)} for child in children]
    document = {"type": "FeatureCollection", "stac_version": "1.0.0", "features": items, "links": links}
    Path(path).write_text(json.dumps(document))
    return Path(path)


def square(west, south, side=10, origin=(EAST, NORTH)):
    west, south = west + origin[0], south + origin[1]
    return shapely.box(west, south, west + side, south + side)


def write_vectors(path, shapes, crs="EPSG:32633", layer=None, **columns):
    """`shapes` are in EPSG:32633, and are written in `crs`."""
    move = pyproj.Transformer.from_crs("EPSG:32633", crs or "EPSG:32633", always_xy=True).transform
    shapes = shapely.transform(shapes, lambda points: np.column_stack(move(*points.T)))
    values = [np.array(column, object if isinstance(column[0], str) else None) for column in columns.values()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a missing CRS and shortened names
        pyogrio.raw.write(
            str(path),
            shapely.to_wkb(shapes),
            values,
            list(columns),
            crs=crs,
            layer=layer,
            geometry_type="Unknown",
        )
    return Path(path)


def write_map(path, codes, names=None, cell=10, crs="EPSG:32633", corner=(EAST, NORTH)):
    """`corner` is the south-western one."""
    codes = np.array(codes, np.uint8)
    transform = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1] + cell * len(codes))
    with rasterio.open(path, "w", "GTiff", *codes.shape[::-1], 1, crs, transform, "uint8", 0) as image:
        image.write(codes, 1)
        image.update_tags(1, **{f"CLASS_{code}": name for code, name in (names or {}).items()})
    return Path(path)
