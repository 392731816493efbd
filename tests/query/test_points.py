import shutil
import struct
from pathlib import Path

import laspy
import numpy as np
import pytest
from laspy.vlrs.vlrlist import VLRList

import lakeshore
from lakeshore.api.points import _file_names
from tests.scenes import ground, scan
from tests.surveys import rewrite, snapshot, square, strip_classes, write_field, write_vectors

FOOT = 1200 / 3937


def f1(found, true):
    return 2 * np.sum(found & true) / (found.sum() + true.sum())


def assert_intact(source, copy, changed=("classification",)):
    one, other = laspy.read(source), laspy.read(copy)
    assert other.header.are_points_compressed and one.header.version == other.header.version
    for name in set(one.point_format.dimension_names) - set(changed):
        np.testing.assert_array_equal(one[name], other[name], name)

    def records(cloud):
        every = [*cloud.vlrs, *(cloud.evlrs or ())]
        kept = (r for r in every if r.user_id not in ("copc", "entwine") and r.record_id != 4)
        return [(r.user_id, r.record_id, r.record_data_bytes()) for r in kept]

    assert records(one) == records(other) and "copc" not in {record.user_id for record in other.vlrs}
    if len(other):
        np.testing.assert_allclose(other.header.mins, other.xyz.min(axis=0))
        np.testing.assert_allclose(other.header.maxs, other.xyz.max(axis=0))
    return one, other


def test_a_raw_survey_gets_its_classes_and_keeps_all_else(run, report):
    cloud = scan()
    cloud += cloud.moved(5, 300) + cloud.moved(5, -40, seed=1)
    cloud += cloud.moved(3, 1, seed=2).having(classification=7)
    raw = cloud.having(classification=np.where(cloud["classification"] == 7, 7, 0), key_point=1, red=9)
    extra = [laspy.ExtraBytesParams("Elevation", "3f4")]
    with_records = laspy.read(raw.write("in/a.las", point_format=7, extra=extra))
    with_records["Elevation"] = np.random.default_rng(0).random((len(cloud), 3))
    with_records.vlrs.append(laspy.VLR("producer", 1, record_data=b"one"))
    with_records.evlrs = VLRList([laspy.VLR("producer", 2, record_data=b"two" * 30_000)])
    with_records.write("in/a.las")
    run("in", "--products", "cover")
    figures = report("points", "out", "-o", "copy", "--normalise")
    source, copy = assert_intact("in/a.las", "copy/a.laz", ("classification", "Z"))
    found, true, on_land = np.asarray(copy.classification), cloud["classification"], cloud["y"] < 95
    assert found[-13:].tolist() == [18] * 5 + [7] * 8
    for codes in ((2,), (6,), (3, 4, 5)):
        assert f1(np.isin(found, codes)[on_land], np.isin(true, codes)[on_land]) > 0.97
    assert (found[(true == 5)] == 5).mean() > 0.99 and (
        found[(true == 4) & (copy.z < 1.9)] == 4
    ).mean() > 0.95
    assert figures["classes"] == {str(code): n for code, n in enumerate(np.bincount(found).tolist()) if n}
    np.testing.assert_array_equal(copy["elevation_"], source.z)
    assert np.quantile(np.abs(copy.z - (cloud["z"] - ground(cloud["y"]))), 0.99) < 0.06
    assert np.abs(copy.z[-3:] - (cloud["z"] - ground(cloud["y"]))[-3:]).max() < 0.1


def test_the_producers_classes_stay_unless_asked(run, report):
    cloud = scan()
    cloud = cloud[cloud["y"] < 60]
    true, x = cloud["classification"], cloud["x"]
    given = np.select([(true == 5) & (x < 10), true == 5, (true == 2) & (x > 75)], [3, 1, 1], true)
    cloud.having(classification=given, synthetic=x < 1).write("a.laz", point_format=1)
    run("a.laz", "--products", "cover")
    for flags, expected in (((), np.where((given == 1) & (true == 5), 5, given)), (("--reclassify",), true)):
        assert report("points", "out", *flags)["files"][0]["written"]
        found = np.asarray(assert_intact("a.laz", "points/a.laz")[1].classification)
        assert np.array_equal(found[x < 1], given[x < 1])  # which the run has left out
        assert np.mean(found[x > 1] == expected[x > 1]) >= 0.99
        assert flags or np.array_equal(found[given != 1], given[given != 1])


def test_feet_stay_feet_and_a_point_without_terrain_is_named(run, report):
    cloud = scan()
    cloud = cloud[cloud["y"] < 40]
    cloud += cloud[:1].having(x=9000.0)
    in_feet = cloud.having(**{axis: cloud[axis] / FOOT for axis in "xyz"})
    in_feet.write("a.laz", crs="EPSG:2263+6360", origin=(1_000_000, 200_000))
    run("a.laz", "--products", "terrain")
    warnings = " ".join(report("points", "out", "--normalise")["warnings"])
    assert "no terrain under 1 point" in warnings and "holds no cover" in warnings
    source, copy = assert_intact("a.laz", "points/a.laz", ("Z",))
    np.testing.assert_allclose(copy.z[:-1], ((cloud["z"] - ground(cloud["y"])) / FOOT)[:-1], atol=0.25)
    np.testing.assert_array_equal(copy["elevation"], source.z)
    assert copy.z[-1] == 0


