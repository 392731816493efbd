"""The commented catalog that `lakeshore init` and the demo write."""

import json
import re

_TEMPLATE = """\
# {heading}
# Run it with `lakeshore run {name}`. Paths are relative to this file; lengths are metres.

points:
  - path: {path}  # a file, a folder, or a pattern such as strips/*.laz
    # crs: EPSG:28992  # overrides the CRS in these files
    # z_unit: metre  # overrides their unit of height: metre, foot or us-foot

# The CRS of files that state none.
{crs}

# Reproject to this CRS. Needed when the files differ in CRS, or are in degrees.
# target_crs: EPSG:32633

# Reflectance (0 to 1) is intensity * scale + offset. Without this, a file's own reflectance
# attribute is used. Without either, wetland is mapped but not divided into genera.
{reflectance}

# Classes that are left out, as withheld and synthetic points always are.
# ignore_classes: [7, 18, 65, 66]

products:
  wetland: {{}}
  # With your own rules (`lakeshore rules -o rules.yaml` copies the preset) or thresholds:
  # wetland:
  #   rules: rules.yaml
  #   thresholds: {{tree_ndsm: 4.0}}

output: {output}

# These change the time and memory of a run, never its result.
# tile_size: 500
# workers: 4
# scheduler: tcp://127.0.0.1:8786
# reader: auto  # or pdal, or laspy
"""


def catalog_text(
    heading: str,
    name: str,
    path: str,
    output: str,
    crs: str | None = None,
    reflectance_scale: float | None = None,
) -> str:
    scale = f"reflectance: {{scale: {reflectance_scale or 0.004}, offset: 0}}"
    return _TEMPLATE.format(
        heading=heading,
        name=name if name.isprintable() else "CATALOG",
        path=_scalar(path),
        output=_scalar(output),
        crs=f"crs: {_scalar(crs)}" if crs else "# crs: EPSG:28992",
        reflectance=scale if reflectance_scale else f"# {scale}",
    )


def _scalar(text: str) -> str:
    """Quoted unless YAML is sure to read it back as the same text."""
    plain = re.fullmatch(r"[a-zA-Z][\w/.*-]*(:\d+)?", text) and not re.fullmatch(
        r"null|true|false|yes|no|on|off", text, re.IGNORECASE
    )
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())
