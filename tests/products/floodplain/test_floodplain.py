import csv
import json
import math
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import lakeshore
from lakeshore.cli import main
from lakeshore.grid.tiles import Bounds
from lakeshore.products.floodplain.measuring import BARE, HERBS, OUTSIDE, SPARSE, WOODY
from lakeshore.products.floodplain.roughness import chezy, manning
from lakeshore.simulation.meadow import STAND, ground_at, stand_at, write_herb_plots, write_meadow
from lakeshore.simulation.survey import CRS, ORIGIN
from tests.surveys import assert_same_results, values_at, write_field

AREA = Bounds(0, 0, 160, 100)
FITTED = Bounds(0, 0, 80, 100)  # the plots lie in this half
FLOODPLAIN = ("--products", "floodplain")


def option(**settings):
    return [
        word for key, value in settings.items() for word in ("--set", f"products.floodplain.{key}={value}")
    ]


def layer(out, name):
    """Its values, and the x and y of its cells in the simulator's metres."""
    values = lakeshore.open_cube(out)[f"floodplain/{name}"]
    return values.values, *np.meshgrid(values.x - ORIGIN[0], values.y - ORIGIN[1])


@pytest.fixture(scope="module")
def meadow(tmp_path_factory, scheduler):
    """12.laz and 75.laz, by their density; their runs in 12/ and 75/; and plots.csv. Not to be changed."""
    folder = tmp_path_factory.mktemp("meadow")
    write_herb_plots(folder / "plots.csv", FITTED)
    for density in (12, 75):
        write_meadow(folder / f"{density}.laz", AREA, density, seed=density)
        words = [folder / f"{density}.laz", "-o", folder / str(density), *FLOODPLAIN, "--reader", "laspy"]
        with pytest.raises(SystemExit) as ended:
            main(["run", *map(str, words), "--scheduler", scheduler])
        assert not ended.value.code
    return folder


@pytest.mark.parametrize("density", ["12", "75"])
def test_the_simulated_terrain_is_within_3_cm(meadow, density):
    dtm, x, y = layer(meadow / density, "dtm")
    assert np.isfinite(dtm).mean() > 0.99
    assert math.sqrt(np.nanmean((dtm - ground_at(x, y) - ORIGIN[2]) ** 2)) < 0.03


@pytest.mark.parametrize("density", ["12", "75"])
def test_simulated_bare_ground_has_no_vegetation_and_herbs_are_not_bare(meadow, density):
    (flags, x, y), (height, *_) = (layer(meadow / density, name) for name in ("flags", "height"))
    true = stand_at(x, y)[0]
    assert set(flags[true == 0]) == {BARE}
    assert set(height[true == 0]) == {0}
    assert np.isin(flags[true > 0.4], (HERBS, OUTSIDE)).mean() > 0.97


@pytest.mark.parametrize("density", ["12", pytest.param("75", marks=pytest.mark.slow)])
def test_a_model_of_simulated_plots_holds_where_it_was_not_fitted(meadow, density, report, run):
    fit = report("herb-fit", meadow / density, meadow / "plots.csv")
    assert fit["simulated"]
    summary = run(meadow / f"{density}.laz", *FLOODPLAIN, *option(model="herb_fit/model.json", cell=STAND))
    assert not any("not calibrated" in text for text in summary["warnings"])
    for quantity, index, least in (("height", 0, 0.88), ("density", 1, 0.5)):
        mapped, x, y = layer("out", quantity)
        true = stand_at(x, y)[index]
        other = (x > FITTED.east) & (true > 0)
        assert other.sum() >= 15
        assert 1 - np.mean((mapped - true)[other] ** 2) / true[other].var() >= least


def test_a_preset_is_the_papers_line_and_says_that_it_is_not_calibrated(meadow):
    out = meadow / "75"
    flags, d95, index, height, density = (
        layer(out, name)[0] for name in ("flags", "inflection_d95", "threshold_pi", "height", "density")
    )
    grown = np.isin(flags, (HERBS, OUTSIDE))
    np.testing.assert_allclose(height[grown], 1.47 * d95[grown] + 0.28, rtol=1e-6)
    np.testing.assert_allclose(density[grown], 1.18 * index[grown] + 0.03, rtol=1e-6)
    assert ((flags == OUTSIDE) == grown & ((height > 2) | (density > 0.7))).all()
    assert (flags == OUTSIDE).any()
    with rasterio.open(out / "maps" / "herb_height.tif") as image:
        assert "not calibrated for this survey" in image.descriptions[0]
    assert "not calibrated for this survey" in (out / "report.html").read_text()


