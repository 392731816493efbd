"""The commented catalogs that `lakeshore init` and the demo write."""

import textwrap

from lakeshore.config.documents import yaml_scalar

_TEMPLATE = """\
# {heading}
# Run it with `lakeshore run {name}`. Paths are relative to this file; lengths are metres.

points:
  - path: {path}  # a file, a folder, or a pattern such as strips/*.laz
    # crs: EPSG:28992  # overrides the CRS in these files
    # z_unit: metre  # overrides their unit of height: metre, foot or us-foot

# Images with blue, green, red and near infrared, for the products fusion and forest.
{images}

# The CRS of files that state none.
{crs}

# Reproject to this CRS. Needed when the files differ in CRS, or are in degrees.
# target_crs: EPSG:32633

# Genera need reflectance. Without it, wetland is mapped as one class. A file's own reflectance
# attribute is used unless one of the next two keys is set.
{calibration}

# Or, for an intensity that is already corrected: reflectance (0 to 1) is intensity * scale + offset.
# reflectance: {{scale: 0.004, offset: 0}}

# Points that are left out, and what the producer's own class codes mean.
# ignore_classes: [7, 18, 65, 66]
# ignore_flags: [withheld, synthetic]
# classes: {{vegetation: [20], building: [21]}}
# period: 2020  # or a first and a last day
# noise_filter: true

products:
  wetland: {{}}
  # With your own rules (`lakeshore rules -o rules.yaml` copies the preset) or thresholds:
  # wetland:
  #   rules: rules.yaml  # or `paper`, for the published rules without the land cover
  #   thresholds: {{tree_ndsm: 4.0}}
  #   masks: [{{path: farmland.gpkg, class: water}}]
  #   smoothing: 0.5
  # terrain: {{cell: 0.5}}
  # canopy: {{}}  # canopy height, surface and hillshade
  # trees: {{min_height: 2}}  # tops and crowns
  # urban: {{model: model.json}}  # trees and shrubs in towns; `urban: {{}}` needs no model
  # floodplain: {{model: herb_fit/model.json, depth: 3}}  # herbs, and roughness under 3 m of water
  # structure: {{cell: 10}}  # 25 metrics of height
  # forest: {{dead_trees: marked.gpkg}}  # dead trees and defoliation from aerial photographs
  {fusion}  # land cover and change from the images

# Field checks, whose accuracy the report then gives.
{checks}

# Map a part alone: a box, or polygons or lines with a buffer.
# area: {{path: shoreline.gpkg, buffer: 500}}

output: {output}

# These change the time and memory of a run, never its result.
# tile_size: 500
# workers: 4
# scheduler: tcp://127.0.0.1:8786
# cluster: {{kind: slurm, jobs: 20, cores: 8}}
# reader: auto  # or pdal, or laspy
"""
_OF_IMAGES = """\
# A lakeshore catalog.
# Run it with `lakeshore run {name}`. Paths are relative to this file; lengths are metres.

# Orthorectified images with blue, green, red and near infrared.
images:
  - path: {path}  # a file, a folder, or a pattern such as images/*.tif
    # date: 2012-08-15  # unless it is in the file's name
    # bands: {{red: 1, green: 2, blue: 3, nir: 4}}  # unless the files describe them
    # infrared: {{path: irc/*.tif, band: 1}}  # if the near infrared is in other files
    # mask: clouds.tif

# The CRS of files that state none.
{crs}

# Lidar, which tells trees and wetland from what only looks like them.
# points: strips/*.laz

products:
  {forest}forest: {{}}  # a mask of trees, from pixels under about 1 m
  # With ten or so dead crowns marked, also dead trees and defoliation:
  # forest: {{dead_trees: marked.gpkg, compartments: stands.gpkg}}
  {fusion}fusion: {{}}  # land cover on each date, and the change between dates

# Map a part alone: a box, or polygons or lines with a buffer.
# area: {{path: reserve.gpkg, buffer: 100}}

output: out

# workers: 4
"""
_CALIBRATION = """\
wavelength: 1064  # nm
calibration:  # `lakeshore calibrate` reports how well it fits
  trajectory: {trajectory}  # without it, the track is reconstructed from the echoes
  flying_height: 1200  # above the ground, for echoes that have neither
  gain: user_data  # the field of the automatic gain control, if the sensor has one
  beam_divergence: 0.18  # mrad
  reference: {reference}  # polygons with a column 'reflectance'"""
_IMAGES = """\
images:
  - path: {path}
    # date: 2012-08-15  # unless it is in the file's name
    bands: {{blue: 1, green: 2, red: 3, nir: 4}}
    # mask: clouds.tif"""


def catalog_text(
    heading: str,
    name: str,
    path: str,
    output: str,
    crs: str | None = None,
    calibration: tuple[str, str] | None = None,
    images: str | None = None,
    checks: str | None = None,
) -> str:
    """Fill in the template. Optional sections that are not given are written as comments.

    `calibration` holds the paths of a trajectory and of reference polygons.
    """
    trajectory, reference = map(yaml_scalar, calibration or ("flight.sbet", "reference.gpkg"))
    section = _CALIBRATION.format(trajectory=trajectory, reference=reference)
    imagery = _IMAGES.format(path=yaml_scalar(images or "images/*.tif"))
    return _TEMPLATE.format(
        images=imagery if images else textwrap.indent(imagery, "# "),
        fusion=("" if images else "# ") + "fusion: {clusters: 6, beta: 0.1}",
        checks=f"checks: {yaml_scalar(checks)}" if checks else "# checks: checks.gpkg",
        heading=heading,
        name=_printable(name),
        path=yaml_scalar(path),
        output=yaml_scalar(output),
        crs=_crs_line(crs),
        calibration=section if calibration else textwrap.indent(section, "# "),
    )


def image_catalog_text(name: str, path: str, crs: str | None, product: str) -> str:
    """Fill in the template for images without points. The `product` is forest or fusion."""
    comments = {key: "" if key == product else "# " for key in ("forest", "fusion")}
    return _OF_IMAGES.format(name=_printable(name), path=yaml_scalar(path), crs=_crs_line(crs), **comments)


def _printable(name: str) -> str:
    return name if name.isprintable() else "CATALOG"


def _crs_line(crs: str | None) -> str:
    return f"crs: {yaml_scalar(crs)}" if crs else "# crs: EPSG:28992"