def test_only_what_is_missing_is_written_and_never_over_a_source(run, report, refusal, scheduler):
    for number, name in enumerate("abc"):
        write_field(f"in/{name}.laz", west=10 * number, side=10, start=1000 * number, crs=None)
    run("in", "--products", "terrain", "--crs", "EPSG:32633")
    Path("link").symlink_to("in")
    before = snapshot("in")
    for folder in ("in", "link"):
        assert "must stay" in refusal("points", "out", "-o", folder)
    assert "other files" in refusal("points", "out", "-o", "out")
    assert "holds no cover" in refusal("points", "out", "--reclassify")
    assert snapshot("in") == before

    def written(status=0):
        return [
            file["written"]
            for file in report("points", "out", "--scheduler", scheduler, status=status)["files"]
        ]

    assert written() == [True] * 3
    first = Path("points/b.laz").read_bytes()
    Path("points/a.laz").unlink(), Path("points/b.laz").write_bytes(b"LASF")
    assert written() == [True, True, False] and Path("points/b.laz").read_bytes() == first
    assert run("points", "--products", "terrain", out="again")["crs"].startswith("EPSG:32633")
    assert "must stay" in refusal("points", "again", "-o", "points")
    shutil.move("in/c.laz", "c.laz"), Path("points/c.laz").unlink()
    assert written(status=3) == [False, False]


def test_sources_results_and_copies_may_be_in_a_store(run, report, s3):
    s3.put(str(write_field("a.laz", side=10)), "lake/to_copy/a.laz")
    run("s3://lake/to_copy/", "--products", "terrain", out="s3://lake/to_copy_out")
    for written in (True, False):
        assert (
            report("points", "s3://lake/to_copy_out", "-o", "s3://lake/copies")["files"][0]["written"]
            == written
        )
    s3.get("lake/copies/a.laz", "copy.laz")
    assert_intact("a.laz", "copy.laz")
    assert (
        lakeshore.metrics("s3://lake/to_copy_out", write_vectors("p.gpkg", [square(0, 0)]))["points"][0]
        == 100
    )


def test_wave_packets_are_of_the_version_that_laszip_reads(run):
    write_field("a.las", side=5, point_format=9)
    cloud = laspy.convert(laspy.read("a.las"), point_format_id=4, file_version="1.3")
    cloud.wavepacket_offset = np.arange(len(cloud)) * 256
    cloud.write("a.las")
    Path("a.wdp").write_bytes(b"waves")
    run("a.las", "--products", "terrain")
    lakeshore.points("out")
    assert_intact("a.las", "points/a.laz")
    assert Path("points/a.wdp").read_bytes() == b"waves"
    assert struct.pack("<3H", 9, 29, 1) in Path("points/a.laz").read_bytes()  # its type, size and version


def test_sources_of_one_name_get_a_file_each():
    sources = ["2019/a.las", "2020/A.laz", "2020/a.las.gz", "x/2019_a.laz", "x/b.copc.laz", "x/1.5.xyz"]
    names = ["2019_a_2", "2020_A", "2020_a_2", "2019_a", "b", "1.5"]
    assert _file_names(list(map(Path, sources))) == [f"{name}.laz" for name in names]


@pytest.mark.slow
def test_a_real_house_among_trees(run, data):
    source = data / "urban/fr_house_trees_lidarhd.laz"
    run(rewrite(source, "a.laz", strip_classes), "--products", "cover")
    lakeshore.points("out")
    found, true = assert_intact("a.laz", "points/a.laz")[1].classification, laspy.read(source).classification
    assert min(f1(np.asarray(found) == code, np.asarray(true) == code) for code in (2, 6)) >= 0.9


def test_pdal_reads_the_copy_of_a_copc_file(run, pdal):
    import pdal

    cloud = scan()
    cloud[cloud["y"] < 40].write("plain.laz")
    (pdal.Reader.las("plain.laz") | pdal.Writer.copc("a.copc.laz", forward="all")).execute()
    run("a.copc.laz", "--products", "terrain")
    lakeshore.points("out", normalise=True)
    source, copy = assert_intact("a.copc.laz", "points/a.laz", ("Z",))
    (pipeline := pdal.Reader.las("points/a.laz").pipeline()).execute()
    np.testing.assert_allclose(pipeline.arrays[0]["Z"], copy.z)
    np.testing.assert_allclose(pipeline.arrays[0]["elevation"], source.z)
