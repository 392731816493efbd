import numpy as np
import pyproj
import pytest

from lakeshore.calibration.positions import Positions
from lakeshore.calibration.trajectory import read_trajectory
from lakeshore.config.schema import TrajectoryEntry
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS
from lakeshore.io.points.conversion import Conversion

UTM = "EPSG:32633"
WEEK_START = 2000 * 604_800 - 1e9  # in adjusted standard time
ROWS = np.array([[100 + t, 500_000 + 60 * t, 5_200_000, 900] for t in range(4)], float)
LONGITUDE, LATITUDE = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(*ROWS.T[1:3])


def read(*paths, weekly=True, **keys):
    return read_trajectory(paths, TrajectoryEntry(path="a", **keys), Conversion(), UTM, weekly)


def table(path, rows, header="", delimiter=" "):
    np.savetxt(path, rows, "%.9f", delimiter, header=header, comments="")
    return path


def test_sbet(tmp_path):
    records = np.zeros((4, 17))
    records[:, :4] = np.column_stack(
        [ROWS[:, 0], np.radians(LATITUDE), np.radians(LONGITUDE), ROWS[:, 3] + 45]
    )
    records.tofile(tmp_path / "a.out")
    np.testing.assert_allclose(read(tmp_path / "a.out", height_offset=-45)[0], ROWS, rtol=0, atol=1e-3)
    (tmp_path / "cut.sbet").write_bytes(records.tobytes()[:-8])
    with pytest.raises(LakeshoreError, match="truncated"):
        read(tmp_path / "cut.sbet")


@pytest.mark.parametrize(
    ("rows", "header", "delimiter"),
    [
        (ROWS[::-1], "", " "),
        (ROWS[:, [1, 2, 3, 0]], "Flight 7\nEasting[m];Northing[m];Height[m];GPS time", ";"),
        (np.column_stack([ROWS[:, 0], LATITUDE, LONGITUDE, ROWS[:, 3]]), "time,lat,lon,alt", ","),
    ],
)
def test_text(tmp_path, rows, header, delimiter):
    found, _ = read(table(tmp_path / "a.txt", rows, header, delimiter))
    np.testing.assert_allclose(found, ROWS, rtol=0, atol=1e-3)


@pytest.mark.parametrize("of_points", [0, WEEK_START])
@pytest.mark.parametrize("of_file", [0, WEEK_START, WEEK_START + 1e9])
def test_week_time_and_standard_time_meet(tmp_path, of_points, of_file):
    path = table(tmp_path / "a.txt", ROWS + np.array([of_file, 0, 0, 0]))
    rows, weekly = read(path, weekly=not of_points)
    np.save(tmp_path / "track.npy", np.column_stack([np.zeros(len(rows)), rows]))
    point = {"x": 500_090 * STEPS, "y": 5_200_000 * STEPS, "z": 0, "time": of_points + 101.5, "source_id": 3}
    positions = Positions(tmp_path / "track.npy", True, weekly, None, None)
    assert positions.beams({name: np.array([value]) for name, value in point.items()}).range == [900]


def test_two_flights_at_one_time_of_the_week_are_refused(tmp_path):
    other = ROWS + np.array([0, 9000, 0, 0])
    with pytest.raises(LakeshoreError, match="different places at 100 s"):
        read(table(tmp_path / "a.txt", ROWS), table(tmp_path / "b.txt", other))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,x,y\n1,2,3\n2,3,4", "no column 'z'"),
        ("1 2 3 4\n2 3 ? 5", "line 2: '\\?' is not a number"),
        ("time,x,y,z\nn/a,2,3,4\n2,3,4,5\n3,4,5,6", "line 2: 'n/a'"),
        ("1 2 3 4", "fewer than two"),
        ("time,x,y,z", "no row of numbers"),
    ],
)
def test_faulty_text(tmp_path, text, expected):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(LakeshoreError, match=expected):
        read(tmp_path / "a.txt")
