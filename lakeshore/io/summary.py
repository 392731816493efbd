"""Reads an output's run.json, and builds its record of each product.

A record says when the product was made, and from which settings and sources.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lakeshore.io.storage import read_json

SUMMARY = "run.json"
_RELEASED_IMAGE_PRODUCTS = ("fusion", "forest")

ProductRecord = dict[str, Any]
"""What run.json says of one product. docs/commands.md lists its keys."""


def read_summary(folder: Path) -> dict[str, Any]:
    """The content of an output's run.json, or nothing if it has none."""
    summary = read_json(folder / SUMMARY)
    return summary if isinstance(summary, dict) and "methods" in summary else {}


def products_of(summary: dict[str, Any]) -> dict[str, ProductRecord]:
    """The record of each product. A summary without the key `products` describes those of one run."""
    if "products" in summary or not summary:
        return summary.get("products", {})
    files = [entry["file"] for kind in ("maps", "surfaces", "polygons") for entry in summary[kind]]
    names = list(summary["methods"])
    return {
        name: _image_record(summary, name)
        if name in _RELEASED_IMAGE_PRODUCTS
        else product_record(summary, [file for file in files if _maker(file, names) == name])
        for name in names
    }


def unreadable_inputs(folder: Path, product: str) -> dict[str, str]:
    """The files that a product's run could not read, each with the cause."""
    inputs = products_of(read_summary(folder)).get(product, {}).get("inputs", [])
    return {file["path"]: file["error"] for file in inputs if "error" in file}


def own_products(summary: dict[str, Any]) -> frozenset[str]:
    """The names of the products that the user has written. Their methods hold a digest of their code."""
    return frozenset(name for name, method in summary.get("methods", {}).items() if "code" in method)


def earlier_products(summary: dict[str, Any]) -> dict[str, ProductRecord]:
    """The products that the latest run has left as they were."""
    made = summary.get("products_made", summary["methods"])
    return {name: record for name, record in products_of(summary).items() if name not in made}


def image_products(products: Mapping[str, ProductRecord]) -> list[str]:
    """The names of the products that are made from images. Each has a separate key in run.json."""
    return [name for name, record in products.items() if record["made_from"] == "images"]


def product_record(summary: dict[str, Any], files: list[str]) -> ProductRecord:
    """The record of a product of points that the run of `summary` has made."""
    return {
        "made_from": "points",
        "started": summary["started"],
        "status": summary["status"],
        "simulated": summary["simulated"],
        "bounds": summary["bounds"],
        "files": files,
        "warnings": summary["warnings"],
        "failures": summary["failures"],
        "settings": summary["settings"],
        "wavelengths": summary["wavelengths"],
        "calibration": summary["calibration"],
        "inputs": summary["inputs"],
    }


def image_record(summary: dict[str, Any], name: str, files: list[str], inputs: list[Any]) -> ProductRecord:
    """As `product_record`, for a product of images."""
    return product_record(summary, files) | {
        "made_from": "images",
        "simulated": summary[name]["simulated"],
        "bounds": summary[name]["bounds"],
        "calibration": [],
        "inputs": inputs,
    }


def summary_beside(path: Path) -> dict[str, Any]:
    """The content of the run.json of the output that holds this map, or nothing."""
    return read_summary(path.absolute().parent.parent)


def undetermined_classes(summary: dict[str, Any], path: Path) -> list[str]:
    """The names of a map's classes that its run lacked the input to find."""
    entries = (entry for entry in summary.get("maps", ()) if Path(entry["file"]).stem == path.stem)
    return [
        item["name"] for entry in entries for item in entry["classes"] if not item.get("determined", True)
    ]


def tuning_plots(summary: dict[str, Any], path: Path) -> list[list[float]]:
    """The bounds of each plot that a map's rules were tuned on. Such a map has its product's name."""
    rules = summary.get("methods", {}).get(path.stem, {}).get("rules")
    return rules.get("tuned_on", []) if isinstance(rules, dict) else []


def is_simulated_map(path: Path) -> bool:
    """Whether a file is a map that a run has made from simulated data."""
    summary = summary_beside(path)
    makers = [record for record in products_of(summary).values() if f"maps/{path.name}" in record["files"]]
    return (makers[0] if makers else summary).get("simulated") is True


def _image_record(summary: dict[str, Any], name: str) -> ProductRecord:
    dates = summary[name].get("dates", [])
    files = summary[name].get("maps") or [date["landcover_map"] for date in dates]
    return image_record(summary, name, files, [{"path": path} for date in dates for path in date["scenes"]])


def _maker(file: str, products: list[str]) -> str:
    """The product that made a map. The maps of every point product but `floodplain` begin with its name."""
    stem = Path(file).stem
    named = [name for name in products if stem == name or stem.startswith(f"{name}_")]
    return max(named, key=len, default="floodplain")
