"""Fusion on the simulated shore and on real images."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

import lakeshore
from benchmarks.fusion_sites import YEARS, park_change, park_images
from lakeshore.engine.stages import images as image_stages
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.store import CHUNK
from lakeshore.simulation.images import DATES, WATER, WETLAND, true_cover, write_image
from tests.images import FIRST, SECOND, catalog, purity, read_map

AREA = Bounds(0, 0, 640, 440)
LANDSAT = {"bands": {"blue": 1, "green": 2, "red": 3, "nir": 4}}


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    for date in DATES:
        write_image(folder / f"{date}.tif", date, AREA)
    return folder


@pytest.mark.slow
def test_fusion_beats_imagery_alone_and_finds_the_planted_change(run, images, raw):
    calibration = f"calibration={{reference: {raw}/reference.csv, gain: user_data, flying_height: 1200}}"
    assert run(catalog(images, points=str(raw)), "--set", calibration)["simulated"]
    run(catalog(images), out="alone")
    before, after = truths = [true_cover(date, AREA) for date in DATES]
    for date, truth in zip(DATES, truths, strict=True):
        # Imagery alone is given the best names that its clusters can have.
        best = purity(read_map(f"clusters_{date}", "alone"), truth)
        assert np.mean(read_map(f"landcover_{date}") == truth) > best + 0.02
    change = read_map(f"wetland_change_{DATES[0]}_{DATES[1]}")
    assert np.mean(change[(before == WATER) & (after == WETLAND)] == 3) > 0.9  # in June it looks like wheat
    assert np.mean(change[(before == WETLAND) & (after == WATER)] == 4) > 0.9
    assert np.mean(change[before == after] > 2) < 0.01


@pytest.mark.parametrize("beta", [0.1, 1])
@pytest.mark.slow
def test_image_tiles_give_the_labels_of_one_solve(run, images, monkeypatch, beta):
    run(catalog(images, beta=beta, cell=1), "--tile-size", 100, out="whole")
    monkeypatch.setattr(image_stages, "IMAGE_TILE", CHUNK)
    assert run(catalog(images, beta=beta, cell=1))["fusion"]["blocks"] == 6
    for name in ("fused", *(f"clusters_{date}" for date in DATES)):
        one, other = (lakeshore.open_cube(out)[f"fusion/{name}"].values for out in ("whole", "out"))
        assert np.mean(one == other) >= 0.9999


@pytest.mark.parametrize(
    "settings", [{}, {"beta": 1, "neighbours": 8, "names": {3: "wetland", 5: "wetland"}}]
)
def test_one_image_as_two_dates_has_no_change(run, data, settings):
    path = str(data / "imagery" / "mx_landsat7_1999-11-18.tif")
    run(catalog(*({"path": path, "date": date} | LANDSAT for date in (FIRST, SECOND)), **settings))
    first = read_map(f"clusters_{FIRST}")
    assert len(np.unique(first)) == 6
    np.testing.assert_array_equal(first, read_map(f"clusters_{SECOND}"))


@pytest.mark.parametrize(
    ("names", "reference", "least"),
    [
        (("mx_landsat7_1999-11-18", "mx_landsat7_2002-04-16"), "mx_reference", (0.87, 0.83)),
        (("si_sentinel2_2015-07-11", "si_sentinel2_2015-09-09"), "si_reference", (0.89, 0.89)),
    ],
)
def test_clusters_of_real_images_follow_the_reference(run, data, names, reference, least):
    """Half of the Landsat reference lies under cloud or its shadow on the second date."""
    folder = data / "imagery"
    record = run(catalog(*({"path": str(folder / f"{name}.tif")} | LANDSAT for name in names)))["fusion"]
    with rasterio.open(folder / f"{reference}.tif") as source:
        truth = source.read(1)
        places = np.transpose(source.xy(*np.nonzero(truth)))
    for date, limit in zip(record["dates"], least, strict=True):
        with rasterio.open(Path("out", date["clusters_map"])) as image:
            mapped = np.array([value for (value,) in image.sample(places)])
        assert purity(mapped, truth[truth > 0]) >= limit


def test_a_real_date_of_cloud_without_a_mask_is_pointed_out(run, data):
    warnings = run(catalog(data / "imagery" / "si_sentinel2_*.tif"))["warnings"]
    assert [text[:10] for text in warnings if "looks like cloud" in text] == ["2015-08-20"]


@pytest.mark.slow
def test_three_real_dates_flicker_half_as_much_as_by_the_paper(run, data):
    """Two of them tag the near infrared as alpha."""
    run(catalog(*park_images(data)))
    run(catalog(*park_images(data), method="paper"), out="paper")
    maps, published = (
        [read_map(f"landcover_{year}-07-01", out) for year in YEARS] for out in ("out", "paper")
    )
    ours, theirs = park_change(np.array(maps)), park_change(np.array(published))
    assert (np.array(ours["away"]) < np.array(theirs["away"]) / 2).all()
    assert min(ours["mouth"]) > 0.1  # where the shore has truly changed
    assert all(codes.all() for codes in maps)
    lakes = np.array(maps) == WATER
    assert lakes.all(axis=0).sum() > 0.8 * lakes.any(axis=0).sum() > 100