def test_a_plot_that_is_a_cell_has_the_cells_statistics(meadow, cli):
    box = shapely.box(ORIGIN[0] + 50, ORIGIN[1] + 10, ORIGIN[0] + 60, ORIGIN[1] + 20)
    Path("plot.csv").write_text(f'id,wkt,crs\n=A1,"{box.wkt}",{CRS}\n')
    assert cli("herb-table", meadow / "12", "plot.csv").status == 0
    (row,) = csv.DictReader(Path("herb_table.csv").read_text().splitlines())
    assert (row["id"], row["kind"]) == ("'=A1", "Herbs")
    cube = lakeshore.open_cube(meadow / "12")
    names = [name for name in cube["floodplain"].data_vars if name in row]
    assert len(names) == 3 * 24 + 6
    for name in names:
        cell = cube[f"floodplain/{name}"].sel(x=ORIGIN[0] + 55, y=ORIGIN[1] + 15)
        assert float(row[name]) == pytest.approx(float(cell), rel=1e-4, abs=1e-6), name


def test_workers_give_the_plots_the_same_statistics(meadow, cli, scheduler):
    assert cli("herb-table", meadow / "12", meadow / "plots.csv", "--scheduler", scheduler).status == 0
    assert cli("herb-table", meadow / "12", meadow / "plots.csv", "-o", "here.csv").status == 0
    assert Path("here.csv").read_text() == Path("herb_table.csv").read_text()


def test_two_surveys_are_compared_and_plotted(meadow, report):
    fit = report("herb-fit", meadow / "12", meadow / "plots.csv", "--compare", meadow / "75")
    (tests,) = fit["tests"]
    assert tests["means"]["p"] > 0.5  # one sensor, at two densities
    assert abs(tests["paired"]["difference"]) < 0.1
    assert {path.stem for path in Path("herb_fit").glob("*.png")} == {
        "labelling",
        "correlations",
        "height",
        "density",
    }


@pytest.mark.slow
def test_tiling_never_shows_and_products_share_one_decoding(meadow, run):
    cell = 25  # which is no multiple of a block
    products = ("--products", "floodplain,structure,wetland", *option(cell=cell, depth=2))
    whole = run(meadow / "12.laz", *products, "--tile-size", 500, out="whole")
    small = run(meadow / "12.laz", *products, "--tile-size", 50, out="small")
    assert small["tiles"] >= 8 * whole["tiles"]
    assert small["points_decoded"] == laspy.open(meadow / "12.laz").header.point_count
    assert_same_results("whole", "small")


@pytest.mark.parametrize(
    ("depth", "height", "density", "expected"),
    [  # Chézy and Manning, worked out with awk: emergent, just covered, submerged, and bare
        (0.5, 1.0, 0.2, (13.6404, 0.065313)),
        (1.0, 1.0, 0.2, (9.7723, 0.102330)),
        (4.0, 0.8, 0.1, (27.4477, 0.045903)),
        (2.0, 0.0, 0.0, (60.0000, 0.018708)),
    ],
)
def test_roughness_matches_worked_examples(depth, height, density, expected):
    coefficient = chezy(np.array(depth), np.array(height), np.array(density), 60, 1)
    assert (coefficient, manning(np.array(depth), coefficient)) == pytest.approx(expected, rel=1e-4)


