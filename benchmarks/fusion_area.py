"""Two simulated dates of the paper's size, 20 million cells; and fusion's image tiles against one solve."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import rasterio

import lakeshore
from lakeshore.cli import main as command_line
from lakeshore.engine.stages import images
from lakeshore.grid.tiles import Bounds
from lakeshore.simulation.images import DATES, true_cover, write_image

AREA = Bounds(0, 0, 640, 440)
CATALOG = "images: image_*.tif\nproducts: {fusion: {prior: {path: prior.tif, wetland: 2, trees: 3}}}\n"


def write_area(folder: Path, side: int = 4480) -> Path:
    """The demo's images, mirrored out to `side` cells with fresh noise. The prior is the first's truth."""

    def mirrored(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, 0), *((0, side - size) for size in values.shape[1:])], "symmetric")

    for seed, date in enumerate(DATES):
        write_image(path := folder / f"image_{date}.tif", date, AREA)
        with rasterio.open(path) as image:
            values, names, profile = mirrored(image.read()), image.descriptions, image.profile
        profile |= {"width": side, "height": side, "predictor": 2}
        with rasterio.open(path, "w", **profile) as image:
            image.descriptions = names
            image.write(np.random.default_rng(seed).normal(values, 20).clip(1).astype(np.uint16))
    with rasterio.open(folder / "prior.tif", "w", **profile | {"count": 1, "dtype": "uint8"}) as image:
        image.write(mirrored(true_cover(DATES[0], AREA)[None]))
    (folder / "catalog.yaml").write_text(CATALOG)
    return folder / "catalog.yaml"


def compare_image_tiles(catalog: Path, beta: float) -> None:
    """The share of labels that differ, everywhere and within two cells of an image tile's border."""
    usual = images.IMAGE_TILE
    for name, images.IMAGE_TILE in (("whole", 1 << 20), ("blocks", usual)):
        options = [
            "-o",
            str(catalog.with_name(name)),
            "--workers",
            "1",
            "--set",
            f"products.fusion.beta={beta}",
        ]
        try:
            command_line(["run", str(catalog), *options])
        except SystemExit as ended:
            if ended.code:
                raise
    whole, parts = (lakeshore.open_cube(catalog.with_name(name)) for name in ("whole", "blocks"))
    for layer in ("fused", *(f"clusters_{date}" for date in DATES)):
        differs = whole[f"fusion/{layer}"].values != parts[f"fusion/{layer}"].values
        near = ((np.arange(len(differs)) + 2) % usual < 4) & (np.arange(len(differs)) > 2)
        border = differs[near[:, None] | near]
        print(
            f"β={beta:g} {layer}: {differs.sum()} of {differs.size:,} differ, "
            f"{border.sum()} of {border.size:,} at borders"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=3072, help="in cells; the default needs 6 GB")
    parser.add_argument("--betas", type=float, nargs="+", default=[0.1, 1])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        catalog = write_area(Path(work), arguments.side)
        for beta in arguments.betas:
            compare_image_tiles(catalog, beta)


if __name__ == "__main__":
    main()