def test_a_depth_raster_gives_roughness_where_it_is_wet_without_reading_a_point(meadow, run):
    depths = np.repeat([[0.0] * 8 + [0.5] * 12 + [3.0] * 12], 20, axis=0)
    place = rasterio.Affine(5, 0, ORIGIN[0], 0, -5, ORIGIN[1] + 100)
    with rasterio.open("depth.tif", "w", "GTiff", 32, 20, 1, CRS, place, "float32") as image:
        image.write(depths, 1)
    run(meadow / "12.laz", *FLOODPLAIN)
    assert run(meadow / "12.laz", *FLOODPLAIN, *option(depth_raster="depth.tif"))["points_read"] == 0
    x, y = np.array([15, 55, 125]), np.full(3, 15)
    height, density, found, n = (
        values_at("out", f"{name}.tif", x, y, ORIGIN)
        for name in ("herb_height", "herb_density", "chezy", "manning")
    )
    assert np.isnan([found[0], n[0]]).all()
    np.testing.assert_allclose(
        found[1:], chezy(np.array([0.5, 3]), height[1:], density[1:], 60, 1), rtol=1e-5
    )
    np.testing.assert_allclose(n[1:] * found[1:], [0.5 ** (1 / 6), 3 ** (1 / 6)], rtol=1e-5)
    run(meadow / "12.laz", *FLOODPLAIN)
    assert not Path("out/maps/chezy.tif").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:5], "Too few plots: a regression needs 8"),
        (
            lambda rows: [{k: v for k, v in row.items() if k != "height"} for row in rows],
            "no column 'height'",
        ),
        (lambda rows: [row | {"height": float(row["height"]) * 100} for row in rows], "centimetres"),
        (lambda rows: [row | {"radius": ""} for row in rows], "needs a radius"),
        (lambda rows: [row | {"x": float(row["x"]) + 5000} for row in rows], "No plot of"),
    ],
)
def test_faulty_plots_are_refused_by_their_cause(meadow, refusal, change, message):
    rows = change(list(csv.DictReader((meadow / "plots.csv").read_text().splitlines())))
    with Path("plots.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    assert message in refusal("herb-fit", meadow / "12", "plots.csv")
    assert not Path("herb_fit").exists()


def test_heights_in_centimetres_give_the_same_model(meadow, report):
    plots = pd.read_csv(meadow / "plots.csv")
    plots.assign(height=plots["height"] * 100).rename(columns={"height": "Height (cm)"}).to_csv("cm.csv")
    fits = []
    for name in (meadow / "plots.csv", "cm.csv"):
        report("herb-fit", meadow / "12", name)
        fits.append(json.loads(Path("herb_fit/model.json").read_bytes())["height"]["fit"])
    assert fits[1] == pytest.approx(fits[0])


def test_a_plot_on_bare_ground_is_named_and_left_out(meadow, report):
    bare = f"mown,{ORIGIN[0] + 30},{ORIGIN[1] + 30},0.5,0.1,8,{CRS}\n"
    Path("plots.csv").write_text((meadow / "plots.csv").read_text() + bare)
    (failure,) = report("herb-fit", meadow / "12", "plots.csv", status=3)["failures"]
    assert "mown" in failure
    assert "Bare" in failure


def test_a_later_model_and_an_unknown_preset_are_refused(meadow, refusal):
    Path("model.json").write_text(json.dumps({"format": "lakeshore herb model", "format_version": 2}))
    start = ("run", meadow / "12.laz", *FLOODPLAIN)
    assert "Upgrade lakeshore" in refusal(*start, *option(model="model.json"))
    assert "gwlow-gaussian" in refusal(*start, *option(height_preset="gwlow-gausian"))


def test_a_sparse_survey_is_flagged_and_told_so(run, tmp_path):
    summary = run(write_field(tmp_path / "a.laz"), *FLOODPLAIN, *option(cell=5))
    assert set(layer("out", "flags")[0].ravel()) == {SPARSE}
    assert any("too few for the herb maps" in text for text in summary["warnings"])


@pytest.mark.parametrize(
    ("file", "options"),
    [("urban/fr_barn_field_lidarhd.laz", ()), ("shore/nl_stream_meadow_ahn3.laz", ("--crs", "EPSG:28992"))],
)
def test_real_trees_and_roofs_are_flagged_and_have_no_herb_height(run, data, file, options):
    run(data / file, *FLOODPLAIN, *options)
    cloud = laspy.read(data / file)
    x, y, z, classes = (np.asarray(cloud[name]) for name in ("x", "y", "z", "classification"))
    y = y + 1e-6  # a point on an edge belongs to the cell north of it
    tall = (z - values_at("out", "terrain.tif", x, y, (0, 0)) > 4) & ~np.isin(classes, (7, 18, 65, 66))
    flags, height = (values_at("out", f"herb_{name}.tif", x, y, (0, 0)) for name in ("flags", "height"))
    assert tall.sum() > 1000
    assert np.mean(flags[tall | (classes == 6)] == WOODY) > 0.995
    assert np.isnan(height[flags == WOODY]).all()
    assert np.isin(flags[classes == 2], (HERBS, BARE)).mean() > 0.3
